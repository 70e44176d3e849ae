"""The ending that all solving commands share: check the paths first, and write everything after."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cbopt.cli import display
from cbopt.cli.series import Series
from cbopt.control.storage import atomic_path, check_writable, saved_as
from cbopt.errors import InputError
from cbopt.io.building.matrix import Matrix
from cbopt.io.building.points import Points
from cbopt.io.options import READER_VERSION, ReadOptions
from cbopt.io.writers.maps import MAP_SUFFIXES, check_map_path, is_map_path, write_territories
from cbopt.io.writers.tables import TABLE_SUFFIXES, check_table_path
from cbopt.result import Result
from cbopt.status import StopReason

if TYPE_CHECKING:
    from cbopt.cli.pictures import Picture

INTERRUPTED = 130

_OUTPUT_SUFFIXES = (".json", *TABLE_SUFFIXES, *MAP_SUFFIXES)
_PLOT_SUFFIXES = (".png", ".svg", ".pdf", ".jpg")
_PAGE_SUFFIX = ".html"


@dataclass(frozen=True)
class Outputs:
    files: tuple[str, ...]  # of -o
    plot: str | None
    as_json: bool
    basemap: bool = False
    territories: str | None = None
    series: Series = Series()  # noqa: RUF009 - it is read-only

    @property
    def is_page(self) -> bool:
        return self.plot is not None and Path(self.plot).suffix.lower() == _PAGE_SUFFIX

    def check(self, *inputs: str | None, any_name: bool = False) -> None:
        """Refuse a path that could not be written, before any work."""
        sources = [path for path in inputs if path]
        for path in self.files:
            if not any_name:
                _check_suffix(path, "-o", _OUTPUT_SUFFIXES)
            for tag in self.series.tags if _is_result(path) else [""]:
                check_writable(_tagged(path, tag), sources)
        if self.plot:
            _check_suffix(self.plot, "--plot", (*_PLOT_SUFFIXES, _PAGE_SUFFIX))
            check_writable(self.plot, sources)
        if self.is_page and self.series.tags != [""]:
            raise InputError("A page shows one plan; --plot draws several as .png, .svg or .pdf.")
        if self.plot and self.series.frontier and len(self.series.ks) > 1:
            raise InputError("--plot draws one frontier; give one k.")
        if self.is_page:
            from cbopt.plots.web import require_bokeh

            require_bokeh()
        elif self.basemap:
            raise InputError("--basemap goes with a page, such as --plot map.html.")

        if self.territories:
            _check_suffix(self.territories, "--territories", MAP_SUFFIXES)
            if any(Path(it).resolve() == Path(self.territories).resolve() for it in self.files):
                raise InputError("-o and --territories name the same file.")
            for tag in self.series.tags:
                check_writable(_tagged(self.territories, tag), sources)

    def announce(
        self,
        notes: Sequence[str],
        rows: int,
        points: Points | None = None,
        matrix: Matrix | None = None,
    ) -> None:
        """Refuse what could not be written or shown of this input, and say how it was read."""
        for path in self.files:
            if is_map_path(path):
                check_map_path(path, points)
            check_table_path(path, rows)
        if self.territories:
            check_map_path(self.territories, points, merges=True)
        self.picture(points, matrix).check()
        for note in notes:
            display.say(note, aside=True)

    def picture(self, points: Points | None, matrix: Matrix | None = None) -> "Picture":
        from cbopt.cli.pictures import Picture

        return Picture(points, matrix, self.is_page, self.basemap)

    def deliver(
        self,
        results: Mapping[str, Result],
        show: Callable[[], None],
        write_rows: Callable[[str], None],
        draw: Callable[[], Any],
        points: Points | None = None,
    ) -> None:
        """`results` are by their tags. They are stored before anything else is done with them."""
        solved = {tag: result for tag, result in results.items() if len(result.loads)}
        written = []
        for path in filter(_is_result, self.files):
            for tag, result in results.items():
                result.save(_tagged(path, tag))
                written.append(_tagged(path, tag))
        for path in (it for it in self.files if solved and not _is_result(it)):
            write_rows(path)
            written.append(path)
        if self.territories and points:
            for tag, result in solved.items():
                write_territories(_tagged(self.territories, tag), points, result)
                written.append(_tagged(self.territories, tag))
        if self.as_json:
            texts = ", ".join(result.to_json() for result in results.values())
            click.echo(texts if "" in results else f"[{texts}]")
        else:
            show()
        if self.plot and solved:
            draw().save(self.plot) if self.is_page else save_figure(draw(), self.plot)
            written.append(self.plot)
        for path in written:
            display.say(f"Wrote {saved_as(path)}", aside=True)
        if any(result.stop_reason is StopReason.INTERRUPTED for result in results.values()):
            raise SystemExit(INTERRUPTED)
        if not solved:
            raise SystemExit(1)


def _is_result(path: str) -> bool:
    return Path(path).suffix.lower() == ".json"


def _tagged(path: str, tag: str) -> str:
    """For a file that holds one plan: best.json becomes best-k3.json."""
    return str(Path(path).with_stem(f"{Path(path).stem}-{tag}")) if tag else path


def check_plot_path(path: str, inputs: Sequence[Any]) -> None:
    """For a command that draws only pictures."""
    _check_suffix(path, "--plot", _PLOT_SUFFIXES)
    check_writable(path, inputs)


def _check_suffix(path: str, flag: str, suffixes: Sequence[str]) -> None:
    if Path(path).suffix.lower() not in suffixes:
        raise InputError(f"{flag} takes a name that ends in {', '.join(suffixes)}, unlike {path}.")


def save_figure(figure: Any, path: str) -> None:
    with atomic_path(path) as draft:
        figure.savefig(draft)


def with_input(
    results: Mapping[str, Result], reading: ReadOptions, **more: Any
) -> dict[str, Result]:
    """Record how the file was read, so that `cbopt verify` reads it the same way."""
    how = {"reading": replace(reading, explain=False).given(), "reader": READER_VERSION} | more
    return {tag: replace(it, details={**it.details, **how}) for tag, it in results.items()}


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
