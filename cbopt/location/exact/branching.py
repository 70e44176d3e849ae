"""`method="exact"`: branch on sites under the price bound, and assign completely at the leaves."""

import math
from dataclasses import dataclass

import numpy as np

from cbopt.arrays import Bools, Floats, Ints, frozen
from cbopt.assignment.bounds.screening import quick_bound
from cbopt.assignment.methods import best_below
from cbopt.certificates import Certificate
from cbopt.certificates.schedules import rounded_up
from cbopt.control import Run
from cbopt.control.kernels import kernel, must_stop
from cbopt.location.bounds.prices import Choice, ascend, free_choice
from cbopt.location.incumbent import SiteIncumbent

_NODE_ITERATIONS = 12
_NODE_WORK = 200_000  # the interpreter's share, in the units of the assignment's tree search


@dataclass(frozen=True, eq=False)
class _Node:
    sites: Ints  # the open ones, then those that may still open
    opened: int
    prices: Floats
    bound: float


def search_completely(
    incumbent: SiteIncumbent, prices: Floats, run: Run, work: float = math.inf
) -> None:
    """Improve the incumbent and prove it optimal. If stopped, prove what the open nodes allow."""
    k, leaf_bound = incumbent.problem.k, math.inf
    # A pair that alone is above the target is in no better solution.
    by_site = frozen(
        np.where(incumbent.problem.costs <= incumbent.target, incumbent.problem.costs, np.inf).T
    )
    root = free_choice(incumbent.problem)
    stack = [_Node(root.sites, root.opened, prices, 0.0)]
    while stack and not incumbent.closed and not run.stopped and work > 0:
        node = stack.pop()
        work -= _NODE_WORK + _NODE_ITERATIONS * len(node.sites) * len(prices)
        if node.opened < k - 1 and len(node.sites) > k:
            stack += _children(incumbent, by_site, node, run)
            continue
        for sites in _surviving_leaves(incumbent, by_site, node, run):
            if run.stopped or work <= 0:
                stack.append(node)
                break
            leaf, spent = best_below(
                incumbent.problem.at_sites(sites), incumbent.objective, run, work
            )
            incumbent.offer(sites, leaf.labels)
            leaf_bound = min(leaf_bound, max(leaf.bound, node.bound))
            work = work - spent - _NODE_WORK
    open_bounds = (rounded_up(node.bound, incumbent.unit) for node in stack)
    bound = min(incumbent.target + incumbent.unit, leaf_bound, *open_bounds)
    incumbent.prove(Certificate().searched(bound, "a tree search over sites"))


def _children(incumbent: SiteIncumbent, by_site: Floats, node: _Node, run: Run) -> list[_Node]:
    k, opened, limit = incumbent.problem.k, node.opened, incumbent.problem.k * incumbent.target
    prices, choice = node.prices.copy(), Choice(node.sites, opened, k)
    total, discounts = ascend(by_site, choice, prices, limit, _NODE_ITERATIONS, run.flag)
    if total > limit:
        return []
    order = opened + np.argsort(-discounts[opened:], kind="stable")
    ranked, needed = discounts[order], k - opened
    # Opening a site outside the best few gives up the difference of their discounts.
    order = order[total + ranked[needed - 1] - ranked <= limit]
    sites = np.concatenate([node.sites[:opened], node.sites[order]])
    bound = max(node.bound, total / k)
    with_best = _Node(sites, opened + 1, prices, bound)
    if len(order) == needed or total + ranked[0] - ranked[needed] > limit:
        return [with_best]
    return [_Node(np.delete(sites, opened), opened, prices, bound), with_best]


def _surviving_leaves(
    incumbent: SiteIncumbent, by_site: Floats, node: _Node, run: Run
) -> list[Ints]:
    """The node completed by each of its last sites that the multiplier bound allows."""
    k = incumbent.problem.k
    kept, last = node.sites[: k - 1], node.sites[k - 1 : k if node.opened == k else None]
    survivors = last[_screen(by_site, kept, last, incumbent.target, run.flag)]
    return [np.append(kept, site) for site in survivors]


@kernel
def _screen(by_site: Floats, kept: Ints, last: Ints, target: float, flag: Ints) -> Bools:
    """Which of the `last` sites the multiplier bound cannot rule out beside the `kept` ones."""
    clients, k = by_site.shape[1], len(kept) + 1
    costs, multipliers, nearest = np.empty((clients, k)), np.empty(k), np.full(clients, np.inf)
    survives, limit = np.zeros(len(last), np.bool_), target * (1 + 1e-10)
    for slot in range(k - 1):
        for client in range(clients):
            costs[client, slot] = by_site[kept[slot], client]
            nearest[client] = min(nearest[client], costs[client, slot])
    for at in range(len(last)):
        total = 0.0
        for client in range(clients):
            costs[client, k - 1] = by_site[last[at], client]
            total += min(nearest[client], costs[client, k - 1])
        survives[at] = total <= k * limit and (
            must_stop(flag) or quick_bound(costs, multipliers, limit) <= limit
        )
    return survives
