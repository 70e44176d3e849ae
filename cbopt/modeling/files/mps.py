"""MPS files, free or fixed."""

import math
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from cbopt.errors import CboptError
from cbopt.modeling.files.content import Content, Draft, safe_name, written

_UNSUPPORTED = {
    **dict.fromkeys(("SOS", "SETS"), "special ordered sets (SOS)"),
    **dict.fromkeys(("QUADOBJ", "QMATRIX"), "a quadratic objective"),
    **dict.fromkeys(("QCMATRIX", "QSECTION", "CSECTION"), "quadratic or conic sections"),
    **dict.fromkeys(("LAZYCONS", "USERCUTS"), "lazy constraints or user cuts"),
    **dict.fromkeys(("GENCONS", "PWLOBJ"), "general constraints"),
    "INDICATORS": "indicator constraints",
    "SCENARIOS": "several scenarios",
}
_SECTIONS = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_SENSES = {"MAX": -1.0, "MIN": 1.0}
_WITHOUT_VALUE = ("FR", "MI", "PL", "BV")


def parse(text: str, draft: Draft) -> None:
    # PuLP gives the sense in a comment alone. An OBJSENSE section overrides it.
    if re.search(r"^\*\s*SENSE\s*:\s*max", text, re.IGNORECASE | re.MULTILINE):
        draft.sign = -1.0
    sections = _sections(text, draft)
    # Only the fixed format allows spaces in names.
    is_fixed = any(len(line.split()) == 3 for _, line in sections["ROWS"]) or any(
        line[4:12].strip().count(" ") and line[12:14] == "  " and len(line.split()) in (4, 6)
        for _, line in sections["COLUMNS"][:1000]
    )
    reader = _Reader(draft)
    for name in _SECTIONS[1:]:
        read = getattr(reader, name.lower().replace("objsense", "objsens"))
        for draft.line, line in sections[name]:
            by_position = is_fixed and name not in ("OBJSENSE", "OBJNAME") and "MARKER" not in line
            fields = [line[a:b].strip() for a, b in _FIXED_FIELDS] if by_position else line.split()
            try:
                read([field for field in fields if field])
            except CboptError:
                raise
            except (KeyError, ValueError, IndexError) as error:
                fault = (
                    f"{error} is not declared"
                    if isinstance(error, KeyError)
                    else f"this is no line of {name}"
                )
                raise draft.damaged(fault) from None
    reader.finish()


def _sections(text: str, draft: Draft) -> dict[str, list[tuple[int, str]]]:
    sections: dict[str, list[tuple[int, str]]] = {name: [] for name in _SECTIONS}
    current, has_ended = None, False
    for draft.line, line in enumerate(text.split("\n"), 1):
        if not (fields := line.split()) or line.lstrip().startswith("*"):
            continue
        word, may_be_header = fields[0].upper(), not line[0].isspace() or current is None
        if may_be_header and word in _UNSUPPORTED and len(fields) <= 2:
            raise draft.unsupported(_UNSUPPORTED[word])
        if has_ended:
            continue
        if word == "ENDATA" and len(fields) == 1:
            has_ended = True
        elif (
            word in _SECTIONS
            and may_be_header
            and (len(fields) == 1 or word[0] in "NO")
            and not (sections[word] or (word[0] in "NO" and current == "COLUMNS"))
        ):
            current = word
            sections[word] += [(draft.line, " ".join(fields[1:]))] * (len(fields) > 1)
        elif current is None:
            raise draft.damaged("it does not begin as an MPS model")
        else:
            sections[current].append((draft.line, line))
    if not has_ended:
        raise draft.damaged("it ends without ENDATA, so it may be cut short")
    return sections


