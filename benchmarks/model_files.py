"""Reading generated LP and MPS files of about 100 MB, beside highspy."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

import cbopt
from benchmarks.common import Data, Figure, log
from cbopt.backends import highs

# Each reader has a process of its own, so that the peak memory is its own. Imports count towards
# the memory, and not towards the time.
_PROGRAM = """
import re, sys, time
{setup}
started = time.process_time()
reading = {read}
seconds = time.process_time() - started
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(seconds, int(peak) / 1000, {entries})
"""
_CBOPT = _PROGRAM.format(
    setup="from cbopt import Model",
    read="Model.read(sys.argv[1])",
    entries="reading.compile().matrix.nnz",
)
_HIGHSPY = _PROGRAM.format(
    setup="import highspy; (solver := highspy.Highs()).silent()",
    read="solver.readModel(sys.argv[1])",
    entries="solver.getNumNz()",
)


def short_rows(size: float) -> cbopt.Model:
    """Facility location, in which nearly every row has two terms and every variable is binary."""
    points = np.random.default_rng(0).random((int(1000 * size**0.5), 2))
    return cbopt.formulations.facility_location(cbopt.cost_matrix(points), 5)


def long_rows(size: float) -> cbopt.Model:
    """A packing LP with about 100 scattered terms in each row."""
    rng, rows = np.random.default_rng(0), int(30_000 * size)
    matrix = sparse.random_array((rows, 10 * rows), density=10 / rows, rng=rng)
    model = cbopt.Model()
    x = model.continuous("x", 10 * rows, upper=rng.integers(1, 100, 10 * rows))
    model.add("room", matrix @ x <= rng.integers(1, 100, rows))
    model.minimize(-rng.random(10 * rows) @ x)
    return model


def write(build: Callable[[float], cbopt.Model], path: Path) -> None:
    """HiGHS writes the file. A small trial tells which size of model comes to 100 MB."""
    size = 0.2
    for _ in range(2):
        highs.load(solver := highs.quiet_highs(), build(size).compile())
        solver.writeModel(str(path))
        size *= 100e6 / path.stat().st_size


def cost_of(program: str, path: Path) -> list[float]:
    """The CPU seconds, the peak megabytes, and the number of coefficients that were read."""
    output = subprocess.check_output([sys.executable, "-c", program, path], text=True)
    return [float(each) for each in output.split()]


def measure(data: Data) -> Iterator[Figure]:
    for suffix in ("lp", "mps"):
        for build in (short_rows, long_rows):
            with tempfile.TemporaryDirectory() as folder:
                write(build, path := Path(folder, f"model.{suffix}"))
                ours, theirs = cost_of(_CBOPT, path), cost_of(_HIGHSPY, path)
                log(f"{path.stat().st_size / 1e6:.0f} MB", ours, theirs)
            assert ours[2] == theirs[2]
            name = f"A 100 MB {suffix.upper()} file of {build.__name__.replace('_', ' ')}"
            for at, (what, unit) in enumerate([("time", "{:.1f} s"), ("memory", "{:.0f} MB")]):
                ratio, peer = ours[at] / theirs[at], unit.format(theirs[at])
                yield Figure(f"{name}: {what} over highspy's", ratio, "{:.1f} x", 3, peer=peer)
