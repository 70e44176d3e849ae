"""The `Problem`: built at the edge from a caller's arguments, and passed down whole.

The `checked` constructors validate. The plain ones are for subproblems that an engine derives.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import numpy as np

from cbopt.arrays import Floats, Ints, frozen, sums_by
from cbopt.control.workers import Workers
from cbopt.errors import InputError
from cbopt.problem.amounts import Tally, open_with_amounts
from cbopt.problem.costs import Distances, costs_of, rules_for
from cbopt.problem.dask_parts import is_distributed, open_parts
from cbopt.problem.exact_costs import ExactCosts
from cbopt.problem.fixed_sites import fixed_columns
from cbopt.problem.geometry import Geometry
from cbopt.problem.labels import aligned, as_pandas, column_labels, row_labels
from cbopt.problem.maps import attribute, is_map, shapes_of
from cbopt.problem.objective import Evaluation, Objective
from cbopt.problem.pairs import Costs, DenseCosts, is_large
from cbopt.problem.parts import MemoryParts, Parts
from cbopt.problem.rules import Capacity, Grouping, Limits, Rule, Rules, Scope, listed
from cbopt.problem.rules.ruleset import with_attributes
from cbopt.problem.validation import (
    as_costs,
    as_group_count,
    as_service,
    as_weights,
    check_matrix_fits,
    counting_in_full,
    filled_in,
    is_sparse,
)
from cbopt.rationals import as_given, rationals

_MOST_DIVIDED = 20_000  # costs that are divided by their shares in fractions, unless asked for


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Split the rows into k groups so that the heaviest load is least."""

    kind: str  # "cluster", "assign", "locate" or "bicriteria"
    k: int
    data: Floats | None = None  # as the caller gave it, if it is in memory
    parameters: Mapping[str, Any] = field(default_factory=dict)  # what a result records of it
    row_names: Any = None  # the caller's index, if the data was a frame
    column_names: Any = None
    rules: Rules = field(default_factory=Rules)
    objective: Objective = field(default_factory=Objective)
    shapes: Any = None  # a polygon per row, if the data was a map of them; see `shapes_of`
    is_exact: bool = False  # whether neither the optimum nor a rule is to have any tolerance
    # The caller's own "data", "weights" or "service", where no floats stand for them.
    given: Mapping[str, Any] = field(default_factory=dict)

    def named_like(self, frame: Any) -> Self:
        return replace(self, row_names=row_labels(frame), column_names=column_labels(frame))

    @property
    def scope(self) -> Scope:
        raise NotImplementedError

    @property
    def limits(self) -> Limits:
        """Those of its capacities, if it has any."""
        return (self.rules or Rules(self.scope)).limits

    def aiming_at(self, declared: Objective) -> Self:
        """This problem with a caller's objective, checked. It comes after the rules."""
        if not declared.is_ranked and declared.shares is None:
            return self
        objective = declared.checked(self.rules.scope if self.rules else self.scope, self.rules)
        return replace(self, objective=objective, parameters={**self.parameters, **objective.given})

    def evaluated(self, grouping: Grouping, loads: Floats) -> Evaluation:
        """How every engine scores a solution, whose groups have these loads."""
        load = float((loads / self.objective.shares_at(grouping.columns)).max())
        return Evaluation(grouping, loads, load, self.rules.violation(grouping))

    @property
    def table(self) -> Floats:
        assert self.data is not None, "only the search works on data in parts"
        return self.data


