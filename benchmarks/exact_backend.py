"""The exact backend against SCIP 10 in its exact mode, each from a model file to a certificate.

`scip` must be on the PATH; conda-forge has a build with exact solving.
"""

import re
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np

import cbopt
from benchmarks.common import Data, Figure, log, timed
from cbopt import Model, formulations

PUBLIC = ("afiro", "adlittle", "flugpl", "galenet")
SECONDS = 60
PEER = "exact SCIP with a certificate"
# SCIP's certificate covers the model as written only without these.
_PLAIN = "set presolving emphasis off set separating emphasis off set conflict enable FALSE"


def model_files(data: Data, folder: Path) -> Iterator[Path]:
    """The public models, then generated ones: 30 jobs on 5 machines, and 3 sites for 14 points."""
    yield from (data.folder / "mps" / f"{name}.mps" for name in PUBLIC)
    for seed in range(2):
        rng = np.random.default_rng(seed)
        makespan = formulations.makespan(rng.integers(1, 100, (30, 5)))
        distances = np.rint(cbopt.cost_matrix(rng.integers(0, 100, (14, 2)), p=1))
        for model in (makespan, formulations.facility_location(distances, 3)):
            model.write(path := folder / f"{model.name}_{seed}.mps")
            yield path


def with_cbopt(path: Path, proof: Path) -> Fraction | str | None:
    """The optimum, "infeasible", or None if neither was proved."""
    solution = Model.read(path).solve("exact", time_limit=SECONDS)
    solution.write_proof(proof)
    if solution.status == "optimal":
        return solution.exact_objective
    return "infeasible" if solution.status == "infeasible" else None


def with_scip(path: Path, proof: Path) -> Fraction | str | None:
    settings = proof.with_suffix(".set")
    settings.write_text(
        f'exact/enable = TRUE\ncertificate/filename = "{proof}"\nlimits/time = {SECONDS}\n'
    )
    command = ["scip", "-s", settings, "-c", f'{_PLAIN} read "{path}" optimize quit']
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    optimum = re.search(r"Exact Primal Bound *: (\S+)", printed)
    if optimum and "[optimal solution found]" in printed:
        return Fraction(optimum[1])
    return "infeasible" if "[infeasible]" in printed else None


def measure(data: Data) -> Iterator[Figure]:
    if shutil.which("scip") is None:
        raise SystemExit("This suite needs SCIP 10 with exact solving, as `scip` on the PATH.")
    agreed, times, sizes = [], [], []
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = Path(folder, "cbopt.vipr"), Path(folder, "scip.vipr")
        formulations.makespan([[1, 2]]).solve("exact")  # so that imports are not timed
        for path in model_files(data, Path(folder)):
            (found, seconds), (known, peer_seconds) = (
                timed(with_cbopt, path, ours),
                timed(with_scip, path, theirs),
            )
            size, peer_size = ours.stat().st_size, theirs.stat().st_size
            log(
                f"{path.stem}: {found} in {seconds:.2f} s and {size:,} bytes;",
                f"SCIP {known} in {peer_seconds:.2f} s and {peer_size:,} bytes",
            )
            agreed.append(found is not None and known in (found, None))
            times.append(seconds / peer_seconds)
            sizes.append(size / peer_size)
    yield Figure("Public and generated models proved", sum(agreed), "{:.0f}", least=len(agreed))
    mean = statistics.geometric_mean(times)
    yield Figure("Time with a certificate, geometric mean", mean, "{:.2f} x", most=3, peer=PEER)
    yield Figure("Size of the certificate, worst case", max(sizes), "{:.2f} x", most=1, peer=PEER)
