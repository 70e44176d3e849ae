"""The one step that turns constructs into rows, and a solver's answer back into the model's.

A definition such as y = max(a, b) is two inequalities. Each is added only if the objective, a row
or a bound would gain from breaking it. So y >= a and y >= b often do, with no binaries, and y is
set to its true value after the solve. A construct's rows count as a use of its arguments, which is
why the last construct is taken first.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from cbopt.arrays import Bools, Floats, Ints
from cbopt.backends.form import MatrixForm
from cbopt.errors import ModelError
from cbopt.modeling.constructs import (
    Construct,
    Definition,
    Extremum,
    Indicators,
    OrderedSets,
    Piecewise,
    Semi,
)
from cbopt.modeling.terms import Terms, starts_of
from cbopt.rationals import rationals

_ROUNDING = 1e-12  # of a sum of floats, as a share of its terms
_FINEST_GRID = 10**6


class Reformulation:
    """`form` starts with the columns and rows of `plain`.

    Args:
        plain: The model without its constructs.
        constructs: Those, with definitions first, in the order in which they were made.
        name_of: What an error calls the variable in a column.
        is_relaxed: Whether the added binaries are continuous.
        in_integers: Whether to declare integer all that must be whole, as CP-SAT needs.
        largest_m: If given, a row whose big M is as large gets none, and is listed in `cases`.
        shared: Columns that something outside the form uses too.
    """

    def __init__(
        self,
        plain: MatrixForm,
        constructs: Sequence[Construct] = (),
        name_of: Callable[[int], str] = str,
        *,
        is_relaxed: bool = False,
        in_integers: bool = False,
        largest_m: float | None = None,
        shared: Sequence[int] = (),
    ) -> None:
        self.plain = self.form = plain
        self.constructs = [it for it in constructs if len(it.numbers)]
        self.definitions = [it for it in self.constructs if isinstance(it, Definition)]
        self.cases: list[tuple[int, int]] = []  # a row, and the binary that lifts it
        if not self.constructs:
            return
        self.name_of, self.largest_m = name_of, largest_m
        self.is_relaxed, self.in_integers = is_relaxed, in_integers
        self.height, self.width = plain.matrix.shape
        self.lower, self.upper = plain.lower.copy(), plain.upper.copy()
        self.least, self.most = plain.lower.copy(), plain.upper.copy()  # also as definitions imply
        self.integer, self.has_binaries = plain.integer.copy(), np.zeros(self.width, bool)
        self.new_columns: list[tuple[Floats, Bools]] = []
        self.new_rows: list[tuple[Terms, Floats, Floats]] = []
        # Whether something may gain if a variable is higher than it should be, or lower.
        self.rises, self.falls = plain.integer | (plain.cost < 0), plain.integer | (plain.cost > 0)
        self.rises[list(shared)] = self.falls[list(shared)] = True
        matrix = plain.matrix
        self._note_uses(
            Terms(matrix.data, matrix.indices, matrix.indptr), plain.row_lower, plain.row_upper
        )
        for definition in self.definitions:
            self._narrow(definition)
        for construct in reversed(self.constructs):
            _ROWS_OF[type(construct)](self, construct)
        self.form = self._assembled()

    def restored(self, values: Floats) -> Floats | None:
        """The values of the model's own variables, or None if they break a construct or a row."""
        values = values[: len(self.plain.cost)]
        # True values can break a tight row by the solver's tolerance. Its own may then do.
        for keeps_close_values in (False, True):
            own = self.defined(values, keeps_close_values)
            noise = self.plain.noise(own)
            if self.is_relaxed or (
                self.plain.satisfies_rows(own)
                and not any(it.broken(own, noise).any() for it in self.constructs)
            ):
                return own
        return None

    def defined(self, values: Floats, keeps_close_values: bool = False) -> Floats:
        """A copy of floats or fractions in which each definition has its true value."""
        values = values.copy()
        for each in self.definitions:
            chosen = ~(self.is_relaxed & self.has_binaries[each.subject]) & (not each.is_entangled)
            if keeps_close_values:
                chosen &= each.broken(values, self.plain.noise(values))
            values[each.subject[chosen]] = each.value(values)[chosen]
            if values.dtype != object:
                values[each.subject] = self.plain.snapped(values)[each.subject]
        return values

    def columns(self, count: int, upper: float = 1.0, *, integer: bool = True) -> Ints:
        self.new_columns.append((np.full(count, upper), np.full(count, integer)))
        self.width += count
        return np.arange(self.width - count, self.width)

    def add(self, terms: Terms, lower: Any = -math.inf, upper: Any = math.inf) -> None:
        count = len(terms.starts) - 1
        lower, upper = np.broadcast_to(lower, count), np.broadcast_to(upper, count)
        self.new_rows.append((terms, lower, upper))
        self.height += count
        self._note_uses(terms, lower, upper)

    def add_unless(self, terms: Terms, upper: Floats, off: Ints, of: Construct, at: Ints) -> None:
        """terms <= upper, unless the binary `off` is 1. The rows are for the entries `at`.

        The right side stays as it was given, so the exact backend sees no rounded sum.
        """
        big_m = _rounded_up(self.highest(terms, -upper))
        if self.largest_m is None and np.isinf(big_m).any():
            row = np.flatnonzero(np.isinf(big_m))[:1]
            title = of.block.title(of.block.members(of.numbers[at[row]])[0])
            column = self._unbounded(terms.take(row))
            raise ModelError(
                f"{title} needs a big M, but {self.name_of(column)} has the bounds "
                f"[{self.lower[column]:g}, {self.upper[column]:g}]; give it finite ones."
            )
        needed = np.flatnonzero(big_m > 0)
        big_m, off = big_m[needed], off[needed]
        is_case = big_m >= (self.largest_m or math.inf)
        rows = self.height + np.flatnonzero(is_case)
        self.cases += zip(rows.tolist(), off[is_case].tolist(), strict=True)
        lift = Terms.single(off, np.where(is_case, 0.0, big_m))
        self.add(terms.take(needed).plus(lift, -1.0), upper=upper[needed])

    def highest(self, terms: Terms, constant: Floats) -> Floats:
        """A number that each expression cannot exceed within the bounds, despite rounding."""
        terms = terms.where(terms.coefficients != 0)
        ends = np.where(terms.coefficients > 0, self.most[terms.columns], self.least[terms.columns])
        size = terms._replace(coefficients=abs(terms.coefficients)).totals(abs(ends))
        is_rounded = _any(terms, ~(_is_whole(terms.coefficients) & _is_whole(ends)))
        margin = np.where((is_rounded | (size > 2**52)) & (terms.lengths > 0), _ROUNDING * size, 0)
        is_bare = _any(terms, abs(terms.coefficients) == 1) & (terms.lengths == 1) & (constant == 0)
        return np.asarray(terms.totals(ends) + constant + np.where(is_bare, 0.0, margin))

    def lowest(self, terms: Terms, constant: Floats) -> Floats:
        return -self.highest(terms.negated(), -constant)

    def is_whole(self, construct: Construct) -> bool:
        """Whether the arguments are integers, and the solver needs to know it."""
        coefficients, columns, _ = construct.terms
        numbers = np.append(coefficients, construct.constant)
        return self.in_integers and bool(self.integer[columns].all() and _is_whole(numbers).all())

    def choice(self, starts: Ints, order: int) -> Ints:
        """A binary for each place in some sets, which is 1 in just `order` adjacent places."""
        counts = np.diff(starts) - (order - 1)
        windows = self.columns(int(counts.sum()))
        self.add(Terms.single(windows).merged(starts_of(counts)), 1.0, 1.0)
        if order == 1:
            return windows
        chosen, owners = self.columns(starts[-1]), np.arange(len(counts)).repeat(counts + 1)
        place = np.arange(starts[-1]) - starts[owners]
        own = np.arange(starts[-1]) - owners
        covering = Terms.single(windows).take(np.where(place < counts[owners], own, -1))
        covering = covering.plus(Terms.single(windows).take(np.where(place > 0, own - 1, -1)))
        self.add(covering.plus(Terms.single(chosen), -1.0), 0.0, 0.0)
        return chosen

    def _narrow(self, each: Definition) -> None:
        y, is_whole = each.subject, self.is_whole(each)
        if isinstance(each, Piecewise):
            least, most = each.ys.min(axis=1), each.ys.max(axis=1)
            numbers = np.c_[each.xs, each.ys, np.diff(each.ys) / np.diff(each.xs)]
            is_whole = is_whole and bool(_is_whole(numbers).all())
        else:
            assert isinstance(each, Extremum)
            function = np.minimum if each.kind == "min" else np.maximum
            least, most = (
                function.reduceat(end(each.terms, each.constant), each.starts[:-1])
                for end in (self.lowest, self.highest)
            )
            least = np.maximum(least, 0.0) if each.kind == "abs" else least
        self.rises[y] |= (self.lower[y] > least) | each.is_entangled
        self.falls[y] |= (self.upper[y] < most) | each.is_entangled
        self.least[y], self.most[y] = np.fmax(self.least[y], least), np.fmin(self.most[y], most)
        if self.in_integers:
            self.lower[y], self.upper[y] = self.least[y], self.most[y]
            self.integer[y] |= is_whole

    def _note_uses(self, terms: Terms, lower: Floats, upper: Floats) -> None:
        for side, sign in ((lower, 1.0), (upper, -1.0)):
            pull = sign * terms.coefficients * np.isfinite(side).repeat(terms.lengths)
            pull[terms.columns >= len(self.rises)] = 0
            self.rises[terms.columns[pull > 0]] = self.falls[terms.columns[pull < 0]] = True

    def _unbounded(self, row: Terms) -> int:
        """The variable that is to blame. A definition has its bounds from its arguments."""
        ends = np.where(row.coefficients > 0, self.most[row.columns], self.least[row.columns])
        column = row.columns[np.isinf(ends).argmax()]
        for each in reversed(self.definitions):
            columns = each.at(np.flatnonzero(each.subject == column)).terms.columns
            if (is_open := np.isinf(self.most[columns] - self.least[columns])).any():
                column = columns[is_open.argmax()]
        return int(column)

    def _assembled(self) -> MatrixForm:
        plain, added = self.plain, np.zeros(self.width - len(self.plain.cost))
        own = Terms(plain.matrix.data, plain.matrix.indices, plain.matrix.indptr.astype(np.intp))
        rows, lower, upper = zip(
            (own, plain.row_lower, plain.row_upper), *self.new_rows, strict=True
        )
        data, columns, starts = Terms.stacked(rows)
        entries = data.copy(), columns.astype(np.int32), starts.astype(np.int32)
        matrix = sparse.csr_array(entries, shape=(self.height, self.width))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        kinds = [integer & (not self.is_relaxed) for _, integer in self.new_columns]
        return MatrixForm(
            cost=np.append(plain.cost, added),
            matrix=matrix,
            row_lower=np.concatenate(lower),
            row_upper=np.concatenate(upper),
            lower=np.append(self.lower, added),
            upper=np.concatenate([self.upper, *(upper for upper, _ in self.new_columns)]),
            integer=np.concatenate([self.integer, *kinds]),
        )


