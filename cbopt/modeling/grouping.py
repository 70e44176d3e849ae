"""Sums over named axes, over levels of a MultiIndex, and within groups."""

from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Ints
from cbopt.errors import ModelError
from cbopt.modeling.alignment import Aligner, Purpose
from cbopt.modeling.axes import Axis, Layout, Origin, labels_of, plain_index, same_set
from cbopt.modeling.links import Links
from cbopt.modeling.operands import describe
from cbopt.problem.labels import as_pandas


class Grouping(NamedTuple):
    position: int  # of the axis whose entries are summed
    groups: Ints  # the group of each entry
    axis: Axis  # the new axis, with an entry for each group
    over: str  # what the display says that the sum runs over


def summed_axes(wanted: Any, layout: Layout) -> tuple[tuple[int, ...], list[Grouping]]:
    """The axes that vanish in a sum over numbers and names, and those that lose some levels."""
    ndim = len(layout.shape)
    if wanted is None:
        return tuple(range(ndim)), []
    names = [[None] if axis is None else axis.names for axis in layout.axes]
    levels: dict[int, list[int]] = {}
    for each in wanted if isinstance(wanted, tuple | list) else [wanted]:
        if isinstance(each, int | np.integer) and -ndim <= each < ndim:
            levels.setdefault(int(each) % ndim, []).extend(range(len(names[each])))
            continue
        holders = [at for at in range(ndim) if isinstance(each, str) and each in names[at]]
        if len(holders) != 1:
            known = [repr(name) for own in names for name in own if name is not None]
            raise ModelError(f"; its axes are {', '.join(known)}" if known else "")
        levels.setdefault(holders[0], []).append(names[holders[0]].index(each))
    if any(len(set(own)) < len(own) for own in levels.values()):
        raise ModelError(", which repeats")
    whole = tuple(sorted(at for at, own in levels.items() if len(own) == len(names[at])))
    return whole, [
        _without_levels(at, labels_of(layout.axes[at]), own)
        for at, own in levels.items()
        if at not in whole
    ]


def within_groups(groups: Any, layout: Layout) -> tuple[Grouping, Links]:
    """The grouping by a Series that gives the group of each label of one axis or level."""
    if (groups := as_pandas(groups)).ndim != 1 or not hasattr(groups, "iloc"):
        raise ModelError("Groups are given by a Series from labels to groups.")
    operand = Layout(groups.shape, (Axis.of(plain_index(groups.index)),))
    candidates = _candidates(layout, groups.index)
    target = Layout(
        tuple(layout.shape[at] for at in candidates), tuple(layout.axes[at] for at in candidates)
    )
    alignment = Aligner(Purpose.FIT, describe(groups)).align(target, operand)
    place = alignment.operand.places[0]
    position = candidates[place.axis]
    if place.is_spread:
        raise ModelError(f"{describe(groups)} groups several axes at once; reshape(-1) them first.")
    members = groups if place.order is None else groups.iloc[place.order]
    if len(members) != layout.shape[position]:
        raise ModelError(f"{describe(groups)} needs a group for each entry.")
    if members.isna().any():
        label = members.index[members.isna()].tolist()[0]
        raise ModelError(f"{describe(groups)} has no group for {label!r}.")
    import pandas as pd

    keys, labels = [pd.Index(members)], labels_of(layout.axes[position])
    if place.levels:  # the groups take the place of those levels
        others = [at for at in range(labels.nlevels) if at not in place.levels]
        first = sum(at < min(place.levels) for at in others)
        kept = [labels.get_level_values(at) for at in others]
        keys = kept[:first] + keys + kept[first:]
    over = f"{groups.index.name or 'each'} in {groups.name or 'group'}"
    return _grouping(position, plain_index(pd.MultiIndex.from_arrays(keys)), over), alignment.links


def _candidates(layout: Layout, labels: Any) -> list[int]:
    """The axes that the groups may belong to. Aligning can choose only among declared ones."""
    everything = list(range(len(layout.shape)))
    if all(axis is not None and axis.origin is Origin.DECLARED for axis in layout.axes):
        return everything
    fitting = [at for at in everything if layout.shape[at] == len(labels)]
    known = [at for at in fitting if labels_of(layout.axes[at]) is not None]
    known = [at for at in known if same_set(labels_of(layout.axes[at]), labels)]
    named = [at for at in known if labels.name in set(labels_of(layout.axes[at]).names) - {None}]
    if len(chosen := named or known or fitting) != 1:
        raise ModelError(
            f"The groups fit {'several axes' if chosen else 'no axis'} of shape {layout.shape}; "
            "declare the block with named indexes."
        )
    return chosen


def _without_levels(position: int, labels: Any, levels: list[int]) -> Grouping:
    over = ",".join(str(labels.names[level]) for level in levels)
    return _grouping(position, labels.droplevel(levels), over)


def _grouping(position: int, keys: Any, over: str) -> Grouping:
    groups, distinct = keys.factorize(sort=True, use_na_sentinel=False)
    axis = Axis.of(distinct.set_names(keys.names), Origin.DECLARED, is_grouped=True)
    return Grouping(position, groups, axis, over)
