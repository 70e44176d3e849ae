"""The one step that lays an operand over a target: which axes meet, and which of their entries.

Axes that were declared with labels find each other by name, or else by their labels. All others
meet from the right, as in NumPy. Along each axis, labels then decide the order, and labels that
differ are refused. Only slices pair by position, so that x[1:] - x[:-1] is a difference.

Aligning changes nothing. What it assumed of an unlabelled axis comes back as `links`.
"""

import warnings
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from cbopt.arrays import Ints
from cbopt.errors import ModelError
from cbopt.modeling.axes import (
    Axis,
    Layout,
    Origin,
    check_one_order,
    entry_labels,
    in_level_order,
    labels_of,
    orders_differ,
    origin_of,
    same_set,
)
from cbopt.modeling.links import Link, following, settle
from cbopt.modeling.placement import Alignment, Indexer, Place
from cbopt.problem.labels import is_default, positions_of


class Purpose(Enum):
    SCALE = auto()  # the operand may bring new axes
    ADD = auto()  # an operand with variables may bring new axes, and grouped axes may grow
    COMPARE = auto()  # grouped axes may grow, but a new axis is taken for a mistake
    WEIGH = auto()  # the target stays as it is, and its empty sums need no weight
    FIT = auto()  # the target stays as it is


@dataclass
class Aligner:
    """Aligns one operand. In its methods, "ours" is the target's and "theirs" the operand's."""

    purpose: Purpose
    name: object  # of the operand, for messages
    is_data: bool = True  # the operand is numbers, with no variables
    links: set[Link] = field(default_factory=set)

    def align(self, target: Layout, operand: Layout) -> Alignment:
        """Find a place for each of the operand's axes, and then match the entries along each."""
        if any(it is not None and it.lookup is not None for it in target.axes + operand.axes):
            target, operand = self._looked_up(target, operand), self._looked_up(operand, target)
        places = self._places_by_label(target, operand) if are_named(target, operand) else None
        lead = 0 if places else max(len(operand.shape) - len(target.shape), 0)
        ndim = lead + len(target.shape)
        places = places or [Place(at) for at in range(ndim - len(operand.shape), ndim)]
        # New axes come before the target's under NumPy's rule, and after them when found by name.
        trail = max([0] + [place.axis + 1 - ndim for place in places])
        shape = [1] * lead + list(target.shape) + [1] * trail
        axes: list[Axis | None] = [None] * lead + list(target.axes) + [None] * trail
        own_places, is_selective = [Place(at) for at in range(lead, ndim)], False
        for at, (place, length, theirs) in enumerate(zip(places, *operand, strict=True)):
            ours, own_length = axes[place.axis], shape[place.axis]
            if place.is_spread:
                continue
            if ours is None or theirs is None or _broadcasts(ours, theirs, target, operand):
                if own_length == 1 != length or (ours is None and length == own_length):
                    axes[place.axis], shape[place.axis] = theirs, length
                is_fitting = length in (1, shape[place.axis])
            elif place.levels or _is_sparse(ours, theirs):
                order = self._find(ours.labels_at(place.levels), theirs)
                self._check_order_kept(ours, theirs, order)
                places[at] = place._replace(order=order)
                met = sum(len(it.levels) for it in places if it.axis == place.axis)
                is_selective, is_fitting = is_selective or met in (0, len(ours.names)), True
            else:
                axes[place.axis], own_order, their_order = self.match(ours, theirs)
                is_fitting = their_order is not None or length == own_length
                places[at] = Place(place.axis, their_order)
                if own_order is not None:
                    shape[place.axis] = len(own_order)
                    own_places[place.axis - lead] = Place(place.axis, own_order)
            if not is_fitting:
                raise ModelError(
                    f"Shapes {target.shape} and {operand.shape} do not broadcast together."
                )
        if self.purpose is Purpose.FIT and tuple(shape) != target.shape:
            raise ModelError(f"{self.name} must broadcast to shape {target.shape}.")
        if self.is_data and origin_of(target.axes) is Origin.DECLARED:
            # An axis that a table adds to a labelled block counts as declared too.
            for at, axis in enumerate(axes):
                if axis is not None and axis in operand.axes:
                    axes[at] = Axis.of(axis.labels, Origin.DECLARED)
        indexers = Indexer(tuple(own_places), len(shape)), Indexer(tuple(places), len(shape))
        layout = Layout(tuple(shape), tuple(axes))
        return Alignment(layout, *indexers, frozenset(self.links), is_selective)

    def match(self, ours: Axis, theirs: Axis) -> tuple[Axis, Ints | None, Ints | None]:
        """The shared axis, and where its entries are on each side, or None if they are in order."""
        are_whole = ours.picks is None and theirs.picks is None
        if are_whole and ours.labelling.root is theirs.labelling.root:
            return ours.merged(theirs), None, None
        ours, theirs = self._following(ours, theirs)
        our_labels, their_labels, own_order, order = ours.labels, theirs.labels, None, None
        if Origin.LOST in (ours.origin, theirs.origin):
            if not self.is_data:
                check_one_order([ours], [theirs])
            elif not is_default(their_labels):
                self._warn("the expression has lost its labels in a reshape or a selection")
            is_relabelled = ours.origin is Origin.LOST and their_labels is not None
            axis = (theirs if is_relabelled else ours).ungrouped()
        elif are_whole and _are_groups(ours, theirs):
            axis, own_order, order = self._outer_join(ours, theirs)
        elif self.is_data:
            axis, order = self._match_numbers(ours, theirs)
        else:
            if our_labels is None or their_labels is None:
                if are_whole and len(ours) == len(theirs):
                    pair = (ours, theirs) if our_labels is None else (theirs, ours)
                    self.links.add(Link.of(*pair))
            elif are_whole or _agree(ours, theirs):
                order = self._order(ours, theirs)
            elif orders_differ([ours], [theirs]) and not _share_a_slice(ours, theirs):
                self._warn("it meets a slice of a block that has its labels in another order")
            axis = ours.merged(theirs if order is None else theirs.picked(order))
        self._check_order_kept(ours, theirs, order if own_order is None else own_order)
        return axis, own_order, order

    def _following(self, ours: Axis, theirs: Axis) -> tuple[Axis, Axis]:
        """Both axes with the labels of earlier expressions, if that changes the pairing."""
        (first, links), (second, more) = following(ours), following(theirs)
        if not (links or more) or first.labels is None or second.labels is None:
            return ours, theirs
        if first.labels.equals(second.labels) or not same_set(first.labels, second.labels):
            return ours, theirs
        self.links |= links | more
        return first, second

    def _match_numbers(self, ours: Axis, data: Axis) -> tuple[Axis, Ints | None]:
        """Numbers may carry the labels of any of the slices that were paired along our axis."""
        axis, order, sources = ours, None, (ours, *ours.partners)
        if ours.labels is not None:
            fitting = [it for it in sources if it.labels is not None and _agree(it, data)]
            if not fitting and ours.picks is not None and not is_default(data.labels):
                if ours.origin is Origin.DECLARED:
                    raise ModelError(
                        f"{self.name} has other labels, or another order, than the slice that it "
                        "meets; select with .loc, or pass an array to pair by position."
                    )
                self._warn("it meets a slice that has other labels")
                return ours, None
            if (order := self._order(fitting[0] if fitting else ours, data)) is not None:
                data = Axis.of(data.labels[order])
            # A coefficient of one slice says nothing of which period a lagged row stands for.
            is_evidence = self.purpose is not Purpose.SCALE or ours.partners
            if fitting and ours.picks is not None and is_evidence:
                axis = replace(fitting[0], is_confirmed=True, partners=()).merged(ours)
        self._link(sources, data)
        return (ours.labelled_like(data) if ours.accepts(data) else axis), order

    def _link(self, axes: tuple[Axis, ...], data: Axis) -> None:
        """Link unlabelled axes to numbers. In a lag, it is unknown which slice those belong to."""
        is_lagged = len({it.picks.tobytes() for it in axes if it.picks is not None}) > 1
        for axis in axes:
            if axis.accepts(data) and (axis.picks is None or not is_lagged):
                self.links.add(link := Link.of(axis, data))
                if axis.labelling.root.hints:
                    settle(frozenset([link]))  # to refuse a wrong order at once

    def _outer_join(self, target: Axis, operand: Axis) -> tuple[Axis, Ints | None, Ints]:
        """Where a grouped axis lacks a label, it has an empty sum there."""
        ours, theirs = target.labels, in_level_order(operand.labels, target.labels)
        found, extra = self._find(ours, operand), theirs[~theirs.isin(ours)]
        are_disjoint = len(extra) == len(theirs) > 0 and len(ours) and ours.names != theirs.names
        if are_disjoint and not (operand.is_grouped and self.purpose is Purpose.ADD):
            raise ModelError(f"{self.name} has none of the labels of {target.title!r}.")
        is_product = self.purpose in (Purpose.SCALE, Purpose.WEIGH)
        is_grouped = target.is_grouped and (operand.is_grouped or is_product)
        if len(extra) == 0 or is_product:
            return replace(target, is_grouped=is_grouped), None, found
        if not target.is_grouped or self.purpose is Purpose.FIT:
            raise ModelError(f"{self.name} has the extra label {extra.tolist()[0]!r}.")
        labels = ours.append(extra).factorize(sort=True)[1] if operand.is_grouped else theirs
        labels = labels.set_names(ours.names if None in theirs.names else theirs.names)
        axis = Axis.of(labels, max(target.origin, operand.origin), is_grouped=is_grouped)
        return axis, ours.get_indexer(labels), theirs.get_indexer(labels)

    def _order(self, ours: Axis, theirs: Axis) -> Ints | None:
        """Where our labels are on an axis that must have just the same ones."""
        if (wanted := ours.labels).equals(given := in_level_order(theirs.labels, wanted)):
            return None
        return positions_of(wanted, given, str(self.name), ModelError)

    def _find(self, wanted: Any, axis: Axis) -> Ints:
        """Where the `wanted` labels are on an axis that may have others too."""
        theirs = in_level_order(axis.labels, wanted)
        if not theirs.is_unique:
            repeated = theirs[theirs.duplicated()].tolist()[0]
            raise ModelError(f"{self.name} has the label {repeated!r} more than once.")
        found = np.asarray(theirs.get_indexer(wanted))
        if not axis.is_grouped and (found < 0).any():
            raise ModelError(f"{self.name} lacks the label {wanted[found < 0].tolist()[0]!r}.")
        return found

    def _looked_up(self, layout: Layout, other: Layout) -> Layout:
        """x.loc[series] takes the Series' index as labels, if the other side has those labels."""
        axes = list(layout.axes)
        for at, axis in enumerate(layout.axes):
            if axis is None or axis.lookup is None:
                continue
            for theirs in (it for it in other.axes if it is not None and it.labels is not None):
                wanted = theirs.labels if theirs.lookup is None else theirs.lookup
                if not same_set(axis.lookup, wanted):
                    continue
                is_alike = axis.labels.equals(theirs.labels) and not axis.labels.equals(axis.lookup)
                # Numbers in the order of the Series' values may have been looked up with it too.
                if is_alike and self.is_data:
                    self._warn("its labels fit both the index and the values of a .loc key")
                elif not (is_alike and theirs.lookup is not None and wanted.equals(axis.lookup)):
                    axes[at] = Axis.of(axis.lookup, axis.origin)
        return Layout(layout.shape, tuple(axes))

    def _check_order_kept(self, ours: Axis, theirs: Axis, order: Ints | None) -> None:
        """Warn where matching by label undoes an order that was chosen with .loc."""
        if order is None:
            return
        is_shift = not self.is_data and len(ours) == len(theirs)
        is_chosen = any(it.is_permuted or (it.is_reordered and is_shift) for it in (ours, theirs))
        if is_chosen and (np.diff(order) < 0).any():
            warnings.warn(
                f"{self.name} is matched by label, which undoes the order that .loc chose. To look "
                "up another entry for each label, give .loc a Series whose named index has the "
                "labels; to match by label, put both sides in one order.",
                stacklevel=1,
            )

    def _warn(self, reason: str) -> None:
        warnings.warn(
            f"{self.name} is paired by position, because {reason}; pass an array to say that this "
            "is meant.",
            stacklevel=1,
        )

    def _places_by_label(self, target: Layout, operand: Layout) -> list[Place] | None:
        """A place for each of the operand's axes, or None where NumPy's rule must decide."""
        ours: list[Any] = list(target.axes)
        theirs: list[Any] = list(operand.axes)
        if len(theirs) == 1 and (spread := self._spread(target, theirs[0])) is not None:
            return [spread]
        if len(theirs) == 1 and _counts_rows(theirs[0], ours[-1]):
            return None
        places = [_place_by_name(ours, axis) for axis in theirs]
        for at, axis in enumerate(theirs):
            if places[at] is None and (fitting := _places_with_labels(ours, places, axis)):
                if len(fitting) > 1 and len(fitting) != places.count(None):
                    raise ModelError(
                        f"{self.name} fits several axes of the other side; name the one that is "
                        "meant, as in series.rename_axis('name')."
                    )
                places[at] = fitting[0]
        unplaced = [axis for axis, place in zip(theirs, places, strict=True) if place is None]
        free = _free_places(ours, places)
        have_names = all(axis.title for axis in [*unplaced, *(ours[it.axis] for it in free)])
        # Sums over the heads and over the tails of arcs share an axis, even if no node is in both.
        are_groups = all(axis.is_grouped for axis in (*ours, *theirs))
        may_add_axes = self.purpose is Purpose.SCALE or (
            self.purpose is Purpose.ADD and not (self.is_data or are_groups)
        )
        if not (free and unplaced) or (may_add_axes and have_names):
            spare = [Place(len(ours) + at) for at in range(len(unplaced))]
        elif len(unplaced) == 1 < len(theirs):
            spare = free[-1:]  # matching will then name a label that differs
        else:
            return None
        return [place or spare.pop(0) for place in places]

    def _spread(self, target: Layout, axis: Axis) -> Place | None:
        """The place of a long Series whose levels are separate axes of the target."""
        theirs = axis.labels
        names = [[None] if it is None else it.names for it in target.axes]
        singles = [at for at, own in enumerate(names) if len(own) == 1]
        named = [at for at in singles if names[at][0] in set(theirs.names) - {None}]
        covered = named if len(named) == theirs.nlevels or len(singles) < len(names) else singles
        if not self.is_data or not 1 < theirs.nlevels == len(covered):
            return None
        shape = tuple(target.shape[at] for at in covered)
        cells = entry_labels(tuple(target.axes[at] for at in covered), shape)
        found = self._find(cells, Axis.of(theirs, is_grouped=True))
        if (extra := ~in_level_order(theirs, cells).isin(cells)).any():
            raise ModelError(f"{self.name} has the extra label {theirs[extra].tolist()[0]!r}.")
        lengths = [length if at in covered else 1 for at, length in enumerate(target.shape)]
        return Place(covered[0], found.reshape(lengths))


