"""A long text with a row on each line. pandas parses it in blocks, and no number becomes a string.

Its first lines go the way of any other text, and settle the delimiter, the header and the decimal
mark. If a later line does not fit them, the whole file goes that way, which is slower and says why.
"""

import io
import re
import zlib
from functools import cached_property
from typing import IO, Any

import numpy as np

from cbopt.errors import InputError
from cbopt.io.formats import numbers, text
from cbopt.io.formats.body import Body, IrregularError
from cbopt.io.formats.columns import SAMPLED_CELLS, Column, shared_text
from cbopt.io.formats.grid import Grid, grid_of, note_no_header
from cbopt.io.formats.headers import SNIFFED_ROWS, is_comment
from cbopt.io.formats.ledger import Fate, Ledger
from cbopt.io.formats.quantities import decimal_marks
from cbopt.io.formats.table import Table
from cbopt.io.source import Source

_BLOCK = 1_000_000  # characters
_HEAD_LINES = 1000
_GAPS = sorted({case(it) for it in numbers.MISSING for case in (str, str.upper)} | {"NaN", "None"})
_TEXT = np.dtypes.StringDType()  # 16 bytes for a short cell, where a Python string takes 60


class _Parsed(Column):
    """Plain numbers, with NaN for a gap. Their text is read again if it is asked for."""

    def __init__(self, name: str, cells: Any, sample: list[str], body: Body, at: int) -> None:
        super().__init__(name, cells)
        self.sample, self._body, self._at = sample, body, at

    @property
    def is_written(self) -> bool:
        return True

    @cached_property
    def text(self) -> list[str]:
        return shared_text(self._body.cells(block, [self._at])[0] for block in self._body.blocks())

    def cell(self, row: int) -> str:
        for block in self._body.blocks():
            if row < (count := block.count(b"\n")):
                break
            row -= count
        return self._body.cells(block, [self._at])[0][row].strip()


def regular_table(file: IO[bytes], encoding: str, source: Source) -> Table | None:
    """The table, or None if the file is not regular. It is then left as it was, and open."""
    stream, said = io.TextIOWrapper(file, encoding, newline=""), len(source.notes)
    try:
        return _table(stream, encoding, source)
    except (IrregularError, InputError, ValueError, OSError, EOFError, zlib.error):
        del source.notes[said:]
        return None
    finally:
        stream.detach()


def _table(stream: IO[str], encoding: str, source: Source) -> Table:
    head = [stream.readline().lstrip("\ufeff")]
    while len(head) < _HEAD_LINES and (len(head) < 2 * SNIFFED_ROWS or len(head[-1]) < 1000):
        head.append(stream.readline())
    rows, delimiter, opening = text.split("".join(head), source)
    grid = grid_of(rows, opening, delimiter)
    is_even = all(len(cells) == grid.width for _, cells in grid.body)
    if grid.is_triangle or not is_even or len(opening.lines(Fate.CONTINUED)):
        raise IrregularError
    # The head's own rows are taken again with the rest, so that one rule sorts all the lines.
    above, body = grid.body[0][0] - 1, Body(delimiter, grid.width)
    source.notes[:] = [it for it in source.notes if f"comment in {source}" not in it]
    parsing, fates = _Parsing(grid, body, source), [opening.fates[:above]]
    block = "".join(head[above:])
    while block:
        own, lines = _sorted_lines(block, delimiter, grid.width)
        fates.append(own)
        parsing.add(lines)
        block = stream.read(_BLOCK) + stream.readline()
    ledger = Ledger(source, sum(map(len, fates)))
    ledger.fates[:] = np.concatenate(fates)
    ledger.enter(ledger.lines(Fate.UNSEEN), Fate.COMMENT)
    has_header = grid.header is not None
    table = Table(source, parsing.columns(), ledger, has_header, delimiter, encoding, body=body)
    return note_no_header(table)


