"""Groups whose centres are free."""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.clustering.search.batches import Batch
from cbopt.clustering.search.pair_costs import (
    Layout,
    fill_costs,
    fill_drifts,
    step_centers,
    watch_reach,
)
from cbopt.problem import Geometry, PointProblem
from cbopt.problem.rules import Reach
from cbopt.search.choices import LOWER, UPPER, Table, new_ledger, with_amount
from cbopt.search.groups import Candidate, Groups, Judge

_REACH_MARGIN = 2e-3  # room for the centres' last move
_DRIFT_SIZE = 0.3  # of the reach: a drift that counts as much as a whole group's demand
_RENUMBERING_CHANCE = 0.3


class Setting(NamedTuple):
    """What the search needs of a problem besides its points."""

    geometry: Geometry
    ledger: Floats
    reach: float  # as a straight line, less the margin
    numbers_matter: bool  # whether pins, limits or shares tell one cluster from another
    shares: Floats | None

    @classmethod
    def of(cls, problem: PointProblem) -> "Setting":
        rules, radius, limits = problem.rules, problem.geometry.radius, problem.limits
        ledger, has_shares = new_ledger(limits), problem.objective.shares is not None
        shares = problem.objective.shares_at() if has_shares else None
        differ = (
            rules.pins is not None or limits.demands.shape[1] > 1 or (ledger != ledger[0]).any()
        )
        reach = min((float(rule.limit) for rule in rules.of(Reach)), default=math.inf)
        if reach < math.inf and not radius:
            # Best centres lie among the points, so a reach beyond their extent cannot bind.
            reach = math.inf if reach > np.linalg.norm(np.ptp(problem.points, axis=0)) else reach
        if reach < math.inf:
            ledger = with_amount(ledger)  # the drift
            if radius:
                reach = 2 * radius * math.sin(min(reach / (2 * radius), math.pi / 2))
        return cls(
            problem.geometry,
            ledger,
            reach * (1 - _REACH_MARGIN),
            bool(differ or has_shares),
            shares,
        )


class PointGroups(Groups):
    def __init__(
        self,
        setting: Setting,
        batch: Batch,
        centers: Floats,
        places: int = Groups.places,
        judge: Judge | None = None,
    ) -> None:
        """Only a batch of all the points can have a `judge`."""
        self.setting, self.batch, self.places, self.judge = setting, batch, places, judge
        k, self.has_reach = len(centers), setting.reach < math.inf
        self.has_regions = not self.has_reach  # which only the whole problem's judge can check
        sizes = batch.demands.mean(axis=1).sum(axis=0) / k
        sizes = np.append(sizes, [_DRIFT_SIZE * setting.reach] * self.has_reach)
        super().__init__(len(batch.points), centers.copy(), setting.ledger.copy(), sizes)
        self.blur = 1e-8 * float(np.ptp(centers, axis=0).max() / k) ** 2 + 1e-250
        self.stiffness, self.outward = np.zeros(k), np.zeros(centers.shape)
        self.remotest, self.spans = np.full(k, -1), np.zeros(k)

    @property
    def layout(self) -> Layout:
        geometry, reach = self.setting.geometry, self.setting.reach
        return Layout(self.centers, geometry, reach, self.blur, self.stiffness, self.outward)

    def table(self, rows: Ints, labels: Ints) -> Table:
        costs, demands = np.empty((len(rows), self.k)), self.batch.demands.take(rows, axis=0)
        fill_costs(self.batch, rows, self.layout, costs)
        if self.setting.shares is not None:
            costs /= self.setting.shares
        if self.has_reach:
            own, demands = demands, np.empty((len(rows), self.k, len(self.sizes)))
            demands[:, :, :-1] = own
            fill_drifts(self.batch, rows, labels, self.layout, demands)
        return Table.of(costs, demands)

    def region(self, chosen: Ints, rows: Ints) -> "PointGroups":
        *own, demands, pins = self.batch.take(rows)
        demands = demands if demands.shape[1] == 1 else demands[:, chosen]
        batch = Batch.of(*own, demands, np.where(pins < 0, pins, np.searchsorted(chosen, pins)))
        setting = self.setting._replace(ledger=self.setting.ledger[chosen])
        if setting.shares is not None:
            setting = setting._replace(shares=setting.shares[chosen])
        return PointGroups(setting, batch, self.centers[chosen])

    def adopt(self, region: "PointGroups", chosen: Ints) -> None:
        self.centers[chosen] = region.centers

    def move_centers(self, temperature: float, state: Ints) -> None:
        for _ in range(1 if self.setting.geometry.p == 2 else 3):
            step_centers(self.batch, self.labels, self.layout)
        if self.batch.demands.shape[1] == 1:  # a price that all clusters charge only adds noise
            duals = self.prices[:, 1 : 1 + self.batch.demands.shape[2]]
            duals -= np.clip(0.0, duals.min(axis=0), duals.max(axis=0))
        self._watch()

    def resume(self, candidate: Candidate) -> None:
        super().resume(candidate)
        self._watch()

    def shake(self, rng: np.random.Generator) -> None:
        """Move a centre that is little needed to a point in need, or let two change numbers."""
        if self.k == 1:
            return
        if self.setting.numbers_matter and rng.random() < _RENUMBERING_CHANCE:
            pair = rng.choice(self.k, 2, replace=False)
            self.centers[pair] = self.centers[pair[::-1]]
            self.labels[np.isin(self.labels, pair)] = -1
        else:
            donor, point = self.donor_and_point(0, rng)
            stranded = self.remotest[(self.remotest >= 0) & (self.spans > self.setting.reach)]
            point = rng.choice(stranded) if len(stranded) and rng.random() < 0.8 else point
            self.centers[donor] = self.batch.points[point]
            self.hand_over(donor, point)
        self.list_choices()

    def _watch(self) -> None:
        if self.has_reach:
            watch_reach(self.batch, self.labels, self.layout, self.remotest, self.spans)
            room = self.setting.reach * (1 + _REACH_MARGIN / 2) - self.spans
            self.ledger[:, -1, LOWER] = -np.inf
            self.ledger[:, -1, UPPER] = np.where(self.remotest >= 0, room, np.inf)