def _extremum(step: Reformulation, each: Extremum) -> None:
    """y is at least every argument, and at most a chosen one. A minimum is a negated maximum."""
    y, owners, sign = each.subject, each.owners, -1.0 if each.kind == "min" else 1.0
    falls, rises = (step.falls[y], step.rises[y])[:: int(sign)]
    terms, constant = each.terms if sign > 0 else each.terms.negated(), sign * each.constant
    excess = Terms.single(y[owners], sign).plus(terms, -1.0)
    step.add(excess.take(at := np.flatnonzero(falls[owners])), lower=constant[at])

    # An argument that never exceeds the one with the best lower bound need not be chosen.
    lowest = step.lowest(terms, constant)
    leaders = np.lexsort((-lowest, owners))[each.starts[:-1]]
    may_lead = step.highest(terms, constant) > lowest[leaders][owners]
    may_lead[leaders] = True
    counts = np.bincount(owners, may_lead).astype(int) * rises
    step.add(excess.take(at := leaders[counts == 1]), upper=constant[at])
    at, open_ones = np.flatnonzero(may_lead & (counts > 1)[owners]), y[counts > 1]
    off, counts = step.columns(len(at)), counts[counts > 1]
    step.add(Terms.single(off).merged(starts_of(counts)), counts - 1.0, counts - 1.0)
    step.add_unless(excess.take(at), constant[at], off, each, owners[at])
    step.has_binaries[open_ones] = True
    step.lower[open_ones], step.upper[open_ones] = step.least[open_ones], step.most[open_ones]