class _Reader:
    """A method for each section, which takes the fields of one line."""

    def __init__(self, draft: Draft) -> None:
        self.draft, self.objective, self.in_integers = draft, "", False
        self.numbers: dict[str, int] = {}  # of the rows; -1 for a free one
        self.kinds: list[str] = []
        self.marked: set[int] = set()  # integers that have no bound yet
        self.has_lower: set[int] = set()
        self.vectors: dict[str, str] = {}

    def objsens(self, fields: list[str]) -> None:
        self.draft.sign = _SENSES[fields[0].upper()[:3]]

    def objname(self, fields: list[str]) -> None:
        self.objective = fields[0]

    def rows(self, fields: list[str]) -> None:
        kind, name = fields[0].upper(), fields[1]
        if name in self.numbers:
            raise self.draft.damaged(f"the row {name} is declared twice")
        if kind == "N":
            if len(fields) > 2:
                raise self.draft.unsupported("several objectives")
            self.objective, self.numbers[name] = self.objective or name, -1
            return
        limits = {"E": (0.0, 0.0), "L": (-math.inf, 0.0), "G": (0.0, math.inf)}[kind]
        self.numbers[name] = self.draft.add_row(name, *limits)
        self.kinds.append(kind)

    def columns(self, fields: list[str]) -> None:
        draft = self.draft
        if fields[1].strip("'\"").upper() == "MARKER" and fields[1] not in self.numbers:
            if "SOS" in fields[2].upper():
                raise draft.unsupported(_UNSUPPORTED["SOS"])
            self.in_integers = "INTORG" in fields[2].upper()
            return
        column = draft.column(fields[0])
        if self.in_integers:
            draft.integer[column] = True
            self.marked.add(column)
        for name, value in self._pairs(fields[1:]):
            if name == self.objective:
                draft.cost[column] += value
            elif (row := self.numbers[name]) >= 0:
                draft.entries.append((row, column, value))

    def rhs(self, fields: list[str]) -> None:
        for name, value in self._pairs(self._of_one_vector("RHS", fields, len(fields) % 2 == 1)):
            if name == self.objective:
                self.draft.constant = -value
            elif (row := self.numbers[name]) >= 0:
                lower, upper = (
                    (-math.inf if self.kinds[row] == "L" else value),
                    (math.inf if self.kinds[row] == "G" else value),
                )
                self.draft.row_limits[row] = [lower, upper]

    def ranges(self, fields: list[str]) -> None:
        for name, value in self._pairs(self._of_one_vector("RANGES", fields, len(fields) % 2 == 1)):
            if (row := self.numbers[name]) >= 0:
                limits, kind = self.draft.row_limits[row], self.kinds[row]
                if kind == "L" or (kind == "E" and value < 0):
                    limits[0] = limits[1] - abs(value)
                else:
                    limits[1] = limits[0] + abs(value)

    def bounds(self, fields: list[str]) -> None:
        draft, kind, rest = self.draft, fields[0].upper(), fields[1:]
        if kind in ("SC", "SI"):
            raise draft.unsupported(f"semi-{'continuous' if kind == 'SC' else 'integer'} variables")
        is_named = len(rest) == 3 or (
            kind in _WITHOUT_VALUE and len(rest) == 2 and rest[1] in draft.columns
        )
        rest = self._of_one_vector("BOUNDS", rest, is_named)
        column, value = draft.column(rest[0]), 0.0 if kind in _WITHOUT_VALUE else _number(rest[1])
        lower, upper = {
            **dict.fromkeys(("UP", "UI"), (None, value)),
            **dict.fromkeys(("LO", "LI"), (value, None)),
            **{"FX": (value, value), "FR": (-math.inf, math.inf), "BV": (0.0, 1.0)},
            **{"MI": (-math.inf, None), "PL": (None, math.inf)},
        }[kind]
        if lower is not None:
            draft.lower[column] = lower
            self.has_lower.add(column)
        elif value < 0 and column not in self.has_lower:  # by the format's convention
            draft.lower[column] = -math.inf
        if upper is not None:
            draft.upper[column] = upper
        draft.integer[column] |= kind in ("BV", "LI", "UI")
        self.marked.discard(column)

    def finish(self) -> None:
        if self.objective and self.numbers.get(self.objective) != -1:
            raise self.draft.damaged(f"the objective {self.objective} is no N row")
        for column in self.marked:  # by the format's convention, these are binary
            self.draft.upper[column] = 1.0

    def _of_one_vector(self, section: str, fields: list[str], is_named: bool) -> list[str]:
        if is_named and self.vectors.setdefault(section, fields[0]) != fields[0]:
            raise self.draft.unsupported(f"several {section} vectors to choose from")
        return fields[is_named:]

    def _pairs(self, fields: list[str]) -> Iterator[tuple[str, float]]:
        ends = [
            at
            for at, field in enumerate(fields)
            if at % 2 == 0 and field[0] == "$" and field not in self.numbers
        ]
        fields = fields[: min(ends, default=len(fields))]  # $ starts a comment
        return zip(fields[::2], map(_number, fields[1::2]), strict=True)


