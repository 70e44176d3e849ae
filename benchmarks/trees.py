"""Proofs that are rechecked after a trip through a file: their time to check, and their size."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import cbopt
from benchmarks.common import Data, Figure, log, timed
from cbopt.arrays import Floats

SITES = {
    "eil51": (5, 2),
    "pmed1": (5, 1),
    "st70": (6, 2),
    "pmed6": (5, 1),
    "pmed2": (10, 1),
}  # k and p
SECONDS = 10


def measure(data: Data) -> Iterator[Figure]:
    points = data.points("berlin52")
    for p, count, k in ((2, 52, 5), (1, 28, 3)):
        solve = partial(cbopt.cluster, k=k, p=p, method="exact")
        name = f"berlin52, {count} points, k = {k}, p = {p}, free centres"
        yield from _figures(name, [_rechecked(name, solve, points[:count])])
    for name, (k, p) in SITES.items():
        solve = partial(cbopt.locate, k=k, method="exact")
        yield from _figures(
            f"{name}, k = {k}, sites", [_rechecked(name, solve, data.costs(name, p))]
        )
    schedules = [
        _rechecked(row["file"], partial(cbopt.assign, time_limit=SECONDS), data.costs(row["file"]))
        for row in data.table("rcmax/optima.csv")
        if (row["jobs"], row["machines"]) == ("100", "10")
    ]
    yield from _figures(f"The worst of {len(schedules)} schedules, 100 x 10", schedules)


def _rechecked(name: str, solve: Callable[..., cbopt.Result], table: Floats) -> tuple[float, int]:
    """The time to load and check over the time to solve, infinite unless proved; and the bytes."""
    result = solve(table)
    with TemporaryDirectory() as folder:
        result.save(path := Path(folder) / "result.json")
        report, seconds = timed(lambda: cbopt.verify(cbopt.Result.load(path), table, strict=True))
        size = path.stat().st_size
    rests_on = result.certificate.search or result.certificate.kind
    log(f"{name}: {rests_on}, {result.runtime:.2f} s to solve and {seconds:.2f} s to check")
    return seconds / result.runtime if report.proved else math.inf, size


def _figures(name: str, runs: list[tuple[float, int]]) -> Iterator[Figure]:
    ratio, size = map(max, zip(*runs, strict=True))
    yield Figure(f"{name}: proved, in check time / search time", ratio, "{:.2f} x", 10)
    yield Figure("Its result file", size / 1000, "{:,.0f} kB")
