"""`locate` against the reference values, beside HiGHS on the paper's ILP."""

import math
from collections.abc import Iterator
from statistics import mean

import cbopt
from benchmarks.common import Data, Figure, log

GAP_TARGETS = ("pmed1", "pmed6", "pmed12", "pmed22", "pmed38")
PROOF_SECONDS = {"eil51": 10, "st70": 10, "pmed1": 60, "pmed6": 60}


def measure(data: Data) -> Iterator[Figure]:
    ratios, figures = [], []
    for row in data.references("locate"):
        name, k, reference = row["data"], int(row["k"]), float(row["value"])
        costs = data.costs(name, float(row["p"]))
        result = cbopt.locate(costs, k, time_limit=10)
        assert cbopt.verify(result, costs).ok
        ratios.append(result.objective / reference)
        log(name, reference, result)
        if name == "pmed1":
            ilp = (
                cbopt.formulations.facility_location(costs, k).solve(time_limit=10).objective
                / reference
            )
        if name in GAP_TARGETS:
            figures.append(Figure(f"Proved gap at 10 s, {name}", result.gap, "{:.1%}", 0.05))
        if name in PROOF_SECONDS:
            exact = cbopt.locate(costs, k, method="exact", time_limit=PROOF_SECONDS[name])
            seconds = exact.runtime if exact.status == "optimal" else math.inf
            figures.append(
                Figure(
                    f"`exact` proves {name} ({exact.objective:g})",
                    seconds,
                    "{:.1f} s",
                    PROOF_SECONDS[name],
                )
            )
    yield Figure("Heaviest load / reference at 10 s, mean", mean(ratios), "{:.4f}", 1.0)
    yield Figure(
        "The same, worst",
        max(ratios),
        "{:.4f}",
        1.005,
        peer=f"HiGHS, printed ILP, pmed1: {ilp:.2f}",
    )
    yield from sorted(figures, key=lambda figure: figure.style)
