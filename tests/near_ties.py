"""Generated tiny instances with near ties, and their optima by brute force in fractions.

The optima use nothing of cbopt. The tests solve some of the instances, and the benchmark 1,000.
"""

import itertools
import math
import random
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import cbopt

SCALES = (1, 10**3, 10**6, 10**8, 10**12, 2**52, 10**17, 2**63, 2**70)
# How a whole number is given to cbopt, and what that stands for.
FORMS = {
    "whole": (lambda n: n, Fraction),
    "sevenths": (lambda n: Fraction(n, 7), Fraction),
    "odd fractions": (lambda n: Fraction(n, 10**9 + 7) + Fraction(n % 3, 3**40), Fraction),
    "decimals": (lambda n: Decimal(f"{n}e-2"), Fraction),
    "floats": (lambda n: n % 10**14 / 100, lambda x: Fraction(repr(x))),
}


class Instance(NamedTuple):
    problem: str
    k: int
    data: list
    options: dict
    capacity: dict | None
    reach: object
    pins: dict
    pairs: list | None
    read: object

    @property
    def rules(self):
        rules = [cbopt.Capacity(**self.capacity)] if self.capacity else []
        rules += [cbopt.Reach(self.reach)] if self.reach is not None else []
        rules += [cbopt.Connected(self.pairs)] if self.pairs else []
        return rules + ([cbopt.Pinned(self.pins)] if self.pins else [])

    def solve(self, method="exact"):
        k = () if self.problem == "assign" else (self.k,)
        call = getattr(cbopt, self.problem)
        return call(self.data, *k, method=method, rules=self.rules, threads=1, **self.options)


