"""What a model file holds, and how a parser collects it."""

import math
import re
import unicodedata
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cbopt.backends.form import MatrixForm
from cbopt.errors import InputError, ModelError

_CONSTANT = "Constant"  # Gurobi's name for the variable that carries one
_INFINITE = 1e20  # from here on, every solver takes a bound for infinite
# Names that some reader would take for a keyword or a number.
_RESERVED = re.compile(
    r"[\d.]|inf|nan|e\d|(e|min|max|minimi[sz]e|maximi[sz]e|minimum|maximum|st|s\.t\.|subject|such"
    r"|bounds?|free|gen|generals?|integers?|bin|binary|binaries|semis?|sos|end|obj|name|rhs|rows"
    r"|ranges|columns|endata|objsense|marker)$",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Content:
    name: str
    form: MatrixForm  # its cost is the file's own, whatever the sense
    sign: float
    constant: float
    column_names: list[str]
    row_names: list[str]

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
    """A model as a parser finds it."""

    def __init__(self, source: str) -> None:
        self.source, self.line = source, 0
        self.sign, self.constant = 1.0, 0.0
        self.columns: dict[str, int] = {}
        self.cost: list[float] = []
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.integer: list[bool] = []
        self.row_names: list[str] = []
        self.row_limits: list[list[float]] = []
        self.entries: list[tuple[int, int, float]] = []

    def column(self, name: str) -> int:
        if (at := self.columns.setdefault(name, len(self.columns))) == len(self.cost):
            self.cost.append(0.0)
            self.lower.append(0.0)
            self.upper.append(math.inf)
            self.integer.append(False)
        return at

    def add_row(self, name: str, lower: float, upper: float) -> int:
        self.row_names.append(name)
        self.row_limits.append([lower, upper])
        return len(self.row_names) - 1

    def damaged(self, fault: str) -> InputError:
        return InputError(f"Cannot read {self.source}, line {self.line}: {fault}.")

    def unsupported(self, feature: str) -> ModelError:
        return ModelError(f"{self.source} has {feature}, which cbopt's models lack.")

    def _fold_constant(self) -> None:
        at = self.columns.get(_CONSTANT)
        if (
            not at
            or not self.lower[at] == self.upper[at] == 1
            or any(it[1] == at for it in self.entries)
        ):
            return
        self.constant += self.cost[at]
        for values in (self.cost, self.lower, self.upper, self.integer):
            values.pop(at)
        del self.columns[_CONSTANT]
        self.entries = [(row, column - (column > at), value) for row, column, value in self.entries]

    def finished(self, name: str) -> Content:
        self._fold_constant()
        if not self.columns:
            raise InputError(f"{self.source} declares no variables; is it an LP or MPS model?")
        rows, columns, values = np.array(self.entries, float).reshape(-1, 3).T
        if not np.isfinite(np.concatenate([values, self.cost, [self.constant]])).all():
            raise InputError(f"{self.source} has a coefficient that is not a finite number.")
        shape = (len(self.row_names), len(self.columns))
        matrix = sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape=shape)
        limits = (*np.array(self.row_limits, float).reshape(-1, 2).T, self.lower, self.upper)
        row_lower, row_upper, lower, upper = (
            np.where(np.abs(it) >= _INFINITE, np.copysign(np.inf, it), it) for it in limits
        )
        form = MatrixForm(
            np.array(self.cost), matrix, row_lower, row_upper, lower, upper, np.array(self.integer)
        )
        return Content(name, form, self.sign, self.constant, list(self.columns), self.row_names)