@dataclass(frozen=True, eq=False, kw_only=True)
class PointProblem(Problem):
    """Centres are free, and a cost is weight x distance^p + service."""

    kind: str = "cluster"
    parts: Parts
    geometry: Geometry
    is_weighted: bool = False
    service: Floats | Tally | None = None
    attributes: Any = None  # the map, if the data was one, whose columns rules may name

    @classmethod
    def checked(
        cls,
        points: Any,
        k: Any,
        weights: Any,
        geometry: Geometry,
        workers: Workers,
        rules: Any = None,
        service: Any = None,
        *,
        is_exact: bool = False,
    ) -> "PointProblem":
        data, rules, given = None, listed(rules), {}
        if is_distributed(points):
            parts, rules, service = _opened(points, weights, geometry, workers, rules, service)
        else:
            data = geometry.checked(points)
            weights = attribute(points, weights, "weights")
            service = attribute(points, service, "service")
            vectors = geometry.embed(data) if geometry.radius else data
            checked = np.broadcast_to(1.0, len(data))  # which takes no memory
            if weights is not None:
                checked = as_weights(weights, len(data), labels=row_labels(points))
            parts = MemoryParts(vectors, checked, workers)
            geometry.check_range(vectors, checked)
            labels = row_labels(points)
            given = {} if is_map(points) else _rounded("data", points, data)
            if weights is not None:
                given |= _rounded("weights", aligned(weights, labels, "weights"), checked)
        k = as_group_count(k, parts.count, "points")
        problem = cls(
            k=k,
            data=data,
            parameters={"k": k, "p": geometry.p, "metric": geometry.metric},
            parts=parts,
            geometry=geometry,
            is_weighted=weights is not None,
            service=service if data is None else None,
            is_exact=is_exact,
            given=given,
        )
        if service is not None and data is not None:
            problem = problem.serving(service, row_labels(points))
        return problem.named_like(points).under(rules)

    def serving(self, service: Any, labels: Any) -> "PointProblem":
        """This problem with a caller's service costs, checked. A Series follows `labels`."""
        checked = as_service(service, len(self.table), labels)
        stated = aligned(service, labels, "service") if np.ndim(service) else [service]
        given = {**self.given, **_rounded("service", stated, checked[: len(stated)])}
        return replace(self, service=checked, given=given)

    def named_like(self, frame: Any) -> Self:
        named = super().named_like(frame)
        if not is_map(frame):
            return named
        return replace(named, shapes=shapes_of(frame, self.geometry.metric), attributes=frame)

    def under(self, rules: Any) -> "PointProblem":
        """This problem with a caller's rules, checked."""
        if not (rules := with_attributes(rules, self.attributes)):
            return self
        return replace(self, rules=Rules.checked(rules, self.scope))

    @property
    def scope(self) -> Scope:
        return Scope(
            kind=self.kind,
            rows=self.parts.count,
            columns=self.k,
            k=self.k,
            row_names=self.row_names,
            geometry=self.geometry,
            points=None if self.data is None else self.points,
            weights=None if self.data is None else self.weights,
            shapes=self.shapes,
            is_exact=self.is_exact,
        )

    @property
    def is_plain(self) -> bool:
        """Whether there are no rules, no service costs and no shares."""
        return not self.rules and self.service is None and self.objective.shares is None

    @property
    def mean_service(self) -> float:
        """The service cost of the average cluster."""
        if self.service is None:
            return 0.0
        total = self.service.total if isinstance(self.service, Tally) else self.service.sum()
        return float(total) / self.k

    def loads(self, labels: Ints, centers: Floats) -> Floats:
        travel = self.geometry.loads(self.points, self.weights, centers, labels)
        if self.service is None:
            return travel
        return np.asarray(travel + np.bincount(labels, self.service, len(centers)))

    @property
    def in_memory(self) -> MemoryParts:
        assert isinstance(self.parts, MemoryParts), "only the search works on data in parts"
        return self.parts

    @property
    def points(self) -> Floats:
        """In Euclidean space; see `Geometry.embed`."""
        return self.in_memory.points

    @cached_property
    def weights(self) -> Floats:
        return frozen(self.in_memory.weights)

    @property
    def as_given(self) -> tuple[Any, Any, Any]:
        """The points, weights and service costs: floats where those lose nothing."""
        service = self.given.get("service", 0.0 if self.service is None else self.service)
        return (
            self.given.get("data", self.table),
            self.given.get("weights", self.in_memory.weights),
            np.broadcast_to(service, len(self.table)),
        )

    def costs_at(self, centers: Floats) -> Floats:
        return frozen(self.geometry.matrix(self.points, self.weights, centers))


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixProblem(Problem):
    """Centres are columns of a cost matrix: all of them, or k that include the fixed ones."""

    source: Costs  # as the caller gave them; `data` has them too if they are held as a matrix
    effective: Costs  # over each column's share, and inf where a rule forbids the pair
    initial_loads: Floats  # what each column carries already; only subproblems have any
    fixed: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    exact: ExactCosts | None = None  # where `optimal` may have no tolerance; see `judged_exactly`
    is_large: bool = False  # whether it is to be solved from near candidates alone
    origin: Distances | None = None  # if the caller gave those, which rules can learn from

    @classmethod
    def assignment(
        cls, costs: Floats | Costs, initial_loads: Floats | None = None
    ) -> "MatrixProblem":
        source = costs if isinstance(costs, Costs) else DenseCosts(frozen(costs))
        machines = source.shape[1]
        return cls(
            kind="assign",
            k=machines,
            data=None if isinstance(costs, Costs) else costs,
            source=source,
            effective=source,
            initial_loads=np.zeros(machines) if initial_loads is None else initial_loads,
        )

    @classmethod
    def checked(cls, costs: Any, held_pairs: float = math.inf) -> "MatrixProblem":
        """`Distances` and sparse arrays become a matrix, unless they are large and have more than
        `held_pairs`."""
        table = costs
        if isinstance(costs, Distances) or is_sparse(costs):
            shape = costs.shape
            is_held = len(shape) != 2 or not is_large(*shape) or math.prod(shape) <= held_pairs
            with counting_in_full(is_held):  # only a matrix can keep numbers that floats round
                source = costs_of(costs)
            if isinstance(source, DenseCosts):
                table = source.matrix
            elif is_held:
                check_matrix_fits(*shape)
                table = np.asarray(filled_in(costs))
            else:
                return replace(cls.assignment(source), is_large=True).named_like(costs)
        problem = cls.assignment(as_costs(table)).named_like(costs)
        return replace(problem, given=_rounded("data", table, problem.costs))

    @classmethod
    def checked_location(cls, costs: Any, k: Any, fixed: Any = None) -> "MatrixProblem":
        return cls.checked(costs).choosing(k, fixed)

    def choosing(self, k: Any, fixed: Any = None) -> "MatrixProblem":
        """This assignment as a choice of k sites, with a caller's arguments checked."""
        k = as_group_count(k, self.k, "sites")
        must_open = np.unique(fixed_columns(fixed, self.column_names, self.k))
        if len(must_open) > k:
            raise InputError(f"{len(must_open)} sites are fixed, which is more than k = {k}.")
        parameters = {"k": k, "fixed": must_open.tolist()}
        return replace(self, kind="locate", k=k, fixed=must_open, parameters=parameters)

    def named_like(self, frame: Any) -> Self:
        if isinstance(frame, Distances):
            return replace(self, row_names=frame.index, column_names=frame.columns, origin=frame)
        return super().named_like(frame)

    @property
    def costs(self) -> Floats:
        """The effective costs as a matrix, for the methods that need one."""
        return self.effective.matrix

    def with_costs(self, costs: Floats) -> Self:
        """With other effective costs."""
        return replace(self, effective=DenseCosts(costs))

    def under(self, rules: Any) -> "MatrixProblem":
        """This problem with a caller's rules, checked. A site that has a pin is fixed."""
        if not (rules := rules_for(self.origin, rules, is_held=self.data is not None)):
            return self
        checked, fixed = Rules.checked(rules, self.scope), self.fixed
        if self.kind == "locate" and checked.pins is not None:
            fixed = np.union1d(fixed, checked.pins[checked.pins >= 0])
        return replace(self, rules=checked, effective=checked.costs, fixed=fixed)

    @property
    def scope(self) -> Scope:
        return Scope(
            kind=self.kind,
            rows=len(self.effective),
            columns=self.effective.shape[1],
            k=self.k,
            row_names=self.row_names,
            column_names=self.column_names,
            costs=self.effective,
            fixed=self.fixed,
            is_exact=self.is_exact,
            given_costs=self.given.get("data"),
        )

    def aiming_at(self, declared: Objective) -> Self:
        """With its costs divided by the shares, so that no search or bound need know of them."""
        problem = super().aiming_at(declared)
        if problem.objective.shares is None:
            return problem
        return replace(problem, effective=self.effective.divided(problem.objective.shares_at()))

    def judged_exactly(self) -> "MatrixProblem":
        """This problem with its exact costs, if they are asked for, have a unit, or were given as
        numbers that no floats stand for. On other data `optimal` keeps its tolerance."""
        if self.is_large:
            return self
        shares, given = self.objective.shares, self.given.get("data")
        exact = ExactCosts.of(self.costs if shares is None else self.table, given)
        is_cheap = shares is None or self.costs.size <= _MOST_DIVIDED
        if not (self.is_exact or self.given or (exact.unit and is_cheap)):
            return self
        if shares is None:
            return replace(self, exact=exact)
        quotients = rationals(exact.numbers) / (rationals(shares) * Fraction(1))
        quotients[np.isinf(self.costs)] = np.inf
        costs = frozen(quotients.astype(np.float64))
        rounded = _rounded("data", quotients, costs).get("data")
        return replace(self.with_costs(costs), exact=ExactCosts.of(costs, rounded))

    def at_sites(self, sites: Ints) -> "MatrixProblem":
        """The assignment that is left once these sites are chosen, without its capacities."""
        return MatrixProblem.assignment(self.effective.block(slice(None), sites))

    def loads(self, labels: Ints) -> Floats:
        return np.asarray(self.initial_loads + _column_loads(self.effective, labels))

    def evaluate(self, labels: Ints, sites: Ints) -> Evaluation:
        """The solution in which row j goes to sites[labels[j]]."""
        grouping, loads = Grouping(labels, sites), self.loads(sites[labels])[sites]
        if self.objective.shares is not None:
            given = _column_loads(self.source, sites[labels])[sites]
            loads = np.where(loads < np.inf, given, np.inf)
        return self.evaluated(grouping, loads)


def _column_loads(costs: Costs, columns: Ints) -> Floats:
    return sums_by(columns, costs.at(np.arange(len(columns)), columns), costs.shape[1])


def _rounded(name: str, values: Any, floats: Floats) -> dict[str, Any]:
    """An entry for `Problem.given`, if these floats lose something."""
    exact = as_given(as_pandas(values), floats)
    return {} if exact is floats else {name: exact}


def _opened(
    points: Any, weights: Any, geometry: Geometry, workers: Workers, rules: list[Rule], service: Any
) -> tuple[Parts, list[Rule], Tally | None]:
    """Data in parts, with a tally in place of each demand and of the service costs."""
    demanding = [rule for rule in rules if isinstance(rule, Capacity) and rule.demand is not None]
    amounts = [rule.demand for rule in demanding] + [service] * (service is not None)
    if not amounts:
        return open_parts(points, weights, geometry, workers), rules, None
    parts, tallies = open_with_amounts(points, weights, amounts, geometry, workers)
    tallied: dict[Rule, Rule] = {
        rule: replace(rule, demand=tally) for rule, tally in zip(demanding, tallies, strict=False)
    }
    rules = [tallied.get(rule, rule) for rule in rules]
    return parts, rules, None if service is None else tallies[-1]
