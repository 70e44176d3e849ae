"""Texts beside points in a Matplotlib figure, set so that they cover no other text or line."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox

from cbopt.arrays import Floats
from cbopt.plots.drawing import INK

# From a point towards its text, best first.
_SIDES = np.array([(1, 1), (1, 0), (0, 1), (-1, 0), (0, -1), (1, -1), (-1, 1), (-1, -1)])
_GAPS = (4, 14, 28, 46, 68)  # in typographic points; beyond the first, a line leads to the text
_POINT_RADIUS = 3.5


def label_points(axes: Axes, places: Floats, texts: Sequence[str], **style: Any) -> None:
    labels = [
        axes.annotate(
            text,
            place,
            xytext=(0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            color=INK,
            arrowprops={"arrowstyle": "-", "color": INK, "linewidth": 0.4, "shrinkA": 0},
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
            in_layout=False,
            zorder=4,
            **style,
        )
        for place, text in zip(places, texts, strict=True)
    ]
    axes.add_artist(_Arranger(labels))


class _Arranger(Artist):
    """It draws nothing. It moves the texts just before they are drawn, when their room is known."""

    def __init__(self, labels: list[Annotation]) -> None:
        super().__init__()
        self.labels = labels
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        assert isinstance(self.axes, Axes)
        room, pixels = self.axes.bbox, np.asarray(renderer.points_to_pixels(1.0), float)
        points = self.axes.transData.transform([label.xy for label in self.labels])
        dots = [_box(point, np.full(2, _POINT_RADIUS * pixels)) for point in points]
        lines = [it.get_transform().transform_path(it.get_path()) for it in self.axes.lines]
        texts: list[Bbox] = []

        def harm(box: Bbox, leader: Path) -> float:
            """Crossing a line is the least harm, and leaving the axes the worst."""
            crossings = sum(line.intersects_bbox(box, filled=False) for line in lines)
            crossings += sum(leader.intersects_bbox(text, filled=False) for text in texts)
            is_inside = room.contains(*box.min) and room.contains(*box.max)
            return 0.4 * crossings + box.count_overlaps(dots + texts) + 2 * (not is_inside)

        for label, point in zip(self.labels, points, strict=True):
            half = np.array(Text.get_window_extent(label, renderer).size) / 2 + pixels
            spots = [point + side * (half + gap * pixels) for gap, side in product(_GAPS, _SIDES)]
            harms = [harm(_box(spot, half), Path([point, spot])) for spot in spots]
            best = int(np.argmin(harms))
            texts.append(_box(spots[best], half))
            label.xyann = tuple((spots[best] - point) / pixels)
            assert label.arrow_patch is not None
            label.arrow_patch.set_visible(best >= len(_SIDES))
            if best >= len(_SIDES):
                lines.append(Path([point, spots[best]]))


def _box(middle: Floats, half: Floats) -> Bbox:
    return Bbox([middle - half, middle + half])
