"""From a solution on a sample to all the points, through a band of those whose label is in doubt.

A round takes two passes. The first labels the points and gathers the band, which is then solved in
memory. The second measures the outcome. `boundaries` solves a band without rules, and `settling`
with them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from cbopt.arrays import Floats, Ints
from cbopt.clustering.partition import Partition
from cbopt.control import Run
from cbopt.problem import Part, PointProblem, Subset


class Survey(NamedTuple):
    """What the first pass finds in one part."""

    labels: Ints
    doubtful: Ints  # rows
    summary: Any  # whatever the band's solver must know of the other rows


class BandSolver(Protocol):
    def surveyor(self) -> Callable[[Part], Survey]:
        """The work on each part in the next round. It may be sent to Dask's workers."""

    def solve(self, band: Subset, summaries: list[Any]) -> tuple[Ints, Floats]:
        """New labels for the band, and centres near the best ones."""

    def take(self, partition: Partition) -> bool:
        """Receive the outcome of a round, and say whether another one is worth its passes."""


def extend_through_bands(problem: PointProblem, solver: BandSolver, run: Run) -> None:
    parts = problem.parts
    while True:
        parts, found = parts.revised(_surveyed, solver.surveyor())
        band, summaries = Subset.joined([each[0] for each in found]), [each[1] for each in found]
        del found  # so that the band is in memory only once
        labels, centers = solver.solve(band, summaries)
        parts = parts.moved(band, labels)
        if not solver.take(Partition.measured(parts, centers, problem.geometry)) or run.stopped:
            return


def _surveyed(part: Part, surveyor: Callable[[Part], Survey]) -> tuple[Ints, tuple[Subset, Any]]:
    labels, doubtful, summary = surveyor(part)
    return labels, (part._replace(labels=labels).pick(doubtful), summary)
