"""A result, plain k-means and the plan that a user has today, measured alike to be compared."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cbopt.api.detours import entries, nearest_centers, nearest_sites
from cbopt.api.labels import at_best_centers, at_columns, kmeans_labels, score_labels, violations
from cbopt.arrays import Floats, Ints
from cbopt.control import Run
from cbopt.errors import InputError
from cbopt.problem import Geometry, MatrixProblem, PointProblem
from cbopt.problem.objective import Evaluation, Objective
from cbopt.problem.rules import Moves, Pinned, Reach, Rule, Rules, Usage
from cbopt.problem.rules.pinned import ByPosition
from cbopt.result import Result
from cbopt.status import tolerance_in_words

OWN, CURRENT, KMEANS = "Cost-balanced", "Current plan", "Plain k-means"
NEEDS_CONVEX_COSTS = "A current plan needs p of at least 1, to find its groups' best centres."
_ROUNDING = 1e-14  # as a share of a point's largest coordinate


class Plan(NamedTuple):
    title: str
    labels: Ints
    names: Sequence[str]
    loads: Floats
    heaviest: float  # the largest load, over its share if there are any
    centers: Floats | None  # where they are free
    sites: Ints | None  # where they are columns of a cost matrix
    usage: tuple[Usage, ...] = ()
    fault: str = ""  # such as "breaks Capacity"
    violations: tuple[str, ...] = ()  # where each of those rules is missed, and by how much
    bound: float = 0.0
    verdict: str = ""  # such as "optimal to within 1e-6"
    shares: Floats | None = None
    new_rows: int = 0  # which it had no group for, so that they joined the nearest

    def loads_at(self, level: float) -> Floats:
        """The load at which each group would count as that heavy."""
        return level * (np.ones(len(self.loads)) if self.shares is None else self.shares)

    def is_measured_like(self, other: "Plan") -> bool:
        return (self.shares is None) == (other.shares is None)

    def beside(self, own: "Plan", own_name: str) -> str:
        """How this plan stands to the result's own, with whatever makes that no fair match."""
        is_ratio = own.heaviest > 0 and self.heaviest < np.inf and self.is_measured_like(own)
        notes = [f"{self.heaviest / own.heaviest:.2f} x {own_name}"] if is_ratio else []
        if (count := len(self.loads)) != len(own.loads):
            notes.append(f"in {counted(count, 'group')}")
        if not self.is_measured_like(own):
            notes.append("with no shares")
        if self.new_rows:
            notes.append(f"with {self.new_rows:,} new at the nearest")
        if self.fault:
            notes.append(f"{'but ' * is_ratio}it {self.fault}")
        return ", ".join(notes)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def is_of_points(result: Result) -> bool:
    """Whether its costs come from coordinates, and not from a matrix."""
    return bool(result.parameters.get("metric", "precomputed") != "precomputed")


def has_free_centers(result: Result) -> bool:
    """Whether any labels can be given their best centres, which needs a convex cost."""
    return is_of_points(result) and result.parameters["p"] >= 1


def stores_distances(result: Result) -> bool:
    """Whether a reach has a whole matrix of them, so that the costs must be a matrix too."""
    return any(rule.distances is not None for rule in result.rules if isinstance(rule, Reach))


def own_plan(result: Result, names: Sequence[Any] | None = None) -> Plan:
    count = len(result.loads)
    if count == 0:
        raise InputError(f"The result is {result.status}, and has no groups to show.")
    names = result.names if names is None else names
    if len(names) != count:
        raise InputError(f"There are {len(names):,} names, for {count:,} groups.")
    return Plan(
        title=OWN,
        labels=np.asarray(result.labels),
        names=list(map(str, names)),
        loads=result.loads,
        heaviest=result.objective,
        centers=result.centers,
        sites=result.sites,
        usage=result.usage,
        bound=result.lower_bound,
        verdict=f"optimal{tolerance_in_words(result.tolerance)}" * (result.status == "optimal"),
        shares=result.shares,
    )


