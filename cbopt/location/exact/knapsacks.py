"""The tree over sites under the knapsack bound, for sites that have only a few clients each.

A node costs a hundred times as much as under the price bound, but it sees that clients are whole.
"""

from itertools import takewhile

import numpy as np

from cbopt.arrays import Floats
from cbopt.certificates.proof import Step
from cbopt.control import Run
from cbopt.location.bounds.knapsacks import Pricing
from cbopt.location.exact.branching import Node, SiteTree
from cbopt.location.incumbent import SiteIncumbent

_SOFTNESS = np.geomspace(0.03, 0.008, 40)  # a step each
_TEST_EVERY = 10
_SMOOTHING = 0.15
_NEARLY_OPEN = 0.9  # branching on a site with a larger share changes little
_MARGIN = 2e-9  # of all the prices, and far above the rounding of their sums


class KnapsackTree(SiteTree):
    def __init__(self, incumbent: SiteIncumbent, prices: Floats) -> None:
        self.pricing = Pricing(incumbent.problem, prices, incumbent.objective)
        super().__init__(incumbent, self.pricing.prices)

    def children(self, node: Node, run: Run) -> list[Node]:
        (prices, shares), target = self._ascended(node, run), self.incumbent.target
        short = (prices / prices.max()).astype(np.float32).astype(np.float64)
        packed = (self.incumbent.collectable(site, short, target) for site in node.sites)
        gains = np.array(list(takewhile(lambda _: not run.stopped, packed)))
        if len(gains) < len(node.sites):
            return [node]
        self.proof.write([Step.PACK], np.append(target, short))
        order = node.opened + np.argsort(-gains[node.opened :], kind="stable")
        best, rest = np.split(order, [self.incumbent.problem.k - node.opened])
        spare = gains[: node.opened].sum() + gains[best].sum() - (1 - _MARGIN)
        if spare < 0:
            self.proof.write([Step.CLOSE])
            return []
        is_forced = gains[best] - gains[rest[0]] > spare
        opened = np.append(node.sites[: node.opened], node.sites[best[is_forced]])
        free = node.sites[np.append(best[~is_forced], rest[gains[best[-1]] - gains[rest] <= spare])]
        free = free[np.argsort(-np.where(shares < _NEARLY_OPEN, shares, shares - 1)[free])]
        sites, count = np.append(opened, free), len(opened)
        if self.is_leaf(narrowed := Node(sites, count, prices, node.bound)):
            return [narrowed]
        self.proof.write([Step.BRANCH, free[0]])
        without = Node(np.delete(sites, count), count, prices, node.bound)
        return [without, Node(sites, count + 1, prices, node.bound)]

    def _ascended(self, node: Node, run: Run) -> tuple[Floats, Floats]:
        """Better prices for the node, and how far each site tends to open at them."""
        pricing, target = self.pricing, self.incumbent.aim
        pricing.restrict(node.sites[: node.opened], node.sites[node.opened :], node.prices)
        shares = np.zeros(len(pricing.shares))
        for step, softness in enumerate(_SOFTNESS, 1):
            pricing.step(target, softness, _SMOOTHING)
            shares += _SMOOTHING * (pricing.shares - shares)
            if run.stopped or (step % _TEST_EVERY == 0 and pricing.headroom(target) > 0):
                break
        return pricing.smoothed.copy(), shares
