"""The least second objective within the budget, by trees over partitions.

The entries of `Incumbent.rank` are made least in turn, each by a tree that holds those before it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cbopt.clustering.exact.branching import CompleteSearch
from cbopt.clustering.exact.tree import Cutoffs, Leaf
from cbopt.control import Run
from cbopt.problem.exact_costs import Load
from cbopt.problem.rules import Grouping
from cbopt.status import TOLERANCE

# The share by which one cluster's load may differ when it is measured again: at its mean, and at a
# centre that is only fitted closely.
_MEAN_NOISE, _FITTING_NOISE = 1e-10, TOLERANCE / 4


class SecondObjectiveSearch:
    """It visits so many `nodes` at most, over all its trees."""

    def __init__(self, search: CompleteSearch, run: Run, nodes: float) -> None:
        self.search, self.run, self.nodes = search, run, nodes
        self.incumbent, self.problem = search.incumbent, search.incumbent.problem
        self.second = self.problem.objective.second
        self.noise = _MEAN_NOISE if self.problem.geometry.is_means else _FITTING_NOISE

    def settle(self) -> bool:
        """Whether every tree has ended."""
        budget = self.incumbent.budget
        assert budget is not None
        if self.second == "total":
            # Exact totals can be compared, so their tree has settled the ties too.
            return self._least_total(budget) and (self.problem.is_exact or self._least_load())
        return (
            self._least_count(budget)
            and self._least_load()
            and self._least_total(self.incumbent.load)
        )

    def _least_count(self, budget: Load) -> bool:
        within = self._within(budget)
        return self._exhaust(lambda: within._replace(**self._held(less=1)))

    def _least_load(self) -> bool:
        """The tree holds the second objective, so the incumbent takes whatever is lighter."""
        incumbent, held = self.incumbent, self._held()
        budget, incumbent.budget = incumbent.budget, None
        has_ended = self._exhaust(lambda: self.search.lighter()._replace(**held))
        incumbent.budget = budget
        return has_ended

    def _least_total(self, budget: Load) -> bool:
        within = self._within(budget)._replace(**self._held())
        return self._exhaust(lambda: within._replace(travel=self._travel()))

    def _within(self, budget: Load) -> Cutoffs:
        if not self.problem.is_exact:
            limit = self.problem.objective.limit(is_exact=False)
            budget = min(budget * (1 + self.noise), limit)
        self.incumbent.budget = budget
        return self.search.within(budget)

    def _held(self, less: int = 0) -> dict[str, Any]:
        """The cutoff for the best second objective so far, or for a count that is `less`."""
        if self.second == "total":
            return {"travel": self._travel()}
        return {self.second: float(self._rank[0] - less)}

    def _travel(self) -> float:
        """The best total without its service costs, as a cutoff that lets its ties pass."""
        assert self.incumbent.best is not None
        total = self.search.ceiling(self.incumbent.total(self.incumbent.best))
        return total - self.problem.k * self.problem.mean_service

    @property
    def _rank(self) -> tuple[Load, ...]:
        assert self.incumbent.best is not None
        return self.incumbent.rank(self.incumbent.best)

    def _exhaust(self, cutoffs: Callable[[], Cutoffs]) -> bool:
        """Offer every leaf within the cutoffs, which tighten as the incumbent improves."""
        tree = self.search.new_tree(counts_moves=self.second == "moves")
        tree.proof.give_up("a result keeps no proof of its second objective")
        tree.allow(self.nodes)
        while not self._is_perfect and (leaf := tree.next_leaf(now := cutoffs(), self.run)):
            if now.moves == math.inf or self._moves(leaf) <= now.moves:
                self.search.offer(leaf, self.run)
            tree.spend(self.search.leaf_nodes)
        self.nodes = tree.nodes_left
        return tree.has_ended or self._is_perfect

    @property
    def _is_perfect(self) -> bool:
        """Whether all that counts is 0 already, so that a tree would only list ties."""
        is_idle = self.incumbent.load == 0
        return is_idle and (self.incumbent.budget is None or not any(self._rank))

    def _moves(self, leaf: Leaf) -> int:
        """The tree knows only a lower bound on them."""
        grouping = Grouping(leaf.labels, np.arange(self.problem.k))
        return self.problem.rules.counts(grouping)["moves"]
