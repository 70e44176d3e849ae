"""MPS files, free or fixed."""

import math
import re
import warnings
from array import array
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import numpy as np

from cbopt.errors import CboptError, InputError
from cbopt.modeling.files.content import FUNCTIONS, Content, Draft, Function, safe_name, written

BEGINNING = re.compile(
    r"(?:\s|\*.*)*+(?:(?:NAME|OBJSENSE?|OBJNAME)\b(?s:.*?)\n\s*)?ROWS\s*\n(?:\s|\*.*)*+[NELG]\s",
    re.IGNORECASE,
)
_UNSUPPORTED = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX"), "a quadratic objective"),
    **dict.fromkeys(("QCMATRIX", "QSECTION", "CSECTION"), "quadratic or conic sections"),
    **dict.fromkeys(("LAZYCONS", "USERCUTS"), "lazy constraints or user cuts"),
    "PWLOBJ": "a piecewise objective",
    "SCENARIOS": "several scenarios",
}
_PULP_MAXIMIZES = "*SENSE:Maximize"  # PuLP gives the sense in this comment alone
_SENSES = {"MAX": -1.0, "MIN": 1.0}
_ROW_LIMITS = {"E": (0.0, 0.0), "L": (-math.inf, 0.0), "G": (0.0, math.inf)}
_VALUE = math.nan  # stands for the number on the line
# The lower and the upper bound that each type sets.
_BOUNDS = {
    **dict.fromkeys(("UP", "UI", "SC", "SI"), (None, _VALUE)),
    **dict.fromkeys(("LO", "LI"), (_VALUE, None)),
    "FX": (_VALUE, _VALUE),
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}
# In the fixed format, names begin in columns 5, 15 and 40. Writers let a long number run past its
# field, so a number ends at a space. Columns 73 to 80 may number the cards.
_FIXED_LINE = re.compile(r" (..) (.{8})  (.{8})(?: +(\S+) *(?:(?<=^.{38} )(.{8}) +(\S+))?)? *")


def parse(text: str, source: str) -> Draft:
    """Read the free format, or else the fixed one, in which names may hold spaces."""
    faults = []
    for is_fixed in (False, True):
        draft = Draft(source)
        try:
            return _Parser(draft, is_fixed).parse(text)
        except InputError as fault:
            faults.append((draft.line, str(fault)))
    raise InputError(max(faults, key=lambda it: it[0])[1])  # of the reading that got further


def _fixed_fields(line: str) -> list[str]:
    if "'MARKER'" in line:
        return ["", *line[line.index("'MARKER'") :].split()]
    if not (found := _FIXED_LINE.fullmatch(line[:72].ljust(72))):
        raise ValueError(line)
    return [field for each in found.groups("") if (field := each.strip())]


def _pieces(text: str) -> Iterator[list[str]]:
    """The lines, some at a time, since a list of them all would be large."""
    start = 0
    while (end := text.find("\n", start + 2**16)) >= 0:
        yield text[start:end].split("\n")
        start = end + 1
    yield text[start:].split("\n")


