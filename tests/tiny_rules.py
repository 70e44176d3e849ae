"""Generated tiny instances with mixed rules, and their optima by brute force.

The optima use nothing of cbopt. The tests solve some of the instances, and the benchmark 1,000.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

import cbopt

METHODS = {"assign": ("auto", "milp"), "locate": ("auto", "exact"), "cluster": ("auto", "exact")}
_BLUR = 1e-5  # of a free centre's reach; within it, either answer is right


class Instance(NamedTuple):
    problem: str
    data: np.ndarray
    k: int
    options: dict
    capacities: list  # the arguments of each
    reach: float
    distances: np.ndarray | None
    pins: dict
    pairs: np.ndarray | None = None  # of neighbours, in one piece

    @property
    def rules(self):
        rules = [cbopt.Capacity(**each) for each in self.capacities]
        rules += [cbopt.Reach(self.reach, self.distances)] * (self.reach < math.inf)
        rules += [cbopt.Connected(self.pairs)] * (self.pairs is not None)
        return rules + [cbopt.Pinned(self.pins)] * bool(self.pins)

    def solve(self, **options):
        k = () if self.problem == "assign" else (self.k,)
        call = getattr(cbopt, self.problem)
        return call(self.data, *k, rules=self.rules, threads=1, **self.options, **options)


def instance(seed):
    rng = np.random.default_rng([15, seed])
    problem = list(METHODS)[seed % 3]
    count, k, options = int(rng.integers(3, 9)), int(rng.choice([1, 2, 2, 3, 3, 3])), {}
    columns, scale = k + (problem == "locate") * int(rng.integers(3)), rng.choice([1, 1, 1e-6, 1e6])
    distances = None
    if problem == "cluster":
        options["p"] = int(rng.choice([1, 2, 2]))
        data = scale * rng.normal(size=(count, 2))
        if options["p"] == 2 and rng.random() < 0.3:
            data = scale * rng.integers(0, 3, (count, rng.integers(1, 4)))
        if rng.random() < 0.4:
            options["weights"] = rng.uniform(0.3, 3, count) * (rng.random(count) < 0.85)
        if rng.random() < 0.3:
            options["service"] = rng.random(count) * scale ** options["p"]
        reach = scale * rng.uniform(0.4, 1.8)
    else:
        data = rng.integers(0, 20, (count, columns)) if rng.random() < 0.5 else None
        data = scale * (rng.random((count, columns)) if data is None else data)
        data[(rng.random(data.shape) < 0.08) & (data > data.min(axis=1, keepdims=True))] = np.inf
        distances = rng.random(data.shape) if rng.random() < 0.5 else None
        table = data if distances is None else distances
        reach = np.quantile(table[table < np.inf], rng.uniform(0.55, 1), method="lower")
        if problem == "locate" and rng.random() < 0.2:
            options["fixed"] = [int(rng.integers(columns))]
    capacities = [_capacity(rng, count, columns, k) for _ in range(rng.choice([0, 1, 1, 1, 2]))]
    pinned = rng.permutation(count)[: rng.choice([0, 0, 0, 1, 2, 3])]
    pins = {int(row): int(rng.integers(columns)) for row in pinned}
    reach = float(reach) if rng.random() < 0.4 or not (capacities or pins) else math.inf
    return Instance(problem, data, k, options, capacities, reach, distances, pins)


def connected_instance(seed):
    """The same instance on a random tree with a few more edges, or on that alone."""
    posed, rng = instance(seed), np.random.default_rng([18, seed])
    order = rng.permutation(count := len(posed.data))
    tree = [(order[at], order[rng.integers(at)]) for at in range(1, count)]
    pairs = np.vstack([tree, rng.integers(count, size=(rng.integers(count), 2))])
    if rng.random() < 0.3:
        posed = posed._replace(capacities=[], reach=math.inf, pins={})
    return posed._replace(pairs=pairs)


def _capacity(rng, count, columns, k):
    demand = [
        None,
        rng.integers(0, 9, count),
        rng.random(count) * rng.choice([1, 1e-5, 1e5]),
        rng.integers(1, 9, (count, columns)),
    ][rng.integers(4)]
    mean = count / k * (1 if demand is None else demand.mean())
    shape = (columns,) if rng.random() < 0.4 else ()
    most, least = mean * rng.uniform(1, 1.7, shape), mean * rng.uniform(0.3, 1, shape)
    if demand is None or demand.dtype.kind == "i":  # limits that a sum can meet exactly
        most, least = np.ceil(most), np.floor(least)
    limits = [{"at_most": most}, {"at_least": least}, {"at_most": most, "at_least": least}]
    limits += [{"within": rng.choice([0.0, 0.1, 0.25, 0.5])}] * (np.ndim(demand) < 2)
    return {"demand": demand, **limits[rng.integers(len(limits))]}


def heaviest_loads(posed, labels, sites, blur=0.0):
    """For each row of `labels`: its heaviest load, or inf if it breaks a rule."""
    count, rows = labels.shape[1], np.arange(labels.shape[1])
    members, columns = labels[:, None, :] == np.arange(posed.k)[:, None], sites[labels]
    if posed.problem == "cluster":
        subsets = members @ 2**rows
        loads, radii = _subsets(posed)
        loads, holds = loads[subsets], radii[int(blur > 0)][subsets] <= posed.reach * (1 + blur)
    else:
        table = posed.data if posed.distances is None else posed.distances
        loads = np.where(members, posed.data[rows, columns][:, None], 0).sum(axis=2)
        holds = table[rows, columns] <= posed.reach
    holds = holds.all(axis=1)
    for row, column in posed.pins.items():
        holds &= columns[:, row] == column
    if posed.pairs is not None:
        holds &= _are_connected(posed.pairs, labels)
    for rule in posed.capacities:
        demand = np.ones(count) if rule["demand"] is None else rule["demand"]
        own = demand[rows, columns] if demand.ndim == 2 else demand[None]
        used, mean = (members * own[:, None]).sum(axis=2), demand.sum() / posed.k
        least, most = rule.get("at_least", 0), rule.get("at_most", np.inf)
        if "within" in rule:
            least, most = mean * (1 - rule["within"]), mean * (1 + rule["within"])
        least, most = (each[sites] if np.ndim(each) else each for each in (least, most))
        holds &= ((used >= least * (1 - 1e-12)) & (used <= most * (1 + 1e-12))).all(axis=1)
    return np.where(holds, loads.max(axis=1), np.inf)


def _are_connected(pairs, labels):
    """For each row of `labels`: whether paths within each group join all its members."""
    together, joined = labels[:, :, None] == labels[:, None], np.eye(labels.shape[1], dtype=bool)
    joined[pairs[:, 0], pairs[:, 1]] = joined[pairs[:, 1], pairs[:, 0]] = True
    joined = joined & together
    for _ in range(labels.shape[1].bit_length()):
        joined = joined @ joined
    return (joined == together).all(axis=(1, 2))


def optimum(posed, blur=0.0):
    labels = np.array(list(itertools.product(range(posed.k), repeat=len(posed.data))))
    columns = posed.k if posed.problem == "cluster" else posed.data.shape[1]
    return min(
        heaviest_loads(posed, labels, np.array(sites), blur).min()
        for sites in itertools.combinations(range(columns), posed.k)
        if set(posed.options.get("fixed", ())) <= set(sites)
    )


def _subsets(posed, known={}):  # noqa: B006 - it remembers the last instance
    """By bit mask: each subset's load, and its radius from above and from below."""
    if known.get("data") is posed.data:
        return known["answer"]
    points, p = posed.data - posed.data.mean(axis=0), posed.options["p"]
    members = np.arange(2 ** len(points))[:, None] >> np.arange(len(points)) & 1
    masses = members * posed.options.get("weights", 1.0)
    is_free = ~masses.any(axis=1, keepdims=True)  # then any centre is a best one
    pulls = np.where(is_free, members, masses)
    centers = pulls @ points / np.maximum(pulls.sum(axis=1, keepdims=True), 1e-300)
    between = np.linalg.norm(points[:, None] - points, axis=2)
    if p == 1:
        centers = np.where(is_free, centers, _medians(points, masses, centers, between))
    away = np.linalg.norm(centers[:, None] - points, axis=2)
    loads = (masses * away**p + members * posed.options.get("service", 0.0)).sum(axis=1)
    radii = (members * away).max(axis=1)
    diameters = (members[:, :, None] * members[:, None] * between).max(axis=(1, 2))
    answer = loads, (radii, np.where(is_free[:, 0], diameters / 2, radii))
    known.update(data=posed.data, answer=answer)
    return answer