def kmeans_plan(result: Result, points: Floats) -> Plan:
    if not is_of_points(result):
        raise InputError("kmeans=True needs a result of cluster or bicriteria, on points.")
    labels = _numbered_like(kmeans_labels(result, points), result)
    count = result.parameters["k"]
    names = result.names if count == len(result.loads) else range(count)
    return _with_free_centers(KMEANS, result, points, labels, list(names), result.rules)


def current_plan(result: Result, points: Floats, groups: Sequence[Any]) -> Plan:
    """`groups` names each point's group, which is served from its own best centre. A point with
    None is new, and joins the nearest."""
    if not has_free_centers(result):
        raise InputError(NEEDS_CONVEX_COSTS)
    named = {group: name_of(group) for group in set(groups) if group is not None}
    names = sorted(set(named.values()), key=_numbers_first)
    if set(names) == set(own := list(map(str, result.names))):
        names = own  # so that each group meets its own limits
    places = dict(zip(named, _positions(list(named.values()), names).tolist(), strict=True))
    labels = np.array([places.get(group, -1) for group in groups])
    if (is_new := labels < 0).any():
        labels[is_new] = _nearest_groups(result, points, labels)
    try:
        rules = _for_today(result, names)
        plan = _with_free_centers(CURRENT, result, points, labels, names, rules)
    except InputError:  # a rule speaks of each of the result's groups, and these are others
        plan = _with_free_centers(CURRENT, result, points, labels, names, ())
        plan = plan._replace(fault="was not held to the rules")
    return plan._replace(new_rows=int(is_new.sum()))


def current_plan_at_sites(result: Result, costs: Any, columns: Ints, ids: Sequence[Any]) -> Plan:
    """`columns` has each row's site, or -1 for a new row. `ids` has a name for every column."""
    used = np.unique(columns[columns >= 0])
    if (is_new := columns < 0).any():
        columns = np.where(is_new, used[nearest_sites(costs, used)], columns)
    posed = MatrixProblem.checked(costs, held_pairs=np.inf if stores_distances(result) else 0)
    posed = posed if result.problem == "assign" else posed.choosing(len(used))
    shares = replace(result, sites=np.arange(len(ids))).shares
    found, rules = at_columns(posed, columns, result.rules, shares)
    sites = found.grouping.columns
    plan = _judged(CURRENT, result, found, rules, list(ids))
    return plan._replace(
        sites=sites,
        fault="uses a forbidden pair" if found.load == np.inf else plan.fault,
        shares=None if shares is None else shares[sites],
        new_rows=int(is_new.sum()),
    )


def site_columns(chosen: Sequence[Any], ids: Sequence[Any], argument: str) -> Ints:
    """The column of each site that `chosen` names."""
    cells, names = list(map(name_of, chosen)), list(map(name_of, ids))
    for name in dict.fromkeys(cells):
        if (count := names.count(name)) != 1:
            raise InputError(
                f"{name!r} in {argument} names {count} sites, not one; the ids are like "
                f"{names[0]!r}."
            )
    return _positions(cells, names)


def name_of(group: Any) -> str:
    """Spreadsheets and frames often turn 2 into 2.0."""
    whole = str(group).removesuffix(".0")
    return whole if whole.isdecimal() else str(group)


def row_costs(
    result: Result, plan: Plan, points: Floats, costs: Floats | None = None
) -> Floats | None:
    """What each row adds to its group's load; None without the matrix that would say."""
    if costs is not None and plan.sites is not None:
        return entries(costs, plan.sites[plan.labels])
    if plan.centers is None or not is_of_points(result):
        return None
    geometry = Geometry.named(result.parameters["metric"], result.parameters["p"])
    vectors, centers = geometry.embed(points), geometry.embed(plan.centers)
    travel = geometry.own_costs(vectors, centers, plan.labels)
    # A centre that lies on a point can miss it in the last digits, which a weight would magnify.
    travel[travel <= geometry.cost((_ROUNDING * abs(vectors).max(axis=1)).astype(float) ** 2)] = 0
    weights = 1.0 if result.weights is None else result.weights
    return np.asarray(weights * travel + (0.0 if result.service is None else result.service))