def _piecewise(step: Reformulation, each: Piecewise) -> None:
    """(x, y) is a weighted mean of the points. Binaries keep the weights on adjacent ones."""
    y, (count, length) = each.subject, each.xs.shape
    falls, rises = step.falls[y], step.rises[y]
    total = math.lcm(*map(int, np.ceil(np.unique(np.diff(each.xs)))))
    is_whole = step.is_whole(each) and bool(_is_whole(each.xs).all()) and total <= _FINEST_GRID
    total = total if is_whole else 1
    weights = step.columns(count * length, float(total), integer=is_whole)
    starts = np.arange(count + 1) * length
    step.add(Terms.single(weights).merged(starts), float(total), float(total))

    # Where the line is monotone and y is pressed one way, x need only be held from one side.
    rise = np.diff(each.ys)
    trend = (rise >= 0).all(axis=1) * 1.0 - (rise <= 0).all(axis=1)
    pressure, side = trend * (falls * 1.0 - rises), -total * each.constant
    is_floored = step.lowest(each.terms, each.constant) >= each.xs[:, 0]
    is_capped = step.highest(each.terms, each.constant) <= each.xs[:, -1]
    x = each.terms.scaled(np.full(count, float(total)))
    step.add(
        x.plus(Terms(each.xs.ravel(), weights, starts), -1.0),
        np.where(((pressure > 0) | ~(falls | rises)) & is_floored, -np.inf, side),
        np.where(((pressure < 0) | ~(falls | rises)) & is_capped, np.inf, side),
    )
    excess = Terms.single(y, total).plus(Terms(each.ys.ravel(), weights, starts), -1.0)
    at = np.flatnonzero(falls | rises)
    step.add(excess.take(at), np.where(falls, 0, -np.inf)[at], np.where(rises, 0, np.inf)[at])

    lines, which = np.unique(np.c_[each.xs, each.ys], axis=0, return_inverse=True)
    xs, ys = np.split(rationals(lines) * Fraction(1), 2, axis=1)
    bends = np.diff(np.diff(ys) / np.diff(xs))
    is_convex, is_concave = (it[which.ravel()].all(axis=1) for it in (bends >= 0, bends <= 0))
    step.has_binaries[y] = is_open = (falls & ~is_convex) | (rises & ~is_concave)
    chosen = step.choice(starts[: is_open.sum() + 1], 2)
    used = Terms.single(weights[is_open.repeat(length)])
    step.add(used.plus(Terms.single(chosen, total), -1.0), upper=0.0)


