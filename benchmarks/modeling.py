"""Building and editing models beside PuLP, linopy and highspy, and solving public ones."""

import math
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import highspy
import linopy
import numpy as np
import pulp
import xarray
from scipy import sparse

import cbopt
from benchmarks.common import Data, Figure, log, median_seconds
from cbopt import formulations
from cbopt.arrays import Floats


def with_cbopt(costs: Floats, k: int) -> Any:
    return formulations.facility_location(costs, k).compile()


def with_pulp(costs: Floats, k: int) -> Any:
    problem, places = pulp.LpProblem("sites"), range(len(costs))
    x = [[problem.add_variable(f"x_{j}_{i}", cat="Binary") for i in places] for j in places]
    y = [problem.add_variable(f"y_{i}", cat="Binary") for i in places]
    alpha = problem.add_variable("alpha", 0)
    problem += alpha
    problem += pulp.lpSum(y) <= k
    for i, column in enumerate(costs.T.tolist()):
        problem += pulp.lpSum(x[i]) == 1
        problem += pulp.lpSum(column[j] * x[j][i] for j in places) <= alpha
        for j in places:
            problem += x[j][i] <= y[i]
    return problem


def with_linopy(costs: Floats, k: int) -> Any:
    model, places = linopy.Model(), np.arange(len(costs))
    labelled = xarray.DataArray(costs, coords={"j": places, "i": places}, dims=("j", "i"))
    x = model.add_variables(coords=labelled.coords, binary=True, name="x")
    y = model.add_variables(coords={"i": places}, binary=True, name="y")
    alpha = model.add_variables(lower=0, name="alpha")
    for constraint in (
        x.sum("i") == 1,
        y.sum() <= k,
        x - y <= 0,
        (x * labelled).sum("j") - alpha <= 0,
    ):
        model.add_constraints(constraint)
    model.add_objective(1 * alpha)
    return model.matrices.A


def loops_with_cbopt(c: list[list[float]]) -> Any:
    model, places = cbopt.Model(), range(len(c))
    x = model.binary("x", (len(c), len(c)))
    model.minimize(sum(c[i][j] * x[i, j] for i in places for j in places))
    for i in places:
        model.add(f"row_{i}", sum(x[i, j] for j in places) == 1)
        model.add(f"column_{i}", sum(x[j, i] for j in places) == 1)
    return model.compile()


def loops_with_pulp(c: list[list[float]]) -> Any:
    problem, places = pulp.LpProblem("assignment"), range(len(c))
    x = {(i, j): problem.add_variable(f"x_{i}_{j}", cat="Binary") for i in places for j in places}
    problem += pulp.lpSum(c[i][j] * x[i, j] for i in places for j in places)
    for i in places:
        problem += pulp.lpSum(x[i, j] for j in places) == 1
        problem += pulp.lpSum(x[j, i] for j in places) == 1
    return problem


def loops() -> Iterator[Figure]:
    small, large = (np.random.default_rng(0).random((n, n)).tolist() for n in (120, 480))
    ours, theirs = (median_seconds(build, small) for build in (loops_with_cbopt, loops_with_pulp))
    name = "A 120 x 120 assignment written in loops: time over PuLP's"
    yield Figure(name, ours / theirs, "{:.2f} x", 1.5, peer=f"{theirs:.2f} s")
    growth = median_seconds(loops_with_cbopt, large, repeats=3) / ours / 16
    yield Figure("The same at 480 x 480: time per term over that at 120", growth, "{:.2f} x", 1.5)


def sparse_rows() -> Figure:
    count, model = 200_000, cbopt.Model()
    steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(count, count + 1)).tocsr()
    tracemalloc.start()
    model.add("rising", steps @ model.continuous("x", count + 1) >= 1)
    model.compile()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Figure("200,000 sparse rows of two entries: peak memory", peak / 1e6, "{:.0f} MB", 100)


class CuttingStock:
    """Generated: widths to cut from rolls, with patterns priced by an exact knapsack."""

    ROLL, ROUNDS = 1000, 200

    def __init__(self, count: int) -> None:
        rng = np.random.default_rng(0)
        self.widths, self.demand = rng.integers(50, 500, count), rng.integers(10, 100, count) * 1.0

    def best_pattern(self, prices: Floats) -> Floats:
        """The most valuable pattern that has each width at most once."""
        best, taken = np.zeros(self.ROLL + 1), np.zeros((len(prices), self.ROLL + 1), bool)
        for item, width in enumerate(self.widths.tolist()):
            offer = best[:-width] + prices[item]
            taken[item, width:] = offer > best[width:]
            np.maximum(best[width:], offer, out=best[width:])
        pattern, room = np.zeros(len(prices)), self.ROLL
        for item in reversed(range(len(prices))):
            if taken[item, room]:
                pattern[item], room = 1, room - self.widths[item]
        return pattern

    def with_cbopt(self, price: Callable[[Floats], Floats]) -> float:
        model = cbopt.Model()
        singles = model.continuous("singles", len(self.demand))
        model.add("demand", singles >= self.demand)
        model.minimize(singles.sum())
        for number in range(self.ROUNDS):
            pattern = price(model.solve().dual("demand"))
            rolls = model.continuous(f"pattern_{number}")
            model.extend("demand", pattern * rolls)
            model.minimize(model.objective + rolls)
        return model.solve().objective

    def with_highspy(self, price: Callable[[Floats], Floats]) -> float:
        highs, count = highspy.Highs(), len(self.demand)
        highs.setOptionValue("output_flag", False)
        highs.addRows(count, self.demand, np.full(count, math.inf), 0, [], [], [])
        for item in range(count):
            highs.addCol(1, 0, math.inf, 1, [item], [1.0])
        for _ in range(self.ROUNDS):
            highs.run()
            pattern = price(np.array(highs.getSolution().row_dual))
            items = np.flatnonzero(pattern).astype(np.int32)
            highs.addCol(1, 0, math.inf, len(items), items, pattern[items])
        highs.run()
        return highs.getInfo().objective_function_value


