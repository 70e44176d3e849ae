"""`cbopt locate` on road networks, from the files to an answer and a bound."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import cbopt
from benchmarks.common import Data, Figure, log, timed

SITES, K = 2_000, 20


def measure(data: Data) -> Iterator[Figure]:
    edges, nodes = (data.folder / "roads" / f"california.{it}.csv" for it in ("edges", "nodes"))
    sites = pd.read_csv(nodes).sample(SITES, random_state=0)
    with tempfile.TemporaryDirectory() as folder:
        sites.to_csv(sites_file := Path(folder, "sites.csv"), index=False)
        command = [sys.executable, "-m", "cbopt", "locate", nodes, "--sites", sites_file]
        command += ["-k", str(K), "--network", edges, "--nodes", nodes, "--length", "length_m"]
        command += ["-o", output := Path(folder, "result.json")]
        for name, flags in (("default effort", []), ("`--time-limit 45`", ["--time-limit", "45"])):
            seconds = timed(subprocess.run, command + flags, check=True, capture_output=True)[1]
            log(name, result := cbopt.Result.load(output))
            yield Figure(f"California, {name}: the whole command", seconds, "{:.0f} s", 60)
            yield Figure("Its proved gap", result.gap, "{:.1%}")

    table, some = pd.read_csv(edges), sites["id"][:100]
    graph = nx.from_pandas_edgelist(table, "a", "b", "length_m")
    theirs, their_time = timed(_by_networkx, graph, some)
    network = cbopt.Network(table["a"], table["b"], table["length_m"])
    ours, our_time = timed(cbopt.cost_matrix, list(graph), some, metric=network)
    assert np.allclose(ours, theirs)
    yield Figure(
        "Time for the paths from 100 sites / NetworkX's", our_time / their_time, "{:.2f} x"
    )


def _by_networkx(graph: nx.Graph, sites: pd.Series) -> np.ndarray:
    paths = [nx.single_source_dijkstra_path_length(graph, it, weight="length_m") for it in sites]
    return np.array([[path[node] for path in paths] for node in graph])
