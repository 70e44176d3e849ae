"""Results beside the file that they answer: in its names and units, shown and written."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from cbopt.api.detours import Detours
from cbopt.io import units
from cbopt.io.building.matrix import Matrix
from cbopt.io.building.points import Points
from cbopt.io.inference.schema import Role
from cbopt.result import Result

if TYPE_CHECKING:
    from cbopt.cli.outputs import Outputs


@dataclass(eq=False)
class Answer:
    """It has the points, the matrix, or both. Of a folder, which is not held, it has neither."""

    result: Result
    noun: str  # of a group: "cluster", "center", "site" or "machine"
    points: Points | None = None
    matrix: Matrix | None = None

    @property
    def row_noun(self) -> str:
        return {"site": "client", "machine": "job"}.get(self.noun, "point")

    @property
    def names(self) -> list[Any]:
        return list(self.result.names)

    @property
    def groups(self) -> Any:
        """The name of each row's group."""
        return np.array(self.names, object)[self.result.labels]

    @cached_property
    def detours(self) -> Detours | None:
        if matrix := self.matrix:
            return Detours.at_sites(self.result, matrix.costs, matrix.distances)
        return Detours.of_points(self.result, self.points.coordinates) if self.points else None

    @property
    def unit(self) -> str:
        """Of the distances; "" where nothing states one."""
        stated = self.matrix.unit if self.matrix else self.points and self.points.located.unit
        return units.shown(stated or "")

    @property
    def load_unit(self) -> str:
        """Such as "km^2 x people"."""
        if points := self.points:
            measure, weight = "distance", points.table.listed(points.schema.of(Role.WEIGHT))
            service = points.table.options.service
        elif matrix := self.matrix:
            measure, weight = matrix.cost_name, matrix.weight_name
            service = matrix.source.options.service
        else:
            return ""
        p = self.matrix.p if self.matrix else self.result.parameters["p"]
        if p == 1 and not weight:  # a service cost is then in the same unit
            return self.unit
        terms = [
            f"^{p:g}" * (p != 1),
            f" x {weight}" * bool(weight),
            f" + {service}" * bool(service),
        ]
        return (self.unit or measure) + "".join(terms)

    def row_name(self, row: int) -> str:
        if self.points:
            return self.points.schema.name_of(row)
        assert self.matrix is not None
        return self.matrix.clients[row]


def deliver(
    results: Mapping[str, Result],
    outputs: "Outputs",
    noun: str,
    points: Points | None,
    matrix: Matrix | None = None,
    remarks: Callable[[Result], Sequence[str]] = lambda _: (),
) -> None:
    """Show and write the plans of a `Series`. `remarks` gives the command's own lines."""
    from cbopt.cli import rows, summary

    results = {tag: _in_own_ids(result, matrix) for tag, result in results.items()}
    answers = {tag: Answer(result, noun, points, matrix) for tag, result in results.items()}
    solved = dict(compress(answers.items(), (len(it.loads) for it in results.values())))
    picture = outputs.picture(points, matrix)

    def show() -> None:
        if alone := answers.get(""):
            summary.show(alone, [*picture.remarks(alone.result), *remarks(alone.result)])
        else:
            summary.show_series(answers)

    def draw() -> Any:
        from cbopt import plots

        return picture.draw(results[""]) if "" in results else plots.frontier(results.values())

    outputs.deliver(results, show, lambda path: rows.write(path, solved), draw, points)


def _in_own_ids(result: Result, matrix: Matrix | None) -> Result:
    if matrix is None or result.sites is None:
        return result
    ids = {"site_ids": [matrix.sites[site] for site in result.sites], "client_ids": matrix.clients}
    return replace(result, details={**result.details, **ids})
