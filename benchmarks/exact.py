"""Exact optima against brute force in fractions, and the time that a referee's check takes."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import cbopt
from benchmarks.common import Data, Figure, log, median_seconds
from cbopt.arrays import Floats
from tests import near_ties

INSTANCES = 1000


def measure(data: Data) -> Iterator[Figure]:
    faults = [fault for seed in range(INSTANCES) for fault in near_ties.faults(seed)]
    log(*faults)
    name = f"Wrong or unproved optima, of {INSTANCES:,} generated instances with near ties"
    yield Figure(name, len(faults), "{:d}", 0)

    schedules = [
        data.costs(row["file"])
        for row in data.table("rcmax/optima.csv")
        if (row["jobs"], row["machines"]) == ("100", "10")
    ]
    cases = {
        "berlin52, k = 5": (partial(cbopt.cluster, k=5), [data.points("berlin52")]),
        "pmed1": (partial(cbopt.locate, k=5), [data.costs("pmed1")]),
        f"the worst of {len(schedules)} schedules, 100 x 10": (cbopt.assign, schedules),
    }
    lengths = []
    for name, (solve, tables) in cases.items():
        ratios, seconds, lines = zip(*(_checked(solve, table) for table in tables), strict=True)
        lengths += lines
        peer = f"`check.py` takes up to {max(seconds):.2f} s"
        yield Figure(f"`check.py` / `verify`, {name}", max(ratios), "{:.1f} x", 20, peer=peer)
    yield Figure("Lines in the longest `check.py`", max(lengths), "{:d}")


def _checked(solve: Callable[..., cbopt.Result], table: Floats) -> tuple[float, float, int]:
    """The script's time over that of `verify`, the script's time with Python's start, its lines."""
    result = solve(table, method="exact")
    with TemporaryDirectory() as folder:
        result.write_proof(folder, table)
        command = [sys.executable, "-I", "-S", "check.py"]
        run = partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)
        assert run().stdout.decode().strip() == str(result.exact_objective)
        script = median_seconds(run, repeats=3)
        lines = len(Path(folder, "check.py").read_text().splitlines())
    return script / median_seconds(cbopt.verify, result, table, repeats=3), script, lines
