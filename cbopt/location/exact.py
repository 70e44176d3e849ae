"""`method="exact"`: branch on sites under the price bound, and assign completely at the leaves."""

import math
from dataclasses import dataclass

import numpy as np

from cbopt.assignment.screening import best_below, quick_bound
from cbopt.certificates import Certificate
from cbopt.certificates.schedules import rounded_up
from cbopt.compiled import kernel, must_stop
from cbopt.control import Run
from cbopt.location.plan import Plan
from cbopt.location.prices import ascend
from cbopt.validation import Bools, Floats, Ints, frozen

_NODE_ITERATIONS = 12
_NODE_WORK = 200_000  # the interpreter's share, in the units of the assignment's tree search


@dataclass(frozen=True, eq=False)
class _Node:
    sites: Ints  # the open ones, then those that may still open
    opened: int
    prices: Floats
    bound: float


def search_completely(plan: Plan, prices: Floats, run: Run, work: float = math.inf) -> None:
    """Improve the plan and prove it optimal. If stopped, prove what the open nodes allow."""
    k, leaf_bound = plan.k, math.inf
    # A pair that alone is above the target is in no better solution.
    by_site = frozen(np.where(plan.costs <= plan.target, plan.costs, np.inf).T)
    others = np.setdiff1d(np.arange(len(by_site)), plan.fixed)
    stack = [_Node(np.concatenate([plan.fixed, others]), len(plan.fixed), prices, 0.0)]
    while stack and not plan.closed and not run.stopped and work > 0:
        node = stack.pop()
        work -= _NODE_WORK + _NODE_ITERATIONS * len(node.sites) * len(prices)
        if node.opened < k - 1 and len(node.sites) > k:
            stack += _children(plan, by_site, node, run)
            continue
        for sites in _surviving_leaves(plan, by_site, node, run):
            if run.stopped or work <= 0:
                stack.append(node)
                break
            leaf, spent = best_below(plan.columns(sites), plan.objective, run, work)
            plan.offer(sites, leaf.labels)
            leaf_bound, work = (
                min(leaf_bound, max(leaf.bound, node.bound)),
                work - spent - _NODE_WORK,
            )
    open_bounds = (rounded_up(node.bound, plan.unit) for node in stack)
    bound = min(plan.target + plan.unit, leaf_bound, *open_bounds)
    plan.prove(Certificate().searched(bound, "a tree search over sites"))


def _children(plan: Plan, by_site: Floats, node: _Node, run: Run) -> list[_Node]:
    k, opened, limit = plan.k, node.opened, plan.k * plan.target
    prices, discounts = node.prices.copy(), np.empty(len(node.sites))
    total = ascend(
        by_site, node.sites, opened, k, prices, discounts, limit, _NODE_ITERATIONS, run.flag
    )
    if total > limit:
        return []
    order = opened + np.argsort(-discounts[opened:], kind="stable")
    ranked, needed = discounts[order], k - opened
    # Opening a site outside the best few gives up the difference of their discounts.
    order = order[total + ranked[needed - 1] - ranked <= limit]
    sites, bound = (
        np.concatenate([node.sites[:opened], node.sites[order]]),
        max(node.bound, total / k),
    )
    with_best = _Node(sites, opened + 1, prices, bound)
    if len(order) == needed or total + ranked[0] - ranked[needed] > limit:
        return [with_best]
    return [_Node(np.delete(sites, opened), opened, prices, bound), with_best]


def _surviving_leaves(plan: Plan, by_site: Floats, node: _Node, run: Run) -> list[Ints]:
    """The node completed by each of its last sites, where the weight bound does not rule it out."""
    kept = node.sites[: plan.k - 1]
    last = node.sites[plan.k - 1 : plan.k if node.opened == plan.k else None]
    return [
        np.append(kept, site) for site in last[_screen(by_site, kept, last, plan.target, run.flag)]
    ]


@kernel
def _screen(by_site: Floats, kept: Ints, last: Ints, target: float, flag: Ints) -> Bools:
    """Which of the `last` sites the weight bound cannot rule out beside the `kept` ones."""
    clients, k = by_site.shape[1], len(kept) + 1
    costs, weights, nearest = np.empty((clients, k)), np.empty(k), np.full(clients, np.inf)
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
            must_stop(flag) or quick_bound(costs, weights, limit) <= limit
        )
    return survives