def overlapping(labels: Ints, others: Ints) -> dict[int, int]:
    """Groups, each with a partner of its own among the others, from the largest overlap down."""
    width = int(others.max()) + 1
    pairs, shared = np.unique(labels.astype(np.int64) * width + others, return_counts=True)
    partners: dict[int, int] = {}
    taken = set()
    for pair in pairs[np.argsort(-shared, kind="stable")].tolist():
        group, partner = divmod(pair, width)
        if group not in partners and partner not in taken:
            partners[group] = partner
            taken.add(partner)
    return partners


def _numbered_like(labels: Ints, result: Result) -> Ints:
    """k-means' own numbers mean nothing, so its groups take those of their partners."""
    if (count := len(result.loads)) != labels.max() + 1:
        return labels
    partners = overlapping(labels, np.asarray(result.labels))
    spare = iter(sorted(set(range(count)) - set(partners.values())))
    numbers = np.array([partners[it] if it in partners else next(spare) for it in range(count)])
    return np.asarray(numbers[labels])


def _with_free_centers(
    title: str, result: Result, points: Floats, labels: Ints, names: list[Any], rules: Any
) -> Plan:
    """These labels, under the costs and the shares of `result`."""
    geometry = Geometry.named(result.parameters["metric"], max(result.parameters["p"], 1))
    shares = _shares_of(list(map(str, names)), result)
    problem = PointProblem.checked(
        points, len(names), result.weights, geometry, Run().workers, rules, result.service
    ).aiming_at(Objective(shares=shares))
    found = at_best_centers(problem, labels)
    assert found.grouping.centers is not None
    plan = _judged(title, result, found, problem.rules, names)
    return plan._replace(centers=geometry.coordinates(found.grouping.centers), shares=shares)


def _judged(title: str, result: Result, found: Evaluation, rules: Rules, ids: list[Any]) -> Plan:
    """`ids` has a name for every column."""
    grouping, rows = found.grouping, result.details.get("client_ids")
    broken = violations(rules, grouping, rows, ids) if found.violation else ()
    return Plan(
        title=title,
        labels=grouping.labels,
        names=[str(ids[column]) for column in grouping.columns.tolist()],
        loads=found.loads,
        heaviest=float(found.load),
        centers=None,
        sites=None,
        usage=rules.usage(grouping),
        fault=_fault(broken),
        violations=broken,
    )


def _nearest_groups(result: Result, points: Floats, labels: Ints) -> Ints:
    """For the points without a label, by the centres of the others."""
    p, metric, is_old = result.parameters["p"], result.parameters["metric"], labels >= 0
    weights = None if result.weights is None else result.weights[is_old]
    centers, _ = score_labels(points[is_old], labels[is_old], p=p, metric=metric, weights=weights)
    geometry = Geometry.named(metric, p)
    return nearest_centers(geometry.embed(points[~is_old]), geometry.embed(centers), geometry)


def _for_today(result: Result, names: list[str]) -> list[Rule]:
    """The result's rules, for today's groups in this order. Moves are counted from that very plan,
    and under that rule a pin means a group's name."""
    rules = [rule for rule in result.rules if not isinstance(rule, Moves)]
    if len(rules) == len(result.rules):
        return rules
    places = [names.index(it) if it in names else len(names) for it in map(str, result.names)]
    return [
        Pinned(ByPosition({row: places[group] for row, group in rule.pins.items()}))
        if isinstance(rule, Pinned)
        else rule
        for rule in rules
    ]


def _shares_of(names: list[str], result: Result) -> Floats | None:
    """A group takes the share of the result's group of its name; other groups have none."""
    if result.shares is None or not set(names) <= set(own := list(map(str, result.names))):
        return None
    return result.shares[_positions(names, own)]


def _fault(broken: Sequence[str]) -> str:
    """Such as "breaks Capacity and Reach"."""
    rules = dict.fromkeys(text.split()[0] for text in broken)
    return f"breaks {' and '.join(rules)}" if rules else ""


def _positions(cells: list[str], names: list[str]) -> Ints:
    positions = {name: at for at, name in enumerate(names)}
    return np.array([positions[cell] for cell in cells])


def _numbers_first(name: str) -> tuple[float, str]:
    return (float(name) if name.isdecimal() else np.inf, name)
