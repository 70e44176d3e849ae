"""The public data, generated mixtures, timing, and the shape of a reported figure."""

import csv
import os
import platform
import re
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.datasets import load_digits

from cbopt.arrays import Floats
from cbopt.io.costs import read_costs
from cbopt.io.options import ReadOptions
from cbopt.io.points import read_points

_PLACES = {
    "cities": ("us-cities-top-1k.csv", ["lat", "lon"], "Population"),
    "airports": ("airports.csv", ["latitude", "longitude"], None),
    "stores": ("1962_2006_walmart_store_openings.csv", ["LAT", "LON"], None),
    "zipcodes": ("zipcodes.csv", ["latitude", "longitude"], None),
}


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    style: str  # a format, such as "{:.2f} x"
    most: float | None = None
    least: float | None = None
    peer: str = ""

    @property
    def is_met(self) -> bool:
        return (self.most is None or self.value <= self.most) and (
            self.least is None or self.value >= self.least
        )

    def as_row(self) -> str:
        limits = (("at most", self.most), ("at least", self.least))
        target = "".join(
            f"{word} {self.style.format(limit)}" for word, limit in limits if limit is not None
        )
        verdict = "" if self.is_met else " **(missed)**"
        return (
            f"| {self.name} | {self.style.format(self.value)}{verdict} | {target} | {self.peer} |"
        )


@dataclass(frozen=True)
class Data:
    folder: Path

    def table(self, name: str) -> list[dict[str, str]]:
        return list(csv.DictReader((self.folder / name).read_text().splitlines()))

    def references(self, problem: str) -> list[dict[str, str]]:
        return [row for row in self.table("reference.csv") if row["problem"] == problem]

    def points(self, name: str) -> Floats:
        if name == "digits":
            return np.asarray(load_digits().data)
        return read_points(
            self._find(f"sipu/{name}.txt", f"sipu/{name}.data.gz", f"tsplib/{name}.tsp"),
            ReadOptions(),
        ).coordinates

    def places(self, name: str) -> tuple[Floats, Floats | None]:
        """The points and weights of a case in `reference_real.csv`."""
        if name not in _PLACES:
            return self.points(name), None
        file, columns, weight = _PLACES[name]
        frame = pd.read_csv(self.folder / "real" / file)
        return frame[columns].to_numpy(), frame[weight].to_numpy(float) if weight else None

    def costs(self, name: str, p: float = 1) -> Floats:
        patterns = (
            f"orlib-pmed/{name}.txt",
            f"tsplib/{name}.tsp",
            f"rcmax/{name}",
            f"real/{name.upper()}_network*",
        )
        return read_costs(self._find(*patterns), ReadOptions(), p=p)[0].costs

    def _find(self, *patterns: str) -> Path:
        return next(path for pattern in patterns for path in self.folder.glob(pattern))


def mixture(count: int, dimension: int, seed: int, part: int = 0) -> Floats:
    """Generated: 40 Gaussians of uneven size and spread. Each `part` is more of the same."""
    shape, rng = np.random.default_rng(seed), np.random.default_rng([seed, part])
    means = shape.uniform(-1, 1, (40, dimension)) * (30 if dimension == 2 else 5)
    spreads, shares = shape.uniform(0.5, 2, 40), shape.dirichlet(np.full(40, 2))
    points = rng.normal(size=(count, dimension))
    for block in np.array_split(points, count // 100_000 + 1):
        chosen = rng.choice(40, len(block), p=shares)
        block *= spreads[chosen, None]
        block += means[chosen]
    return points


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    time.sleep(0.2)  # lets the thread pool of the previous call stop spinning
    started = time.perf_counter()
    outcome = work(*arguments, **options)
    return outcome, time.perf_counter() - started


def median_seconds(work: Callable[..., Any], *arguments: Any, repeats: int = 5) -> float:
    return statistics.median(timed(work, *arguments)[1] for _ in range(repeats))


def log(*words: Any) -> None:
    print("   ", *words, file=sys.stderr, flush=True)


def machine() -> str:
    described = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", described.read_text()) if described.exists() else None
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "numba", "scikit-learn", "highspy", "pulp")
    )
    cores = f"{os.cpu_count()} cores ({named[1] if named else platform.machine()})"
    return f"Measured on {cores} with Python {platform.python_version()},\n{packages}."
