"""What a model file holds, and how a parser collects it."""

import math
import re
import unicodedata
from array import array
from collections import defaultdict
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cbopt.backends.form import MatrixForm
from cbopt.errors import InputError, ModelError
from cbopt.modeling.operands import EXACT_BELOW, warn_of_rounding
from cbopt.rationals import first_rounded

_CONSTANT = "Constant"  # Gurobi's name for the variable that carries the objective's constant
_INFINITE = 1e20  # solvers take a bound of this size or more for infinite
# Names that some reader would take for a keyword or a number.
_RESERVED = re.compile(
    r"[\d.]|inf|nan|e\d|(e|min|max|minimi[sz]e|maximi[sz]e|minimum|maximum|st|s\.t\.|subject|such"
    r"|bounds?|free|gen|generals?|integers?|bin|binary|binaries|semis?|sos|end|obj|name|rhs|rows"
    r"|ranges|columns|endata|objsense|marker)$",
    re.IGNORECASE,
)


class Function(NamedTuple):
    """One of Gurobi's general constraints."""

    name: str
    kind: str  # ABS, MAX, MIN or PWL
    result: int
    columns: list[int]
    numbers: list[float]  # constant arguments, or the points of a line as x, y, x, y and so on


@dataclass
class Sections:
    """What a file states besides rows and bounds."""

    semi: set[int] = field(default_factory=set)
    switches: dict[int, tuple[int, int]] = field(default_factory=dict)  # by row: column and value
    sets: list[tuple[str, int, dict[int, float]]] = field(default_factory=list)  # order, weights
    functions: list[Function] = field(default_factory=list)


# Of binaries, AND is the minimum and OR the maximum.
FUNCTIONS = {"ABS": "ABS", "MAX": "MAX", "MIN": "MIN", "PWL": "PWL", "AND": "MIN", "OR": "MAX"}


@dataclass(frozen=True, eq=False)
class Content:
    name: str
    form: MatrixForm  # its costs are as in the file, and are not negated for a maximum
    sign: float
    constant: float
    column_names: list[str]
    row_names: list[str]
    sections: Sections = field(default_factory=Sections)

    def with_constant_as_variable(self) -> "Content":
        """Readers differ in how a constant is written, and all agree on a variable fixed at 1."""
        if not self.constant:
            return self
        form, names = self.form.with_constant(self.constant), [*self.column_names, _CONSTANT]
        form = replace(form, integer=np.append(self.form.integer, False))
        return replace(self, form=form, constant=0.0, column_names=names)

    def safe_names(self, illegal: str) -> tuple[list[str], list[str]]:
        """Distinct names for the columns and the rows, with _ for each `illegal` character."""
        return _distinct(self.column_names, illegal), _distinct(self.row_names, illegal)


def safe_name(name: str, illegal: str = r"\W") -> str:
    name = re.sub(illegal, "_", str(name), flags=re.ASCII)[:200]
    return f"_{name}" if not name or _RESERVED.match(name) else name


def without_accents(name: str) -> str:
    if name.isascii():
        return name
    return "".join(
        it for it in unicodedata.normalize("NFKD", name) if not unicodedata.combining(it)
    )


def _distinct(names: list[str], illegal: str) -> list[str]:
    safe = [safe_name(name, illegal) for name in names]
    unchanged, taken = (
        {it for it, name in zip(safe, names, strict=True) if it == name},
        dict[str, None](),
    )
    for number, (name, original) in enumerate(zip(safe, names, strict=True)):
        while name in taken or (name != original and name in unchanged):
            name += f"_{number}"
        taken[name] = None
    return list(taken)


def written(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value) + 0.0).removesuffix(".0")


