"""One case of the proof by box knapsacks: its prices, and the load that they have refuted."""

import math
from dataclasses import dataclass, field

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.certificates.box_knapsacks import FINEST, Projection, Refutation, Regions, open_boxes
from cbopt.clustering.bounds.blends import may_collect_within
from cbopt.clustering.bounds.columns import Columns, packed, repriced
from cbopt.control import Run

LEAST_SOFTNESS = 1e-4  # of the maximum over the columns, in what a cluster must collect
_FIRST_SOFTNESS, _SOFTNESS_AFTER_SPLIT = 0.02, 0.004
_ATTEMPTS = 6  # at a refutation, each with more to spare
_COARSEST = 0.03  # of the target: a box with more blur says little of where the columns are
_QUANTILES = 16  # per centre, in choosing a cut
_BATCH_WORK = 10_000  # what a batch of knapsacks costs besides its entries


def trial_count(k: int) -> int:
    return max(90, 10 * k)


def round_count(points: int, k: int) -> int:
    """At one softness. Prices settle more slowly in large clusters."""
    return 12 + points // (4 * k)


@dataclass(eq=False)
class ProofBudget:
    """What the cases share. Work is counted in entries of knapsacks."""

    projection: Projection
    run: Run
    rng: np.random.Generator
    goal: float  # a load so near a solution's that there is nothing to refute above it
    most_work: float
    work: float = 0.0

    @property
    def is_spent(self) -> bool:
        return self.run.stopped or self.work >= self.most_work

    def count(self, knapsacks: int) -> None:
        self.work += knapsacks * len(self.projection.points) + _BATCH_WORK