def _sorted_lines(block: str, delimiter: str, width: int) -> tuple[Any, list[str]]:
    """The fate of each line, which is left open for a comment, and the lines of data."""
    block = block.replace("\r\n", "\n")
    if any(mark in block for mark in "\r\x00\x1a") or (delimiter == " " and '"' in block):
        raise IrregularError
    lines = block.removesuffix("\n").split("\n")
    fates = np.full(len(lines), Fate.DATA, np.uint8)
    empty = re.compile(rf'[\s"{re.escape(delimiter)}]*(#|$)').match
    starts = {line[:1] for line in lines}
    if not any(map(empty, starts)):
        return fates, lines
    for at, line in enumerate(lines):
        if empty(line):
            _, cells = next(text.records_of([line], delimiter), (1, []))
            if text.is_blank(cells):
                fates[at] = Fate.BLANK
            elif is_comment(cells, width):
                fates[at] = Fate.UNSEEN
    return fates, [lines[at] for at in np.flatnonzero(fates == Fate.DATA).tolist()]


class _Parsing:
    """Gathers the columns, block by block."""

    def __init__(self, grid: Grid, body: Body, source: Source) -> None:
        self.grid, self.body = grid, body
        head = [[cells[at].strip() for _, cells in grid.body] for at in range(grid.width)]
        marks = decimal_marks(cell for cells in head[:50] for cell in cells[:SNIFFED_ROWS])
        self.decimal = source.options.decimal or max(marks, key=marks.__getitem__, default=".")
        # Between semicolons, 1.234 is asked about unless some other cell shows the mark.
        self.is_mark_known = bool(source.options.decimal or len(marks) == 1) or (
            not marks and body.delimiter != ";"
        )
        # Bytes grow in place, where joining arrays at the end would take twice the memory.
        self.numbers = {at: bytearray() for at, cells in enumerate(head) if self._are_plain(cells)}
        self.texts = {at: list[Any]() for at in range(grid.width) if at not in self.numbers}
        self.sampled: list[str] = []

    def add(self, lines: list[str]) -> None:
        if not lines:
            return
        self.sampled += lines[:: len(lines) // SAMPLED_CELLS + 1]
        frame = self.body.parsed(
            self.body.add(lines),
            dtype={str(at): object for at in range(self.grid.width) if at not in self.numbers},
            na_values={str(at): _GAPS for at in self.numbers},
            decimal=self.decimal if self.numbers else ".",
        )
        for at, (_, column) in enumerate(frame.items()):
            if at in self.texts:
                self.texts[at].append(np.array(column.tolist(), _TEXT))
            elif at in self.numbers and self._is_sound(cells := column.to_numpy()):
                self.numbers[at] += cells.astype(np.float64).tobytes()
            else:
                self.numbers.pop(at, None)

    def columns(self) -> list[Column]:
        body, parsed = self.body, self.numbers.keys() | self.texts.keys()
        spoilt = [at for at in range(body.width) if at not in parsed]  # numbers only at first
        for block in body.blocks() if spoilt else ():
            for at, cells in zip(spoilt, body.cells(block, spoilt), strict=True):
                self.texts.setdefault(at, []).append(np.array(cells, _TEXT))
        names = self.grid.names(
            lambda at: (
                at in self.numbers
                or any((np.strings.strip(it) != "").any() for it in self.texts[at])
            )
        )
        lines = self.sampled[:: len(self.sampled) // SAMPLED_CELLS + 1]
        sample = [cells for _, cells in text.records_of(lines, body.delimiter)]
        body.used, columns = list(names), list[Column]()
        for at, name in names.items():
            if at in self.numbers:
                own = ["".join(cells[at : at + 1]).strip() for cells in sample]
                columns.append(_Parsed(name, np.frombuffer(self.numbers[at]), own, body, at))
            else:
                columns.append(Column(name, np.concatenate(self.texts.pop(at))))
            columns[-1].unit = self.grid.units.get(at, "")
        return columns

    def _are_plain(self, cells: list[str]) -> bool:
        mark = re.escape(self.decimal)
        is_plain = re.compile(rf"[-+]?(\d+{mark}?\d*|{mark}\d+)([eE][-+]?\d+)?|inf").fullmatch
        return (
            self.decimal != self.body.delimiter
            and any(map(is_plain, cells))
            and all(cell in _GAPS or is_plain(cell) for cell in cells)
            and not any(numbers.has_lost_decimals(cell, self.decimal) for cell in cells[:10])
        )

    def _is_sound(self, cells: Any) -> bool:
        """Whether these are numbers, which mean the same as their text would."""
        if cells.dtype.kind not in "if":
            return False
        largest = abs(cells[np.isfinite(cells)].astype(float)).max(initial=0)
        return largest < numbers.LONG_WHOLE and (self.is_mark_known or cells.dtype.kind == "i")
