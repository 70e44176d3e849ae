"""What the commands show. Users' text is printed as text: no markup, no control characters."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeVar

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cbopt.status import tolerance_in_words

if TYPE_CHECKING:
    from cbopt.control import Progress
    from cbopt.result import Result

T = TypeVar("T")
_SHOWN_GROUPS = 60
_SHOWN_DIGITS = 30
_BAR_CELLS = 16
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_QUIET_SECONDS = 0.5
_LOGGED_EVERY_SECONDS = 5.0


def printable(text: Any) -> str:
    return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], str(text))


def number(value: float, beside: float = 0.0) -> str:
    """In the notation of the larger of the two, so that a column can be read at a glance."""
    if math.isnan(value):
        return "-"
    size = max(abs(value), beside)
    return format(value, ",.7g" if size < 1e6 else ",.0f" if size < 1e15 else ".6e")


def say(line: str, *, aside: bool = False, style: str = "") -> None:
    """Print a line; an `aside` goes to standard error."""
    console = Console(stderr=aside, soft_wrap=True)
    console.print(_text(line, console), style=style or ("dim" if aside else ""))


def _text(content: Any, console: Console) -> Text:
    return Text(printable(content).encode(console.encoding, "replace").decode(console.encoding))


def show_table(
    header: Sequence[str], rows: Iterable[Sequence[Any]], *, text_columns: Sequence[int] = (0,)
) -> None:
    console, table = Console(), Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    if not console.is_terminal:
        console.width = 200
    for at, name in enumerate(header):
        table.add_column(
            _text(name, console), justify="left" if at in text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(_text(cell, console) for cell in row))
    console.print(table)


def watched(call: Callable[..., T], *arguments: Any, **options: Any) -> T:
    """Call with a `progress` callback: a live line on a terminal, an occasional one in a log."""
    console = Console(stderr=True)
    status, next_line_at = console.status(""), _LOGGED_EVERY_SECONDS

    def show(step: "Progress") -> None:
        nonlocal next_line_at
        if console.is_terminal and step.seconds > _QUIET_SECONDS:
            status.update(Text(f"{printable(step)}  (Ctrl-C keeps the best so far)"))
            status.start()
        elif step.seconds > next_line_at:
            next_line_at += _LOGGED_EVERY_SECONDS
            say(str(step), aside=True)

    try:
        return call(*arguments, progress=show, **options)
    finally:
        status.stop()


def show_result(
    result: "Result", noun: str, names: Sequence[str] | None, remarks: Sequence[str] = ()
) -> None:
    for note in result.details.get("notes", ()):
        say(note, aside=True)
    if len(result.loads):
        _show_groups(result, noun, names)
        _show_figures(result, remarks)
    else:
        say(_why_no_solution(result))
    if caveat := result.certificate.caveat:
        say(caveat)


def _why_no_solution(result: "Result") -> str:
    if result.status == "infeasible":
        return (
            f"Infeasible: {result.reason}."
            if result.reason
            else "No choice of sites serves every client."
        )
    return f"No solution: {result.reason}." if result.reason else "No solution was found in time."


def _show_groups(result: "Result", noun: str, names: Sequence[str] | None) -> None:
    header = [noun, "size", "load", ""]
    block = "\u2588" if Console().encoding.startswith("utf") else "#"
    bars = [block * round(_BAR_CELLS * load / (result.objective or 1)) for load in result.loads]
    loads = [number(load, result.objective) for load in result.loads[:_SHOWN_GROUPS]]
    rows = [
        [names[at] if names else at, f"{size:,}", loads[at], bars[at]]
        for at, size in enumerate(result.sizes[:_SHOWN_GROUPS])
    ]
    for usage in result.usage:
        at = 2 if usage.name == "size" else len(header)  # sizes are shown already
        cells = zip(
            map(number, usage.used), map(_limit, usage.at_least, usage.at_most), strict=True
        )
        header[at:at] = [usage.name, "limit"][at == 2 :]
        for row, pair in zip(rows, cells, strict=False):
            row[at:at] = pair[at == 2 :]
    if result.centers is not None and result.centers.shape[1] <= 3:
        header.append("centre")
        for row, center in zip(rows, result.centers, strict=False):
            row.append(", ".join(f"{value:.6g}" for value in center))
    show_table(
        header,
        rows,
        text_columns=[
            0,
            *(at for at, name in enumerate(header) if name in ("", "limit", "centre")),
        ],
    )
    if len(result.loads) > len(rows):
        say(f"... and {len(result.loads) - len(rows):,} more; -o writes them all.")


def _show_figures(result: "Result", remarks: Sequence[str]) -> None:
    say("")
    say(f"Heaviest load  {number(result.objective)}", style="bold")
    exact = result.exact_objective
    if (
        exact
        and not result.tolerance
        and exact != Fraction(number(result.objective).replace(",", ""))
    ):
        is_short = max(exact.numerator, exact.denominator) < 10**_SHOWN_DIGITS
        say(f"Exactly        {exact if is_short else 'a long fraction, which -o FILE.json holds'}")
    for remark in remarks:
        say(remark)
    if result.lower_bound > 0:
        proof = result.certificate
        is_searched = proof.search_bound > proof.bound or proof.exact_bound
        source = proof.search if is_searched else proof.kind.replace("_", " ")
        say(f"Lower bound    {number(result.lower_bound)}  (gap {result.gap:.2%}, from {source})")
    reason = result.stop_reason.replace("_", " ")
    within = tolerance_in_words(result.tolerance) * (result.status == "optimal")
    say(f"Status         {result.status}{within} ({reason}, {result.runtime:.2f} s)")


def _limit(least: float, most: float) -> str:
    if least > 0 and most < math.inf:
        return f"{number(least)} to {number(most)}"
    return f">= {number(least)}" if least > 0 else f"<= {number(most)}" if most < math.inf else ""