def instance(seed):
    rng = random.Random(seed)
    problem, scale = ("assign", "locate", "cluster")[seed % 3], rng.choice(SCALES)
    (give, read), count, k = rng.choice(list(FORMS.values())), rng.randint(4, 7), rng.choice([2, 3])
    columns, options, spread = k + (problem == "locate") * rng.randint(1, 2), {}, rng.choice([2, 9])

    def near(multiple):
        return give(multiple * scale + rng.randint(0, spread))

    if problem == "cluster":  # near a few corners of a grid, so that many clusters are alike
        axes, corners = rng.randint(1, 3), rng.choice([(0, 1), (1,), (0, 1, 2)])
        data = [[near(rng.choice(corners)) for _ in range(axes)] for _ in range(count)]
        if rng.random() < 0.4:
            options["weights"] = [near(1) if rng.random() < 0.8 else 0 for _ in range(count)]
        if rng.random() < 0.25:
            options["service"] = [near(scale * rng.randint(0, 1)) for _ in range(count)]
        reach = rng.choice([near(1), give(scale // 2 + 1), give(spread // 2), give(spread)])
    else:
        sizes = [rng.choice([1, 1, 2, 3]) for _ in range(count)]
        data = [[near(size) for _ in range(columns)] for size in sizes]
        if rng.random() < 0.2:  # identical machines
            data = [[row[0]] * columns for row in data]
        reach = rng.choice(data[sizes.index(max(sizes))])
        for row in data:
            if rng.random() < 0.15:
                row[rng.randrange(columns)] = math.inf
    capacity = pairs = None
    if has_rules := rng.random() < 0.5:
        if rng.random() < 0.6:
            demand, share = [near(1) for _ in range(count)], -(-count // k)
            limit = give(share * (scale + spread // 2))
            limits = [
                {"at_most": limit},
                {"at_least": near(count // k)},
                {"within": Fraction(1, 3)},
            ]
            capacity = {"demand": demand, **rng.choice(limits)}
        if rng.random() < 0.35:
            pairs = [(j, rng.randrange(j)) for j in range(1, count)] + [(0, count - 1)]
    pins = (
        {rng.randrange(count): rng.randrange(columns)} if has_rules and rng.random() < 0.3 else {}
    )
    reach = reach if has_rules and rng.random() < 0.35 else None
    return Instance(problem, k, data, options, capacity, reach, pins, pairs, read)


def heaviest_load(posed):
    """A function from the open groups and each row's group to the heaviest load, or inf."""
    read, count = posed.read, len(posed.data)
    rows = [[math.inf if x == math.inf else read(x) for x in row] for row in posed.data]
    weights = [read(w) if w else 0 for w in posed.options.get("weights", [])] or [1] * count
    service = [read(s) for s in posed.options.get("service", [])] or [0] * count
    reach = math.inf if posed.reach is None else read(posed.reach)

    @cache
    def load(group, members):
        pinned = {j for j, pin in posed.pins.items() if pin == group}
        if not (pinned <= set(members) and _holds(posed, members) and _is_whole(posed, members)):
            return math.inf
        if posed.problem != "cluster":
            costs = [rows[j][group] for j in members]
            return sum(costs) if max(costs, default=0) <= reach else math.inf
        points, masses = [rows[j] for j in members], [weights[j] for j in members]
        if not any(masses):
            is_within = reach == math.inf or _least_radius_squared(points) <= reach**2
            return sum(service[j] for j in members) if is_within else math.inf
        mean = [
            sum(m * x for m, x in zip(masses, axis, strict=True)) / sum(masses)
            for axis in zip(*points, strict=True)
        ]
        away = [_squared(point, mean) for point in points]
        travel = sum(m * d for m, d in zip(masses, away, strict=True))
        return travel + sum(service[j] for j in members) if max(away) <= reach**2 else math.inf

    def heaviest(groups, labels):
        if not set(posed.pins.values()) <= set(groups):
            return math.inf
        return max(load(i, tuple(j for j in range(count) if labels[j] == i)) for i in groups)

    return heaviest


def optimum(posed):
    heaviest, columns = heaviest_load(posed), len(posed.data[0])
    choices = itertools.combinations(
        range(columns if posed.problem == "locate" else posed.k), posed.k
    )
    return min(
        heaviest(groups, labels)
        for groups in choices
        for labels in itertools.product(groups, repeat=len(posed.data))
    )


def _squared(one, other):
    return sum((a - b) ** 2 for a, b in zip(one, other, strict=True))


def _holds(posed, members):
    if not (rule := posed.capacity):
        return True
    demands = list(map(posed.read, rule["demand"]))
    used, mean = sum(demands[j] for j in members), sum(demands) / posed.k
    if "within" in rule:
        return abs(used - mean) <= rule["within"] * mean
    if "at_most" in rule:
        return used <= posed.read(rule["at_most"])
    return used >= posed.read(rule["at_least"])


def _is_whole(posed, members):
    reached = set(members[:1])
    for _, pair in itertools.product(members, posed.pairs or ()):
        if reached & set(pair) and set(pair) <= set(members):
            reached |= set(pair)
    return not posed.pairs or reached == set(members)


def _least_radius_squared(points):
    """The least ball is the largest of those whose centre is a mean of the points on its rim."""
    best = 0
    for size in range(2, 5):
        for first, *others in itertools.combinations(points, size):
            edges = [[a - b for a, b in zip(it, first, strict=True)] for it in others]
            gram = [[sum(a * b for a, b in zip(e, f, strict=True)) for f in edges] for e in edges]
            if not (volume := _determinant(gram)):
                continue
            sides = [row[at] / 2 for at, row in enumerate(gram)]
            shares = [
                _determinant([*gram[:at], sides, *gram[at + 1 :]]) / volume
                for at in range(size - 1)
            ]
            if min(shares) >= 0 and sum(shares) <= 1:
                best = max(best, sum(a * b for a, b in zip(shares, sides, strict=True)))
    return best


def _determinant(matrix):
    minors = ([row[:at] + row[at + 1 :] for row in matrix[1:]] for at in range(len(matrix)))
    terms = ((-1) ** at * matrix[0][at] * _determinant(it) for at, it in enumerate(minors))
    return sum(terms) if matrix else 1


def faults(seed):
    """Whatever cbopt says of this instance that is false, or that `exact` leaves unproved."""
    posed = instance(seed)
    best, result = optimum(posed), posed.solve()
    report = cbopt.verify(result, posed.data)
    claims = {
        "status": result.status == ("optimal" if best < math.inf else "infeasible"),
        "optimum": result.exact_objective == (best if best < math.inf else None),
        "verify": report.ok and report.proved and report.exact,
    }
    if len(result.loads):
        groups = list(range(posed.k)) if result.sites is None else result.sites.tolist()
        claims["labels"] = (
            heaviest_load(posed)(groups, [groups[at] for at in result.labels]) == best
        )
    # The other methods hold limits only to nine digits, so they are compared where there are none.
    if posed.problem != "cluster" and not posed.capacity and posed.reach is None:
        others = ["auto", "milp"] + ["lp", "scheme"] * (
            posed.problem == "assign" and not posed.pairs
        )
        for method in others:
            other = posed.solve(method)
            is_true = other.status != "optimal" or other.exact_objective == best
            is_bound = best == math.inf or other.lower_bound <= float(best) * (1 + 1e-15)
            claims[method] = is_true and is_bound and cbopt.verify(other, posed.data).ok
    return [f"{seed}: {name}" for name, holds in claims.items() if not holds]
