"""Proofs for free centres: complete searches, and the gaps that `certify` closes."""

import math
from collections.abc import Iterator

import cbopt
from benchmarks.common import Data, Figure

GAP_TARGETS = {"u1060": 0.06, "pcb3038": 0.06, "s3": 0.08, "usa13509": 0.08, "s1": 0.13}


def measure(data: Data) -> Iterator[Figure]:
    for row in data.references("cluster"):
        name, k = row["data"], int(row["k"])
        points = data.points(name)[: int(row["first_n"] or 10**9)]
        if row["proved"] == "1":
            result = cbopt.cluster(points, k, method="exact", time_limit=10)
            proved = result.status == "optimal" and math.isclose(
                result.objective, float(row["value"]), rel_tol=1e-6
            )
            yield Figure(
                f"`exact` proves {name}, {len(points)} points, k = {k}",
                result.runtime if proved else math.inf,
                "{:.1f} s",
                10,
            )
        elif name in GAP_TARGETS:
            result = cbopt.cluster(points, k, certify=True, time_limit=30)
            assert cbopt.verify(result, points).ok
            yield Figure(
                f"`certify` at 30 s: gap on {name}, k = {k}",
                result.gap,
                "{:.1%}",
                GAP_TARGETS[name],
            )
