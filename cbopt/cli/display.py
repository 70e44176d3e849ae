"""What the commands show. Users' text is printed as text: no markup, no control characters."""

import math
import re
import textwrap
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
_LABEL_CELLS = 15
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


def figure(label: str, text: str) -> str:
    """A line of the summary."""
    return f"{label:<{_LABEL_CELLS - 1}} {text}"


def say_figure(line: str, *, is_prose: bool = False, style: str = "") -> None:
    """On a terminal, a long line goes on below its text. In a file, only prose is broken."""
    console, line = Console(), printable(line)
    if len(line) > console.width and (console.is_terminal or is_prose):
        width, indent = max(console.width, 2 * _LABEL_CELLS), " " * _LABEL_CELLS
        for part in textwrap.wrap(line, width, subsequent_indent=indent, break_on_hyphens=False):
            say(part, style=style)
    else:
        say(line, style=style)


def show_result(result: "Result", noun: str, remarks: Sequence[str], price: Sequence[str]) -> None:
    """`remarks` are lines on the heaviest load, and `price` those on all else."""
    for note in result.notes[: -1 if result.one_fewer else None]:  # a remark says that last one
        say(note, aside=True)
    _show_groups(result, noun)
    _show_figures(result, remarks)
    if caveat := result.certificate.caveat:
        say(caveat)
    for line in ["", *price]:
        say_figure(line)


def show_no_solution(result: "Result") -> None:
    for note in result.notes:
        say(note, aside=True)
    for line in filter(None, (why_no_solution(result), result.certificate.caveat)):
        say(line)


def why_no_solution(result: "Result") -> str:
    if result.status == "infeasible":
        return (
            f"Infeasible: {result.reason}."
            if result.reason
            else "No choice of sites serves every client."
        )
    return f"No solution: {result.reason}." if result.reason else "No solution was found in time."


def group_order(result: "Result") -> list[int]:
    """Clusters with today's names are listed by those, and all other groups as they are."""
    from cbopt.io.building.objective import listing_order
    from cbopt.problem.rules import Moves

    for rule in result.rules:
        if isinstance(rule, Moves) and result.sites is None:
            return listing_order(result.names, rule.current.groups.names)
    return list(range(len(result.loads)))


def _show_groups(result: "Result", noun: str) -> None:
    header, shown = [noun, "size", "load", ""], group_order(result)[:_SHOWN_GROUPS]
    names, sizes, loads, shares = result.names, result.sizes, result.loads, result.shares
    block = "\u2588" if Console().encoding.startswith("utf") else "#"
    levels = loads / (1 if shares is None else shares) / (result.objective or 1)
    rows = [
        [
            names[at],
            f"{sizes[at]:,}",
            number(loads[at], loads.max()),
            block * round(_BAR_CELLS * levels[at]),
        ]
        for at in shown
    ]
    if shares is not None:
        header.insert(3, "share")
        for row, share in zip(rows, shares[shown], strict=True):
            row.insert(3, number(share))
    for usage in result.usage:
        at = 2 if usage.name == "size" else len(header)  # sizes are shown already
        limits = map(_limit, usage.at_least[shown], usage.at_most[shown])
        cells = zip(map(number, usage.used[shown]), limits, strict=True)
        header[at:at] = [usage.name, "limit"][at == 2 :]
        for row, pair in zip(rows, cells, strict=True):
            row[at:at] = pair[at == 2 :]
    if result.centers is not None and result.centers.shape[1] <= 3:
        header.append("centre")
        for row, center in zip(rows, result.centers[shown], strict=True):
            row.append(", ".join(f"{value:.6g}" for value in center))
    header, *rows = _narrowed([header, *rows])
    texts = [at for at, name in enumerate(header) if not at or name in ("", "limit", "centre")]
    show_table(header, rows, text_columns=texts)
    if len(result.loads) > len(rows):
        say(f"... and {len(result.loads) - len(rows):,} more; -o writes them all.")


def _narrowed(table: list[list[Any]]) -> list[list[Any]]:
    """Rather than break numbers, a narrow terminal does without the centres, and then the bars."""
    console = Console()
    for title in ("centre", ""):
        width = sum(
            3 + max(len(str(cell)) for cell in column) for column in zip(*table, strict=True)
        )
        if console.is_terminal and width - 3 > console.width and title in table[0]:
            at = table[0].index(title)
            table = [row[:at] + row[at + 1 :] for row in table]
    return table


def _show_figures(result: "Result", remarks: Sequence[str]) -> None:
    say("")
    per_share = " per share" * (result.shares is not None)
    say(f"Heaviest load  {number(result.objective)}{per_share}", style="bold")
    exact = result.exact_objective
    if (
        exact
        and not result.tolerance
        and exact != Fraction(number(result.objective).replace(",", ""))
    ):
        is_short = max(exact.numerator, exact.denominator) < 10**_SHOWN_DIGITS
        say(f"Exactly        {exact if is_short else 'a long fraction, which -o FILE.json holds'}")
    for remark in remarks:
        say_figure(remark)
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
