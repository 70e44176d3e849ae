"""`cbopt cluster` on a long CSV file, against a script that uses pandas and `cluster`."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import Data, Figure, log, mixture

ROWS, K = 2_000_000, 8
SCRIPT = f"""
import sys
import pandas as pd
import cbopt

frame = pd.read_csv(sys.argv[1])
frame["cluster"] = cbopt.cluster(frame[["x", "y"]].to_numpy(), {K}).labels
frame.to_csv(sys.argv[2], index=False)
"""
# A child's peak memory starts at its parent's, so a small process stands between.
_MEASURING = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def measure(data: Data) -> Iterator[Figure]:
    points = pd.DataFrame(mixture(ROWS, 2, 0), columns=["x", "y"])
    shops = points.round(4).assign(
        name=[f"shop {row}" for row in range(ROWS)],
        region=np.random.default_rng(0).choice(["north", "south", "east", "west"], ROWS),
    )
    with tempfile.TemporaryDirectory() as folder:
        path, ours, theirs = (Path(folder, f"{name}.csv") for name in ("in", "ours", "theirs"))
        command = ["-m", "cbopt", "cluster", path, "-k", str(K), "-o", ours]
        points[:100_000].to_csv(path, index=False)
        _run(*command)  # compiles the kernels
        for name, frame in (("x and y in full", points), ("with names and regions", shops)):
            frame.to_csv(path, index=False)
            runs = [(_run(*command), _run("-c", SCRIPT, path, theirs)) for _ in range(3)]
            (our_time, our_peak), (their_time, their_peak) = np.median(runs, axis=0)
            log(name, f"{our_time:.1f} s, {our_peak:,.0f} MB")
            assert pd.read_csv(ours).drop(columns="cluster").equals(pd.read_csv(path))
            yield Figure(
                f"{ROWS:,} generated rows, {name}: time / the script's",
                our_time / their_time,
                "{:.2f} x",
                1.5,
                peer=f"pandas: {their_time:.1f} s",
            )
            yield Figure(
                "Peak memory / the script's",
                our_peak / their_peak,
                "{:.2f} x",
                1.5,
                peer=f"pandas: {their_peak:,.0f} MB",
            )


def _run(*arguments: str | os.PathLike[str]) -> tuple[float, float]:
    """The seconds and the peak megabytes of Python with these arguments."""
    started = time.perf_counter()
    command = [sys.executable, "-c", _MEASURING, sys.executable, *arguments]
    peak = int(subprocess.run(command, check=True, capture_output=True).stdout)
    return time.perf_counter() - started, peak / (1e6 if sys.platform == "darwin" else 1e3)
