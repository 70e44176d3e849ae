"""What a model can state besides rows, and what each statement means for given values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.modeling.naming import Block
from cbopt.modeling.notation import Notation
from cbopt.modeling.terms import Terms
from cbopt.rationals import rationals
from cbopt.status import TOLERANCE


@dataclass(frozen=True, eq=False, kw_only=True)
class Construct:
    """A block of statements. Entry r is about the arguments from starts[r] up to starts[r + 1]."""

    block: Block
    notation: Notation
    terms: Terms  # a row for each argument
    constant: Floats
    starts: Ints
    numbers: Ints  # of the entries, among those that exist in the block
    subject: Ints  # each entry's own variable: its result or its switch. Sets have none.

    per_entry: ClassVar[tuple[str, ...]] = ()  # further fields with a value for each entry

    @property
    def owners(self) -> Ints:
        """The entry of each argument."""
        return np.arange(len(self.numbers)).repeat(np.diff(self.starts))

    def at(self, entries: Ints) -> Self:
        count = len(self.constant)
        constant, chosen, starts = Terms(self.constant, np.arange(count), self.starts).take(entries)
        names = ("numbers", *self.per_entry, *["subject"] * bool(len(self.subject)))
        own: Any = {name: getattr(self, name)[entries] for name in names}
        return replace(self, terms=self.terms.take(chosen), constant=constant, starts=starts, **own)

    def placed(self, places: Callable[[Ints], Ints]) -> Self:
        terms = self.terms._replace(columns=places(self.terms.columns))
        return replace(self, terms=terms, subject=places(self.subject))

    def arguments(self, values: Floats) -> Floats:
        """Their values, which are exact if `values` holds fractions."""
        coefficients, columns, _ = self.terms
        totals = _like(values, self.constant).copy()
        rows = np.arange(len(totals)).repeat(self.terms.lengths)
        np.add.at(totals, rows, _like(values, coefficients) * values[columns])
        return totals

    def allowance(self, noise: Floats) -> Floats:
        """By how much each argument may be off."""
        sizes = self.terms._replace(coefficients=abs(self.terms.coefficients))
        return TOLERANCE * sizes.totals(noise[self.terms.columns])

    def broken(self, values: Floats, noise: Floats) -> Bools:
        """The entries that do not hold, given `MatrixForm.noise` of the values."""
        raise NotImplementedError

    def spelled(self, arguments: list[str], subject: str) -> str:
        """The first entry, given the text of its arguments and of its own variable."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class Definition(Construct):
    """The subject equals a function of the arguments."""

    is_entangled: bool = False  # a file defines its subject twice, or uses it in an earlier one

    def value(self, values: Floats) -> Floats:
        raise NotImplementedError

    @property
    def steepness(self) -> Any:
        return 1.0

    def broken(self, values: Floats, noise: Floats) -> Bools:
        inherited = self.steepness * np.maximum.reduceat(self.allowance(noise), self.starts[:-1])
        error = abs(values[self.subject] - self.value(values))
        return np.asarray(error > inherited + TOLERANCE * noise[self.subject])


@dataclass(frozen=True, eq=False, kw_only=True)
class Extremum(Definition):
    kind: str  # "max", "min", or "abs", which is the maximum of an expression and its negation

    def value(self, values: Floats) -> Floats:
        function = np.minimum if self.kind == "min" else np.maximum
        return function.reduceat(self.arguments(values), self.starts[:-1])

    def spelled(self, arguments: list[str], subject: str) -> str:
        shown = arguments[:1] if self.kind == "abs" else arguments
        return f"{subject} == {self.kind}({', '.join(shown)})"


@dataclass(frozen=True, eq=False, kw_only=True)
class Piecewise(Definition):
    xs: Floats  # a row of breakpoints for each entry
    ys: Floats
    per_entry = ("xs", "ys")

    @property
    def steepness(self) -> Floats:
        return np.asarray(abs(np.diff(self.ys) / np.diff(self.xs)).max(axis=1))

    def value(self, values: Floats) -> Floats:
        x, xs, ys = self.arguments(values), _like(values, self.xs), _like(values, self.ys)
        at = np.arange(len(x)), (x[:, None] >= xs[:, 1:-1]).sum(axis=1)
        return np.asarray(ys[at] + (x - xs[at]) * np.diff(ys)[at] / np.diff(xs)[at])

    def spelled(self, arguments: list[str], subject: str) -> str:
        span = f"from {self.xs[0, 0]:g} to {self.xs[0, -1]:g}"
        return f"{subject} == piecewise({arguments[0]}), {span}"


@dataclass(frozen=True, eq=False, kw_only=True)
class OrderedSets(Construct):
    """In each set, the arguments that are not 0 lie within `order` adjacent places."""

    order: int

    def broken(self, values: Floats, noise: Floats) -> Bools:
        used = np.flatnonzero(abs(self.arguments(values)) > self.allowance(noise))
        owners = self.owners[used]
        is_far = used - used[owners.searchsorted(owners)] >= self.order
        return np.bincount(owners, is_far, len(self.numbers)) > 0

    def spelled(self, arguments: list[str], subject: str) -> str:
        return f"sos{self.order}({', '.join(arguments)})"


@dataclass(frozen=True, eq=False, kw_only=True)
class Indicators(Construct):
    """The argument lies within its limits where the subject, a binary, has the value `active`."""

    active: Floats
    lower: Floats
    upper: Floats
    rows: Ints  # their places among the model's rows
    per_entry = ("active", "lower", "upper", "rows")

    def broken(self, values: Floats, noise: Floats) -> Bools:
        activity = self.arguments(values)
        excess = np.maximum(activity - self.upper, self.lower - activity)
        return np.asarray((values[self.subject] == self.active) & (excess > self.allowance(noise)))

    def spelled(self, arguments: list[str], subject: str) -> str:
        lower, upper = self.lower[0], self.upper[0]
        sense = "==" if lower == upper else "<=" if upper < np.inf else ">="
        side = lower if sense == ">=" else upper
        return f"{arguments[0]} {sense} {side:.10g} when {subject} == {self.active[0]:g}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Semi(Construct):
    """The argument, a variable or its negation, is 0 or at least `least`."""

    least: Floats
    per_entry = ("least",)

    def broken(self, values: Floats, noise: Floats) -> Bools:
        size, allowance = self.arguments(values), self.allowance(noise)
        return np.asarray((size > allowance) & (size < self.least - allowance))

    def spelled(self, arguments: list[str], subject: str) -> str:
        return f"{subject} == 0 or {arguments[0]} >= {self.least[0]:.10g}"


def _like(values: Floats, numbers: Floats) -> Floats:
    return rationals(numbers) if values.dtype == object else numbers
