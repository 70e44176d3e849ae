"""Generated tiny instances that mix second objectives, budgets, shares and every rule.

They build on those of `tiny_rules`, and their answers by brute force use nothing of cbopt.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

import cbopt

if __package__:  # as the benchmarks import it
    from . import tiny_rules
else:
    import tiny_rules

_CLOSE = 2e-5  # medians are known only so closely
_MEASURED = ("load", "total")  # the rest are counts, which rounding does not blur


class Posed(NamedTuple):
    base: tiny_rules.Instance
    together: list | None
    apart: list | None
    current: list | None  # columns; for `cluster` also numbers from k on, or text
    most_moves: int | None
    goal: dict  # shares, then, slack and max_load

    @property
    def rules(self):
        rules = self.base.rules
        rules += [cbopt.Together(self.together)] if self.together else []
        rules += [cbopt.Apart(self.apart)] if self.apart else []
        return rules + ([cbopt.Moves(self.current, self.most_moves)] if self.current else [])

    @property
    def call(self):
        return getattr(cbopt, self.base.problem)

    @property
    def arguments(self):
        k = {} if self.base.problem == "assign" else {"k": self.base.k}
        return {**k, "rules": self.rules, "threads": 1, **self.base.options, **self.goal}


def instance(seed):
    rng = np.random.default_rng([27, seed])
    base = (tiny_rules.connected_instance if rng.random() < 0.3 else tiny_rules.instance)(seed)
    base = base._replace(reach=math.inf) if base.problem == "cluster" else base
    if rng.random() < 0.6:
        base = base._replace(capacities=[], pins={}, reach=math.inf)
    count, columns = len(base.data), base.k if base.problem == "cluster" else base.data.shape[1]

    def labels(choices, chance, share):
        drawn = [choices[rng.integers(len(choices))] for _ in range(count)]
        return [it if rng.random() < share else None for it in drawn] * (rng.random() < chance)

    names = list(range(columns + (rng.random() < 0.3)))
    if base.problem == "cluster" and not base.pins and rng.random() < 0.4:
        names = list("abcd"[: max(columns + rng.integers(-1, 2), 1)])
    current = labels(names, 0.5, 0.85)
    current = current if set(current) & set(names[:columns]) else []
    most_moves = int(rng.integers(count)) if current and rng.random() < 0.7 else None
    goal = {"shares": rng.integers(1, 4, columns).tolist()} if rng.random() < 0.3 else {}
    seconds = (
        ["total"] + ["moves"] * 2 * bool(current) + ["cut_edges"] * 2 * (base.pairs is not None)
    )
    goal |= {"then": seconds[rng.integers(len(seconds))]} if rng.random() < 0.8 else {}
    posed = Posed(
        base, labels("uv", 0.35, 0.4), labels("uvw", 0.35, 0.5), current, most_moves, goal
    )
    if (draw := rng.random()) < 0.3:
        goal["slack"] = float(rng.choice([0.0, 0.13, 0.57]))
    elif draw < 0.6 and (least := plans(posed)["load"].min(initial=math.inf)) < math.inf:
        goal["max_load"] = float(least * rng.choice([0.83, 1.013, 1.37, 2.71]))
    return posed


def measures(posed, labels, sites):
    """For each row of `labels`: its objective, which is inf if it breaks a rule, and the rest."""
    base, rows = posed.base, np.arange(labels.shape[1])
    members, columns = labels[:, None, :] == np.arange(base.k)[:, None], sites[labels]
    holds = tiny_rules.heaviest_loads(base, labels, sites) < np.inf
    if base.problem == "cluster":
        loads = tiny_rules._subsets(base)[0][members @ 2**rows]
    else:
        loads = np.where(members, base.data[rows, columns][:, None], 0).sum(axis=2)
    for one, other in itertools.combinations(rows, 2):
        for groups, wanted in ((posed.together, True), (posed.apart, False)):
            if groups and groups[one] is not None and groups[one] == groups[other]:
                holds &= (labels[:, one] == labels[:, other]) == wanted
    found = {"total": loads.sum(axis=1)}
    if posed.current:
        found["moves"] = _moves(posed, columns)
        holds &= found["moves"] <= (len(rows) if posed.most_moves is None else posed.most_moves)
    if base.pairs is not None:
        edges = np.array(sorted({(min(it), max(it)) for it in base.pairs.tolist()}))
        found["cut_edges"] = (labels[:, edges[:, 0]] != labels[:, edges[:, 1]]).sum(axis=1)
    shares = np.array(posed.goal["shares"])[sites] if "shares" in posed.goal else 1
    return found | {"load": np.where(holds, (loads / shares).max(axis=1), np.inf)}


def _moves(posed, columns):
    """Names without a label take those left in order, or if they are too many, the best ones."""
    names, k = sorted(set(posed.current) - {None}, key=str), posed.base.k
    choices = [{name: name for name in names}]
    if posed.base.problem == "cluster":
        kept = {name: name for name in names if name in range(k)}
        waiting, left = [it for it in names if it not in kept], sorted(set(range(k)) - set(kept))
        orders = (
            itertools.permutations(waiting, len(left)) if len(waiting) > len(left) else [waiting]
        )
        choices = [kept | dict(zip(order, left, strict=False)) for order in orders]
    is_known = np.array([name is not None for name in posed.current])
    homes = np.array([[choice.get(name, -1) for name in posed.current] for choice in choices])
    return ((columns[:, None] != homes) & is_known).sum(axis=2).min(axis=1)


def plans(posed):
    """The measures of every solution that meets the rules."""
    base = posed.base
    labels = np.array(list(itertools.product(range(base.k), repeat=len(base.data))))
    columns = base.k if base.problem == "cluster" else base.data.shape[1]
    found = [
        measures(posed, labels, np.array(sites))
        for sites in itertools.combinations(range(columns), base.k)
        if set(base.options.get("fixed", ())) <= set(sites)
    ]
    joined = {key: np.concatenate([each[key] for each in found]) for key in found[0]}
    return {key: values[joined["load"] < np.inf] for key, values in joined.items()}


def faults(seed, methods=("auto", "exact")):
    """Whatever cbopt says of this instance that is false, or that a complete method leaves open."""
    posed, found = instance(seed), []
    every, base = plans(posed), posed.base
    noise = 1e-11 * abs(base.data[base.data < np.inf]).max() ** base.options.get("p", 1)
    for method in methods:
        if method != "milp" or base.problem != "cluster":
            result = posed.call(base.data, method=method, **posed.arguments)
            claims = _claims(posed, every, result, noise, is_complete=method != "auto")
            found += [f"{seed}, {method}: {name}" for name, holds in claims.items() if not holds]
    if "exact" in methods and seed % 5 == 0 and not _has_true_frontier(posed, every, noise):
        found.append(f"{seed}: frontier")
    if "exact" in methods and seed % 5 == 1 and not _has_fewest_groups(posed):
        found.append(f"{seed}: fewest groups")
    return found


def _claims(posed, every, result, noise, *, is_complete):
    def is_close(one, other, key="load"):
        return math.isclose(one, other, rel_tol=_CLOSE, abs_tol=noise * (key in _MEASURED))

    goal, then = posed.goal, posed.goal.get("then", "total")
    least, most = every["load"].min(initial=math.inf), goal.get("max_load", math.inf)
    is_possible = least < math.inf and least <= most + noise
    claims = {
        "verify": cbopt.verify(result, posed.base.data, rules=posed.rules).ok,
        "infeasible": result.status != "infeasible" or (not is_possible and result.reason),
        "bound": not is_possible or result.lower_bound <= least * (1 + _CLOSE) + noise,
        "optimal": result.status != "optimal" or is_close(result.objective, least),
        "solved": len(result.loads) or not is_possible or least <= noise,
        "refuted": is_possible or result.status == "infeasible" or not is_complete,
    }
    if len(result.loads) == 0:
        return claims
    sites = np.arange(posed.base.k) if result.sites is None else result.sites
    own = {key: it[0] for key, it in measures(posed, result.labels[None], sites).items()}
    claims["labels"] = is_close(own.pop("load"), result.objective)
    claims["measures"] = all(is_close(it, getattr(result, key), key) for key, it in own.items())
    budget = most if most < math.inf else least * (1 + goal.get("slack", 0))
    claims["budget"] = result.objective <= budget * (1 + _CLOSE) + noise
    if goal.keys() - {"shares"} and (is_complete or result.details["then_is_least"]):
        best = every[then][every["load"] <= budget * (1 + 1e-9) + noise].min()
        claims["then"] = is_close(own[then], best, then) and result.details["then_is_least"]
    return claims


def _has_true_frontier(posed, every, noise):
    then, points = posed.goal.get("then", "total"), []
    blur = noise * (then in _MEASURED)
    for load, second in sorted(
        zip(np.round(every["load"] / (noise or 1)), every[then], strict=True)
    ):
        if not points or second < points[-1][1] * (1 - 1e-9) - blur:
            points.append((load * (noise or 1), second))
    arguments = posed.arguments | {"slack": None, "max_load": None}
    results = cbopt.frontier(posed.call, posed.base.data, steps=40, method="exact", **arguments)
    traced = [(it.objective, getattr(it, then)) for it in results if len(it.loads)]
    return len(traced) == len(points) and np.allclose(traced, points, _CLOSE, [2 * noise, 2 * blur])


def _has_fewest_groups(posed):
    base, goal = posed.base, posed.goal
    if base.problem == "assign" or "max_load" not in goal:
        return True
    if base.problem == "cluster":  # nothing may have an entry for each cluster
        base = base._replace(
            capacities=[], pins={}, data=base.data[:5], options={"p": 2}, pairs=None
        )
        posed = Posed(
            base, posed.together[:5], posed.apart[:5], [], None, {"max_load": goal["max_load"]}
        )
    most = len(base.data) if base.problem == "cluster" else base.data.shape[1]
    enough = [
        k
        for k in range(1, most + 1)
        if k >= len(base.options.get("fixed", ()))
        and (plans(posed._replace(base=base._replace(k=k)))["load"] <= goal["max_load"]).any()
    ]
    result = posed.call(base.data, method="exact", **posed.arguments | {"k": None})
    if not enough:
        return result.status == "infeasible"
    is_refuted = result.one_fewer is None or result.one_fewer.status == "infeasible"
    return len(result.loads) == enough[0] and is_refuted
