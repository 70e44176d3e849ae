"""What a plan costs besides its heaviest load, in a few lines; and several plans in one table."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from cbopt.api.detours import Detours
from cbopt.cli import display
from cbopt.cli.answers import Answer
from cbopt.cli.display import figure, number
from cbopt.problem.rules import Connected, Moves, Reach
from cbopt.result import Result
from cbopt.status import tolerance_in_words

# One row decides the plan if it is this share of the heaviest load, in groups of so many rows.
_DECIDING_SHARE, _CROWDED_GROUP = 0.3, 12


def show(answer: Answer, remarks: Sequence[str] = ()) -> None:
    """`remarks` are the command's own lines on the heaviest load."""
    result = answer.result
    if len(result.loads) == 0:
        display.show_no_solution(result)
        return
    advice = _advice(answer, answer.detours) if answer.detours else ""
    display.show_result(result, answer.noun, [*_budget(answer), *remarks], list(_price(answer)))
    if advice:
        display.say_figure(figure("Hint", advice), is_prose=True)


def show_series(answers: Mapping[str, Answer]) -> None:
    """A row for each plan, by its tag."""
    results = [answer.result for answer in answers.values()]
    if len(results) == 1 and len(results[0].loads) == 0:
        display.show_no_solution(results[0])
        return
    for note in dict.fromkeys(note for result in results for note in result.notes):
        display.say(note, aside=True)
    is_by_k = all(tag == f"k{it.result.parameters.get('k')}" for tag, it in answers.items())
    columns = {"k" if is_by_k else "plan": [tag[is_by_k:] for tag in answers]}
    for title, name in (("heaviest load", "objective"), ("total", "total")):
        values = [getattr(result, name) for result in results]
        largest = max((it for it in values if it < math.inf), default=0.0)
        columns[title] = [number(it, largest) if it < math.inf else "-" for it in values]
        if not is_by_k:
            columns[" " * len(columns)] = [_excess(it, min(values), "+") for it in values]
    for name in ("moves", "cut_edges"):
        if any(getattr(result, name) is not None for result in results):
            counts = (getattr(result, name) for result in results)
            columns[name.replace("_", " ")] = ["-" if it is None else f"{it:,}" for it in counts]
    if is_by_k:  # on a frontier, every plan but the first is heavier on purpose
        if any(0 < result.lower_bound < math.inf for result in results):
            columns["gap"] = [
                f"{it.gap:.2%}" if 0 < it.lower_bound < math.inf else "-" for it in results
            ]
        columns["status"] = [_status(result) for result in results]
    texts = [at for at, title in enumerate(columns) if title in ("plan", "status")]
    display.show_table(list(columns), zip(*columns.values(), strict=True), text_columns=texts)
    first = next(iter(answers.values()))
    lines = [figure("Loads in", first.load_unit)] if first.load_unit else []
    if first.result.shares is not None:
        lines.append(figure("Heaviest load", "is over its share"))
    if not is_by_k and len(first.result.loads):
        has_gap = first.result.lower_bound > 0 and first.result.status != "optimal"
        gap = f" (gap {first.result.gap:.2%})" * has_gap
        lines.append(figure(f"Plan {next(iter(answers))}", _status(first.result) + gap))
    for tag, answer in answers.items():
        if len(answer.result.loads) == 0:
            lines.append(figure(f"Plan {tag}", display.why_no_solution(answer.result)))
    for line in [""] * bool(lines) + lines:
        display.say_figure(line)


def _status(result: Result) -> str:
    return f"{result.status}{tolerance_in_words(result.tolerance) * (result.status == 'optimal')}"


def _budget(answer: Answer) -> Iterator[str]:
    result = answer.result
    if (least := result.details.get("least_load", math.inf)) < result.objective * (1 - 1e-9):
        allowed = _excess(result.objective, least)
        yield figure("Least found", f"{number(least)}  (this plan is {allowed} heavier)")
    if fewer := result.one_fewer:
        k = result.parameters["k"]
        verdict = "is proved impossible" if fewer.status == "infeasible" else "may be possible"
        found = "" if fewer.status == "infeasible" else ", but none was found"
        yield figure("Fewest groups", f"{k:,}  (a plan with {k - 1:,} {verdict}{found})")


