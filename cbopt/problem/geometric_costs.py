"""Costs that are worked out from the places of the points and the sites, when they are needed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cbopt.arrays import Floats, Ints, frozen, row_blocks, rows_of
from cbopt.problem.geometry import Geometry
from cbopt.problem.pairs import NONE, Costs, Pairs

_TILE = 192  # neighbouring points that look for their sites together
_MOST_TREE_DIMENSIONS = 10  # in more, a tree visits nearly every site anyway
_REMOTE_ROWS = 64
_WIDER = 1 + 1e-9  # for a radius, so that rounding never leaves a pair out


@dataclass(frozen=True, eq=False, kw_only=True)
class GeometricCosts(Costs):
    """(weight x distance^p + service) / share."""

    points: Floats  # in Euclidean space, as are the sites; see `Geometry.embed`
    sites: Floats
    geometry: Geometry
    weights: Floats
    service: Floats
    shares: Floats | None = None
    pins: Ints | None = None
    squared_reach: float = math.inf  # in a straight line

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.points), len(self.sites)

    @cached_property
    def distances(self) -> "GeometricCosts":
        return GeometricCosts(
            points=self.points,
            sites=self.sites,
            geometry=self.geometry._replace(p=1.0),
            weights=frozen(np.ones(len(self))),
            service=frozen(np.zeros(len(self))),
        )

    def block(self, rows: slice, among: Ints | None = None) -> Floats:
        columns = np.arange(len(self.sites)) if among is None else among
        squared = _squared(self.points[rows], self.sites if among is None else self.sites[among])
        return self._costs(squared, np.arange(*rows.indices(len(self)))[:, None], columns)

    def at(self, rows: Ints, columns: Ints) -> Floats:
        squared = np.empty(len(rows))
        for some in row_blocks(len(rows), self.points.shape[1]):
            offsets = self.points.take(rows[some], axis=0) - self.sites.take(columns[some], axis=0)
            squared[some] = np.einsum("ij,ij->i", offsets, offsets)
        return self._costs(squared, rows, columns)

    def divided(self, shares: Floats) -> "GeometricCosts":
        return replace(self, shares=frozen(shares if self.shares is None else self.shares * shares))

    def nearest(self, count: int, among: Ints | None = None) -> Ints:
        """By distance, whatever the shares."""
        if self.points.shape[1] > _MOST_TREE_DIMENSIONS:
            reachable = replace(self.distances, squared_reach=self.squared_reach)
            near = Costs.nearest(reachable, count, among)
        else:
            tree, reach = self._tree(among), math.sqrt(self.squared_reach) * _WIDER + 1e-150
            near = tree.query(self.points, count, distance_upper_bound=reach)[1].reshape(-1, count)
            near[near == tree.n] = NONE
        if self.pins is not None:
            columns = np.arange(len(self.sites)) if among is None else among
            positions, rows = np.full(len(self.sites), NONE), np.flatnonzero(self.pins != NONE)
            positions[columns], near[rows] = np.arange(len(columns)), NONE
            near[rows, 0] = positions[self.pins[rows]]
        return np.asarray(near, np.int64)

    def nearest_to(self, places: Floats) -> Ints:
        """The nearest site to each of these places."""
        return np.asarray(self._tree(None).query(places)[1], np.int64)

    def below(self, prices: Floats, among: Ints | None = None) -> Iterator[Pairs]:
        tree, radii = self._tree(among), self._squared_radii(prices)
        for tile in self._tiles:
            if len(rows := tile[radii[tile] >= 0]) == 0:
                continue
            points = self.points[rows]
            middle = (points.min(axis=0) + points.max(axis=0)) / 2
            span = (np.linalg.norm(points - middle, axis=1) + np.sqrt(radii[rows])).max()
            near = np.array(tree.query_ball_point(middle, min(span * _WIDER, 1e150)), np.int64)
            columns = near if among is None else among[near]
            sites = self.sites[columns]
            for some in row_blocks(len(rows), len(near) // 4 + 1):
                squared = _squared(points[some], sites)
                is_inside = squared <= radii[rows[some], None]
                places, counts = np.flatnonzero(is_inside), np.count_nonzero(is_inside, axis=1)
                own = rows[some].repeat(counts)
                at = places - (np.arange(len(counts)) * len(near)).repeat(counts)
                costs = self._costs(squared.take(places), own, columns[at])
                pairs, is_below = Pairs(own, near[at], costs), costs < prices[own]
                yield pairs if is_below.all() else rows_of(pairs, is_below)

    def dearest_row(self) -> tuple[int, float]:
        """Shares can make a farther site the cheaper, so the most remote rows are read whole."""
        paid = self.at(np.arange(len(self)), self.nearest(1)[:, 0].clip(0))
        remote = np.argsort(-paid, kind="stable")[:_REMOTE_ROWS]
        least = [float(self.block(slice(row, row + 1)).min()) for row in remote]
        return int(remote[np.argmax(least)]), max(least)

    def most_in_total(self) -> float:
        """No allowed costs, one for each row, add up to more."""
        corners = np.vstack(
            [each(axis=0) for at in (self.points, self.sites) for each in (at.min, at.max)]
        )
        farthest = self.geometry.cost(np.square(np.ptp(corners, axis=0)).sum(keepdims=True))[0]
        least_share = 1.0 if self.shares is None else self.shares.min()
        return float((farthest * self.weights.sum() + self.service.sum()) / least_share)

    def within(self, limit: float) -> "GeometricCosts":
        squared = float(self.geometry.squared_at(np.array(limit)))
        return replace(self, squared_reach=min(squared, self.squared_reach))

    def pinned(self, pins: Ints) -> "GeometricCosts":
        known = pins if self.pins is None else np.where(pins == NONE, self.pins, pins)
        return replace(self, pins=frozen(known))

    def _costs(self, squared: Floats, rows: Ints, columns: Ints) -> Floats:
        costs = self.geometry.cost(squared) * self.weights[rows]
        if self._has_service:
            costs += self.service[rows]
        if self.shares is not None:
            costs /= self.shares[columns]
        if self.squared_reach < math.inf:
            costs[squared > self.squared_reach] = np.inf
        if self.pins is not None:
            costs[(self.pins[rows] != NONE) & (self.pins[rows] != columns)] = np.inf
        return costs

    def _squared_radii(self, prices: Floats) -> Floats:
        """Beyond these, no site costs a point less than its price. Negative where none does."""
        prices = prices * (1.0 if self.shares is None else self.shares.max() * _WIDER)
        with np.errstate(all="ignore"):
            powers = (prices * (1 + 1e-14) - self.service) / self.weights
            radii = self.geometry.squared_at(powers ** (1 / self.geometry.p)) * _WIDER
        return np.where(prices > self.service, np.minimum(radii, self.squared_reach), -1.0)

    @cached_property
    def _has_service(self) -> bool:
        return bool(self.service.any())

    def _tree(self, among: Ints | None) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.sites if among is None else self.sites[among])

    @cached_property
    def _tiles(self) -> list[Ints]:
        """The rows, halved along their widest axis until few are left in each part."""
        tiles, waiting = [], [np.arange(len(self))]
        while waiting:
            if len(rows := waiting.pop()) <= _TILE:
                tiles.append(rows)
                continue
            axes, half = self.points[rows].T.copy(), len(rows) // 2
            order = np.argpartition(axes[np.argmax(np.ptp(axes, axis=1))], half)
            waiting += [rows[order[:half]], rows[order[half:]]]
        return tiles


def _squared(points: Floats, sites: Floats) -> Floats:
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(points, sites, "sqeuclidean"))