class Draft:
    """A model as a parser finds it. It keeps numbers in packed arrays, since files can be large.

    Each coefficient is an entry with a row, a column and a value. Rows from 0 up are constraints.
    The row `objective` is negative, and the entries of any other negative row are left out.
    """

    def __init__(self, source: str) -> None:
        self.source, self.line = source, 0
        self.sign, self.constant, self.objective = 1.0, 0.0, -1
        self.columns: dict[str, int] = defaultdict(count().__next__)  # it numbers each new name
        self.lower, self.upper, self.integer = array("d"), array("d"), array("b")
        self.row_names: list[str] = []
        self.row_lower, self.row_upper = array("d"), array("d")
        self.entry_rows, self.entry_columns, self.values = array("i"), array("i"), array("d")
        self.sections = Sections()
        self.rounded: Decimal | None = None  # the first number that its float does not stand for

    def column(self, name: str) -> int:
        """The number of a variable, whose bounds and integrality can then be set."""
        if (at := self.columns[name]) >= len(self.lower):
            self.add_default_bounds()
        return at

    def add_row(self, name: str, lower: float, upper: float) -> None:
        self.row_names.append(name)
        self.row_lower.append(lower)
        self.row_upper.append(upper)

    def add_argument(self, word: str) -> None:
        """A variable or a number, for the last function."""
        if word in self.columns or not re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", word):
            self.sections.functions[-1].columns.append(self.column(word))
        else:
            self.sections.functions[-1].numbers.append(self.number(word))

    def number(self, text: str) -> float:
        """The value of a text, or `ValueError`. It notes the first number that is rounded."""
        try:
            value = float(text)
        except ValueError:
            value = float(text := text.lower().replace("d", "e"))  # Fortran writes 1D3
        # Nearly every number is small, and has no more digits than a printed float.
        is_short = len(text) <= 18 or len(text.lstrip("+-0.").partition("e")[0]) <= 18
        if is_short and abs(value) < EXACT_BELOW:
            return value
        if math.isnan(value):
            raise ValueError(text)
        is_long = len(text) > 15 and math.isfinite(value)
        if is_long and self.rounded is None and not _is_printed_float(text):
            self.rounded = first_rounded(Decimal(text))
        return value

    def damaged(self, fault: str) -> InputError:
        return InputError(f"Cannot read {self.source}, line {self.line}: {fault}.")

    def unsupported(self, feature: str) -> ModelError:
        return ModelError(f"{self.source} has {feature}, which cbopt's models lack.")

    def finished(self, name: str) -> Content:
        if not (names := list(self.columns)):
            raise InputError(f"{self.source} declares no variables; is it an LP or MPS model?")
        rows, columns, values = map(np.asarray, (self.entry_rows, self.entry_columns, self.values))
        if not (np.isfinite(values).all() and math.isfinite(self.constant)):
            raise InputError(f"{self.source} has a coefficient that is not a finite number.")
        warn_of_rounding(self.rounded, self.source)
        self.add_default_bounds()
        is_cost, is_kept = rows == self.objective, rows >= 0
        cost = np.bincount(columns[is_cost], values[is_cost], len(names)).astype(float)
        entries = values[is_kept], (rows[is_kept], columns[is_kept])
        matrix = sparse.csr_array(entries, shape=(len(self.row_names), len(names)))
        row_lower, row_upper, lower, upper = (
            np.where(np.abs(it) >= _INFINITE, np.copysign(np.inf, it), it)
            for it in (self.row_lower, self.row_upper, self.lower, self.upper)
        )
        integer = np.array(self.integer, bool)
        form = MatrixForm(cost, matrix, row_lower, row_upper, lower, upper, integer)
        at, constant = self.columns.get(_CONSTANT), self.constant
        is_plain = self.sections == Sections()
        if is_plain and at and lower[at] == upper[at] == 1 and at not in matrix.indices:
            # This variable only carries the objective's constant, as in the files that we write.
            form = form.part(np.ones(len(row_lower), bool), np.arange(len(names)) != at)
            constant += cost[at]
            del names[at]
        return Content(name, form, self.sign, constant, names, self.row_names, self.sections)

    def add_default_bounds(self) -> None:
        for _ in range(len(self.columns) - len(self.lower)):
            self.lower.append(0.0)
            self.upper.append(math.inf)
            self.integer.append(False)


def _is_printed_float(text: str) -> bool:
    """Whether a decimal such as 0.30000000000000004 is just a float, printed with many digits."""
    if text.lstrip("+-").isdigit():
        return False
    mantissa = text.lower().partition("e")[0]
    digits = len(mantissa.replace(".", "").lstrip("+-").strip("0"))
    return Decimal(text) in (Decimal(repr(float(text))), Decimal(f"{float(text):.{digits}g}"))
