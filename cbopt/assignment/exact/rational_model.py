"""`method="exact"` under capacities or `Connected`: the exact backend looks for a lighter solution,
until it proves that there is none.

The model is `formulations.facility_location`, strengthened, with every y fixed at 1 for machines.
It is written out here because a `Model` holds floats, and these numbers must not be rounded.
Groups are kept in one piece by separators, which are added as solutions break them: they need no
further variables, and leave a far smaller tree than flows do.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import count, permutations
from typing import Any

import numpy as np

from cbopt.arrays import Ints
from cbopt.assignment.matrix_incumbent import MatrixIncumbent
from cbopt.backends.base import Claim, Settings
from cbopt.backends.exact import RationalForm, solve_exactly
from cbopt.backends.exact.rational_form import common_unit
from cbopt.certificates.proof import ProofWriter
from cbopt.control import Run
from cbopt.problem.rules.graphs import group_pieces
from cbopt.rationals import rationals

Row = tuple[dict[int, Any], Any, Any]  # coefficients, and the least and most of their sum


def prove_exactly(incumbent: MatrixIncumbent, run: Run, work: float = math.inf) -> None:
    """Improve the incumbent until it is proved, or the run or the `work` ends."""
    problem, polls = incumbent.problem, count()
    (jobs, width), pairs = problem.costs.shape, problem.rules.pairs
    settings = Settings(seed=run.seed, should_stop=lambda: run.stopped or next(polls) > work)
    separators: list[Row] = []
    run.backends_used.add("exact")
    while incumbent.load > 0:
        answer = solve_exactly(_lighter_solutions(incumbent, separators), settings)
        if answer.claim is Claim.INFEASIBLE:
            proof = ProofWriter.of(vipr=answer.vipr())
            incumbent.refute(math.inf, "the exact backend's tree search", proof)
        if answer.values is None:
            return
        chosen = np.array(answer.values[: (jobs + 1) * width], bool).reshape(-1, width)
        sites = np.flatnonzero(chosen[-1])
        labels = chosen[:-1, sites].argmax(axis=1)
        incumbent.offer(labels, sites)
        for one, other, between in () if pairs is None else _separated(pairs, labels):
            for i in range(width):
                ends = {one * width + i: 1, other * width + i: 1}
                separators.append((ends | {j * width + i: -1 for j in between}, None, 1))


def _lighter_solutions(incumbent: MatrixIncumbent, separators: list[Row]) -> RationalForm:
    """The variables are x[j, i] row by row, then y[i], then the heaviest load."""
    problem, exact, load = incumbent.problem, incumbent.exact, incumbent.load
    assert exact is not None
    (jobs, width), is_useful = problem.costs.shape, exact.below(load)
    x, y = np.arange(jobs * width).reshape(jobs, width), jobs * width + np.arange(width)
    heaviest = (jobs + 1) * width
    costs = rationals(np.where(problem.costs < np.inf, exact.numbers, 0))
    target = costs.sum() if load == math.inf else load - common_unit([*costs.flat])

    def terms(at: Any, coefficients: Any) -> dict[int, Any]:
        useful = is_useful[at]
        return dict(zip(x[at][useful].tolist(), coefficients[at][useful].tolist(), strict=True))

    ones = np.ones(x.shape, int)
    rows: list[Row] = [(terms(j, ones), 1, 1) for j in range(jobs)]
    if problem.kind == "locate":
        rows.append((dict.fromkeys(y.tolist(), 1), problem.k, problem.k))
        rows.append((terms(..., costs) | {heaviest: -problem.k}, None, 0))
        rows += [({int(x[j, i]): 1, int(y[i]): -1}, None, 0) for j, i in np.argwhere(is_useful)]
    for i, opened in enumerate(y.tolist()):
        rows.append((terms(np.s_[:, i], costs) | {heaviest: -1}, None, 0))
        if problem.kind == "locate":
            rows.append((terms(np.s_[:, i], costs) | {opened: -target}, None, 0))
    for demands, lower, upper in problem.rules.exact_limits:
        unit = common_unit([*demands.flat])  # sums are multiples of it, which tightens the limits
        for i, opened in enumerate(y.tolist()):
            used = terms(np.s_[:, i], demands)
            if upper[i] < demands.max(axis=1).sum():
                rows.append((used | {opened: -(upper[i] // unit * unit)}, None, 0))
            if lower[i] > 0:
                rows.append((used | {opened: -lower[i] // unit * unit}, 0, None))
    must_open = np.isin(np.arange(width), problem.fixed) | (problem.kind == "assign")
    coefficients, least, most = zip(*rows, *separators, strict=True)
    return RationalForm(
        cost=[0] * heaviest + [1],
        rows=coefficients,
        row_lower=least,
        row_upper=most,
        lower=[0] * x.size + must_open.astype(int).tolist() + [0],
        upper=[*is_useful.astype(int).ravel().tolist(), *[1] * width, Fraction(target)],
        integer=[True] * heaviest + [False],
    )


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
