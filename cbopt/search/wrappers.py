"""Groups that add one thing to any engine's groups, so that no engine need know of it."""

import numpy as np

from cbopt.arrays import Array, Floats, Ints
from cbopt.problem.objective import Evaluation
from cbopt.problem.rules import Moves, Scope
from cbopt.problem.rules.labelling import MISSING
from cbopt.search.choices import POOLED, PRICE, Table, with_amount
from cbopt.search.groups import Candidate, Groups, Staying


class Wrapper(Groups):
    """The `inner` groups move the centres. This class keeps the two in step."""

    shared = slice(None)  # the amounts of this ledger that are the inner one's

    def __init__(self, inner: Groups, labels: Ints, ledger: Floats, sizes: Floats) -> None:
        self.inner, self.places, self.graph = inner, inner.places, inner.graph
        self.unit, self.ceiling = inner.unit, inner.ceiling
        super().__init__(len(labels), inner.centers, ledger, sizes)
        self.labels = labels.copy()

    def inward(self, labels: Ints) -> Ints:
        """These labels as the inner groups have them."""
        return labels

    def outward(self, labels: Ints) -> Ints:
        return labels

    def point_labels(self, labels: Ints) -> Ints:
        return self.inner.point_labels(self.inward(labels))

    @property
    def columns(self) -> Array:
        return self.inner.columns

    def evaluate(self, labels: Ints) -> Evaluation | None:
        return self.inner.evaluate(self.inward(labels))

    def move_centers(self, temperature: float, state: Ints) -> None:
        self._tell_inner()
        self.inner.move_centers(temperature, state)
        self._follow_inner()

    def shake(self, rng: np.random.Generator) -> None:
        self._tell_inner()
        self.inner.shake(rng)
        self._follow_inner()

    def resume(self, candidate: Candidate) -> None:
        labels, prices = self.inward(candidate.labels), candidate.prices[:, self.shared]
        self.inner.resume(candidate._replace(labels=labels, prices=prices))
        self._follow_inner()
        self.prices[:] = candidate.prices

    def _tell_inner(self) -> None:
        self.inner.labels = self.inward(self.labels)
        self.inner.ledger[:] = self.ledger[:, self.shared]

    def _follow_inner(self) -> None:
        self.labels, self.centers = self.outward(self.inner.labels), self.inner.centers
        self.ledger[:, self.shared] = self.inner.ledger


class Realigned(Wrapper):
    """Under `Moves`: one more amount, which is 1 away from home, and whose limit is pooled."""

    shared = slice(-1)

    def __init__(self, inner: Groups, moves: Moves, scope: Scope) -> None:
        self.moves, self.scope, ledger = moves, scope, with_amount(inner.ledger)
        ledger[:, -1, POOLED] = np.inf if moves.at_most is None else moves.at_most
        super().__init__(
            inner, inner.labels, ledger, np.append(inner.sizes, inner.points_per_group)
        )
        self.is_contested, self.homes = len(moves.open_labels(scope)) > 0, moves.homes(scope)
        self._match_names()

    def table(self, rows: Ints, labels: Ints) -> Table:
        costs, demands = self.inner.table(rows, labels).dense()
        homes = self.homes[rows, None]
        moved = (homes != self.columns) & (homes != MISSING)
        return Table.of(costs, np.concatenate([demands, moved[:, :, None]], axis=2))

    def _tell_inner(self) -> None:
        super()._tell_inner()
        self.inner.staying = Staying(self.homes, float(self.ledger[0, -1, PRICE]))

    def _follow_inner(self) -> None:
        super()._follow_inner()
        self._match_names()

    def _match_names(self) -> None:
        if self.is_contested and self.labels.min() >= 0:
            self.homes = self.moves.homes(self.scope, self.labels)
