"""Selections by position and by label, and the axes that they leave."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from cbopt.arrays import Ints
from cbopt.errors import ModelError
from cbopt.modeling.axes import (
    Axes,
    Axis,
    Layout,
    Origin,
    Shape,
    entry_labels,
    labels_of,
    lost,
    origin_of,
    same_set,
)
from cbopt.modeling.links import NO_LINKS, Links
from cbopt.modeling.operands import fit, is_labelled
from cbopt.problem.labels import as_pandas, is_default

_ALL = slice(None)


def positional_key(key: Any, layout: Layout) -> tuple[list[Any], Layout, Links]:
    """The parts of a key, with `...` spelled out and any labelled mask in the axes' order.

    Such a mask also lends its labels to unlabelled axes, so the layout and links come back too.
    """
    parts = list(key) if isinstance(key, tuple) else [key]
    parts = [np.asarray(part) if isinstance(part, list | range) else part for part in parts]
    parts = [it.astype(int) if getattr(it, "shape", ()) == (0,) else it for it in parts]
    rest = [_ALL] * (len(layout.shape) - sum(map(_axes_used, parts)))
    dots = next((at for at, part in enumerate(parts) if part is ...), len(parts))
    parts[dots : dots + 1] = rest
    first, axes, links = 0, list(layout.axes), NO_LINKS
    for at, part in enumerate(parts):
        span = slice(first, first := first + _axes_used(part))
        if is_labelled(part) and _is_mask(part):
            own = Layout(layout.shape[span], layout.axes[span])
            parts[at], alignment = fit(part, own, bool, "mask")
            axes[span], links = alignment.layout.axes, links | alignment.links
        elif is_labelled(part):
            parts[at] = np.asarray(part)
    return parts, Layout(layout.shape, tuple(axes)), links


def axes_after(parts: list[Any], layout: Layout, positions: Ints) -> Axes:
    """The axes of array[parts], whose entries came from the flat `positions`."""
    fancy = [at for at, it in enumerate(parts) if it is not None and not isinstance(it, slice)]
    arrays = [parts[at] for at in fancy if not isinstance(parts[at], int | np.integer)]
    is_in_place = not arrays or (
        len(arrays) == 1 and np.ndim(arrays[0]) == 1 and fancy[-1] - fancy[0] < len(fancy)
    )
    if not is_in_place or any(isinstance(part, bool) for part in parts):
        return (
            _flattened(layout, positions)
            if positions.ndim == 1
            else lost(positions.shape, layout.axes)
        )
    old, axes = iter(layout.axes), list[Axis | None]()
    for part in parts:
        axis = None if part is None else next(old)
        if isinstance(part, int | np.integer):
            continue
        if axis is not None:
            picks = np.arange(len(axis))[part]
            is_whole = len(picks) == len(axis) and (picks[1:] > picks[:-1]).all()
            axis = axis if is_whole else axis.picked(picks)
        axes.append(axis)
    return tuple(axes)


def axes_reshaped(layout: Layout, shape: Shape) -> Axes:
    long = [(length, axis) for length, axis in zip(*layout, strict=True) if length != 1]
    if [length for length, _ in long] == [length for length in shape if length != 1]:
        kept = (axis for _, axis in long)
        return tuple(None if length == 1 else next(kept) for length in shape)
    return _flattened(layout, np.arange(shape[0])) if len(shape) == 1 else lost(shape, layout.axes)


def axes_transposed(axes: Axes, order: tuple[int, ...]) -> Axes:
    turned = [axes[at] for at in order]
    for at, (new, old) in enumerate(zip(turned, axes, strict=True)):
        if new is None or old is None or new.origin is not Origin.DECLARED or new is old:
            continue
        if old.labels is not None and same_set(new.labels, old.labels):
            turned[at] = replace(new, is_turned=not new.is_turned)
    return tuple(turned)


def by_label(key: Any, layout: Layout) -> list[tuple[Any, Axis | None, str | None]]:
    """For each axis, what `.loc[key]` takes from it, the axis that is left, and a mark to show."""
    parts = [as_pandas(it) for it in (key if isinstance(key, tuple) else [key])]
    chosen: list[tuple[Any, Axis | None, str | None]] = []
    for number, axis in enumerate(layout.axes):
        depth = 1 if axis is None else len(axis.names)
        if depth > 1 and parts and isinstance(parts[0], tuple):
            parts[:1] = parts[0]
        used = 1 if parts and _lists_whole_labels(parts[0]) else depth
        own, parts = parts[:used], parts[used:]
        if all(isinstance(part, slice) and part == _ALL for part in own):
            chosen.append((_ALL, axis, None))
        elif axis is None or axis.labels is None:
            raise ModelError(f"axis {number} has no labels; select by position, with [...]")
        else:
            chosen.append(_from_labels(axis, own[0]) if used == 1 else _from_levels(axis, own))
    if parts:
        raise ModelError("there are more keys than axes")
    return chosen


def _from_labels(axis: Axis, key: Any) -> tuple[Any, Axis | None, str]:
    picks = _places(axis, key)
    if isinstance(picks, int):
        return picks, None, str(key)
    if isinstance(key, slice):  # it stays a slice, so that it can be paired with a shifted one
        return picks, axis.picked(picks), "*"
    is_reordered = bool((np.diff(picks) < 0).any())
    chosen = Axis.of(
        axis.labels[picks],
        axis.origin,
        is_reordered=is_reordered,
        is_permuted=is_reordered and len(set(picks.tolist())) == len(axis),
        lookup=_lookup(key),
    )
    return picks, chosen, "*"


def _lookup(key: Any) -> Any:
    """The index of a Series from labels to labels. A table's row numbers are no such labels."""
    if not hasattr(key, "iloc") or _is_mask(key):
        return None
    index = key.index
    is_numbering = index.name is None and index.dtype.kind in "iu" and is_default(np.sort(index))
    return None if is_numbering else index