def are_named(target: Layout, operand: Layout) -> bool:
    """Whether the axes find each other by name or labels, and not by NumPy's rule."""
    axes = target.axes + operand.axes
    if origin_of(axes) is not Origin.DECLARED or not (target.axes and operand.axes):
        return False
    if len(target.axes) == len(operand.axes) > 1 and any(
        it.is_turned for it in axes if it is not None
    ):
        return False  # x + x.T means what it means in NumPy
    return all(labels_of(axis) is not None for axis in operand.axes) and None not in target.axes


def _place_by_name(axes: list[Axis], wanted: Axis) -> Place | None:
    holders = [at for at, axis in enumerate(axes) if set(wanted.names) <= set(axis.names)]
    if None in wanted.names or len(holders) != 1:
        return None
    names = axes[holders[0]].names
    levels = () if len(wanted.names) == len(names) else tuple(map(names.index, wanted.names))
    return Place(holders[0], levels=levels)


def _places_with_labels(axes: list[Axis], taken: list[Place | None], wanted: Axis) -> list[Place]:
    """The free places that have the `wanted` labels, or failing that, some of them."""
    theirs, exact, overlapping = wanted.labels, [], []
    for place in _free_places(axes, taken):
        ours = axes[place.axis].labels_at(place.levels)
        if ours is None or ours.nlevels != theirs.nlevels or not ours.isin(theirs).any():
            continue
        overlapping.append(place)
        may_lack_some = bool(place.levels) or axes[place.axis].is_grouped
        if same_set(ours, theirs) or (may_lack_some and ours.isin(theirs).all()):
            exact.append(place)
    if len(overlapping) == taken.count(None) > 1:
        return overlapping  # in order, so that a table that lacks a row is not read transposed
    return exact or overlapping[:1]


