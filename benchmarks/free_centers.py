"""What `method="exact"` proves for free centres on 70 to 150 points."""

from collections.abc import Iterator

import numpy as np

import cbopt
from benchmarks.common import Data, Figure, log, timed

SECONDS = 60
TO_PROVE = (("st70", 6), ("iris", 3))
TO_BOUND = (("eil76", 4), ("kroA100", 5), ("kroA100", 8), ("ch150", 6), ("ch150", 8))


def measure(data: Data) -> Iterator[Figure]:
    proofs, checking = 0, []
    for name, k in TO_PROVE + TO_BOUND:
        table = data.folder / "mssc" / f"{name}.txt"
        points = np.loadtxt(table, skiprows=1) if table.exists() else data.points(name)
        result = cbopt.cluster(points, k, method="exact", time_limit=SECONDS, threads=1)
        report, seconds = timed(cbopt.verify, result, points, strict=True)
        assert report.ok, report
        log(name, result.certificate.kind, result)
        proofs += report.proved and (name, k) in TO_PROVE
        checking.append(seconds)
        outcome = f"proved in {result.runtime:.0f} s" if report.proved else f"at {SECONDS} s"
        yield Figure(f"{name}, k = {k}, {outcome}: gap", result.gap, "{:.1%}", 0.04)
    named = " and ".join(f"{name} with k = {k}" for name, k in TO_PROVE)
    yield Figure(f"Of {named}, proofs that `verify` confirms", proofs, "{}", least=len(TO_PROVE))
    yield Figure("The slowest `verify` of these", max(checking), "{:.1f} s")
