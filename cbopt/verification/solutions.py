"""Measure a solution on the data: its loads, what it uses of each limit, and the rules it meets."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.errors import InputError
from cbopt.problem.rules import (
    Apart,
    Capacity,
    Connected,
    Grouping,
    Moves,
    Pinned,
    Reach,
    Rule,
    Together,
    Usage,
)
from cbopt.verification.checker.instance import Instance, unit_of
from cbopt.verification.facts import Facts, exactly, first_of_piece, leeway, rows_by

GLOBE_BLUR = 1e-9  # km; lost when a centre is written as latitude and longitude
_MOST_BITS = 50_000  # in the denominator of an `exact_objective` that no exact search gave


class Loads(NamedTuple):
    values: Floats
    noise: Floats  # how far rounded centres can move each


def loads_of(facts: Facts, grouping: Grouping) -> Loads:
    labels, columns, centers = grouping
    noise: Floats = np.zeros(len(columns))
    if centers is None:
        own: Any = facts.at_pairs(np.arange(facts.count), columns[labels])[0]
        own = own ** facts.problem.parameters.get("p", 1)  # which bicriteria's distances have
        return Loads(_sums(labels, own, len(columns)), noise)
    distances, p = _own_distances(facts, grouping), facts.p
    if facts.radius:
        # A point within the blur is at its centre. For any other, the blur is a share of its cost.
        is_at = distances <= GLOBE_BLUR
        blurs = 2 * p * GLOBE_BLUR * np.maximum(distances, GLOBE_BLUR) ** (p - 1)
        blurs[is_at], distances[is_at] = GLOBE_BLUR ** max(p, 1), 0.0
        noise = _sums(labels, facts.weights * blurs, len(columns))
    own = facts.weights * distances**p + facts.service
    return Loads(_sums(labels, own, len(columns)), noise)


def exact_loads(facts: Facts, grouping: Grouping, groups: Ints, *, is_bounded: bool) -> list[Any]:
    """Of these groups, in fractions; clusters are measured at their means. If `is_bounded`, a sum
    that would take long is refused."""
    labels, columns, _ = grouping
    given, loads = facts.problem.given, []
    for rows, column in ((np.flatnonzero(labels == group), columns[group]) for group in groups):
        if facts.is_held:
            numbers = [facts.given[rows] if facts.has_points else facts.given[rows, column]]
        else:
            numbers = [facts.at_pairs(rows, np.full(len(rows), column))[0]]
        if facts.has_points:
            service = np.broadcast_to(given.get("service", facts.service), facts.count)
            numbers += [given.get("weights", facts.weights)[rows], service[rows]]
        exact = [np.frompyfunc(exactly, 1, 1)(each) for each in numbers]
        if is_bounded and not all(unit_of(each.flat, _MOST_BITS) for each in exact):
            raise InputError("it states an exact objective that no search would add up")
        if facts.has_points and len(rows):
            cluster = dict(zip(("rows", "weights", "service"), map(list, exact), strict=True))
            instance = Instance({"problem": "cluster", "k": 1, **cluster})
            loads.append(Fraction(instance.load(0, range(len(rows)))))
        else:
            loads.append(Fraction(exact[0].sum()))
    return loads


def exact_objective(
    facts: Facts, grouping: Grouping, groups: Ints, *, is_bounded: bool
) -> Fraction:
    """The largest load over its share, among these groups."""
    loads = exact_loads(facts, grouping, groups, is_bounded=is_bounded)
    shares = (facts.exact_shares[column] for column in grouping.columns[groups])
    return Fraction(max(load / share for load, share in zip(loads, shares, strict=True)))


def counts_of(facts: Facts, grouping: Grouping) -> dict[str, int]:
    """The moves and the cut edges, where the rules count them."""
    columns, counts = grouping.columns[grouping.labels], {}
    if facts.today:
        counts["moves"] = facts.today.moves(dict(enumerate(columns.tolist())))
    if (pairs := facts.neighbours) is not None:
        cut = pairs[columns[pairs[:, 0]] != columns[pairs[:, 1]]]
        counts["cut_edges"] = len(np.unique(np.sort(cut, axis=1), axis=0))
    return counts


def usage_of(facts: Facts, rule: Rule, grouping: Grouping) -> Usage | None:
    labels, columns, centers = grouping
    pairs, count = (np.arange(facts.count), columns[labels]), len(columns)
    if isinstance(rule, Capacity):
        demands, least, most = facts.band(rule)
        used = _sums(labels, demands[pairs], count)
        return Usage(str(rule.name), used, least[columns], most[columns])
    if not isinstance(rule, Reach):
        return None
    if centers is None:
        own = facts.at_pairs(*pairs)[1] if rule.distances is None else rule.distances[pairs]
    else:
        own = _own_distances(facts, grouping)
        own[own <= _blur(centers)] = 0.0
    farthest = np.zeros(count)
    np.maximum.at(farthest, labels, own.astype(float))
    return Usage("reach", farthest, np.zeros(count), np.full(count, rule.limit, float))


def meets(facts: Facts, rule: Rule, grouping: Grouping) -> bool:
    labels, columns, centers = grouping
    if isinstance(rule, Pinned):
        return all(columns[labels[row]] == column for row, column in rule.pins.items())
    if isinstance(rule, Connected):
        pairs = rule.neighbours.pairs
        pieces = first_of_piece(pairs[labels[pairs[:, 0]] == labels[pairs[:, 1]]], len(labels))
        return len(np.unique(pieces)) == len(np.unique(labels))
    if isinstance(rule, Together):
        return all(len(set(labels[rows])) == 1 for rows in rows_by(rule.groups.codes))
    if isinstance(rule, Apart):
        return all(len(set(labels[rows])) == len(rows) for rows in rows_by(rule.groups.codes))
    if isinstance(rule, Moves):
        moves = counts_of(Facts(facts.problem, (rule,)), grouping)["moves"]
        return rule.at_most is None or moves <= rule.at_most
    usage = usage_of(facts, rule, grouping)
    assert usage is not None, "a rule needs a check of its own here"
    _, used, least, most = usage
    if (used > most + leeway(most)).any() or (used < least - leeway(least)).any():
        return False
    if isinstance(rule, Capacity):  # with a lower limit, all k groups exist
        return len(columns) == facts.k or not facts.band(rule).least.any()
    return centers is None or _are_best(facts, grouping)


def _sums(labels: Ints, values: Floats, count: int) -> Floats:
    return np.asarray(np.bincount(labels, values, count), np.float64)


def _own_distances(facts: Facts, grouping: Grouping) -> Floats:
    labels, _, centers = grouping
    assert centers is not None
    pieces = [facts.distances(facts.points[rows], centers[labels[rows]]) for rows in facts.blocks()]
    return np.concatenate(pieces)


def _blur(centers: Floats) -> float:
    return 1e-12 * float(abs(centers).max())


def _are_best(facts: Facts, grouping: Grouping) -> bool:
    """Reach is measured from a cluster's best centre. A load is convex and is least among its
    members, so no centre saves more than its slope times the distance to the farthest of them."""
    (labels, columns, centers), p, weights = grouping, facts.p, facts.weights
    assert centers is not None
    distances, blur, k = _own_distances(facts, grouping), _blur(centers), len(columns)
    offsets = facts.points - centers[labels]
    if facts.radius:  # a centre moves only along the surface
        normals = centers[labels] / facts.radius
        offsets -= normals * (offsets * normals).sum(axis=1, keepdims=True)
    slopes = p * weights * np.maximum(distances, blur) ** (p - 1)
    lengths = np.maximum(np.linalg.norm(offsets, axis=1), blur + 1e-300)
    pulls = np.where(distances > blur, slopes / lengths, 0.0)
    gradients = np.zeros(centers.shape)
    np.add.at(gradients, labels, pulls[:, None] * offsets)
    # A member at the centre can pull either way, and rounding blurs the pull of the others.
    doubts = np.bincount(labels, np.where(distances > blur, p * pulls * blur, slopes), k)
    farthest = np.zeros(k)
    np.maximum.at(farthest, labels, distances * (weights > 0))
    savings = (np.linalg.norm(gradients, axis=1) - doubts) * farthest
    return bool((savings <= 1.01e-5 * np.bincount(labels, weights * distances**p, k)).all())
