"""The rows of a long text, kept on disk. Their text is seldom needed before `-o` copies it."""

import io
import re
import tempfile
import weakref
from collections.abc import Iterator
from typing import Any


class IrregularError(Exception):
    """A line does not fit the table that the first lines began."""


class Body:
    """Blocks of lines, with a row on each line. Columns go by their position in a line."""

    def __init__(self, delimiter: str, width: int) -> None:
        self.delimiter, self.width = delimiter, width
        self.used = list(range(width))  # the positions of the table's columns
        self._sizes: list[int] = []
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the table)
        weakref.finalize(self, self._file.close)

    def add(self, lines: list[str]) -> bytes:
        block = ("\n".join(lines) + "\n").encode()
        self._sizes.append(self._file.write(block))
        return block

    def blocks(self) -> Iterator[bytes]:
        self._file.seek(0)
        for size in self._sizes:
            yield self._file.read(size)

    def parsed(self, block: bytes, **arguments: Any) -> Any:
        """A frame whose columns are called "0", "1", ... The arguments are those of `read_csv`."""
        import pandas as pd

        if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
            arguments["float_precision"] = "round_trip"  # the default was a bit off now and then
        # A first line of the full width makes pandas pad shorter rows, and refuse longer ones.
        ruler = (self.delimiter.join(map(str, range(self.width))) + "\n").encode()
        frame = pd.read_csv(
            io.BytesIO(ruler + block),
            sep=r"\s+" if self.delimiter == " " else self.delimiter,
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            low_memory=False,
            **arguments,
        )
        # pandas takes the extra cells of a first row for an index.
        is_indexed = not frame.index.equals(pd.RangeIndex(block.count(b"\n")))
        if is_indexed or self._count_cells(block[: block.index(b"\n")]) > self.width:
            raise IrregularError
        return frame

    def cells(self, block: bytes, positions: list[int]) -> list[list[str]]:
        """The text of these columns."""
        frame = self.parsed(block, dtype=object, na_filter=False)
        return [frame[str(at)].tolist() for at in positions]

    def whole_lines(self, block: bytes) -> list[str] | None:
        """The lines, if each holds just the table's cells and so can be copied as it is."""
        cells = self._count_cells(block) - 1 + (count := block.count(b"\n"))
        is_whole = len(self.used) == self.width and cells == count * self.width
        return block.decode().split("\n")[:-1] if is_whole else None

    def _count_cells(self, text: bytes) -> int:
        if self.delimiter == " ":
            return len(text.split())
        bare = re.sub(rb'"[^"\n]*"', b"", text) if b'"' in text else text
        return bare.count(self.delimiter.encode()) + 1
