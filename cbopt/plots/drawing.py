"""The one description of what is drawn, from which both the picture and the page are made."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cbopt.api.plans import Plan
from cbopt.arrays import Bools, Floats, Ints
from cbopt.plots import outlines
from cbopt.plots.colors import PALETTE, group_colors, matched_colors
from cbopt.plots.measures import Scale
from cbopt.plots.view import View
from cbopt.result import Result

FILL_OPACITY = 0.85
INK = "#222b36"

_NAMED_GROUPS = 30
_CROWD_COLOR = "#7f9cc4"
_DRAWN_POINTS = 100_000
_DWARFING, _FRAME_MARGIN = 2.0, 0.1  # of the width of the areas that have weight
_MARK_LETTERS = 3


class Bars(NamedTuple):
    """The order and the colours of a plan's bars. Too many to name are sorted, in one colour."""

    groups: Ints
    colors: list[str]
    are_named: bool

    @classmethod
    def of(cls, loads: Floats, colors: list[str]) -> "Bars":
        if len(loads) <= _NAMED_GROUPS:
            return cls(np.arange(len(loads)), colors, True)
        return cls(np.argsort(-loads, kind="stable"), [_CROWD_COLOR] * len(loads), False)


class Layer(NamedTuple):
    """A plan, laid flat."""

    plan: Plan
    labels: Ints  # of the drawn rows
    places: Floats
    centers: Floats | None
    colors: list[str]
    borders: list[Floats]

    @property
    def bars(self) -> Bars:
        return Bars.of(self.plan.loads, self.colors)

    @property
    def has_marks(self) -> bool:
        """Whether each centre is a disc that holds its group's name."""
        return self.bars.are_named and max(map(len, self.plan.names)) <= _MARK_LETTERS

    @property
    def is_labelled(self) -> bool:
        """Whether the names go beside the centres instead. A crowd's bare numbers go nowhere."""
        are_numbers = list(self.plan.names) == list(map(str, range(len(self.plan.names))))
        return not self.has_marks and not (are_numbers and self.plan.sites is None)


@dataclass(frozen=True, eq=False, kw_only=True)
class Drawing:
    """Plans for the same rows. The first is the result's own."""

    result: Result
    plans: Sequence[Plan]
    points: Floats  # latitude first, on a map
    is_map: bool
    axis_names: Sequence[str] | None = None
    shapes: Any = None  # a Shapely polygon per row, with x first
    weights: Floats | None = None
    sites: Floats | None = None  # a place for each column of `costs`
    costs: Floats | None = None
    title: str = ""
    ids: Sequence[Any] | None = None
    columns: Sequence[tuple[str, Any]] = ()  # the user's own, by name

    @cached_property
    def rows(self) -> Ints:
        """Those that are drawn, with the heavy ones first so that they hide no others."""
        count = len(self.points)
        if self.shapes is not None:
            return np.arange(count)
        rows = np.random.default_rng(0).permutation(count)[:_DRAWN_POINTS]
        if self.weights is None:
            return rows
        return rows[np.argsort(-self.weights[rows], kind="stable")]

    @cached_property
    def is_framed(self) -> Bools:
        """Areas of weight 0, such as far reefs, are left outside if they would dwarf the rest."""
        if self.shapes is None or self.weights is None or not self.weights.any():
            return np.ones(len(self.rows), bool)
        boxes, counts = outlines.boxes(self._flat_shapes), self.weights > 0
        low, high = boxes[counts, 0].min(axis=0), boxes[counts, 1].max(axis=0)
        if np.ptp(boxes, axis=(0, 1)).max() < _DWARFING * (high - low).max():
            return np.ones(len(self.rows), bool)
        margin = _FRAME_MARGIN * (high - low).max()
        return np.asarray(((boxes >= low - margin) & (boxes <= high + margin)).all(axis=(1, 2)))

    @property
    def omission(self) -> str:
        if len(self.rows) < len(self.points):
            return f"A random {len(self.rows):,} of the points are drawn; the loads count all."
        if (outside := np.count_nonzero(~self.is_framed)) == 1:
            return "One area of weight 0 reaches beyond the frame."
        return f"{outside:,} areas of weight 0 reach beyond the frame." if outside else ""

    @cached_property
    def frame(self) -> Floats:
        """The lower left and upper right corners of what is framed."""
        if self.shapes is None:
            corners = np.vstack([layer.places for layer in self.layers])
        else:
            corners = outlines.boxes(self._flat_shapes[self.is_framed]).reshape(-1, 2)
        centers = [layer.centers for layer in self.layers if layer.centers is not None]
        corners = np.vstack([corners, *centers])
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    @property
    def seam_width(self) -> float:
        """Of the lines between polygons, in typographic points."""
        return float(np.clip(8 / np.sqrt(len(self.rows)), 0.15, 0.6))

    @cached_property
    def view(self) -> View:
        return View(self._drawn_points, self.is_map, self.axis_names)

    @cached_property
    def diameters(self) -> Floats:
        """Of the drawn points, in typographic points."""
        areas = np.full(len(self.rows), np.clip(24_000 / len(self.rows), 1.5, 36))
        if self.weights is not None and self.weights.any():
            areas *= np.clip(self.weights[self.rows] / self.weights.mean(), 0.3, 25) ** 0.7
        return np.sqrt(areas)

    @cached_property
    def polygons(self) -> list[list[outlines.Rings]] | None:
        if self.shapes is None:
            return None
        return outlines.polygons(outlines.drawable(self._flat_shapes))

    @cached_property
    def layers(self) -> list[Layer]:
        layers, first, first_colors = [], self.plans[0].labels[self.rows], None
        for plan in self.plans:
            labels, count = plan.labels[self.rows], len(plan.loads)
            places = self.view.project(self._drawn_points, labels)
            if first_colors is None:
                colors = first_colors = group_colors(labels, count, places)
            else:
                colors = matched_colors(labels, count, places, first, first_colors)
            layer = Layer(
                plan=plan,
                labels=labels,
                places=places,
                centers=self._centers(plan),
                colors=PALETTE[colors].tolist(),
                borders=[] if self.shapes is None else outlines.borders(self._flat_shapes, labels),
            )
            layers.append(layer)
        return layers

    @cached_property
    def load_scale(self) -> Scale:
        """Shared by the plans, so that their bars can be compared."""
        return Scale.of_loads(self.plans)

    @cached_property
    def _drawn_points(self) -> Floats:
        return self.points[self.rows].astype(np.float64)

    @cached_property
    def _flat_shapes(self) -> Any:
        return self.view.project_shapes(self.shapes, self.points)

    def _centers(self, plan: Plan) -> Floats | None:
        is_at_sites = self.sites is not None and plan.sites is not None
        centers = self.sites[plan.sites] if is_at_sites else plan.centers  # type: ignore[index]
        return None if centers is None else self.view.project(centers, np.arange(len(centers)))