@dataclass(eq=False)
class Case:
    regions: Regions
    columns: Columns
    prices: Floats
    target: float  # about the most that the prices can refute
    bound: float  # proved, here or for more than this case
    softness: float = _FIRST_SOFTNESS
    leaders: Columns | None = None  # those of the fractional solution, once there is one
    parts: Floats = field(default_factory=lambda: np.zeros(0))  # of each leader in it
    refutation: Refutation | None = None
    boxes: int = 0  # that the refutation splits
    split: tuple[int, int, float] = (-1, -1, 0.0)
    cases: list["Case"] = field(default_factory=list)

    def reprice(self, effort: ProofBudget) -> None:
        """Generate columns, while the target follows what the prices seem to refute."""
        projection, regions, prices = effort.projection, self.regions, self.prices
        if self.leaders is None:
            self.columns = self.columns.moved_to(projection, regions, effort.goal)
        rounds = round_count(len(prices), projection.k)
        pace, last_excess, self.target = 0.5, 0.0, min(self.target, effort.goal)
        least_price = -np.inf if projection.room and projection.room.least > 0 else 0.0
        for step in range(rounds):
            trials = self._trials(effort)
            found = packed(projection, regions, prices, self.target, *trials, is_trial=True)
            effort.count(3 * len(trials[0]))
            self.columns = self.columns.plus(found).thinned(regions, prices, self.target)
            richest = self.columns.richest(regions, prices, self.target)
            excess = (richest @ regions.counts - prices.sum()) / projection.k + self.softness / 2
            if excess < -2 * self.softness and self.target == effort.goal and step > 2:
                self.prices = prices
                break
            pace = min(1.4 * pace, 8) if excess * last_excess > 0 else 0.5
            self.target *= math.exp(np.clip(-pace * excess, -0.05, 0.1))
            self.target = min(max(self.target, self.bound), effort.goal)
            last_excess = float(excess)
            self.leaders = self.columns.at(self.columns.loads <= self.target)
            prices, self.parts = repriced(self.leaders, regions, prices, self.softness, least_price)
            # The mean of the later prices has less of their noise.
            self.prices = self.prices + (prices - self.prices) / max(step - rounds // 2, 1)
            if effort.is_spent:
                break
        self.softness = max(self.softness / 2, LEAST_SOFTNESS)

    def _trials(self, effort: ProofBudget) -> tuple[Floats, Ints]:
        """Centres near the leaders' and a few between any two points, with their regions."""
        points, rng, count = effort.projection.points, effort.rng, trial_count(effort.projection.k)
        starts, ends = points[rng.choice(len(points), (2, count), p=_odds(self.prices))]
        centers = starts + (ends - starts) * rng.random((count, 1)) ** 2 / 2
        inside = centers[:, None].clip(self.regions.lows, self.regions.highs)
        homes = abs(centers[:, None] - inside).sum(axis=2).argmin(axis=1)
        if self.leaders is not None and len(self.parts):
            count = count * 3 // 4
            near = self.leaders.at(rng.choice(len(self.parts), count, p=_odds(self.parts)))
            pulls = rng.random(count) ** 2 / np.sqrt(near.members.sum(axis=1) + 1)
            centers[:count] = near.centers + (ends[:count] - near.centers) * pulls[:, None]
            homes[:count] = near.regions
        return centers, homes

    def prove(self, effort: ProofBudget, target: float, most_work: float) -> bool:
        """Refute `target`, or less if columns turn up against it. False if the work runs out."""
        ends_at = effort.work + most_work
        for attempt in range(_ATTEMPTS):
            limit, caution = self.columns.limit(self.regions, self.prices), 1 - 1e-4 * 3**attempt
            if attempt or limit <= target:
                target = min(target, limit * caution)
            if target <= self.bound:
                break
            richest = self.columns.richest(self.regions, self.prices, target)
            spare = (self.prices.sum() - richest @ self.regions.counts) / effort.projection.k
            refutation = Refutation(target, self.prices, richest + max(float(spare), 1e-9))
            if (boxes := self._split_boxes(effort, refutation, ends_at)) is not None:
                self.refutation, self.bound, self.boxes = refutation, target, boxes
                break
            if effort.work >= ends_at or effort.is_spent:
                return False
            if (self.columns.richest(self.regions, self.prices, target) < refutation.shares).all():
                target *= caution**10  # no column is at fault: some knapsack is too close to call
        return True

    def _split_boxes(
        self, effort: ProofBudget, refutation: Refutation, ends_at: float
    ) -> int | None:
        """How many it takes, if they end. Small ones are searched for columns now and then."""
        projection, (target, prices, shares) = effort.projection, refutation
        count, searched_below = 0, _COARSEST
        for region, boxes in open_boxes(projection, self.regions, refutation, may_collect_within):
            count += len(boxes.middles)
            effort.count(2 * len(boxes.middles))
            blur = projection.blur(boxes.radius) / target
            if blur < searched_below:
                searched_below = blur / 2
                centers = boxes.middles[:: math.ceil(len(boxes.middles) / trial_count(1))]
                homes = np.full(len(centers), region)
                found = packed(projection, self.regions, prices, target, centers, homes)
                effort.count(2 * len(centers))
                self.columns = self.columns.plus(found)
                if (found.members @ prices >= shares[region]).any():
                    return None
            searched_below = min(1.5 * searched_below, _COARSEST)
            if blur < FINEST or effort.work >= ends_at or effort.is_spent:
                return None
        return count

    def divide(self) -> None:
        """Into cases, at a cut where the fractional solution spreads one centre most widely."""
        assert self.leaders is not None
        choices = [(0.0, 0, 0, 0.0)]
        for region in np.unique(self.leaders.regions):
            inside, count = self.leaders.regions == region, int(self.regions.counts[region])
            levels = (np.arange(count * _QUANTILES) + 0.5) / _QUANTILES
            sizes = self.leaders.members[inside].sum(axis=1)
            for axis, places in enumerate(self.leaders.centers[inside].T):
                order = np.argsort(places)
                ranks = np.cumsum(self.parts[inside][order]).searchsorted(levels)
                by_center = order[ranks.clip(max=len(order) - 1)].reshape(count, -1)
                spreads = places[by_center].var(axis=1) * sizes[by_center].mean(axis=1)
                cut = places[by_center[spreads.argmax()]].mean()
                choices.append((spreads.max(), region, axis, cut))
        if max(choices)[0] > 0:
            self.split = max(choices)[1:]
            inherited = self.columns, self.prices, self.target, self.bound, _SOFTNESS_AFTER_SPLIT
            self.cases = [Case(regions, *inherited) for regions in self.regions.cases(*self.split)]

    def drop_columns(self) -> None:
        """Once only its refutation and its cases matter."""
        self.columns, self.leaders = self.columns.at(np.zeros(0, int)), None


def _odds(values: Floats) -> Floats:
    roots = np.sqrt(abs(values) + 1e-12)
    return np.asarray(roots / roots.sum())
