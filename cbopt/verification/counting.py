"""Whether mere counting shows that nothing meets the rules."""

from collections import Counter

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.problem.rules.partners import Partners
from cbopt.verification.facts import Band, Facts, leeway
from cbopt.verification.matrix_bounds import has_job_of


def shows_no_solution(facts: Facts) -> bool:
    if any(_is_out_of_band(facts, band) for band in facts.bands):
        return True
    if _partners_clash(facts) or _too_many_must_move(facts):
        return True
    if facts.has_points:
        return facts.reach < np.inf and _are_too_far_apart(facts)
    return len(facts.fixed) > facts.k or has_job_of(facts, np.inf)


def _partners_clash(facts: Facts) -> bool:
    """Rows that belong together are pinned apart or must be apart, or more than k must be apart."""
    if not facts.of(Partners):
        return False
    pinned = {(facts.bundles[row], group) for row, group in facts.pins.items()}
    return len(pinned) > len(dict(pinned)) or any(
        len(rows) > min(facts.k, len(set(facts.bundles[rows]))) for rows in facts.apart
    )


def _too_many_must_move(facts: Facts) -> bool:
    if facts.today is None or facts.most_moves is None:
        return False
    if facts.has_points:
        return facts.today.moves({}) > facts.most_moves
    sizes = Counter(group for group in facts.today.groups if group is not None)
    homed = [size for group, size in sizes.most_common() if facts.today.homes[group] is not None]
    return sizes.total() - sum(homed[: facts.k]) > facts.most_moves  # only k columns open


def _is_out_of_band(facts: Facts, band: Band) -> bool:
    def largest_sum(values: Floats) -> float:
        """Over k columns that include those that the caller has fixed."""
        fixed = list(facts.problem.parameters.get("fixed", []))
        others = -np.sort(-np.delete(values, fixed))
        return float(values[fixed].sum() + others[: facts.k - len(fixed)].sum())

    demands, least, most = band
    rows, columns = np.array(list(facts.pins.items()), int).reshape(-1, 2).T
    return bool(
        demands.min(axis=1).sum() > largest_sum(most) * (1 + 5e-13)
        or demands.max(axis=1).sum() < -largest_sum(-least) * (1 - 5e-13)
        or (demands > most).all(axis=1).any()
        or (np.bincount(columns, demands[rows, columns], facts.width) > most).any()
    )


def _are_too_far_apart(facts: Facts) -> bool:
    """No centre reaches two points that are more than twice the reach apart. It is enough to find
    two that are pinned together, or k + 1 that all are that far from each other."""
    points = facts.points
    span = 2 * (facts.reach + leeway(facts.reach) + 5e-13 * float(abs(points).max()))

    def farthest(rows: Ints | slice, row: int) -> tuple[int, float]:
        distances = facts.distances(points[rows], points[row])
        return int(distances.argmax()), distances.max()

    for group in set(facts.pins.values()):
        rows = np.array([row for row, pin in sorted(facts.pins.items()) if pin == group])
        if farthest(rows, rows[farthest(rows, rows[0])[0]])[1] > span:
            return True
    row, nearest = farthest(slice(None), 0)[0], np.full(len(points), np.inf)
    for _ in range(facts.k):
        nearest = np.minimum(nearest, facts.distances(points, points[row]))
        if nearest[row := int(nearest.argmax())] <= span:
            return False
    return True
