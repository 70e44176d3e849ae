"""Building a model beside PuLP and linopy, public MPS files, and the strengthened ILP."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import linopy
import numpy as np
import pulp
import xarray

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
