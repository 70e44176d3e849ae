"""A result as one HTML page that holds all it needs.

Bokeh draws the map, and is given no user's text but a centre's mark and the axes' names. The rest
reaches the page through Jinja's escaping, or as JSON that the script shows as text nodes.
"""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from cbopt.api.plans import has_free_centers
from cbopt.control.storage import PathLike, atomic_path
from cbopt.errors import InputError
from cbopt.plots.arguments import drawing_of
from cbopt.plots.drawing import Drawing
from cbopt.result import Result

_NOTEBOOK_HEIGHT = 620


@dataclass(frozen=True, repr=False)
class Page:
    """`html` is the whole document. A notebook shows it inline."""

    html: str

    def save(self, path: PathLike) -> None:
        with atomic_path(path) as draft:
            draft.write_text(self.html, encoding="utf-8", errors="replace")

    def __repr__(self) -> str:
        return f"Page({len(self.html) / 1e6:.1f} MB of HTML)"

    def _repr_html_(self) -> str:
        # A frame of its own keeps the page's scripts and styles apart from the notebook's.
        return (
            f'<iframe sandbox="allow-scripts" title="cbopt" srcdoc="{html.escape(self.html)}" '
            f'style="width: 100%; height: {_NOTEBOOK_HEIGHT}px; border: 1px solid #ddd"></iframe>'
        )


def page(
    result: Result,
    points: Any,
    *,
    kmeans: bool | None = None,
    metric: str | None = None,
    names: Sequence[str] | None = None,
    axis_names: Sequence[str] | None = None,
    current: Any = None,
    sites: Any = None,
    costs: Any = None,
    title: str = "",
    columns: Any = None,
    basemap: Any = False,
) -> Page:
    """What `clusters` draws, as a page with zoom, details, a search and a switch between plans.

    It needs the `html` extra to be made, and no network to be opened.

    Args:
        kmeans: Whether the switch offers plain k-means; it does wherever centres are free.
        columns: A frame with a row per point, to show and search; by default a GeoDataFrame's own.
        basemap: True, or an `xyzservices` provider or its name, for a map under the groups. The
            reader's browser then fetches its tiles.

    The other arguments are those of `clusters`.
    """
    require_bokeh()
    drawing = drawing_of(
        result,
        points,
        kmeans=has_free_centers(result) if kmeans is None else kmeans,
        metric=metric,
        names=names,
        axis_names=axis_names,
        current=current,
        sites=sites,
        costs=costs,
        title=title,
        columns=columns,
    )
    return page_of(drawing, basemap)


def page_of(drawing: Drawing, basemap: Any = False) -> Page:
    from cbopt.plots.web.document import document

    return Page(document(drawing, basemap))


def require_bokeh() -> None:
    if find_spec("bokeh") is None:
        raise InputError("An HTML page needs Bokeh: pip install bokeh (cbopt's html extra).")
