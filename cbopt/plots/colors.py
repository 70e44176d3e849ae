"""Colours that tell neighbouring groups apart, and that last from one plan to the next."""

import numpy as np
from matplotlib.colors import to_rgba_array
from scipy.spatial import Delaunay

from cbopt.api.plans import overlapping
from cbopt.arrays import Bools, Floats, Ints

PALETTE = np.array(
    [
        *("#3f78d0", "#f2a12c", "#3aa46c", "#dc524d", "#9068cc", "#4fc4d8"),
        *("#ec8fc0", "#9a6b48", "#b2c63c", "#27427a", "#98285f", "#8b959e"),
    ]
)

_TRIANGULATED_POINTS = 20_000
_CHANNELS = to_rgba_array(PALETTE)[:, :3] * np.sqrt([3, 4, 2])  # about as the eye weighs them
_LIKENESS = 1 / (1e-4 + ((_CHANNELS[:, None] - _CHANNELS) ** 2).sum(axis=2))


def group_colors(labels: Ints, count: int, places: Floats) -> Ints:
    """A place in the palette for each group."""
    if count <= len(PALETTE):
        return np.arange(count)
    return _completed(np.full(count, -1), neighbouring_groups(labels, count, places))


def matched_colors(labels: Ints, count: int, places: Floats, first: Ints, colors: Ints) -> Ints:
    """Each group takes the colour of the one that it overlaps most in the `first` labels.

    Where two neighbours would then look alike, the one with the larger overlap keeps it.
    """
    touches, matched = neighbouring_groups(labels, count, places), np.full(count, -1)
    for group, partner in overlapping(labels, first).items():
        if colors[partner] not in matched[touches[group]]:
            matched[group] = colors[partner]
    return _completed(matched, touches)


def neighbouring_groups(labels: Ints, count: int, places: Floats) -> Bools:
    """Which groups are joined by an edge of the places' triangulation."""
    if count <= len(PALETTE):  # each can have a colour of its own
        return ~np.eye(count, dtype=bool)
    touches = np.zeros((count, count), bool)
    step = len(places) // _TRIANGULATED_POINTS + 1
    if len(spread := places[::step] - places.mean(axis=0)) > 3:
        triangles = Delaunay(spread / (abs(spread).max() or 1), qhull_options="QJ").simplices
        corners = labels[::step][triangles]
        touches[corners, np.roll(corners, 1, axis=1)] = True
    np.fill_diagonal(touches, False)
    return np.asarray(touches | touches.T)


def _completed(colors: Ints, touches: Bools) -> Ints:
    """The most crowded groups choose first: unlike their neighbours, and then rare."""
    for group in np.argsort(-touches.sum(axis=1), kind="stable"):
        if colors[group] < 0:
            taken = colors >= 0
            likeness = _LIKENESS[:, colors[touches[group] & taken]].max(axis=1, initial=0)
            uses = np.bincount(colors[taken], minlength=len(PALETTE))
            colors[group] = np.argmin(likeness + uses / (1 + uses.mean()))
    return colors
