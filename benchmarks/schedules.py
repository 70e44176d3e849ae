"""`assign` on the Fanjul-Ruiz instances, beside HiGHS on the plain model, at 10 s each."""

from collections.abc import Iterator
from statistics import mean

import cbopt
from benchmarks.common import Data, Figure, log


def measure(data: Data) -> Iterator[Figure]:
    excess: dict[str, list[float]] = {"ours": [], "highs": []}
    proved = dict.fromkeys(excess, 0)
    for row in data.table("rcmax/optima.csv"):
        costs, best = data.costs(row["file"]), int(row["best_known"])
        result = cbopt.assign(costs, time_limit=10)
        assert cbopt.verify(result, costs).ok
        assert result.lower_bound <= best
        solution = cbopt.formulations.makespan(costs).solve(time_limit=10, gap=0.9 / best)
        for name, objective, bound in (
            ("ours", result.objective, result.lower_bound),
            ("highs", solution.objective, solution.bound),
        ):
            excess[name].append(round(objective) / best - 1)
            proved[name] += int(row["jobs"]) <= 200 and objective - bound < 0.999
        log(row["file"], best, result, f"{result.runtime:.1f} s")
    matched = {name: sum(value <= 0 for value in values) for name, values in excess.items()}
    yield Figure(
        "Mean excess over the best known, 42 instances",
        mean(excess["ours"]),
        "{:.3%}",
        0.0005,
        peer=f"HiGHS: {mean(excess['highs']):.2%}",
    )
    yield Figure(
        "Matched or beaten", matched["ours"], "{:d}", least=32, peer=f"HiGHS: {matched['highs']}"
    )
    yield Figure("Of those, beaten", sum(value < 0 for value in excess["ours"]), "{:d}")
    yield Figure(
        "Proved, of the 21 with up to 200 jobs",
        proved["ours"],
        "{:d}",
        least=19,
        peer=f"HiGHS: {proved['highs']}",
    )
