"""The commands on the public files, as they were published."""

import json
from collections.abc import Iterator
from pathlib import Path

from click.testing import CliRunner

from benchmarks.common import Data, Figure, log
from cbopt.cli import main

MATRICES = ("bays29", "gr17", "gr24", "SF_network")
# This file has no header and five numeric columns, so the command asks which to use.
FLAGS = {"airports.dat": ["--lat", "7", "--lon", "8"]}


def works(path: Path) -> bool:
    command = "locate" if path.name.startswith(MATRICES) else "cluster"
    outcome = CliRunner().invoke(
        main, [command, str(path), "-k", "3", "--json", *FLAGS.get(path.name, [])]
    )
    log(path.name, outcome.stderr.strip().replace("\n", " "))
    return outcome.exit_code == 0


def measure(data: Data) -> Iterator[Figure]:
    paths = [
        path
        for folder in ("real", "sipu", "tsplib")
        for path in sorted((data.folder / folder).iterdir())
    ]
    yield Figure("Files that are read and solved", sum(map(works, paths)), "{:d}", least=len(paths))
    table = next(path for path in paths if path.name.startswith("SF_network"))
    result = json.loads(
        CliRunner().invoke(main, ["locate", str(table), "-k", "4", "--json"]).stdout
    )
    stores = ", ".join(result["details"]["site_ids"])
    yield Figure(
        f"San Francisco, k = 4, {result['status']}: {stores}",
        result["objective"],
        "{:,.0f}",
        737_643_821,
    )