class _Parser:
    """Each section has a method that takes the fields of one line."""

    def __init__(self, draft: Draft, is_fixed: bool) -> None:
        self.draft, self.is_fixed = draft, is_fixed
        self.section, self.objective, self.sense = "", "", 0.0
        self.rows: dict[str, int] = {}  # N rows are numbered -1, -2 and so on
        self.sides: dict[int, float] = {}  # of the N rows
        self.kinds: list[str] = []
        self.ranges: dict[int, float] = {}
        self.vectors: dict[str, str] = {}
        self.in_integers, self.marked = False, array("i")  # the columns between integer markers
        self.bounded: set[int] = set()
        self.has_lower: set[int] = set()
        self.undeclared: list[str] = []
        self.readers: dict[str, Callable[[list[str]], None]] = {
            **dict.fromkeys(("OBJSENSE", "OBJSENS"), self._sense),
            **dict.fromkeys(("RHS", "RANGES"), self._sides),
            **dict.fromkeys(("NAME", "ENDATA"), lambda fields: None),
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "COLUMNS": self._column,
            "BOUNDS": self._bound,
            **dict.fromkeys(("SOS", "SETS"), self._set),
            "INDICATORS": self._indicator,
            "GENCONS": self._function,
        }

    def parse(self, text: str) -> Draft:
        draft, read, is_by_position = self.draft, None, False
        for draft.line, line in enumerate(chain.from_iterable(_pieces(text)), 1):
            if "*" in line or "$" in line:
                if line.rstrip() == _PULP_MAXIMIZES:
                    draft.sign = -1.0
                line = self._without_comment(line)
            if not (fields := line.split()):
                continue
            if (line[0] > " " or len(fields) == 1 or not read) and self._is_header(fields):
                self.section = fields.pop(0).upper()
                read = self.readers[self.section]
                is_table = self.section in ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
                is_by_position = self.is_fixed and is_table
            elif not read:
                raise draft.damaged("it does not begin as an MPS model")
            try:
                if fields:
                    read(_fixed_fields(line) if is_by_position else fields)
            except CboptError:
                raise
            except (KeyError, ValueError, IndexError) as error:
                if "ENDATA" not in text and not re.search("(?i)endata", text):
                    break  # the likelier cause is that the file was cut short
                if isinstance(error, KeyError):
                    raise draft.damaged(f"{error} is not declared") from None
                raise draft.damaged(f"this is no line of {self.section}") from None
        if self.section != "ENDATA":
            raise draft.damaged("it ends without ENDATA, so it may be cut short")
        return self._finished()

    def _without_comment(self, line: str) -> str:
        """A * in column 1 starts a comment. So does a $ after data, unless it begins a name."""
        if line.startswith("*"):
            return ""
        first, *rest = line.split()
        names = self.draft.columns if self.section == "BOUNDS" else self.rows
        rows = [first, *rest[:1], line[14:22].strip()]  # where data would name a row
        if not first.strip("*") and not any(it in self.rows or "MARKER" in it for it in rows):
            warnings.warn(
                f"Line {self.draft.line} of {self.draft.source} holds no data, and is taken for a "
                "comment, although its * is not in column 1.",
                stacklevel=1,
            )
            return ""
        for found in re.finditer(r"(?<=\s)\$\S*", line):
            before, field = line[: found.start()], line[found.start() :][:8].rstrip()
            is_late = len(before.split()) > (self.section in ("ROWS", "BOUNDS"))
            if is_late and found[0] not in names and field not in names:
                return before
        return line

    def _is_header(self, fields: list[str]) -> bool:
        """In the free format, data may begin in column 1 too, and be named like a section."""
        word = fields[0].upper()
        if word in _UNSUPPORTED and len(fields) <= 2:
            raise self.draft.unsupported(_UNSUPPORTED[word])
        if self.section == "ENDATA" or word not in self.readers:
            return False
        if self.section == "OBJNAME" and not self.objective:
            return False
        takes_value = word == "NAME" or word.startswith("OBJ")
        return len(fields) == 1 or (takes_value and (len(fields) == 2 or not self.rows))

    def _sense(self, fields: list[str]) -> None:
        self.sense = _SENSES[fields[0].upper()[:3]]

    def _objective_name(self, fields: list[str]) -> None:
        self.objective = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        if len(fields) == 6 and fields[0] == "N" and fields[2].lstrip("-").isdigit():
            raise self.draft.unsupported("several objectives")  # with a priority, as in Gurobi
        kind, name = fields
        if name in self.rows:
            raise self.draft.damaged(f"the row {name} is declared twice")
        if (kind := kind.upper()) == "N":
            self.rows[name] = row = -1 - len(self.sides)
            self.sides[row] = 0.0
        else:
            self.rows[name] = len(self.kinds)
            self.kinds.append(kind)
            self.draft.add_row(name, *_ROW_LIMITS[kind])

    def _column(self, fields: list[str]) -> None:
        draft = self.draft
        if fields[1] not in self.rows and fields[1].strip("'\"").upper() == "MARKER":
            if "SOS" in fields[2].upper():
                raise draft.unsupported("special ordered sets between markers")
            self.in_integers = "INTORG" in fields[2].upper()
            return
        column = draft.columns[fields[0]]
        if self.in_integers:
            self.marked.append(column)
        for at in (1,) if len(fields) == 3 else range(1, len(fields), 2):
            draft.entry_rows.append(self.rows[fields[at]])
            draft.entry_columns.append(column)
            draft.values.append(draft.number(fields[at + 1]))

    def _sides(self, fields: list[str]) -> None:
        fields = self._without_vector(fields, is_named=len(fields) % 2 == 1)
        for at in range(0, len(fields) or 1, 2):
            row, value = self.rows[fields[at]], self.draft.number(fields[at + 1])
            if self.section == "RANGES":
                self.ranges[row] = value
            elif row < 0:
                self.sides[row] = value
            else:
                if self.kinds[row] != "L":
                    self.draft.row_lower[row] = value
                if self.kinds[row] != "G":
                    self.draft.row_upper[row] = value

    def _bound(self, fields: list[str]) -> None:
        draft, kind, rest = self.draft, fields[0].upper(), fields[1:]
        (lower, upper), has_value = _BOUNDS[kind], kind not in ("FR", "MI", "PL", "BV")
        is_named = len(rest) > 2 or (not has_value and len(rest) == 2 and rest[1] in draft.columns)
        name, *numbers = self._without_vector(rest, is_named)
        (value,) = map(draft.number, numbers) if has_value or numbers else (0.0,)
        if name not in draft.columns:
            self.undeclared.append(name)
        column = draft.column(name)
        if lower is not None:
            draft.lower[column] = value if has_value else lower
            self.has_lower.add(column)
        elif has_value and value < 0 and column not in self.has_lower:
            draft.lower[column] = -math.inf  # by convention, since 0 would leave it no value
        if upper is not None:
            draft.upper[column] = value if has_value else upper
        draft.integer[column] |= kind in ("BV", "LI", "UI", "SI")
        if kind in ("SC", "SI"):
            draft.sections.semi.add(column)
        self.bounded.add(column)

    def _declared(self, name: str) -> int:
        if name not in self.draft.columns:
            raise KeyError(name)
        return self.draft.column(name)

    def _set(self, fields: list[str]) -> None:
        """A set's first line has its order. A member's line may begin with the set's name."""
        sets, fields = self.draft.sections.sets, " ".join(fields).replace(":", " ").split()
        is_member = len(fields) > 1 and fields[-2] in self.draft.columns
        if fields[0] in ("S1", "S2") and not (is_member and len(fields) <= 3):
            names = [it for it in fields[1:] if it != "SOS"] or [f"S{len(sets) + 1}"]
            sets.append((names[0], int(fields[0][1]), {}))
            return
        own = sets[-1]
        if len(fields) == 3 and fields[0] != own[0]:
            own = {it[0]: it for it in sets}[fields[0]]
        own[2][self._declared(fields[-2])] = float(fields[-1])

    def _indicator(self, fields: list[str]) -> None:
        word, row, name, value = fields
        if word.upper() != "IF" or float(value) not in (0, 1) or self.rows[row] < 0:
            raise ValueError(word)
        self.draft.sections.switches[self.rows[row]] = self._declared(name), int(float(value))

    def _function(self, fields: list[str]) -> None:
        """A line with the kind and the name, and then the result and the arguments."""
        functions = self.draft.sections.functions
        if len(fields) == 2 and fields[0] in FUNCTIONS:
            functions.append(Function(fields[1], FUNCTIONS[fields[0]], -1, [], []))
            return
        if fields[0].isalpha() and fields[0] not in self.draft.columns:
            raise self.draft.unsupported(f"general constraints other than {', '.join(FUNCTIONS)}")
        if functions[-1].result < 0:
            functions[-1] = functions[-1]._replace(result=self._declared(fields.pop()))
        for word in fields:
            self.draft.add_argument(word)

    def _without_vector(self, fields: list[str], is_named: bool) -> list[str]:
        if is_named and self.vectors.setdefault(self.section, fields[0]) != fields[0]:
            raise self.draft.unsupported(f"several {self.section} vectors to choose from")
        return fields[is_named:]

    def _finished(self) -> Draft:
        draft = self.draft
        draft.sign = self.sense or draft.sign
        draft.objective = self.rows.get(self.objective, 0) if self.objective else -1
        if draft.objective >= 0:
            raise draft.damaged(f"the objective {self.objective} is no N row")
        draft.constant = 0.0 - self.sides.get(draft.objective, 0.0)
        for row, width in self.ranges.items():
            if row >= 0 and (self.kinds[row] == "L" or (self.kinds[row] == "E" and width < 0)):
                draft.row_lower[row] = draft.row_upper[row] - abs(width)
            elif row >= 0:
                draft.row_upper[row] = draft.row_lower[row] + abs(width)
        if self.undeclared:
            warnings.warn(
                f"{draft.source} has a bound for {self.undeclared[0]!r}, which is not in COLUMNS, "
                "so it is taken for a variable that nothing uses.",
                stacklevel=1,
            )
        draft.add_default_bounds()
        for column in set(self.marked):
            draft.integer[column] = True
            if column not in self.bounded:  # by convention, such an integer is binary
                draft.upper[column] = 1.0
        return draft


def lines(content: Content) -> Iterator[str]:
    form, (columns, rows) = content.form, content.safe_names(r"[^!-~]|^[$*]")
    if content.sign < 0:
        yield _PULP_MAXIMIZES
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
    sections = content.sections
    switches = {column for column, _ in sections.switches.values()}
    for at, name in enumerate(columns):
        lower, upper = form.lower[at], form.upper[at]
        bounds = [("BV", "")] if at in switches else _bounds(lower, upper, form.integer[at])
        if at in sections.semi:
            bounds = [("LO", written(lower)), ("SC", written(min(upper, 1e30)))]
        yield from (f" {kind} BOUND     {name:<8}  {value}".rstrip() for kind, value in bounds)
    yield from ["SOS"] * bool(sections.sets)
    for name, order, weights in sections.sets:
        yield f" S{order} {safe_name(name)}"
        yield from (f"    {columns[at]:<8}  {written(weight)}" for at, weight in weights.items())
    yield from ["INDICATORS"] * bool(sections.switches)
    for row, (column, value) in sections.switches.items():
        yield f" IF {rows[row]:<8}  {columns[column]:<8}  {value}"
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