def column_generation() -> Iterator[Figure]:
    for count in (100, 300):
        stock = CuttingStock(count)
        ours, theirs = (
            median_seconds(solve, stock.best_pattern)
            for solve in (stock.with_cbopt, stock.with_highspy)
        )
        name = f"200 rounds of column generation, {count} rows: time over highspy's"
        yield Figure(name, ours / theirs, "{:.2f} x", 1.5, peer=f"{theirs:.2f} s")
    # The same columns for both, and no pricing: what is left is the cost of our layer.
    patterns = (np.random.default_rng(0).random((stock.ROUNDS + 1, 100)) < 0.05) * 1.0

    def replayed(solve: Callable[..., float]) -> float:
        columns = iter(patterns)
        return solve(lambda _: next(columns))

    stock = CuttingStock(100)
    assert math.isclose(replayed(stock.with_cbopt), replayed(stock.with_highspy))
    ours, theirs = (median_seconds(replayed, it) for it in (stock.with_cbopt, stock.with_highspy))
    yield Figure(
        "What a round adds to highspy's", (ours - theirs) / stock.ROUNDS * 1e3, "{:.2f} ms"
    )


def conflict(data: Data) -> Figure:
    """Each member in turn is taken from a model that holds only the conflict."""
    model = cbopt.Model.read(data.folder / "mps" / "galenet.mps")
    found, form = model.conflict(), model.compile()
    log(found)
    rows, columns = model._rows["rows"].names, model.variables["x"]._block.names
    members = [("row", name) for name in found.constraints["rows"]]
    members += [
        (side, it) for side in ("lower", "upper") for it in getattr(found, side).get("x", [])
    ]

    def is_feasible(kept: list[tuple[str, str]]) -> bool:
        part = model.copy()
        part.set_bounds("x", -math.inf, math.inf)
        for name in set(rows) - {name for kind, name in kept if kind == "row"}:
            part.remove(name)
        for kind, name in kept:
            if kind != "row":
                part.set_bounds(name, **{kind: getattr(form, kind)[columns.index(name)]})
        return part.solve("glop").status != "infeasible"

    assert not is_feasible(members)
    spare = sum(not is_feasible([it for it in members if it != member]) for member in members)
    return Figure("Members to spare in the conflict of galenet.mps", spare, "{:d}", 0)


def measure(data: Data) -> Iterator[Figure]:
    costs = cbopt.cost_matrix(np.random.default_rng(0).random((500, 2)), p=2)
    ours = median_seconds(with_cbopt, costs, 5)
    with warnings.catch_warnings(action="ignore"):
        for name, build, least in (("PuLP", with_pulp, 30), ("linopy", with_linopy, 1)):
            seconds = median_seconds(build, costs, 5, repeats=3)
            yield Figure(
                f"Building the 500-point ILP: speed over {name}",
                seconds / ours,
                "{:.1f} x",
                least=least,
                peer=f"{seconds:.2f} s",
            )

    yield from loops()
    yield sparse_rows()
    yield from column_generation()
    yield conflict(data)

    agreements = []
    for row in data.table("mps/optima.csv"):
        for backend in cbopt.available_backends():
            try:
                solution = cbopt.Model.read(data.folder / "mps" / row["file"]).solve(
                    backend, time_limit=60
                )
            except (cbopt.ModelError, cbopt.BackendError) as refusal:
                log(row["file"], refusal)
                continue
            value_agrees = not row["published"] or math.isclose(
                solution.objective, float(row["published"]), rel_tol=1e-6
            )
            agreements.append(solution.status == row["status"] and value_agrees)
            log(row["file"], solution)
    yield Figure(
        "MPS files x backends that give the published answer",
        sum(agreements),
        "{:d}",
        least=len(agreements),
    )

    solution = formulations.facility_location(data.costs("eil51", 2), 5, strengthen=True).solve(
        time_limit=60
    )
    proved = solution.status == "optimal" and math.isclose(solution.objective, 1655)
    yield Figure(
        "Strengthened ILP proves eil51, k = 5, on HiGHS",
        solution.runtime if proved else math.inf,
        "{:.1f} s",
        60,
    )
