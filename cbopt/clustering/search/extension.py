"""From a solution on a sample to all the points, through a band of those whose label is in doubt.

A round takes one pass, which labels the points, gathers the band, and measures the rest. The band
is then solved in memory: by `boundaries` without rules, and by `settling` with them.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple, Protocol

from cbopt.arrays import Floats, Ints, frozen
from cbopt.clustering.centers import Moments, measure_part, merged
from cbopt.clustering.partition import Partition
from cbopt.control import Run
from cbopt.problem import Geometry, Part, PointProblem, Subset


class Survey(NamedTuple):
    """What the pass finds in one part."""

    labels: Ints
    doubtful: Ints  # rows
    summary: Any = None  # whatever else the band's solver must know


class BandSolver(Protocol):
    centers: Floats  # at which the next round measures the points

    def surveyor(self) -> Callable[[Part], Survey]:
        """The work on each part in the next round. It may be sent to Dask's workers."""

    def solve(self, band: Subset, rest: Moments, summaries: list[Any]) -> Ints:
        """New labels for the band. `rest` sums up the other points."""

    def take(self, partition: Partition) -> bool:
        """Receive the outcome of a round, and say whether another one is worth its pass."""


def extend_through_bands(problem: PointProblem, solver: BandSolver, run: Run) -> None:
    parts, geometry = problem.parts, problem.geometry
    while True:
        centers = solver.centers
        parts, found = parts.revised(_surveyed, solver.surveyor(), centers, geometry)
        bands, rests, summaries = map(list, zip(*found, strict=True))
        band, rest = Subset.joined(bands), reduce(merged, rests)
        del found, bands  # so that the band is in memory only once
        labels = solver.solve(band, rest, summaries)
        solved = Part(0, frozen(band.points), frozen(band.weights), labels)
        parts, moments = (
            parts.moved(band, labels),
            merged(rest, measure_part(solved, centers, geometry)),
        )
        partition = Partition(parts, geometry, centers, moments).recentered(run)
        if not solver.take(partition) or run.stopped:
            return


def _surveyed(
    part: Part, surveyor: Callable[[Part], Survey], centers: Floats, geometry: Geometry
) -> tuple[Ints, tuple[Subset, Moments, Any]]:
    labels, doubtful, summary = surveyor(part)
    rest = part._replace(labels=labels.copy())
    rest.labels[doubtful] = -1
    band = part._replace(labels=labels).pick(doubtful)
    return labels, (band, measure_part(rest, centers, geometry), summary)