def _from_levels(axis: Axis, keys: list[Any]) -> tuple[Any, Axis | None, str]:
    labels = axis.labels
    fixed = [at for at, key in enumerate(keys) if _is_one_label(key)]
    if len(fixed) == labels.nlevels:
        return _places(axis, tuple(keys)), None, ",".join(map(str, keys))
    kept = np.ones(len(labels), bool)
    for level, key in enumerate(keys):
        distinct = labels.levels[level]
        if level in fixed and key not in distinct and any(key in it for it in labels.levels):
            # This is no mistake: a node that is only ever a tail just has no arcs into it.
            kept[:] = False
            continue
        kept &= np.isin(labels.codes[level], _places(Axis.of(distinct), key))
        is_list = not (level in fixed or isinstance(key, slice) or _is_mask(key))
        if is_list and _is_shift(key, labels.unique(level)):
            warnings.warn(
                "Within a level of a MultiIndex, .loc selects labels and keeps the block's own "
                "order; to look up another entry for each, give it a Series of whole tuples.",
                stacklevel=1,
            )
    picks = np.flatnonzero(kept)
    left = Axis.of(labels[picks].droplevel(fixed), axis.origin, is_grouped=bool(fixed))
    marks = [keys[at] if at in fixed else name or "*" for at, name in enumerate(labels.names)]
    return picks, left, ",".join(map(str, marks))


def _is_shift(key: Any, labels: Any) -> bool:
    """Whether a key maps these labels to each other, or lists them all in another order."""
    if (index := _lookup(key)) is not None and index.isin(labels).all():
        return list(key) != list(index)
    return set(key) == set(labels) and list(key) != list(labels)


def _places(axis: Axis, key: Any) -> Any:
    labels = axis.labels
    if not labels.is_unique:
        raise ModelError("its labels repeat; select by position, with [...]")
    if _is_mask(key):
        return np.flatnonzero(fit(key, Layout((len(axis),), (axis,)), bool, "mask")[0])
    try:
        if isinstance(key, slice):
            return np.arange(len(axis))[labels.slice_indexer(key.start, key.stop, key.step)]
        if _is_one_label(key):
            found = labels.get_loc(key)
            return (
                int(found) if isinstance(found, int | np.integer) else np.arange(len(axis))[found]
            )
        wanted = list(key)
        if ((found := labels.get_indexer(wanted)) < 0).any():
            raise KeyError(key := wanted[found.argmin()])
    except (KeyError, TypeError):
        where = f" in {axis.title!r}" if axis.title else ""
        raise ModelError(f"there is no label {key!r}{where}") from None
    return found


def _flattened(layout: Layout, positions: Ints) -> Axes:
    if not layout.axes or any(labels_of(axis) is None for axis in layout.axes):
        return lost(positions.shape, layout.axes)
    whole = Axis.of(entry_labels(layout.axes, layout.shape), origin_of(layout.axes))
    is_whole = np.array_equal(positions, np.arange(len(whole)))
    return (whole if is_whole else whole.picked(positions),)


def _axes_used(part: Any) -> int:
    if part is None or part is ...:
        return 0
    return 1 if isinstance(part, slice) or not _is_mask(part) else np.ndim(part)


def _is_mask(key: Any) -> bool:
    if isinstance(key, list):
        return bool(key) and all(isinstance(each, bool | np.bool_) for each in key)
    kinds = key.dtypes if hasattr(key, "iloc") and key.ndim == 2 else [getattr(key, "dtype", None)]
    return all(getattr(kind, "kind", None) == "b" for kind in kinds) and np.ndim(key) > 0


def _is_one_label(key: Any) -> bool:
    return isinstance(key, str | tuple) or not (isinstance(key, slice) or hasattr(key, "__iter__"))


def _lists_whole_labels(key: Any) -> bool:
    if _is_one_label(key) or isinstance(key, slice):
        return False
    return _is_mask(key) or isinstance(next(iter(key), None), tuple)