def _medians(points, masses, centers, between):
    """Weiszfeld's steps, unless a member outweighs the pull of all the others."""
    for _ in range(3000):
        away = np.linalg.norm(centers[:, None] - points, axis=2)
        pulls = masses / np.maximum(away, 1e-13 * between.max())
        centers = pulls @ points / np.maximum(pulls.sum(axis=1, keepdims=True), 1e-300)
    directions = (points - points[:, None]) / np.where(between > 0, between, np.inf)[:, :, None]
    is_median = (
        np.linalg.norm(np.einsum("sj,ijd->sid", masses, directions), axis=2) < masses * 0.999999
    )
    return np.where(is_median.any(axis=1)[:, None], points[is_median.argmax(axis=1)], centers)


def faults(seed, posing=instance):
    """Whatever cbopt says of this instance that is false, or that a complete method leaves open."""
    posed, found = posing(seed), []
    low, high = optimum(posed, _BLUR), optimum(posed, -_BLUR * (posed.problem == "cluster"))
    noise = 1e-12 * abs(posed.data[posed.data < np.inf]).max() ** posed.options.get("p", 1)
    for method in METHODS[posed.problem]:
        more = {"certify": True} if posed.problem == "cluster" and seed % 4 == 0 else {}
        result = posed.solve(method=method, **more)
        claims = {
            "bound": result.lower_bound <= high * (1 + 2e-6) + noise,
            "infeasible": result.status != "infeasible" or (high == np.inf and result.reason),
            "optimal": result.status != "optimal" or result.objective <= high * (1 + 4e-6) + noise,
            "verify": cbopt.verify(result, posed.data, rules=posed.rules).ok,
            "complete": method == "auto"
            or result.status in ("optimal", "infeasible")
            or not math.isclose(low, high, rel_tol=1e-6),
        }
        if len(result.loads):
            sites = np.arange(posed.k) if result.sites is None else result.sites
            value = heaviest_loads(posed, result.labels[None], sites, _BLUR)[0]
            claims["labels"] = math.isclose(value, result.objective, rel_tol=1e-5, abs_tol=noise)
        found += [f"{seed}, {method}: {name}" for name, holds in claims.items() if not holds]
    return found
