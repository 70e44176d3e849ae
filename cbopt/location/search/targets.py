"""Solutions from the knapsack bound: pick a target load, and cover the clients with the packings
that its prices favour. It is far stronger than swapping sites where each has only a few clients.
"""

import numpy as np

from cbopt.arrays import Ints
from cbopt.control import Run
from cbopt.control.kernels import random_state
from cbopt.location.bounds.knapsacks import Pricing
from cbopt.location.incumbent import SiteIncumbent
from cbopt.location.search.covering import Collector, Cover, Pool, search_cover

_SOFTNESS = 0.03  # wide enough for the sites that nearly open to offer packings too
_JITTER = (0.03, 0.2)  # of the prices, so that near-best packings turn up: least and most
_RESOLUTION = 0.004  # closer targets are not told apart, where loads are not whole
_WORK_PER_PACKING = 5_000  # a pool any larger leaves the search too few steps
_MOST_PACKINGS = 100_000
_MOST_POOL_STEPS = 2_000  # small instances have shown all their packings by then


def bisect_targets(
    incumbent: SiteIncumbent, pricing: Pricing, work: float, run: Run, stream: int
) -> Ints:
    """Spend up to `work` on each target. The sites of the last attempt are returned."""
    low, unit, sites = incumbent.bound, incumbent.unit, incumbent.padded(incumbent.sites)
    rng = run.rng(20, stream)
    while low <= incumbent.aim and not run.stopped:
        target = (low + incumbent.aim) / 2
        target = unit * np.ceil(target / unit) if unit else target
        pool = _pool(pricing, target, work, rng, run)
        before, sites = incumbent.objective, _cover(incumbent, pricing, pool, work, rng, run)
        if incumbent.objective == before:
            low = target + max(unit, _RESOLUTION * target)
    return sites


def _pool(pricing: Pricing, target: float, work: float, rng: np.random.Generator, run: Run) -> Pool:
    clients, sites = pricing.problem.costs.shape
    collector, until = Collector(clients, sites, rng), pricing.work + work
    for _ in range(_MOST_POOL_STEPS):
        pricing.step(target, _SOFTNESS)
        noise = rng.normal(0, rng.uniform(*_JITTER), len(pricing.prices))
        values = pricing.pack(pricing.prices * np.exp(noise), target)
        collector.add(pricing.packings, np.flatnonzero(values >= pricing.floors))
        is_full = len(collector.seen) > min(work / _WORK_PER_PACKING, _MOST_PACKINGS)
        if is_full or pricing.work > until or run.stopped:
            break
    return collector.pool()


def _cover(
    incumbent: SiteIncumbent,
    pricing: Pricing,
    pool: Pool,
    work: float,
    rng: np.random.Generator,
    run: Run,
) -> Ints:
    """Offer a cover if one is found. The sites that came closest are returned."""
    problem, race = incumbent.problem, run.phase()
    opened = incumbent.padded(np.argsort(-pricing.shares, kind="stable"))

    def chain(state: Ints) -> tuple[Cover, Ints]:
        cover = Cover.empty(opened, problem.costs.shape[1], pricing.smoothed)
        closest = search_cover(pool, cover, len(problem.fixed), work, state, race.flag)
        if cover.servers.all():
            race.deadline.halt()
        return cover, closest

    states = [random_state(rng) for _ in range(run.workers.threads if run.timed else 1)]
    outcomes = run.workers.map(chain, states)
    cover, closest = max(outcomes, key=lambda outcome: outcome[0].servers.all())
    if cover.servers.all():
        incumbent.offer(cover.labels(pool, problem.costs), cover.sites)
    return closest
