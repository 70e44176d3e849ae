"""Constructs against brute force, lazy rows against highspy, and ranges against Gurobi."""

import itertools
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import cbopt
from benchmarks.common import Data, Figure, log, median_seconds
from cbopt import Model

POINTS = np.array(list(itertools.product(range(-2, 4), repeat=3)))
XS, YS = [-2, 0, 1, 3], [3, -1, 2, 4]


def mismatches(seed: int, backend: str) -> Iterator[bool]:
    """Generated: three small integers under each construct, which is pressed down and then up."""
    cost, row = np.random.default_rng(seed).integers(-3, 4, (2, 3))
    kinds: dict[str, Any] = {
        "abs": (lambda m, x: m.abs("y", x - 1).sum(), abs(POINTS - 1).sum(axis=1)),
        "max": (lambda m, x: m.maximum("y", x), POINTS.max(axis=1)),
        "min": (lambda m, x: m.minimum("y", x), POINTS.min(axis=1)),
        "line": (lambda m, x: m.piecewise("y", x, XS, YS).sum(), np.interp(POINTS, XS, YS).sum(1)),
    }
    used, first = POINTS != 0, POINTS[:, 0]
    allowed = {
        "when": np.where(first == 1, POINTS.sum(axis=1) <= 1, (first == 0) & (POINTS[:, 1] >= 1)),
        "sos1": used.sum(axis=1) <= 1,
        "sos2": ~(used[:, 0] & used[:, 2]),
        "semi": np.isin(first, (0, 2, 3)),
    }
    for kind, sign in itertools.product([*kinds, *allowed], (2, -2)):
        model = Model()
        x = model.integer("x", 3, lower=-2, upper=3)
        model.add(row @ x <= 4)
        build, values = kinds.get(kind, (lambda _, x: x.sum(), POINTS.sum(axis=1)))
        if kind == "when":
            model.set_bounds(x[0], 0, 1)
            model.add(x.sum() <= 1, when=x[0])
            model.add(x[1] >= 1, when=1 - x[0])
        elif kind == "semi":
            model.add(x[0] == model.integer("s", lower=2, upper=3, semi=True))
        elif kind in allowed:
            model.sos("set", x, order=int(kind[-1]))
        model.minimize(cost @ x + sign * build(model, x))
        best = (POINTS @ cost + sign * values)[(POINTS @ row <= 4) & allowed.get(kind, True)].min()
        solution = model.solve(backend)
        yield solution.status != "optimal" or abs(solution.objective - best) > 1e-6


def subtours(edges: Any, values: Any) -> list[Any]:
    """For each cycle, unless there is just one: the edges within it, and how many may be used."""
    size, used = edges.max() + 1, edges[values > 0.5]
    count, parts = connected_components(sparse.coo_array((used[:, 0] + 1, used.T), (size, size)))
    cycles = range(count if count > 1 else 0)
    return [((parts[edges] == it).all(axis=1), (parts == it).sum() - 1) for it in cycles]


def lazy_tour(edges: Any, lengths: Any, touches: Any) -> float:
    x = (model := Model()).binary("x", len(edges))
    model.add(touches @ x == 2)
    model.minimize(lengths @ x)
    found = model.solve(lazy=lambda it: [x[own].sum() <= n for own, n in subtours(edges, it[x])])
    return found.objective if found.status == "optimal" else np.inf


def hand_written_tour(edges: Any, lengths: Any, touches: Any) -> None:
    (highs := highspy.Highs()).silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    count, columns = len(edges), np.arange(len(edges))
    highs.addVars(count, np.zeros(count), np.ones(count))
    highs.changeColsCost(count, columns, lengths)
    highs.changeColsIntegrality(count, columns, np.ones(count, np.uint8))
    rows = [(own, 2, 2) for own in touches]
    while rows:
        for own, least, most in rows:
            highs.addRow(least, most, own.sum(), columns[own], np.ones(own.sum()))
        highs.run()
        rows = [(own, 0, n) for own, n in subtours(edges, np.array(highs.getSolution().col_value))]


def range_faults(path: Path) -> Iterator[bool]:
    """Just inside each end, the objective must still move as the dual or the value says."""
    first = (model := Model.read(path)).solve()
    form, x = model.compile(), model.variables["x"]
    sides = np.where(np.isfinite(form.row_upper), form.row_upper, form.row_lower)
    for key, given, rates in (("rows", sides, first.dual("rows")), ("x", form.cost, first[x])):
        for (at, _), end in np.ndenumerate(first.ranging(key)):
            step = 0.999 * np.clip(end - given[at], -1e3, 1e3) * np.eye(len(given))[at]
            model.set_rhs("rows", sides + step if key == "rows" else sides)
            model.minimize((form.cost + step if key == "x" else form.cost) @ x)
            yield not np.isclose(model.solve().objective, first.objective + rates @ step, 1e-7)


def differences_from_gurobi(path: Path) -> Iterator[bool]:
    """The data are moved a little at random, so that the optimum is not degenerate."""
    import gurobipy

    rng, theirs, ours = np.random.default_rng(0), gurobipy.read(str(path)), Model.read(path)
    theirs.Params.OutputFlag = 0
    sides, costs = (np.array(theirs.getAttr(it)) for it in ("RHS", "Obj"))
    sides += rng.random(len(sides)) * np.where(np.array(theirs.getAttr("Sense")) == ">", -0.1, 0.1)
    costs += rng.random(len(costs)) / 100
    theirs.setAttr("RHS", theirs.getConstrs(), sides)
    theirs.setAttr("Obj", theirs.getVars(), costs)
    theirs.optimize()
    ours.set_rhs("rows", sides)
    ours.minimize(costs @ ours.variables["x"])
    for key, name in (("rows", "SARHS"), ("x", "SAObj")):
        ends = np.transpose([theirs.getAttr(name + end) for end in ("Low", "Up")])
        yield from ~np.isclose(ours.solve().ranging(key), ends, 1e-5, 1e-6).ravel()


def counted(name: str, faults: list[bool], peer: str) -> Figure:
    return Figure(f"{name}, of {len(faults):,}", sum(faults), "{:.0f}", most=0, peer=peer)


def measure(data: Data) -> Iterator[Figure]:
    points = data.points("berlin52")
    edges = np.array(list(itertools.combinations(range(len(points)), 2)))
    lengths = np.rint(np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1))
    tour = edges, lengths, (edges == np.arange(len(points))[:, None, None]).any(axis=2)
    yield Figure("berlin52 by lazy rows, proved", lazy_tour(*tour), "{:,.0f}", most=7542)
    ours, theirs = (median_seconds(it, *tour) for it in (lazy_tour, hand_written_tour))
    log(f"berlin52: {ours:.3f} s, by hand {theirs:.3f} s")
    yield Figure("Its time", ours / theirs, "{:.2f} x", most=1.5, peer="a loop on highspy")

    paths = [data.folder / "mps" / f"{name}.mps" for name in ("afiro", "adlittle")]
    faults = [it for path in paths for it in range_faults(path)]
    yield counted("Ends of ranges inside which the basis fails", faults, "solving again")
    if find_spec("gurobipy"):
        faults = [it for path in paths for it in differences_from_gurobi(path)]
        yield counted("Ends of ranges that differ", faults, "Gurobi")

    backends = [it for it in cbopt.available_backends() if it != "glop"]
    faults = [it for case in itertools.product(range(3), backends) for it in mismatches(*case)]
    yield counted("Wrong optima under constructs, on the free backends", faults, "brute force")
