"""`cluster` on two Dask workers whose memory is less than half of the generated data."""

import logging
import tempfile
from collections.abc import Iterator

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import cbopt
from benchmarks.common import Data, Figure, mixture, timed

PARTS, ROWS, DIMENSION, K = 100, 250_000, 16, 10
WORKER_BYTES = 750_000_000


def measure(data: Data) -> Iterator[Figure]:
    points = np.empty((PARTS * ROWS, DIMENSION))
    with tempfile.TemporaryDirectory() as folder:
        for part, block in enumerate(np.split(points, PARTS)):
            block[:] = mixture(ROWS, DIMENSION, 11, part)
            pd.DataFrame(block).add_prefix("v").to_parquet(
                f"{folder}/{part:03d}.parquet", compression=None, use_dictionary=False
            )
        workers = LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=WORKER_BYTES,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=logging.ERROR,
        )
        with workers, Client(workers) as client:
            spread, seconds = timed(cbopt.cluster, folder, K, client=client)
    local, local_seconds = timed(cbopt.cluster, points, K)
    yield Figure(
        f"{len(points):,} x {DIMENSION} in Parquet / the workers' memory",
        points.nbytes / (2 * WORKER_BYTES),
        "{:.1f} x",
        least=2,
    )
    yield Figure(
        "Heaviest load / that in memory", spread.objective / local.objective, "{:.4f}", 1.01
    )
    yield Figure("Time", seconds, "{:.0f} s", peer=f"in memory: {local_seconds:.0f} s")
