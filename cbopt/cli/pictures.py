"""What a result is set beside, in the terminal and in --plot: k-means, and the user's --current."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cbopt.api import plans
from cbopt.cli import display
from cbopt.errors import InputError
from cbopt.io.building.matrix import Matrix
from cbopt.io.building.points import Points
from cbopt.io.formats.columns import Column, Kind
from cbopt.problem.rules.moves import CLOSED, Moves
from cbopt.result import Result


@dataclass(eq=False)
class Picture:
    """For the points or the matrix that a command has read."""

    points: Points | None
    matrix: Matrix | None
    is_page: bool
    basemap: bool
    _others: dict[str, plans.Plan] = field(default_factory=dict)

    def check(self) -> None:
        """Refuse what could not be shown, before the solve."""
        if self.is_page and not self._is_placed:
            raise InputError(
                "A page needs coordinates, and this file has only costs; --plot with .png, .svg or "
                ".pdf draws the loads."
            )
        if self.basemap and self.points and self.points.metric != "haversine":
            raise InputError("--basemap needs latitudes and longitudes.")
        _ = self._current

    def remarks(self, result: Result) -> list[str]:
        """A line for each other plan, and one for each rule that the plan in use breaks."""
        lines = []
        for plan in self._compared(result, kmeans=True) if result.objective < np.inf else ():
            aside = plan.beside(plans.own_plan(result), "ours")
            aside = aside and f"  ({aside})"
            lines.append(f"{plan.title:<15}{display.number(plan.heaviest)}{aside}")
            if plan.title == plans.CURRENT:
                lines += [f"{'':<15}{text}." for text in plan.violations]
        return lines

    def draw(self, result: Result) -> Any:
        from cbopt.plots import schedule
        from cbopt.plots.drawing import Drawing
        from cbopt.plots.picture import picture_of
        from cbopt.plots.web import page_of

        points, matrix, is_page = self.points, self.matrix, self.is_page
        if matrix and not self._is_placed:
            return schedule(result, matrix.costs)
        assert points is not None
        drawing = Drawing(
            result=result,
            plans=[plans.own_plan(result), *self._compared(result, kmeans=is_page)],
            points=points.coordinates,
            is_map=points.metric == "haversine",
            axis_names=points.like.axis_names,
            shapes=points.shapes
            if all(_is_geometry(points, at) for at in points.axes.columns)
            else None,
            weights=points.weights,
            sites=matrix.places if matrix else None,
            costs=matrix.costs if matrix else None,
            title=Path(str(points.table.source)).stem if is_page else "",
            ids=points.ids() if is_page else None,
            columns=_own_columns(points) if is_page else (),
        )
        return page_of(drawing, self.basemap) if is_page else picture_of(drawing)

    @property
    def _is_placed(self) -> bool:
        return self.points is not None and (self.matrix is None or self.matrix.places is not None)

    @cached_property
    def _current(self) -> Any:
        """Each row's group, or its column of the matrix. None without --current, and if some of
        today's sites are not among the costs."""
        if matrix := self.matrix:
            for groups, columns in (it.current for it in matrix.rules if isinstance(it, Moves)):
                return None if CLOSED in columns else np.append(columns, -1)[groups.codes]
        elif self.points and (name := self.points.table.options.current):
            return self.points.rows.labelling(name, "--current").cells
        return None

    def _compared(self, result: Result, *, kmeans: bool) -> list[plans.Plan]:
        """Each is made once, for the terminal and the plot."""
        kmeans = kmeans and plans.has_free_centers(result) and result.stop_reason != "interrupted"
        titles = [plans.CURRENT] * (self._current is not None) + [plans.KMEANS] * kmeans
        for title in titles:
            if title not in self._others:
                self._others[title] = self._plan(result, title)
        return [self._others[title] for title in titles]

    def _plan(self, result: Result, title: str) -> plans.Plan:
        if matrix := self.matrix:
            return plans.current_plan_at_sites(result, matrix.costs, self._current, matrix.sites)
        assert self.points is not None
        if title == plans.KMEANS:
            return plans.kmeans_plan(result, self.points.coordinates)
        return plans.current_plan(result, self.points.coordinates, self._current)


def _is_geometry(points: Points, column: int) -> bool:
    """A map's own geometry is a column of pairs, while --columns may choose its attributes."""
    return points.table[column].kind in (Kind.PAIRS, Kind.SHAPES)


def _own_columns(points: Points) -> list[tuple[str, Any]]:
    """All but geometries, and the coordinates where they are too many to read."""
    table, is_wide = points.table, len(points.axes.columns) > 3
    return [
        (name, _shown(table[at])[points.kept])
        for at, name in enumerate(table.names)
        if not _is_geometry(points, at) and not (is_wide and at in points.axes.columns)
    ]


def _shown(column: Column) -> Any:
    """Text as it was written, so that 00501 keeps its zeros."""
    return np.array(column.text, object) if column.is_written else column.cells
