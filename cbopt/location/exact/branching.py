"""`method="exact"`: branch on sites under the price bound, and assign completely at the leaves."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
from cbopt.assignment.bounds.screening import quick_bound
from cbopt.assignment.exact.branching import write_bound
from cbopt.assignment.methods import best_below
from cbopt.certificates import Certificate
from cbopt.certificates.proof import ProofWriter, Step
from cbopt.certificates.schedules import rounded_up
from cbopt.control import Run
from cbopt.control.kernels import kernel, must_stop
from cbopt.location.bounds.prices import Choice, ascend, free_choice
from cbopt.location.incumbent import SiteIncumbent
from cbopt.problem.rules import Rules

_NAME = "a tree search over sites"
_NODE_ITERATIONS = 12
_NODE_WORK = 200_000  # the interpreter's share, in the units of the assignment's tree search
_SURVIVES, _BY_TOTAL, _BY_MULTIPLIERS = range(3)


@dataclass(frozen=True, eq=False)
class Node:
    sites: Ints  # the open ones, then those that may still open
    opened: int
    prices: Floats
    bound: float
    position: tuple[int, int] = (0, 0)  # in the proof, once that has shown `bound`


def search_completely(
    incumbent: SiteIncumbent, prices: Floats, run: Run, work: float = math.inf
) -> None:
    if not incumbent.closed:
        SiteTree(incumbent, prices).advance(run, work)


def prove_no_cover(incumbent: SiteIncumbent, run: Run, work: float) -> None:
    """Try for a proof of what a solver has said: that no k sites leave each client an allowed one.

    With every allowed pair at no cost, there is then no solution below 1.
    """
    problem, step = incumbent.problem, run.for_subproblem()
    costs = frozen(np.where(np.isinf(problem.costs), np.inf, 0.0))
    costless = SiteIncumbent(replace(problem.with_costs(costs), rules=Rules(), exact=None), step)
    costless.objective = costless.load = 1.0
    search_completely(costless, 1 / np.isfinite(costs).sum(axis=1).clip(1), step, work)
    if costless.closed and costless.objective > 0:
        incumbent.prove(replace(costless.certificate, search_bound=math.inf))


class SiteTree:
    """A depth-first search, which writes its proof as it goes. It can resume."""

    def __init__(self, incumbent: SiteIncumbent, prices: Floats) -> None:
        self.incumbent, self.proof = incumbent, ProofWriter()
        # A pair that alone is above the target is in no better solution.
        costs, root = incumbent.problem.costs, free_choice(incumbent.problem)
        exact = incumbent.exact
        is_useful = exact.below(incumbent.to_beat) if exact else costs <= incumbent.target
        self.by_site = frozen(np.where(is_useful, costs, np.inf).T)
        self._stack = [Node(root.sites, root.opened, prices, 0.0)]
        self._work = self._leaf_bound = math.inf

    def advance(self, run: Run, work: float = math.inf) -> None:
        """Improve the incumbent and prove it optimal, or if stopped, what the open nodes allow."""
        incumbent, stack, self._work = self.incumbent, self._stack, work
        while stack and not incumbent.closed and not run.stopped and self._work > 0:
            node = stack.pop()
            self._work -= _NODE_WORK + _NODE_ITERATIONS * len(node.sites) * len(node.prices)
            if not self.is_leaf(node):
                stack += self.children(node, run)
            elif not self._completes(node, run):
                stack.append(node)
                break
        if incumbent.exact and not stack:
            incumbent.refute(math.inf, _NAME, self.proof)
            return
        bound, proof = min(incumbent.aim + incumbent.unit, self._leaf_bound), self.proof
        if stack:  # the oldest open node has the least bound, which the proof had shown by then
            bound = min(bound, rounded_up(stack[0].bound, incumbent.unit))
            proof = proof.up_to(stack[0].position)
            proof.write([Step.CLOSE])
        if bound > incumbent.bound:
            incumbent.prove(Certificate.of_tree(bound, _NAME, proof))

    def is_leaf(self, node: Node) -> bool:
        """Whether at most one site is left to choose."""
        k = self.incumbent.problem.k
        return node.opened >= k - 1 or len(node.sites) == k

    def children(self, node: Node, run: Run) -> list[Node]:
        k, opened, flag = self.incumbent.problem.k, node.opened, run.flag
        prices, choice = node.prices.copy(), Choice(node.sites, opened, k)
        limit = k * self.incumbent.target
        total, discounts = ascend(self.by_site, choice, prices, limit, _NODE_ITERATIONS, flag)
        if total > limit:
            self.proof.write([Step.PRICE, Step.CLOSE], prices)
            return []
        self.proof.write([Step.PRICE], prices)
        order = opened + np.argsort(-discounts[opened:], kind="stable")
        ranked, needed = discounts[order], k - opened
        # Opening a site outside the best few gives up the difference of their discounts.
        order = order[total + ranked[needed - 1] - ranked <= limit]
        sites = np.concatenate([node.sites[:opened], node.sites[order]])
        bound, position = max(node.bound, total / k), self.proof.position
        with_best = Node(sites, opened + 1, prices, bound, position)
        if len(order) == needed or total + ranked[0] - ranked[needed] > limit:
            return [with_best]
        self.proof.write([Step.BRANCH, sites[opened]])
        return [Node(np.delete(sites, opened), opened, prices, bound, position), with_best]

    def _completes(self, node: Node, run: Run) -> bool:
        """Try each site as the node's last one. False if the work or the run ends first."""
        incumbent, k = self.incumbent, self.incumbent.problem.k
        kept, last = node.sites[: k - 1], node.sites[k - 1 : k if node.opened == k else None]
        verdicts, multipliers = _screen(self.by_site, kept, last, incumbent.target, run.flag)
        is_weighed = verdicts == _BY_MULTIPLIERS
        listed = last[is_weighed].tolist()
        self.proof.write(
            [Step.SWEEP, *kept.tolist(), len(listed), *listed], multipliers[is_weighed]
        )
        for site in last[verdicts == _SURVIVES]:
            if run.stopped or self._work <= 0 or not self._assigns(np.append(kept, site), run):
                return False
        self.proof.write([Step.CLOSE])
        return True

    def _assigns(self, sites: Ints, run: Run) -> bool:
        incumbent = self.incumbent
        problem = incumbent.problem.at_sites(sites)
        if incumbent.exact:
            is_exact = incumbent.problem.is_exact
            problem = replace(problem, exact=incumbent.exact.at(sites), is_exact=is_exact)
        leaf, spent = best_below(problem, incumbent.load, run, self._work)
        incumbent.offer(leaf.labels, sites)
        self._work -= spent + _NODE_WORK
        if leaf.closed:
            self._leaf_bound = min(self._leaf_bound, leaf.bound)
            self.proof.write([Step.ASSIGN, *sites])
            write_bound(leaf.certificate, self.proof)
        return leaf.closed


@kernel
def _screen(
    by_site: Floats, kept: Ints, last: Ints, target: float, flag: Ints
) -> tuple[Ints, Floats]:
    """What rules out each of the `last` sites beside the `kept` ones, and by which multipliers."""
    clients, k = by_site.shape[1], len(kept) + 1
    costs, nearest = np.empty((clients, k)), np.full(clients, np.inf)
    verdicts, multipliers = np.full(len(last), _SURVIVES), np.empty((len(last), k))
    limit = target * (1 + 1e-10)
    for slot in range(k - 1):
        for client in range(clients):
            costs[client, slot] = by_site[kept[slot], client]
            nearest[client] = min(nearest[client], costs[client, slot])
    for at in range(len(last)):
        total = 0.0
        for client in range(clients):
            costs[client, k - 1] = by_site[last[at], client]
            total += min(nearest[client], costs[client, k - 1])
        if total > k * limit:
            verdicts[at] = _BY_TOTAL
        elif not must_stop(flag) and quick_bound(costs, multipliers[at], limit) > limit:
            verdicts[at] = _BY_MULTIPLIERS
    return verdicts, multipliers
