"""Prices for the bound of `certificates.site_knapsacks`.

The richest knapsacks open, softly, and prices rise where they serve a client less than once and
fall where more. Whenever the prices refute the target load, the target rises.

Under capacities, a site's dual price on a demand rises while its packing holds too much of that,
and falls while it holds too little.
"""

import math
from collections import deque
from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.certificates import Certificate
from cbopt.certificates.capacities import refunds
from cbopt.certificates.proof import ProofWriter, Step
from cbopt.certificates.site_knapsacks import bound_above, sites_refute
from cbopt.control import Run
from cbopt.location.bounds.packing import Nearest, Packings, coverage, pack_sites, share_out
from cbopt.location.incumbent import SiteIncumbent
from cbopt.problem import MatrixProblem
from cbopt.problem.exact_costs import DOUBT

_SOFTNESS = (0.1, 0.002)  # of the choice of sites, in mean knapsacks: first and last
_MOMENTUM = 0.8
_SMOOTHING = 0.05  # prices circle about the best ones, so a running mean is what gets tested
_TEST_EVERY = 10
_LEAST_RISE = 5e-4  # of a target, where loads are not whole
_ONE_TURN_STEPS, _ONE_TURN_WORK = 500, 2e8  # where there is no later turn, as under rules
_TIMED_EFFORT = 8  # times as much of both
_STEP_WORK = 30_000  # the interpreter's share of a step, in entries read


class Pricing:
    """Prices, and the knapsacks that the sites pack at them."""

    def __init__(self, problem: MatrixProblem, prices: Floats, load: float) -> None:
        self.problem, self.limits = problem, problem.limits
        self.nearest = Nearest.of(problem.costs, self.limits.demands)
        self.packings = Packings.empty(len(prices), *self.limits.lower.shape)
        self.duals, self.smoothed_duals = np.zeros((2, *self.limits.lower.shape))
        self.mean_demands = self.limits.demands.mean(axis=1).sum(axis=0) / problem.k
        # Steps multiply a price's height above its base, so none may start there. The base is 0,
        # unless a client may be worth less than nothing, by helping a site to its lower limit.
        self.bases = np.zeros(len(prices))
        if self.limits.lower.any():
            self.bases = 2 * np.minimum(prices, 0) - abs(prices).mean()
        self.prices = np.maximum(prices, self.bases + 0.01 * load * problem.k / len(prices))
        self.smoothed, self.velocity = self.prices.copy(), np.zeros(len(prices))
        self.fixed = problem.fixed
        self.free = np.setdiff1d(np.arange(problem.costs.shape[1]), problem.fixed)
        self.shares, self.floors = (
            np.ones(len(self.nearest.costs)),
            np.zeros(len(self.nearest.costs)),
        )
        self.work = 0

    def restrict(self, fixed: Ints, free: Ints, prices: Floats) -> None:
        """Start again from `prices`, with `fixed` open and all but the `free` sites closed."""
        self.fixed, self.free = fixed, free
        self.prices, self.smoothed = prices.copy(), prices.copy()
        self.velocity[:], self.shares[:], self.floors[:] = 0.0, 0.0, np.inf
        self.shares[fixed], self.floors[fixed], self.floors[free] = 1.0, 0.0, 0.0

    def step(self, target: float, softness: float, smoothing: float = _SMOOTHING) -> None:
        heights, k = self.prices - self.bases, self.problem.k
        total = heights.sum()
        values, width = self.pack(self.prices, target)[self.free], softness * total / k
        shares = np.empty(len(values))
        level = share_out(values, k - len(self.fixed), width, shares)
        self.shares[self.free], self.floors[self.free] = shares, level - width
        unserved = np.maximum(1 - coverage(self.packings, self.shares), -2)
        self.velocity += (1 - _MOMENTUM) * (unserved - self.velocity)
        heights *= np.exp(softness * self.velocity)  # a sharper choice needs shorter steps
        heights *= total / heights.sum()
        self.prices = self.bases + np.maximum(heights, 1e-3 * total / len(heights))
        self.smoothed += smoothing * (self.prices - self.smoothed)
        if self.limits.width:
            self._move_duals(width)
            self.smoothed_duals += smoothing * (self.duals - self.smoothed_duals)

    def _move_duals(self, pace: float) -> None:
        """Those of the sites that come near to opening, each toward the limit that it prices."""
        sites = np.flatnonzero(self.packings.values >= self.floors)
        used, duals, (_, lower, upper) = self.packings.used[sites], self.duals[sites], self.limits
        scales = np.where(self.mean_demands > 0, self.mean_demands, 1.0)
        above, below = (
            duals + pace / scales * np.clip((used - limit[sites]) / scales, -1, 1)
            for limit in (upper, lower)
        )
        self.duals[sites] = np.maximum(above, 0) * (upper[sites] < np.inf) + np.minimum(below, 0)

    def headroom(self, target: float) -> float:
        """Roughly how far above `target` the smoothed prices refute; negative if not even there."""
        values, opened = self.pack(self.smoothed, target, self.smoothed_duals), self.richest()
        shortfall = self.smoothed.sum() - 1e-8 * abs(self.smoothed).sum() - values[opened].sum()
        return float(shortfall / max(self.packings.rates[opened].sum(), 1e-9))

    def richest(self) -> Ints:
        """The fixed sites, and the others whose latest knapsacks collect most."""
        ranked = self.free[np.argsort(-self.packings.values[self.free], kind="stable")]
        return np.concatenate([self.fixed, ranked])[: self.problem.k]

    def pack(self, prices: Floats, target: float, duals: Floats | None = None) -> Floats:
        duals = self.duals if duals is None else duals
        refunded = refunds(self.limits, duals) if self.limits.width else 0.0
        self.work += _STEP_WORK + pack_sites(
            self.nearest, prices, duals, target, self.floors - refunded, self.packings
        )
        self.packings.values[:] += refunded
        return self.packings.values