def _price(answer: Answer) -> Iterator[str]:
    """The total, the detours, the moves and the cut edges."""
    result, detours, rows = answer.result, answer.detours, f"{answer.row_noun}s"
    is_schedule = answer.noun == "machine"
    noun = "centre" if answer.noun in ("cluster", "center") else answer.noun
    nearer, nearest = ("cheaper", "cheapest") if is_schedule else ("nearer", "nearest")
    total = f"{number(result.total)} {answer.load_unit}".rstrip()
    yield figure("Total", total + _proved(result, "total"))
    if detours and (count := len(detours.rows)):
        if excess := _excess(result.total, detours.nearest_total):
            yield figure("", f"{excess} more than with each {answer.row_noun}'s {nearest} {noun}")
        verb = "passes" if count == 1 else "pass"
        yield figure(
            "Detours", f"{count:,} of {len(result.labels):,} {rows} {verb} a {nearer} {noun}"
        )
        yield from _worst_detour(answer, detours)
    elif detours:
        yield figure("Detours", f"none: each {answer.row_noun} has its {nearest} {noun}")
    for rule in result.rules:
        if isinstance(rule, Moves):
            known = len(rule.current.groups.rows)
            limit = f" (at most {rule.at_most:,})" if rule.at_most is not None else ""
            new = f"; {len(result.labels) - known:,} new" * (known < len(result.labels))
            moves = f"{result.moves:,} of {known:,} {rows}{limit}{_proved(result, 'moves')}"
            yield figure("Moves", moves + new)
        elif isinstance(rule, Connected):
            cut = f"{result.cut_edges:,} of {len(rule.pairs):,} pairs of neighbours"
            yield figure("Cut edges", cut + _proved(result, "cut_edges"))


def _worst_detour(answer: Answer, detours: Detours) -> Iterator[str]:
    row, names = detours.worst, answer.names
    ways = []
    for group, distance in (
        (answer.result.labels[row], detours.distances[row]),
        (detours.nearest[row], detours.nearest_distances[row]),
    ):
        is_number = str(names[group]).isdecimal()
        name = f"{answer.noun} {names[group]}" if is_number else names[group]
        length = number(float(f"{distance:.4g}") if distance < 1000 else round(distance))
        ways.append(
            f"{length} {answer.unit}".rstrip() + f" {'to' if answer.points else 'at'} {name}"
        )
    yield figure("Worst detour", answer.row_name(row))
    yield figure("", f"{ways[0]}, instead of {ways[1]}")


def _advice(answer: Answer, detours: Detours) -> str:
    """Where one row is much of the heaviest load, others are sent far for a small gain."""
    result = answer.result
    has_budget = result.parameters.keys() & {"slack", "max_load"}
    can_trade = result.problem in ("cluster", "assign", "locate") and "pool" not in result.details
    if has_budget or not can_trade or len(result.labels) < _CROWDED_GROUP * len(result.loads):
        return ""
    shares = 1.0 if result.shares is None else result.shares[result.labels]
    row = int(np.argmax(parts := detours.costs / shares / (result.objective or math.inf)))
    if parts[row] < _DECIDING_SHARE or len(result.loads) == 1:
        return ""
    has_reach = any(isinstance(rule, Reach) for rule in result.rules)
    return (
        f"{answer.row_name(row)} alone costs {parts[row]:.0%} of the heaviest load, and so decides "
        "the plan. --slack 2% gives up a little balance for a lower total"
        + ("." if has_reach else ", and --reach N limits the distances.")
    )


def _proved(result: Result, name: str) -> str:
    is_least = (
        result.details.get("then_is_least") and (result.parameters.get("then") or "total") == name
    )
    return f", proved least{tolerance_in_words(result.tolerance)}" if is_least else ""


def _excess(value: float, least: float, sign: str = "") -> str:
    """As a percentage; "" where there is none, or none can be given."""
    if not 0 < least < value < math.inf:
        return ""
    percent = 100 * (value / least - 1)
    if percent < 0.005:
        return f"{sign}0.00%" if sign else "under 0.01%"
    return f"{sign}{percent:,.{2 if percent < 1 else 1 if percent < 100 else 0}f}%"
