"""A limit on each point's distance from its centre."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cbopt.arrays import Bools, Floats, Ints, frozen
from cbopt.errors import InputError, TooLargeError
from cbopt.problem.geometry import Geometry
from cbopt.problem.labels import aligned_table
from cbopt.problem.pairs import Costs, DenseCosts
from cbopt.problem.rules.rule import (
    Grouping,
    Rule,
    Scope,
    Usage,
    Violation,
    amount,
    rounding_allowance,
    violation_of,
    with_fractions,
    with_infinities,
)
from cbopt.problem.validation import as_amount, as_numbers, filled_in
from cbopt.rationals import as_given, rational, rationals

_BEST_CENTER = 1e-5  # a centre counts as the best if no other can save this share of the load
_CENTER_PRECISION = 1e-12  # relative to a centre's coordinates, which have been rounded


@dataclass(frozen=True, eq=False, repr=False)
class Reach(Rule):
    """No point is farther than `limit` from its centre, in the metric's unit.

    A free centre stays its group's own best centre: it is not moved to bring a point within reach.

    Args:
        limit: The greatest distance that is allowed.
        distances: For a cost matrix, the distance of each pair. Unless given, they are those of
            `Distances`, or else the costs.

    Raises:
        InputError: From a solving call, if the limit is negative or `distances` do not fit.

    Example:
        >>> rule = cbopt.Reach(2, distances=[[1, 3], [1, 3]])
        >>> cbopt.assign([[5, 5], [5, 5]], rules=rule).labels.tolist()
        [0, 0]
    """

    limit: float
    distances: Any = None

    kind = "reach"

    def checked(self, scope: Scope) -> Self:
        limit = as_amount(self.limit, "Reach's limit")
        if scope.costs is None and scope.points is None:
            raise InputError("Data in parts cannot honour Reach; load it first.")
        if self.distances is None:
            return replace(self, limit=limit)
        if scope.costs is None:
            raise InputError(
                "Free centres are measured in the metric, so Reach takes no distances."
            )
        if not isinstance(scope.costs, DenseCosts):
            raise TooLargeError(
                "Reach takes no distances of its own for costs that are too many to hold; make "
                "the costs from them, by cbopt.Distances(distances, metric='precomputed')."
            )
        table = filled_in(self.distances)
        table = aligned_table(table, scope.row_names, scope.column_names, "distances")
        distances = as_numbers(table, "distances")
        if distances.shape != scope.costs.shape:
            raise InputError(
                f"distances must have the costs' shape, {scope.costs.shape}, not {distances.shape}."
            )
        if not distances.min() >= 0:
            row, column = np.argwhere(~(distances >= 0))[0]
            raise InputError(
                f"distances must be 0 or more, but row {row}, column {column} is "
                f"{distances[row, column]}."
            )
        return replace(self, limit=limit, distances=as_given(table, frozen(distances.copy())))

    def usage(self, scope: Scope, grouping: Grouping) -> Usage:
        labels, columns, centers = grouping
        if centers is None:
            own = self._measured(scope).at(np.arange(len(labels)), columns[labels])
        else:
            assert scope.points is not None
            own = _ruler(scope).own_costs(scope.points, centers, labels)
            own[own <= _precision(centers)] = 0.0
        farthest = np.zeros(len(columns))
        np.maximum.at(farthest, labels, own)
        most = np.full(len(columns), self.limit, float)
        return Usage("reach", farthest, np.zeros(len(columns)), most)

    def violation(self, scope: Scope, grouping: Grouping) -> Violation | None:
        if found := violation_of(self, self.usage(scope, grouping), scope, grouping.columns):
            return found
        if not (is_off := _off_center(scope, grouping)).any():
            return None
        cluster = scope.column(np.argmax(is_off))
        return Violation(
            1.0, f"Reach is measured from the best centre, and that of {cluster} is not"
        )

    def allowed_pairs(self, scope: Scope) -> Bools | None:
        if scope.costs is None:
            return None
        table, limit = self._measured(scope).matrix, float(self.limit)
        allowed = table <= limit + (0.0 if scope.is_exact else rounding_allowance(limit))
        if scope.is_exact:  # rounding keeps the order of numbers, unless it makes them equal
            given = scope.given_costs if self.distances is None else self.distances
            tied = (table if given is None else given)[table == limit]
            allowed[table == limit] = rationals(tied) <= rational(self.limit)
        return np.asarray(allowed)

    def only_forbids_pairs(self, scope: Scope) -> bool:
        return scope.costs is not None

    def restricted(self, costs: Costs) -> Costs:
        return costs.within(float(self.limit) + rounding_allowance(float(self.limit)))

    def obstacle(self, scope: Scope, pins: Ints | None) -> str:
        if scope.costs is None:
            return self._too_far_apart(scope, pins)
        row, nearest = self._measured(scope).dearest_row()
        if nearest > float(self.limit) + rounding_allowance(float(self.limit)):
            away, reach = amount(nearest), f"the reach is {amount(self.limit)}"
            return f"{scope.row(row)} is {away} from its nearest {scope.noun}, and {reach}"
        return ""

    @classmethod
    def restored(cls, arguments: dict[str, Any]) -> Self:
        arguments = with_fractions(arguments, "limit")
        if "distances" in arguments:
            arguments = arguments | {"distances": with_infinities(arguments["distances"])}
        return cls(**arguments)

    def _measured(self, scope: Scope) -> Costs:
        assert scope.costs is not None
        if self.distances is None:
            return scope.costs.distances
        return DenseCosts(np.asarray(self.distances, float))

    def _too_far_apart(self, scope: Scope, pins: Ints | None) -> str:
        """Two points that are more than twice the reach apart cannot share a centre."""
        points, ruler = scope.points, _ruler(scope)
        assert points is not None
        span = 2 * (self.limit + 2 * rounding_allowance(float(self.limit)) + _precision(points))
        twice = f"more than twice the reach of {amount(self.limit)} apart"

        def distances(rows: Any, row: Any) -> Floats:
            among = points[rows]
            return ruler.matrix(among, np.ones(len(among)), points[row, None])[:, 0]

        for group in np.unique(pins[pins >= 0]) if pins is not None else ():
            rows = np.flatnonzero(pins == group)
            one = rows[np.argmax(distances(rows, rows[0]))]
            if (apart := distances(rows, one)).max() > span:
                other = scope.row(rows[np.argmax(apart)])
                return f"{scope.row(one)} and {other} are pinned together, and lie {twice}"
        first = row = np.argmax(distances(slice(None), 0))
        nearest = np.full(len(points), np.inf)
        for _ in range(scope.k):
            nearest = np.minimum(nearest, distances(slice(None), row))
            if nearest[row := np.argmax(nearest)] <= span:
                return ""
        return (
            f"{scope.k + 1:,} points, such as {scope.row(first)} and {scope.row(row)}, all lie "
            f"{twice}, which is too many for {scope.groups}"
        )


def in_distances(rules: Iterable[Rule], distances: Callable[[], Floats]) -> list[Rule]:
    """For costs that were made from distances: each `Reach` gets those, unless it has its own."""
    return [
        replace(rule, distances=distances())
        if isinstance(rule, Reach) and rule.distances is None
        else rule
        for rule in rules
    ]


def _ruler(scope: Scope) -> Geometry:
    """The geometry whose cost is the plain distance."""
    assert scope.geometry is not None
    return scope.geometry._replace(p=1.0)


def _precision(vectors: Floats) -> float:
    return _CENTER_PRECISION * float(max(vectors.max(), -vectors.min()))


def _off_center(scope: Scope, grouping: Grouping) -> Bools:
    """Which centres are not their group's best.

    A load is convex and is least among its members. So no centre saves more than the load's slope
    times the distance to the farthest member.
    """
    (labels, columns, centers), points, weights = grouping, scope.points, scope.weights
    if centers is None or points is None or weights is None or scope.geometry is None:
        return np.zeros(len(columns), bool)  # only free centres can be off
    (p, radius), k, blur = scope.geometry, len(columns), _precision(centers)
    distances, offsets = _ruler(scope).own_costs(points, centers, labels), points - centers[labels]
    if radius:  # only the part along the surface moves a centre
        normals = centers[labels] / radius
        offsets -= normals * np.einsum("ij,ij->i", offsets, normals)[:, None]
    lengths, is_apart = np.linalg.norm(offsets, axis=1), distances > blur
    slopes = p * weights * np.maximum(distances, blur) ** (p - 1)
    pulls = np.where(is_apart, slopes / np.maximum(lengths, 1e-300 + blur), 0.0)
    gradients = np.column_stack([np.bincount(labels, pulls * axis, k) for axis in offsets.T])
    # A member at the centre can pull either way, and rounding blurs the pull of the others.
    doubt = np.bincount(labels, np.where(is_apart, p * pulls * blur, slopes), k)
    farthest = np.zeros(k)
    np.maximum.at(farthest, labels, np.where(weights > 0, distances, 0.0))
    savings = (np.linalg.norm(gradients, axis=1) - doubt) * farthest
    return np.asarray(savings > _BEST_CENTER * np.bincount(labels, weights * distances**p, k))
