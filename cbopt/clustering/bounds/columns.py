"""Column generation for `certificates.box_knapsacks`: clusters that collect much, and prices of
which none of them collects much. These only steer. The prices' sizes sum to k."""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Array, Bools, Floats, Ints, rows_of
from cbopt.certificates.batch_knapsacks import MAX_RECORDED, Knapsacks
from cbopt.certificates.box_knapsacks import Projection, Regions
from cbopt.clustering.bounds.blends import richest_blends
from cbopt.control import Run
from cbopt.control.kernels import random_state
from cbopt.location.search.covering import Cover, Pool, search_cover

_KEPT = 1_500  # columns
_STEP = 20  # how far prices may move in a round, relative to themselves and to the softness
_MASTER_STEPS = 10
_TRIAL_BRANCHINGS = 10
_WEISZFELD_STEPS = 3
_COVER_WORK = 3e7


class Columns(NamedTuple):
    """Sets of points, each with a centre in one of a case's regions, and its load there.

    Under a capacity a column may be a blend of two sets, and so hold points in part.
    """

    members: Array
    centers: Floats
    regions: Ints
    loads: Floats

    @classmethod
    def fitted(
        cls, projection: Projection, case: Regions, members: Array, centers: Floats, regions: Ints
    ) -> "Columns":
        """With each centre moved toward the best one that its region has."""
        points, weights, p = projection.points, projection.weights, projection.p
        for _ in range(1 if p == 2 else _WEISZFELD_STEPS):
            pulls = members * weights
            if p != 2:
                squared = projection.squared_distances(centers)
                pulls *= np.maximum(squared, 1e-18 * squared.max() + 1e-300) ** (p / 2 - 1)
            masses = pulls.sum(axis=1, keepdims=True)
            centers = np.divide(pulls @ points, masses, out=centers.copy(), where=masses > 0)
            centers = centers.clip(case.lows[regions], case.highs[regions])
        return cls(members, centers, regions, (projection.sizes(centers) * members).sum(axis=1))

    @property
    def are_blends(self) -> bool:
        return self.members.dtype != bool

    def at(self, chosen: Ints | Bools) -> "Columns":
        return rows_of(self, chosen)

    def plus(self, others: "Columns") -> "Columns":
        return Columns._make(map(np.concatenate, zip(self, others, strict=True)))

    def moved_to(self, projection: Projection, case: Regions, most: float) -> "Columns":
        """Each set in every region of another case where its load can be `most` or less."""
        moved = self.at(np.zeros(0, int))
        for region in range(len(case.counts)):
            there = Columns.fitted(projection, case, *self[:2], np.full(len(self.loads), region))
            moved = moved.plus(there.at(there.loads <= most))
        return moved

    def richest(self, case: Regions, prices: Floats, target: float) -> Floats:
        """By region, the most that a column within the target collects."""
        most, fits = np.full(len(case.counts), _poorest(prices)), self.loads <= target
        np.maximum.at(most, self.regions[fits], self.members[fits] @ prices)
        return most

    def limit(self, case: Regions, prices: Floats) -> float:
        """The least load that these columns keep the prices from refuting."""
        order, k = np.argsort(self.loads), case.counts.sum()
        values = (self.members @ prices)[order, None]
        is_home = self.regions[order, None] == np.arange(len(case.counts))
        by_region = np.where(is_home, values, _poorest(prices))
        collects = np.maximum.accumulate(by_region) @ case.counts >= prices.sum() - 1e-8 * k
        return float(self.loads[order][collects].min(initial=np.inf))

    def thinned(self, case: Regions, prices: Floats, target: float) -> "Columns":
        """The distinct columns that come nearest to mattering."""
        lacks = self.richest(case, prices, target)[self.regions] - self.members @ prices
        lacks += 2 * np.maximum(self.loads / target - 1, 0)
        keys = self.members @ np.sin(np.arange(1.0, len(prices) + 1) ** 2) + self.regions
        order = np.lexsort((self.loads, keys.round(10)))
        order = order[np.diff(keys[order], prepend=-np.inf) > 1e-10]
        order = order[np.argsort(lacks[order])]
        # There is no end of similar blends, and those of one region would crowd out all others.
        if self.are_blends:
            is_home = self.regions[order, None] == np.arange(len(case.counts))
            order = order[np.argsort(is_home.cumsum(axis=0)[is_home], kind="stable")]
        return self.at(order[:_KEPT])

    def cover(
        self, prices: Floats, k: int, most: float, rng: np.random.Generator, run: Run
    ) -> "Columns | None":
        """k whole columns, with loads of `most` or less, that hold every point."""
        fitting = self.at(self.loads <= most)
        if (count := len(fitting.loads)) < k or self.are_blends:
            return None
        (sets, members), holders = np.nonzero(fitting.members), np.nonzero(fitting.members.T)[1]
        starts = np.cumsum([0, *np.bincount(sets, minlength=count)])
        holder_starts = np.cumsum([0, *fitting.members.sum(axis=0)])
        members = members.astype(np.uint32)
        pool = Pool(np.arange(count), members, starts, holders.copy(), holder_starts)
        cover = Cover.empty(np.arange(k), count, prices + 0.1 * prices.mean())
        chosen = fitting.at(search_cover(pool, cover, 0, _COVER_WORK, random_state(rng), run.flag))
        return chosen if chosen.members.any(axis=0).all() else None