def _free_places(axes: list[Axis], taken: list[Place | None]) -> list[Place]:
    places = [Place(at) for at in range(len(axes))]
    for at, axis in enumerate(axes):
        if len(axis.names) > 1:
            places += [Place(at, levels=(level,)) for level in range(len(axis.names))]
    return [place for place in places if not any(map(place.overlaps, taken))]


def _counts_rows(data: Axis, ours: Axis) -> bool:
    """Whether the labels of `data` just number the rows of the table that gave our tuples."""
    is_alongside = len(ours.names) > 1 and len(ours) == len(data)
    return is_alongside and not data.title and is_default(data.labels)


def _agree(ours: Axis, theirs: Axis) -> bool:
    """Whether labels can pair two axes. They must not undo a shuffle such as x[::-1]."""
    if ours.is_shuffled or theirs.is_shuffled:
        return bool(ours.labels.equals(theirs.labels))
    return same_set(ours.labels, theirs.labels)


def _share_a_slice(ours: Axis, theirs: Axis) -> bool:
    """Whether some slice on one side has just the labels of some slice on the other."""
    left, right = ([it.labels for it in (axis, *axis.partners)] for axis in (ours, theirs))
    return any(one is not None and one.equals(other) for one in left for other in right)


def _are_groups(ours: Axis, theirs: Axis) -> bool:
    """Whether one axis is grouped, and the other has labels that can be compared with its own."""
    if not (ours.is_grouped or theirs.is_grouped) or ours.labels is None or theirs.labels is None:
        return False
    return not is_default(theirs.labels) or ours.labels.dtype.kind in "iu"


def _is_sparse(ours: Axis, theirs: Axis) -> bool:
    """Whether our axis holds just the tuples that exist, which are then looked up in theirs."""
    is_whole = ours.origin is Origin.DECLARED and not ours.is_grouped and theirs.picks is None
    return is_whole and len(ours.names) == len(theirs.names) > 1 and not theirs.is_grouped


def _broadcasts(ours: Axis, theirs: Axis, target: Layout, operand: Layout) -> bool:
    """Whether an axis of one entry is there to be repeated, like that of frame[["cost"]]."""
    if len(ours) != 1 and len(theirs) != 1:
        return False
    short, other, layout = (theirs, ours, operand) if len(theirs) == 1 else (ours, theirs, target)
    if short.labels is None or other.labels is None or short.picks is not None:
        return len(other) != 1
    if short.is_grouped or other.is_grouped or short.origin is Origin.DECLARED:
        return False
    if is_default(short.labels) and other.origin is not Origin.DECLARED:
        return len(other) != 1
    return len(layout.shape) > 1 and not short.labels.isin(other.labels).any()
