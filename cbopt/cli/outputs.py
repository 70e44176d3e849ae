"""The ending that all solving commands share: check the paths first, and write everything after."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click

from cbopt.cli import display
from cbopt.control.storage import atomic_path, check_writable
from cbopt.errors import InputError
from cbopt.io.options import ReadOptions
from cbopt.io.writer import TABLE_SUFFIXES, check_table_path
from cbopt.result import Result
from cbopt.status import StopReason

INTERRUPTED = 130

_PLOT_SUFFIXES = (".png", ".svg", ".pdf", ".jpg")
_PAGE_SUFFIX = ".html"


@dataclass(frozen=True)
class Outputs:
    output: str | None
    plot: str | None
    as_json: bool
    basemap: bool = False
    territories: str | None = None

    @property
    def is_page(self) -> bool:
        return self.plot is not None and Path(self.plot).suffix.lower() == _PAGE_SUFFIX

    def check(self, *inputs: str | None, any_name: bool = False) -> None:
        """Refuse a path that could not be written, before any work."""
        sources = [path for path in inputs if path]
        if (
            self.output
            and not any_name
            and Path(self.output).suffix.lower() not in (".json", *TABLE_SUFFIXES)
        ):
            raise InputError(
                f"-o takes a name that ends in .json, {', '.join(TABLE_SUFFIXES)}, unlike "
                f"{self.output}."
            )
        if self.output:
            check_writable(self.output, sources)
        if self.plot:
            check_plot_path(self.plot, sources, (*_PLOT_SUFFIXES, _PAGE_SUFFIX))
        if self.is_page:
            from cbopt.plots.web import require_bokeh

            require_bokeh()
        elif self.basemap:
            raise InputError("--basemap goes with a page, such as --plot map.html.")

    def announce(self, notes: Sequence[str], rows: int) -> None:
        if self.output:
            check_table_path(self.output, rows)
        for note in notes:
            display.say(note, aside=True)

    def deliver(
        self,
        result: Result,
        show: Callable[[], None],
        write_rows: Callable[[str], None],
        draw: Callable[[], Any],
    ) -> None:
        """The result is stored before anything else is done with it."""
        solved = len(result.loads) > 0
        if self.output and Path(self.output).suffix.lower() == ".json":
            result.save(self.output)
        elif self.output and solved:
            write_rows(self.output)
        if self.as_json:
            click.echo(result.to_json())
        else:
            show()
        if self.is_page and solved:
            draw().save(self.plot)
        elif self.plot and solved:
            save_figure(draw(), self.plot)
        for path in (self.output, self.plot):
            if path and (solved or path.endswith(".json")):
                display.say(f"Wrote {path}", aside=True)
        if result.stop_reason is StopReason.INTERRUPTED:
            raise SystemExit(INTERRUPTED)
        if not solved:
            raise SystemExit(1)


def check_plot_path(
    path: str, inputs: Sequence[Any], suffixes: Sequence[str] = _PLOT_SUFFIXES
) -> None:
    if Path(path).suffix.lower() not in suffixes:
        raise InputError(f"--plot takes a name that ends in {', '.join(suffixes)}, unlike {path}.")
    check_writable(path, inputs)


def save_figure(figure: Any, path: str) -> None:
    with atomic_path(path) as draft:
        figure.savefig(draft)


def with_input(result: Result, reading: ReadOptions, **more: Any) -> Result:
    """Record how the file was read, so that `cbopt verify` reads it the same way."""
    return replace(result, details={**result.details, "reading": reading.given(), **more})


@contextmanager
def dask_client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: pip install 'dask[distributed]' (cbopt's dask extra)."
        ) from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client
