"""Writing LP files, in the dialect that every solver reads."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from cbopt.modeling.files.content import Content, safe_name, written

_LINE_WIDTH = 200  # some readers stop at 255 characters


def lines(content: Content) -> Iterator[str]:
    form, (columns, rows) = content.form, content.safe_names(r"[^\w.,()#@]")
    yield from (f"\\ {safe_name(content.name)}", "Minimize" if content.sign > 0 else "Maximize")
    # Every variable is listed, so that all readers give them the same order.
    terms = list(map(_term, form.cost, columns))
    yield from _wrapped(" obj:", terms)
    yield "Subject To"
    taken, sections = set(rows), content.sections
    for row, (start, end) in enumerate(pairwise(form.matrix.indptr)):
        names = [columns[at] for at in form.matrix.indices[start:end]]
        terms = list(map(_term, form.matrix.data[start:end], names)) or [_term(0, columns[0])]
        if switch := sections.switches.get(row):
            terms.insert(0, f"{columns[switch[0]]} = {switch[1]} ->")
        for number, side in enumerate(_sides(form.row_lower[row], form.row_upper[row])):
            name = rows[row]
            while number and name in taken:  # not every reader takes a range as one row
                name += "_upper"
            yield from _wrapped(f" {name}:", [*terms, side])
    yield "Bounds"
    for name, lower, upper in zip(columns, form.lower, form.upper, strict=True):
        if (lower, upper) == (-math.inf, math.inf):
            yield f" {name} free"
        elif (lower, upper) != (0, math.inf):
            yield f" {written(lower)} <= {name}" + f" <= {written(upper)}" * bool(upper < math.inf)
    switches = {column for column, _ in sections.switches.values()}
    generals = set(np.flatnonzero(form.integer).tolist()) - switches
    listed = {"Binaries": switches, "Generals": generals, "Semi-continuous": sections.semi}
    for title, chosen in listed.items():
        if chosen:
            yield from (title, *_wrapped("", [columns[at] for at in sorted(chosen)]))
    yield from ["SOS"] * bool(sections.sets)
    for name, order, weights in sections.sets:
        members = [f"{columns[at]}:{written(weight)}" for at, weight in weights.items()]
        yield from _wrapped(f" {safe_name(name)}: S{order}::", members)
    yield "End"


def _term(value: float, name: str) -> str:
    return f"{'-' if value < 0 else '+'} {written(abs(value))} {name}"


def _sides(lower: float, upper: float) -> list[str]:
    if lower == upper:
        return [f"= {written(lower)}"]
    sides = [
        f"{sense} {written(it)}"
        for sense, it in ((">=", lower), ("<=", upper))
        if math.isfinite(it)
    ]
    return sides or ["<= 1e+30"]


def _wrapped(line: str, pieces: list[str]) -> Iterator[str]:
    for piece in pieces:
        if len(line) + len(piece) > _LINE_WIDTH and line.strip():
            yield line
            line = " "
        line += f" {piece}"
    yield line
