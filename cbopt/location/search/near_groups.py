"""Where groups are many, each client chooses among its few nearest, and no table has all k."""

import math

import numpy as np

from cbopt.arrays import Floats, Ints, row_blocks, sums_by
from cbopt.location.search.groups import SiteGroups, Sites
from cbopt.problem import MatrixProblem
from cbopt.problem.pairs import NONE, is_large
from cbopt.search.choices import LOAD, in_doubt
from cbopt.search.groups import Candidate, Core, Groups

_NEAR_GROUPS = 9
_LISTS_PER_SEARCH = 8  # sites move by small steps, so a client's near groups stay near for a while


def site_groups(problem: MatrixProblem, sites: Sites, opened: Ints, unit: float) -> SiteGroups:
    kind = NearGroups if is_large(len(sites.clients), len(opened)) else SiteGroups
    return kind(problem, sites, opened, unit)


class NearGroups(SiteGroups):
    def __init__(self, problem: MatrixProblem, sites: Sites, opened: Ints, unit: float) -> None:
        super().__init__(problem, sites, opened, unit)
        self.costs, self.age = problem.effective, 0
        self.near, self.searched = np.zeros((0, 0), np.int64), np.full(self.k, NONE)

    def list_choices(self, cut: float = math.inf) -> None:
        self.age += 1
        is_due = self.age > _LISTS_PER_SEARCH or self.labels.min() < 0
        if len(self.near) == 0 or (is_due and not np.array_equal(self.searched, self.centers)):
            self.near = self.costs.nearest(_NEAR_GROUPS, self.centers)
            self.searched, self.age = self.centers.copy(), 0
        self.totals[:], demands = self.outside, self.sites.demands
        for rows in row_blocks(*self.near.shape):
            clients, near = self.sites.clients[rows, None], self.near[rows].copy()
            # A client keeps its own group on its list, and one with an empty list gets any.
            own = np.where((self.labels[rows] < 0) & (near[:, 0] == NONE), 0, self.labels[rows])
            is_absent = (near != own[:, None]).all(axis=1) & (own >= 0)
            near[is_absent, -1] = own[is_absent]
            sites = self.centers[near]
            costs = self.sites.lookup.at(clients, sites)
            used = demands[clients, sites if demands.shape[1] > 1 else np.zeros_like(sites)]
            _rank(self, rows, near, np.concatenate([costs[:, :, None], used], axis=2), cut)

    def resume(self, candidate: Candidate) -> None:
        super().resume(candidate)
        self.age = _LISTS_PER_SEARCH

    def core(self, points_per_group: int) -> Core:
        return _core_of(self, points_per_group)


class _NearCore(Core):
    """Its centres stand still, so its points keep the choices that they came with."""

    def __init__(self, whole: Groups, rows: Ints) -> None:
        choices = whole.choices.take(rows)
        self.near, self.amounts = (
            np.where(choices.regrets < np.inf, choices.groups, NONE),
            choices.amounts,
        )
        super().__init__(whole, rows, whole.totals)

    def list_choices(self, cut: float = math.inf) -> None:
        self.totals[:] = self.outside
        _rank(self, slice(None), self.near, self.amounts, cut)

    def core(self, points_per_group: int) -> Core:
        return _core_of(self, points_per_group)


def _core_of(groups: Groups, points_per_group: int) -> Core:
    groups.list_choices()
    return _NearCore(groups, in_doubt(groups.choices, groups.k, points_per_group))


def _rank(groups: Groups, rows: slice, near: Ints, amounts: Floats, cut: float) -> None:
    """What `shortlist` does with a table, for rows that have only these groups to choose from."""
    labels, choices = groups.labels[rows], groups.choices.take(rows)
    scores = np.einsum("jia,jia->ji", groups.prices[near], amounts)
    scores[near == NONE] = np.inf
    each, best = np.arange(len(near))[:, None], scores.argmin(axis=1)[:, None]
    labels[:] = np.where(labels < 0, near[each, best][:, 0], labels)
    regrets, is_own = scores - scores[each, best], near == labels[:, None]
    is_out = (regrets > cut) | (amounts[:, :, LOAD] >= groups.ceiling)
    regrets[is_out & ~is_own] = np.inf
    order = np.argsort(np.where(is_own, -1.0, regrets), axis=1)[:, : choices.groups.shape[1]]
    order += each * near.shape[1]
    choices.groups[:], choices.regrets[:] = near.take(order).clip(0), regrets.take(order)
    choices.amounts[:] = amounts.reshape(-1, amounts.shape[2]).take(order, axis=0)
    choices.counts[:] = np.count_nonzero(choices.regrets < np.inf, axis=1)
    for at, added in enumerate(choices.amounts[:, 0].T):
        groups.totals[:, at] += sums_by(labels, added, groups.k)