def cooling(pricing: Pricing, steps: float, work: float, run: Run) -> Iterator[float]:
    """A falling softness, which reaches its last value as the steps, work or time run out."""
    seconds, started, step, progress = run.remaining, pricing.work, 0, 0.0
    while progress < 1 and not run.stopped:
        yield _SOFTNESS[0] * (_SOFTNESS[1] / _SOFTNESS[0]) ** progress
        step += 1
        elapsed = 1 - run.remaining / seconds if run.timed else 0.0
        progress = max(step / steps, (pricing.work - started) / work, elapsed)


def raise_bound(
    incumbent: SiteIncumbent, pricing: Pricing, steps: float, work: float, run: Run
) -> None:
    problem, unit = incumbent.problem, incumbent.unit
    target = min(incumbent.certificate.bound * (1 if unit else 1 + _LEAST_RISE), incumbent.aim)
    # A few are kept, because the quick packings may have missed a richer one.
    refuted: deque[tuple[float, Floats, Floats]] = deque(maxlen=3)
    for step, softness in enumerate(cooling(pricing, steps, work, run), 1):
        pricing.step(target, softness)
        if step % _TEST_EVERY or (headroom := pricing.headroom(target)) <= 0:
            continue
        refuted.append((target, pricing.smoothed.copy(), pricing.smoothed_duals.copy()))
        if target >= incumbent.aim:
            break
        rise = max(headroom / 2, _LEAST_RISE * target)
        target = min(target + (unit * math.ceil(rise / unit) if unit else rise), incumbent.aim)
    costs, fixed = problem.costs, problem.fixed.tolist()
    for target, prices, duals in reversed(refuted):
        charging = (pricing.limits, duals) if duals.any() else None
        prices = prices if charging else np.maximum(prices, 0)
        if sites_refute(
            costs, prices, target, problem.k, fixed, lambda: incumbent.run.stopped, charging
        ):
            kind = "site_knapsacks_with_tolls" if charging else "site_knapsacks"
            evidence = {"prices": prices, "target": target} | ({"tolls": duals} if charging else {})
            incumbent.prove(Certificate(kind, bound_above(target, unit), evidence))
            if incumbent.has_ties and target >= incumbent.aim and not charging:
                _refute_up_to_ties(incumbent, prices)
            return


def raise_bound_under_rules(
    incumbent: SiteIncumbent, pricing: Pricing, duals: Floats, run: Run
) -> None:
    """In one turn, since no search under rules takes the packings. It starts from these `duals`."""
    pricing.duals[:] = pricing.smoothed_duals[:] = duals
    effort = _TIMED_EFFORT if run.timed else 1
    raise_bound(incumbent, pricing, effort * _ONE_TURN_STEPS, effort * _ONE_TURN_WORK, run)


def _refute_up_to_ties(incumbent: SiteIncumbent, prices: Floats) -> None:
    """Prices that refute a load just below the best one usually refute all below it."""
    problem, target = incumbent.problem, incumbent.target
    sites = takewhile(lambda _: not incumbent.run.stopped, range(problem.costs.shape[1]))
    shares = np.array([incumbent.collectable(site, prices, target) for site in sites])
    if len(shares) < problem.costs.shape[1]:
        return
    richest = np.sort(np.delete(shares, problem.fixed))[::-1][: problem.k - len(problem.fixed)]
    if shares[problem.fixed].sum() + richest.sum() < 1 - DOUBT:
        proof = ProofWriter.of([Step.PACK, Step.CLOSE], np.append(target, prices))
        incumbent.refute(target, "the sites' knapsacks", proof)
