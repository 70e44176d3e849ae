"""`cluster` on two Dask workers, up to generated data of more than twice their memory."""

import logging
import tempfile
from collections.abc import Iterator

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import cbopt
from benchmarks.common import Data, Figure, mixture, timed

ROWS, DIMENSION, K = 250_000, 16, 10
WORKER_BYTES = 750_000_000


def measure(data: Data) -> Iterator[Figure]:
    cbopt.cluster(mixture(100_000, DIMENSION, 0), K)
    for parts in (24, 100):
        points = np.empty((parts * ROWS, DIMENSION))
        with tempfile.TemporaryDirectory() as folder:
            for part, block in enumerate(np.split(points, parts)):
                block[:] = mixture(ROWS, DIMENSION, 11, part)
                pd.DataFrame(block).add_prefix("v").to_parquet(
                    f"{folder}/{part:03d}.parquet", compression=None, use_dictionary=False
                )
            with _workers() as workers, Client(workers) as client:
                spread, seconds = timed(cbopt.cluster, folder, K, client=client)
        local, local_seconds = timed(cbopt.cluster, points, K)
        yield Figure(
            f"{len(points):,} x {DIMENSION} in Parquet: time / that in memory",
            seconds / local_seconds,
            "{:.1f} x",
            4,
            peer=f"in memory: {local_seconds:.1f} s",
        )
        yield Figure(
            "Heaviest load / that in memory", spread.objective / local.objective, "{:.4f}", 1.01
        )
    share = points.nbytes / (2 * WORKER_BYTES)
    yield Figure("The larger data / the workers' memory", share, "{:.1f} x", least=2)


def _workers() -> LocalCluster:
    return LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit=WORKER_BYTES,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.ERROR,
    )
