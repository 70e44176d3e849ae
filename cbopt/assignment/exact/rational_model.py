"""`method="exact"` under rules that do more than forbid pairs: the exact backend looks for a
better solution, until it proves that there is none.

The model is `formulations.facility_location`, strengthened, with every y fixed at 1 for machines.
It is written out here because a `Model` holds floats, and these numbers must not be rounded.
Groups are kept in one piece by separators, which are added as solutions break them: they need no
further variables, and leave a far smaller tree than flows do.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import count, permutations
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Bools, Ints
from cbopt.assignment.matrix_incumbent import MatrixIncumbent
from cbopt.backends.base import Claim, Settings
from cbopt.backends.exact import ExactAnswer, RationalForm, solve_exactly
from cbopt.backends.exact.rational_form import common_unit
from cbopt.certificates.proof import ProofWriter
from cbopt.control import Run
from cbopt.problem.exact_costs import Load
from cbopt.problem.rules import Apart
from cbopt.problem.rules.graphs import group_pieces
from cbopt.rationals import rationals

Terms = dict[int, Any]  # a coefficient for each variable that has one
Row = tuple[Terms, Any, Any]  # and the least and most of their sum


class Measure(NamedTuple):
    """A quantity of a solution: the sum of its terms and a constant, given some further rows."""

    terms: Terms
    constant: int = 0
    rows: Sequence[Row] = ()

    def at_most(self, value: Any) -> list[Row]:
        return [*self.rows, (self.terms, None, value - self.constant)]

    def below(self, value: Any) -> list[Row]:
        return self.at_most(value - common_unit([*self.terms.values()]))


def prove_exactly(incumbent: MatrixIncumbent, run: Run, work: float = math.inf) -> None:
    """Improve the incumbent until it is proved, or the run or the `work` ends."""
    model = RationalModel(incumbent, run, work)
    while incumbent.load > 0:
        answer = model.solve(model.just_below(incumbent.load), {model.heaviest: 1})
        if answer.claim is Claim.INFEASIBLE:
            proof = ProofWriter.of(vipr=answer.vipr())
            incumbent.refute(math.inf, "the exact backend's tree search", proof)
        if answer.values is None:
            return


class RationalModel:
    """The variables are x[j, i] row by row, then y[i], then the heaviest load, and then any that
    count cut edges. Its solves share the `work`, and the separators that they find."""

    def __init__(self, incumbent: MatrixIncumbent, run: Run, work: float) -> None:
        self.incumbent, self.problem = incumbent, (problem := incumbent.problem)
        assert problem.exact is not None
        self._exact, (jobs, width), polls = problem.exact, problem.costs.shape, count()
        self._x = np.arange(jobs * width).reshape(jobs, width)
        self._y, self.heaviest = jobs * width + np.arange(width), (jobs + 1) * width
        self._costs = rationals(np.where(problem.costs < np.inf, self._exact.numbers, 0))
        self._unit = common_unit([*self._costs.flat])
        self._separators: list[Row] = []
        self._settings = Settings(
            seed=run.seed, should_stop=lambda: run.stopped or next(polls) > work
        )
        run.backends_used.add("exact")

    def just_below(self, load: Load) -> Fraction:
        """The greatest load that can occur and is lighter."""
        return Fraction(self._costs.sum() if load == math.inf else load - self._unit)

    def at_most(self, load: Load) -> Fraction:
        """The greatest load that can occur and is no heavier."""
        if load == math.inf:
            return self.just_below(load)
        return Fraction(load) // self._unit * self._unit

    def measure(self, name: str) -> Measure:
        """The "total", the "moves" or the "cut_edges"."""
        problem, rules, x = self.problem, self.problem.rules, self._x
        if name == "total":
            shares = problem.objective.shares
            own = self._costs * (1 if shares is None else rationals(shares))
            return Measure(dict(enumerate(own.flat)))
        if name == "moves":
            assert rules.moves is not None
            homes = rules.moves.homes(rules.scope)
            staying = x[homes >= 0, homes[homes >= 0]].tolist()
            return Measure(dict.fromkeys(staying, -1), len(rules.moves.current.groups.rows))
        assert rules.pairs is not None
        edges = dict(enumerate(rules.pairs, self.heaviest + 1))
        rows = [
            ({here: 1, there: -1, cut: -1}, None, 0)
            for cut, pair in edges.items()
            for here, there in x[pair].T.tolist()
        ]
        return Measure(dict.fromkeys(edges, 1), 0, rows)

    def solve(self, target: Fraction, cost: Terms, further: Sequence[Row] = ()) -> ExactAnswer:
        """The least `cost` with no load above `target`. The incumbent is offered any solution."""
        answer = solve_exactly(self._form(target, cost, further), self._settings)
        if answer.values is None:
            return answer
        width, pairs = len(self._y), self.problem.rules.pairs
        chosen = np.array(answer.values[: self.heaviest], bool).reshape(-1, width)
        sites = np.flatnonzero(chosen[-1])
        labels = chosen[:-1, sites].argmax(axis=1)
        self.incumbent.offer(labels, sites)
        for one, other, between in () if pairs is None else _separated(pairs, labels):
            for column in self._x.T.tolist():
                ends = {column[one]: 1, column[other]: 1}
                self._separators.append((ends | {column[j]: -1 for j in between}, None, 1))
        return answer

    def _form(self, target: Fraction, cost: Terms, further: Sequence[Row]) -> RationalForm:
        problem, is_useful = self.problem, self._exact.below(target + self._unit)
        unused = set(self._x[~is_useful].tolist())
        rows = [*self._rows(target, is_useful), *self._rule_rows(), *further]
        rows = [({v: it[v] for v in it if v not in unused}, low, high) for it, low, high in rows]
        coefficients, least, most = zip(*rows, *self._separators, strict=True)
        counters = max(max(terms, default=0) for terms in coefficients) - self.heaviest
        must_open = np.isin(self._y - self._x.size, problem.fixed) | (problem.kind == "assign")
        upper = [*is_useful.astype(int).ravel().tolist(), *[1] * len(self._y)]
        return RationalForm(
            cost=[cost.get(at, 0) for at in range(self.heaviest + 1 + counters)],
            rows=coefficients,
            row_lower=least,
            row_upper=most,
            lower=[0] * self._x.size + must_open.astype(int).tolist() + [0] * (1 + counters),
            upper=[*upper, target, *[1] * counters],
            integer=[True] * self.heaviest + [False] + [True] * counters,
        )

    def _rows(self, target: Fraction, is_useful: Bools) -> Iterator[Row]:
        problem, x, y, heaviest = self.problem, self._x.tolist(), self._y.tolist(), self.heaviest
        yield from ((dict.fromkeys(row, 1), 1, 1) for row in x)
        if problem.kind == "locate":
            yield dict.fromkeys(y, 1), problem.k, problem.k
            yield dict(enumerate(self._costs.flat)) | {heaviest: -problem.k}, None, 0
            yield from (({x[j][i]: 1, y[i]: -1}, None, 0) for j, i in np.argwhere(is_useful))
        for i, opened in enumerate(y):
            yield self._column(i, self._costs) | {heaviest: -1}, None, 0
            if problem.kind == "locate":
                yield self._column(i, self._costs) | {opened: -target}, None, 0

    def _rule_rows(self) -> Iterator[Row]:
        rules, x = self.problem.rules, self._x
        for demands, lower, upper in rules.exact_limits:
            unit = common_unit([*demands.flat])  # sums are its multiples, which tightens the limits
            for i, opened in enumerate(self._y.tolist()):
                used = self._column(i, demands)
                if upper[i] < demands.max(axis=1).sum():
                    yield used | {opened: -(upper[i] // unit * unit)}, None, 0
                if lower[i] > 0:
                    yield used | {opened: -lower[i] // unit * unit}, 0, None
        for row, first in enumerate(() if rules.bundles is None else rules.bundles):
            if row != first:
                yield from (
                    ({one: 1, other: -1}, 0, 0) for one, other in x[[first, row]].T.tolist()
                )
        for labelling in (rule.groups for rule in rules.of(Apart)):
            for label in np.flatnonzero(labelling.sizes > 1):
                members = x[labelling.codes == label].T.tolist()
                yield from ((dict.fromkeys(column, 1), None, 1) for column in members)
        if rules.moves and rules.limits_moves:
            yield from self.measure("moves").at_most(rules.moves.at_most)

    def _column(self, column: int, table: Any) -> Terms:
        return dict(zip(self._x[:, column].tolist(), table[:, column].tolist(), strict=True))


def _separated(pairs: Ints, labels: Ints) -> Iterator[tuple[int, int, list[int]]]:
    """For two pieces of a group: a row of each, and rows that every path between them meets."""
    pieces, arcs = group_pieces(pairs, labels), np.vstack([pairs, pairs[:, ::-1]])
    for one, other in permutations(np.unique(pieces).tolist(), 2):
        if labels[one] != labels[other]:
            continue
        is_inside = pieces == one
        is_border = np.zeros(len(labels), bool)
        is_border[arcs[is_inside[arcs[:, 0]] & ~is_inside[arcs[:, 1]], 1]] = True
        # Of the piece's border, only what can be reached from the other piece is needed.
        regions = group_pieces(pairs, is_border.astype(np.int64))
        touched = arcs[(regions == regions[other])[arcs[:, 0]] & is_border[arcs[:, 1]], 1]
        yield one, other, np.unique(touched).tolist()