def _number(text: str) -> float:
    value = float(text.replace("D", "E").replace("d", "e"))  # Fortran writes 1D3
    if math.isnan(value):
        raise ValueError(text)
    return value


def lines(content: Content) -> Iterator[str]:
    form, (columns, rows) = content.form, content.safe_names(r"[^!-~]|^[$*]")
    if content.sign < 0:
        yield "*SENSE:Maximize"
    yield f"NAME          {safe_name(content.name)}"
    yield from ["OBJSENSE", "    MAX"] * (content.sign < 0)
    yield from ("ROWS", " N  obj")
    is_floor = np.isfinite(form.row_lower) & np.isinf(form.row_upper)
    kinds = np.select([form.row_lower == form.row_upper, is_floor], ["E", "G"], "L")
    yield from (f" {kind}  {name}" for kind, name in zip(kinds, rows, strict=True))
    yield "COLUMNS"
    by_column, in_integers = form.matrix.tocsc(), False
    for at, name in enumerate(columns):
        if form.integer[at] != in_integers:
            yield _marker(in_integers := not in_integers)
        span = slice(*by_column.indptr[at : at + 2])
        if form.cost[at] or span.start == span.stop:
            yield _entry(name, "obj", form.cost[at])
        yield from map(
            partial(_entry, name),
            [rows[row] for row in by_column.indices[span]],
            by_column.data[span],
        )
    yield from [_marker(opens=False)] * in_integers
    yield "RHS"
    sides = np.minimum(np.where(is_floor, form.row_lower, form.row_upper), 1e30)
    yield from (_entry("RHS", name, side) for name, side in zip(rows, sides, strict=True) if side)
    spans = form.row_upper - form.row_lower
    if len(ranged := np.flatnonzero((spans > 0) & (spans < math.inf))):
        yield from ("RANGES", *(_entry("RANGE", rows[row], spans[row]) for row in ranged))
    yield "BOUNDS"
    for name, lower, upper, is_integer in zip(
        columns, form.lower, form.upper, form.integer, strict=True
    ):
        yield from (
            f" {kind} BOUND     {name:<8}  {value}".rstrip()
            for kind, value in _bounds(lower, upper, is_integer)
        )
    yield "ENDATA"


def _entry(first: str, second: str, value: float) -> str:
    return f"    {first:<8}  {second:<8}  {written(value)}"


def _marker(opens: bool) -> str:
    return f"    MARKER    'MARKER'                 '{'INTORG' if opens else 'INTEND'}'"


def _bounds(lower: float, upper: float, is_integer: bool) -> Iterator[tuple[str, str]]:
    """Nothing is left to a default that readers differ in."""
    if lower == upper or (lower, upper) == (-math.inf, math.inf):
        yield ("FX", written(lower)) if lower == upper else ("FR", "")
        return
    if lower != 0 or upper < 0 or is_integer:
        yield ("MI", "") if lower == -math.inf else ("LO", written(lower))
    if upper < math.inf:
        yield "UP", written(upper)