def _ordered_sets(step: Reformulation, each: OrderedSets) -> None:
    each = each.at(np.flatnonzero(np.diff(each.starts) > each.order))
    chosen = step.choice(each.starts, each.order)
    for terms in (each.terms, each.terms.negated()):
        step.add_unless(terms, each.constant, chosen, each, each.owners)


def _indicators(step: Reformulation, each: Indicators) -> None:
    least, most = step.lower[each.subject], step.upper[each.subject]
    always = np.flatnonzero((least == each.active) & (most == each.active))
    step.add(each.terms.take(always), each.lower[always], each.upper[always])
    each = each.at(np.flatnonzero(least < most))
    off, is_inverted = each.subject.copy(), each.active == 1
    switches, which = np.unique(off[is_inverted], return_inverse=True)
    complements = step.columns(len(switches))
    step.add(Terms.single(switches).plus(Terms.single(complements)), 1.0, 1.0)
    off[is_inverted] = complements[which]
    for terms, limit in ((each.terms, each.upper), (each.terms.negated(), -each.lower)):
        at = np.flatnonzero(limit < np.inf)
        step.add_unless(terms.take(at), limit[at], off[at], each, at)


def _semi(step: Reformulation, each: Semi) -> None:
    is_used = step.columns(len(each.least))
    step.add(each.terms.plus(Terms.single(is_used, each.least), -1.0), lower=0.0)
    step.add_unless(each.terms, each.constant, is_used, each, each.owners)


_ROWS_OF: dict[type, Callable[[Reformulation, Any], None]] = {
    Extremum: _extremum,
    Piecewise: _piecewise,
    OrderedSets: _ordered_sets,
    Indicators: _indicators,
    Semi: _semi,
}


def _is_whole(numbers: Floats) -> Bools:
    return np.asarray(numbers == np.rint(numbers))


def _any(terms: Terms, marked: Bools) -> Bools:
    return terms.where(marked).lengths > 0


def _rounded_up(numbers: Floats) -> Floats:
    """Whole numbers as they are, and others a little higher, with few binary digits."""
    mantissas, exponents = np.frexp(numbers)
    higher = np.ldexp(np.ceil(mantissas * 1024 + 0.5) / 1024, exponents)
    return np.where(_is_whole(numbers), numbers, higher)
