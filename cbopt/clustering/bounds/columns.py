"""Column generation for `certificates.box_knapsacks`: clusters that collect much, and prices of
which none of them collects much. These only steer. Prices sum to k."""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints, rows_of
from cbopt.certificates.batch_knapsacks import MAX_RECORDED, Knapsacks
from cbopt.certificates.box_knapsacks import Projection, Regions
from cbopt.control import Run
from cbopt.control.kernels import random_state
from cbopt.location.search.covering import Cover, Pool, search_cover

_KEPT = 1_500  # columns
_STEP = 20  # how far prices may move in a round, relative to themselves and to the softness
_MASTER_STEPS = 10
_WEISZFELD_STEPS = 3
_COVER_WORK = 3e7


class Columns(NamedTuple):
    """Sets of points, each with a centre in one of a case's regions, and its load there."""

    members: Bools
    centers: Floats
    regions: Ints
    loads: Floats

    @classmethod
    def fitted(
        cls, projection: Projection, case: Regions, members: Bools, centers: Floats, regions: Ints
    ) -> "Columns":
        """With each centre moved toward the best one that its region has."""
        points, weights, _, p, _ = projection
        for _ in range(1 if p == 2 else _WEISZFELD_STEPS):
            pulls = members * weights
            if p != 2:
                squared = projection.squared_distances(centers)
                pulls *= np.maximum(squared, 1e-18 * squared.max() + 1e-300) ** (p / 2 - 1)
            masses = pulls.sum(axis=1, keepdims=True)
            centers = np.divide(pulls @ points, masses, out=centers.copy(), where=masses > 0)
            centers = centers.clip(case.lows[regions], case.highs[regions])
        return cls(members, centers, regions, (projection.sizes(centers) * members).sum(axis=1))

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
        most, fits = np.zeros(len(case.counts)), self.loads <= target
        np.maximum.at(most, self.regions[fits], self.members[fits] @ prices)
        return most

    def limit(self, case: Regions, prices: Floats) -> float:
        """The least load that these columns keep the prices from refuting."""
        order = np.argsort(self.loads)
        values = (self.members @ prices)[order, None]
        by_region = values * (self.regions[order, None] == np.arange(len(case.counts)))
        collects = np.maximum.accumulate(by_region) @ case.counts >= prices.sum() * (1 - 1e-8)
        return float(self.loads[order][collects].min(initial=np.inf))

    def thinned(self, case: Regions, prices: Floats, target: float) -> "Columns":
        """The distinct columns that come nearest to mattering."""
        keys = self.members @ np.sin(np.arange(1.0, len(prices) + 1) ** 2) + self.regions
        order = np.lexsort((self.loads, keys.round(10)))
        order = order[np.diff(keys[order], prepend=-np.inf) > 1e-10]
        lacks = self.richest(case, prices, target)[self.regions] - self.members @ prices
        lacks += 2 * np.maximum(self.loads / target - 1, 0)
        return self.at(order[np.argsort(lacks[order])[:_KEPT]])

    def cover(
        self, prices: Floats, k: int, most: float, rng: np.random.Generator, run: Run
    ) -> "Columns | None":
        """k of the columns, with loads of `most` or less, that hold every point."""
        fitting = self.at(self.loads <= most)
        if (count := len(fitting.loads)) < k:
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
    branchings: int = MAX_RECORDED,
) -> Columns:
    """The richest set within the target at each centre."""
    centers = centers.clip(case.lows[regions], case.highs[regions])
    knapsacks = Knapsacks.of(projection.in_units_of(target).sizes(centers), prices)
    return Columns.fitted(projection, case, knapsacks.packings(branchings), centers, regions)


def repriced(
    columns: Columns, case: Regions, prices: Floats, softness: float
) -> tuple[Floats, Floats]:
    """Nearby prices of which the richest columns collect less, and each column's part in the
    fractional solution. A soft maximum keeps the prices central, where an LP's would jump about."""
    from scipy.optimize import Bounds, minimize

    members, regions, k = columns.members.astype(np.float32), columns.regions, case.counts.sum()
    scales = np.sqrt((prices + 0.05 * prices.mean()) * _STEP * softness)
    shares = np.zeros(len(regions))

    def excess(move: Floats) -> tuple[float, Floats]:
        moved, tops = prices + scales * move, np.zeros(len(case.counts))
        values = (members @ moved.astype(np.float32)).astype(np.float64)
        np.maximum.at(tops, regions, values)
        odds = np.exp(np.maximum((values - tops[regions]) / softness, -40))
        sums = np.bincount(regions, odds, len(tops)) + np.exp(-tops / softness)  # the empty set
        shares[:] = odds * (case.counts / sums)[regions]
        value = case.counts @ (tops + softness * np.log(sums)) - moved.sum() + move @ move / 2
        return value, (shares.astype(np.float32) @ members - 1) * scales + move

    options = {"maxiter": _MASTER_STEPS, "ftol": 0, "gtol": 0}
    bounds, start = Bounds(-prices / scales, np.inf), np.zeros(len(prices))
    move = minimize(excess, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    moved = np.maximum(prices + scales * move, 0)
    return moved * (k / moved.sum()), shares
