"""The second objective where groups are many: the same search, on a few neighbours at a time."""

from typing import Any

import numpy as np

from cbopt.arrays import Array, Ints, sums_by
from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.location.incumbent import SiteIncumbent
from cbopt.problem import MatrixProblem
from cbopt.problem.objective import Evaluation
from cbopt.problem.pairs import is_large
from cbopt.problem.rules import Grouping
from cbopt.search.groups import Groups
from cbopt.search.second_objective import lower_second_objective

_DISTRICT = 24  # groups


def has_districts(incumbent: Incumbent[Any]) -> bool:
    """Whether a table of every client at every open site would be large, and none is needed."""
    problem = incumbent.problem
    if not (isinstance(incumbent, SiteIncumbent) and problem.is_large):
        return False
    is_local = not problem.rules.needs_all_points and problem.objective.second == "total"
    return is_local and is_large(len(incumbent.labels), problem.k)


def lower_by_districts(incumbent: Any, run: Run) -> None:
    groups = incumbent.groups()
    districts = _districts(groups, run.rng(33))
    for at, chosen in enumerate(districts):
        if not run.stopped and np.isin(groups.labels, chosen).any():
            step = run.phase(
                1 / (len(districts) - at) if incumbent.problem.objective.is_ranked else 1
            )
            lower_second_objective(_District(incumbent, groups, chosen), step)


def _districts(groups: Groups, rng: np.random.Generator) -> list[Ints]:
    """Each grows from a random group, by the one that shares the most clients with it."""
    from scipy.sparse import csr_array

    groups.list_choices()
    own, rival = groups.choices.groups[groups.choices.counts > 1, :2].T
    borders = csr_array((np.ones(len(own)), (own, rival)), (groups.k, groups.k))
    borders, is_free, order = borders + borders.T, np.ones(groups.k, bool), []
    while is_free.any():
        shared = rng.random(groups.k) / 2
        for _ in range(min(_DISTRICT, int(is_free.sum()))):
            order.append(group := int(np.argmax(np.where(is_free, shared, -1))))
            row, is_free[group] = slice(*borders.indptr[group : group + 2]), False
            shared[borders.indices[row]] += borders.data[row]
    return [np.sort(order[at : at + _DISTRICT]) for at in range(0, groups.k, _DISTRICT)]


class _District(Incumbent[MatrixProblem]):
    """Some groups of the best solution. What is found for them is offered as part of the whole."""

    def __init__(self, whole: SiteIncumbent, groups: Groups, chosen: Ints) -> None:
        super().__init__(whole.problem, whole.run)
        self.whole, self.all_groups, self.chosen = whole, groups, chosen
        self.best, self.budget = whole.best, whole.budget
        self.rows = np.flatnonzero(np.isin(groups.labels, chosen))

    def groups(self) -> Groups:
        region = self.all_groups.region(self.chosen, self.rows)
        region.labels = np.searchsorted(self.chosen, self.all_groups.labels[self.rows])
        region.judge = self._evaluate
        return region

    def offer_and_continue(self, labels: Ints, centers: Array) -> bool:
        before, merged = self.whole.best, self._merged(labels, centers)
        self.whole.offer(*merged)
        if self.whole.best is not before:
            self.all_groups.labels, self.all_groups.centers = merged
        return True

    def _evaluate(self, labels: Ints, sites: Array) -> Evaluation:
        problem, violation = self.problem, None
        loads = sums_by(labels, problem.effective.at(self.rows, sites[labels]), len(sites))
        if problem.limits.width:
            violation = problem.rules.violation(Grouping(*self._merged(labels, sites)))
        given = loads * problem.objective.shares_at(sites)
        return Evaluation(Grouping(labels, sites), given, float(loads.max()), violation)

    def _merged(self, labels: Ints, sites: Array) -> tuple[Ints, Ints]:
        all_labels, all_sites = self.all_groups.labels.copy(), self.all_groups.centers.copy()
        all_labels[self.rows], all_sites[self.chosen] = self.chosen[labels], sites
        return all_labels, all_sites
