"""One chain's groups: labels, centres and a ledger. Each engine says how its centres move."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Array, Floats, Ints
from cbopt.problem.objective import Evaluation
from cbopt.search.choices import (
    LOAD,
    PRICE,
    TOTAL,
    Choices,
    Table,
    excess,
    in_doubt,
    shortlist,
)
from cbopt.search.graph import Graph

_BLOCK_COSTS = 1 << 18  # asked of a `table` at once; two megabytes
# The chance of relocating the heaviest group's centre. Under a lower limit, a group can be heavy
# only because it lies where points are few.
_HEAVIEST_CHANCE = 0.25

Judge = Callable[[Ints, Array], Evaluation]
"""Evaluates labels for all the points of a problem, given their columns or their rough centres."""


class Staying(NamedTuple):
    """Under `Moves`: each point's column today, and the price of leaving it."""

    homes: Ints
    price: float


class Candidate(NamedTuple):
    violation: float  # 0 where every rule holds
    value: float  # the heaviest load, or the second objective
    labels: Ints
    centers: Array  # columns or coordinates
    prices: Floats  # by group and amount

    def rank(self) -> tuple[float, float]:
        return self.violation, self.value


class Groups(ABC):
    places = 6  # in each point's choices
    has_regions = False  # whether it has `region` and `adopt`
    ceiling = math.inf  # a cost from here on forbids its pair
    unit = 0.0  # of which every load is a multiple
    judge: Judge | None = None  # only groups that hold a whole problem have one
    graph: Graph | None = None  # under `Connected`
    staying = Staying(np.zeros(0, np.int64), 0.0)  # for centres whose change is a move for all
    is_summed = False  # whether the sum of the loads is to be least, and not the heaviest
    edge_cost = 0.0  # what each cut edge adds to that sum

    def __init__(self, points: int, centers: Array, ledger: Floats, sizes: Floats) -> None:
        """`sizes` has a group's typical sum of each demand, which gives its price a scale."""
        self.centers, self.ledger, self.sizes = centers, ledger, np.where(sizes > 0, sizes, 1.0)
        self.labels, self.k = np.full(points, -1), len(ledger)
        self.points_per_group = points / self.k
        self.outside = np.zeros(ledger.shape[:2])  # the totals of points that are not here to move
        self.choices = Choices.blank(points, min(self.places, self.k), ledger.shape[1])

    @abstractmethod
    def table(self, rows: Ints, labels: Ints) -> Table:
        """What these points, which now have these labels, add to each group."""

    def evaluate(self, labels: Ints) -> Evaluation | None:
        return self.judge(labels, self.centers) if self.judge else None

    def value_of(self, evaluation: Evaluation) -> tuple[float, float]:
        """Its violation, and its objective."""
        return evaluation.violation_size, float(evaluation.load)

    def judged(self, labels: Ints) -> Candidate:
        """These labels by the judge, or else by the ledger; they must then be among the choices."""
        if evaluation := self.evaluate(labels):
            centers = evaluation.grouping.centers
            centers = self.centers.copy() if centers is None else centers
            return Candidate(*self.value_of(evaluation), labels, centers, self.prices.copy())
        places = (self.choices.groups == labels[:, None]).argmax(axis=1)
        amounts, ledger = self.choices.amounts[np.arange(len(labels)), places], self.ledger.copy()
        for at, added in enumerate(amounts.T):
            ledger[:, at, TOTAL] = self.outside[:, at] + np.bincount(labels, added, self.k)
        violation = float((excess(ledger) / self.sizes).max(initial=0))
        value = float((np.sum if self.is_summed else np.max)(ledger[:, LOAD, TOTAL]))
        return Candidate(violation, value, labels, self.centers.copy(), self.prices.copy())

    def point_labels(self, labels: Ints) -> Ints:
        """These labels, for the points of the problem."""
        return labels

    @property
    def columns(self) -> Array:
        """Each group's column in the problem."""
        return np.arange(self.k)

    def move_centers(self, temperature: float, state: Ints) -> None:  # noqa: B027 - given ones stay
        """Fit the centres to the labels, as far as the temperature asks."""

    def shake(self, rng: np.random.Generator) -> None:  # noqa: B027
        """Make a change that moving single points would never make."""

    def region(self, chosen: Ints, rows: Ints) -> "Groups":
        """These groups and their points as a problem of their own, which the ledger judges."""
        raise NotImplementedError

    def adopt(self, region: Any, chosen: Ints) -> None:
        """Take over the centres of a region."""
        raise NotImplementedError

    def resume(self, candidate: Candidate) -> None:
        self.labels, self.centers = candidate.labels.copy(), candidate.centers.copy()
        self.prices[:] = candidate.prices

    def list_choices(self, cut: float = math.inf) -> None:
        """Bring the choices and the ledger's totals up to date."""
        self.totals[:], step = self.outside, max(_BLOCK_COSTS // self.k, 1)
        for start in range(0, len(self.labels), step):
            labels, choices = (
                self.labels[start:][:step],
                self.choices.take(slice(start, start + step)),
            )
            table = self.table(np.arange(start, start + len(labels)), labels)
            shortlist(table, self.ledger, cut, labels, choices)

    def core(self, points_per_group: int) -> "Core":
        """The points that are most in doubt."""
        self.list_choices()
        return Core(self, in_doubt(self.choices, self.k, points_per_group), self.totals)

    @property
    def totals(self) -> Floats:
        return self.ledger[:, :, TOTAL]

    @property
    def prices(self) -> Floats:
        return self.ledger[:, :, PRICE]

    @property
    def level(self) -> float:
        return float(self.prices[:, LOAD] @ self.totals[:, LOAD] / self.prices[:, LOAD].sum())

    @property
    def violations(self) -> Floats:
        """For each demand, the worst excess as a share of a typical group's sum."""
        return np.asarray(excess(self.ledger).max(axis=0) / self.sizes)

    def estimated(self) -> Candidate:
        """The present state, valued at about the heaviest load that meeting its limits leaves."""
        self.list_choices()
        repairs = (abs(self.prices[:, 1:]) * excess(self.ledger)).sum() / self.prices[:, LOAD].sum()
        value = self.level if self.is_summed else (self.level + self.totals[:, LOAD].max()) / 2
        value = (value + repairs) * (1 + self.violations.sum())
        return Candidate(0.0, value, self.labels.copy(), self.centers.copy(), self.prices.copy())

    def donor_and_point(self, first: int, rng: np.random.Generator) -> tuple[int, int]:
        """For a relocation: a group from `first` on that is little needed, and a point in need."""
        self.list_choices()
        worth = np.argsort((self.prices * self.totals).sum(axis=1))
        donors = worth[worth >= first]
        donor = donors[int(len(donors) * rng.random() ** 2)]
        if rng.random() < _HEAVIEST_CHANCE:
            donor = first + np.argmax(self.totals[first:, LOAD])
        needs = self.choices.amounts[:, 0, LOAD] * (self.labels != donor)
        is_needy = self.labels == worth[-1 - int(self.k * rng.random() ** 3)]
        needs = needs * is_needy if needs[is_needy].any() else needs
        return int(donor), int(np.argmax((needs + 1e-300) / rng.exponential(size=len(needs))))

    def hand_over(self, donor: int, point: int) -> None:
        """The donor's centre has moved to the point: its members leave, and it gets new prices."""
        self.prices[donor] = self.prices[self.labels[point]]
        self.labels[(self.labels == donor) | (self.labels == self.labels[point])] = -1


class Core(Groups):
    """Some of the points of `whole`. The others, and the centres, stay where they are."""

    def __init__(self, whole: Groups, rows: Ints, totals: Floats) -> None:
        """`totals` are those of the groups with all their points."""
        self.whole, self.rows, self.places, self.unit = whole, rows, whole.places, whole.unit
        super().__init__(len(rows), whole.centers, whole.ledger.copy(), whole.sizes)
        self.labels, self.points_per_group = whole.labels[rows], whole.points_per_group
        self.is_summed = whole.is_summed
        self.list_choices()
        self.outside = totals - self.totals
        self.totals[:] = totals

    def table(self, rows: Ints, labels: Ints) -> Table:
        return self.whole.table(self.rows[rows], labels)