def packed(
    projection: Projection,
    case: Regions,
    prices: Floats,
    target: float,
    centers: Floats,
    regions: Ints,
    *,
    is_trial: bool = False,
) -> Columns:
    """The richest set within the target at each centre, where one meets the capacity."""
    centers = centers.clip(case.lows[regions], case.highs[regions])
    sizes = projection.in_units_of(target).sizes(centers)
    if projection.room:
        members, is_found = richest_blends(projection.room, sizes, prices, is_trial)
        return Columns.fitted(projection, case, members, centers, regions).at(is_found)
    members = Knapsacks.of(sizes, prices).packings(_TRIAL_BRANCHINGS if is_trial else MAX_RECORDED)
    return Columns.fitted(projection, case, members, centers, regions)


def repriced(
    columns: Columns, case: Regions, prices: Floats, softness: float, least: float
) -> tuple[Floats, Floats]:
    """Nearby prices of which the richest columns collect less, and each column's part in the
    fractional solution. A soft maximum keeps the prices central, where an LP's would jump about.
    No price falls below `least`."""
    from scipy.optimize import Bounds, minimize

    members, regions, k = columns.members.astype(np.float32), columns.regions, case.counts.sum()
    scales = np.sqrt((abs(prices) + 0.05 * abs(prices).mean()) * _STEP * softness)
    shares, poorest = np.zeros(len(regions)), _poorest(prices)

    def excess(move: Floats) -> tuple[float, Floats]:
        moved, tops = prices + scales * move, np.full(len(case.counts), poorest)
        values = (members @ moved.astype(np.float32)).astype(np.float64)
        np.maximum.at(tops, regions, values)
        odds = np.exp(np.maximum((values - tops[regions]) / softness, -40))
        sums = np.bincount(regions, odds, len(tops)) + np.exp((poorest - tops) / softness)
        shares[:] = odds * (case.counts / sums)[regions]
        value = case.counts @ (tops + softness * np.log(sums)) - moved.sum() + move @ move / 2
        return value, (shares.astype(np.float32) @ members - 1) * scales + move

    options = {"maxiter": _MASTER_STEPS, "ftol": 0, "gtol": 0}
    bounds, start = Bounds((least - prices) / scales, np.inf), np.zeros(len(prices))
    move = minimize(excess, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    moved = np.maximum(prices + scales * move, least)
    return moved * (k / abs(moved).sum()), shares


def _poorest(prices: Floats) -> float:
    """What a region without columns is taken to collect. No set collects less."""
    return float(np.minimum(prices, 0).sum())
