"""Which entry of one axis goes with which entry of another."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial
from typing import Any

import numpy as np

from cbopt.arrays import Ints
from cbopt.errors import ModelError
from cbopt.modeling.axes import Axis, Origin, check_one_order, same_set
from cbopt.problem.labels import is_default, positions_of

_MAX_PARTNERS = 8  # a sum of slices in a loop must not grow them without end


class Purpose(Enum):
    SCALE = auto()  # the guest may bring new axes
    ADD = auto()  # so may a guest with variables, and grouped axes grow to hold both sides
    COMPARE = auto()  # grouped axes grow, but new axes are taken for a mistake
    WEIGH = auto()  # the host stays as it is, and its empty sums need no weight
    FIT = auto()  # the host stays as it is


@dataclass(frozen=True)
class Match:
    """The shared axis, and where its entries are on each side: -1 if absent, None if in order."""

    axis: Axis | None
    host: Ints | None = None
    guest: Ints | None = None


@dataclass
class Matcher:
    """Matches the axes of a guest to those of a host. What they learn waits for success."""

    purpose: Purpose
    guest_name: object  # printed only in errors
    is_data: bool  # the guest is numbers, with no variables
    lessons: list[Callable[[], None]] = field(default_factory=list)

    def match(self, host: Axis, guest: Axis) -> Match:
        is_whole = host.picks is None and guest.picks is None
        if is_whole and host.labelling.root is guest.labelling.root:
            return Match(_prevailing(host, guest))
        ours, theirs = host.labels, guest.labels
        if Origin.LOST in (host.origin, guest.origin):
            if not self.is_data:
                check_one_order([host], [guest])
            elif not is_default(theirs):
                self._warn("the expression has lost its own in a reshape or a selection")
            return Match(_prevailing(host, guest))
        is_open = is_whole and (host.is_grouped or guest.is_grouped)
        if is_open and ours is not None and theirs is not None and _are_comparable(ours, theirs):
            return self._joined(host, guest)
        if self.is_data:
            return self._with_data(host, guest)
        if ours is None or theirs is None:
            return self._while_unlabelled(host, guest) if is_whole else _side_by_side(host, guest)
        is_ordered = not (host.is_shuffled or guest.is_shuffled)
        if is_whole or (is_ordered and same_set(ours, theirs)):
            order = self.positions(host, guest)
            return Match(_prevailing(host, guest, order), guest=order)
        return _side_by_side(host, guest)

    def positions(self, host: Axis, guest: Axis) -> Ints | None:
        ours, theirs = host.labels, guest.labels
        if ours.equals(theirs := in_level_order(theirs, ours)):
            return None
        return positions_of(ours, theirs, str(self.guest_name), ModelError)

    def looked_up(self, wanted: Any, guest: Axis) -> Ints:
        """Where the `wanted` labels are on an axis that may have others too."""
        theirs = in_level_order(guest.labels, wanted)
        if not theirs.is_unique:
            repeated = theirs[theirs.duplicated()].tolist()[0]
            raise ModelError(f"{self.guest_name} has the label {repeated!r} more than once.")
        found = np.asarray(theirs.get_indexer(wanted))
        if not guest.is_grouped and (found < 0).any():
            raise ModelError(
                f"{self.guest_name} lacks the label {wanted[found < 0].tolist()[0]!r}."
            )
        return found

    def _joined(self, host: Axis, guest: Axis) -> Match:
        """Where a grouped axis lacks a label, it has an empty sum there."""
        ours, theirs = host.labels, in_level_order(guest.labels, host.labels)
        found, extra = self.looked_up(ours, guest), theirs[~theirs.isin(ours)]
        are_strangers = len(extra) == len(theirs) > 0 and ours.names != theirs.names
        if are_strangers and len(ours) and not (guest.is_grouped and self.purpose is Purpose.ADD):
            raise ModelError(f"{self.guest_name} has none of the labels of {host.title!r}.")
        is_product = self.purpose in (Purpose.SCALE, Purpose.WEIGH)
        is_grouped = host.is_grouped and (guest.is_grouped or is_product)
        if len(extra) == 0 or is_product:
            return Match(replace(host, is_grouped=is_grouped), guest=found)
        if not host.is_grouped or self.purpose is Purpose.FIT:
            raise ModelError(f"{self.guest_name} has the extra label {extra.tolist()[0]!r}.")
        names = ours.names if ours.names == theirs.names or None in theirs.names else theirs.names
        labels = (
            ours.append(extra).factorize(sort=True)[1] if guest.is_grouped else theirs
        ).set_names(names)
        axis = Axis.of(labels, max(host.origin, guest.origin), is_grouped=is_grouped)
        return Match(axis, ours.get_indexer(labels), theirs.get_indexer(labels))

    def _with_data(self, host: Axis, guest: Axis) -> Match:
        theirs, order = guest.labels, None
        family = (host, *host.partners)
        known = [(axis, labels) for axis in family if (labels := axis.labels) is not None]
        if not known:
            self._check_hints(host, guest)
        elif not any(labels.equals(theirs) for axis, labels in known if _leads(axis, host)):
            fitting = [it for it, own in known if not it.is_shuffled and same_set(own, theirs)]
            if fitting or known[0][0].picks is None or is_default(theirs):
                order = self.positions(fitting[0] if fitting else known[0][0], guest)
            elif host.origin is Origin.DECLARED:
                raise ModelError(
                    f"{self.guest_name} has other labels, or another order, than the slice that "
                    "it meets; select with .loc, or pass an array to pair by position."
                )
            else:
                self._warn("it meets a slice that has other labels")
                return Match(host)
        is_lagged = sum(axis.picks is not None for axis in family) > 1
        for axis in family:
            if len(axis) == len(theirs) and (axis.picks is None or not is_lagged):
                self.lessons.append(partial(axis.learn, theirs if order is None else theirs[order]))
        return Match(host, guest=order)

    def _while_unlabelled(self, host: Axis, guest: Axis) -> Match:
        bare, other = (host, guest) if host.labels is None else (guest, host)
        if len(host) == len(guest):
            if other.labels is not None:
                self._check_hints(bare, other)
            self.lessons.append(partial(bare.labelling.join, other.labelling))
        return Match(_prevailing(other, bare))

    def _check_hints(self, bare: Axis, other: Axis) -> None:
        """Refuse an order that contradicts what slices of the block have met."""
        hints, labels = bare.labelling.root.hints, other.labels
        if not hints or len(bare) != len(labels) or is_default(labels):
            return
        met = {at: hints[it] for at, it in enumerate(bare.positions) if it in hints}
        if all(labels[at] == label for at, label in met.items()):
            return
        places = [other.directory[label] for label in met.values() if label in other.directory]
        if places != sorted(places):
            raise ModelError(
                f"{self.guest_name} has its labels in another order than an earlier operand of "
                "this block; declare the block with an index, or pass an array to pair by position."
            )
        self._warn("a slice of the block has met other labels")

    def _warn(self, reason: str) -> None:
        warnings.warn(
            f"{self.guest_name} is paired by position, because {reason}; pass an array to say "
            "that this is meant.",
            stacklevel=1,
        )


def in_level_order(labels: Any, like: Any) -> Any:
    """A MultiIndex with its levels as in `like`, if it has the same ones in another order."""
    ours, theirs = list(labels.names), list(like.names)
    is_permuted = ours != theirs and None not in ours and set(ours) == set(theirs)
    return labels.reorder_levels(theirs) if is_permuted else labels


def _are_comparable(ours: Any, theirs: Any) -> bool:
    """The numbers that pandas makes up say nothing of labels of another kind."""
    return not is_default(theirs) or ours.dtype.kind in "iu"


def _leads(axis: Axis, host: Axis) -> bool:
    """A slice's labels count only while no whole axis beside it has any."""
    return axis is host or host.picks is not None or host.labels is None


def _prevailing(host: Axis, guest: Axis, order: Ints | None = None) -> Axis:
    if host.origin is Origin.LOST:
        return host if guest.labels is None else guest
    partners = guest.partners if order is None else [it.picked(order) for it in guest.partners]
    origin, is_grouped = max(host.origin, guest.origin), host.is_grouped and guest.is_grouped
    if not partners and origin is host.origin and is_grouped == host.is_grouped:
        return host
    partners = (*host.partners, *partners)[:_MAX_PARTNERS]
    return replace(host, origin=origin, partners=partners, is_grouped=is_grouped)


def _side_by_side(host: Axis, guest: Axis) -> Match:
    """A slice pairs by position. Data may later carry the labels of either side."""

    def rank(axis: Axis) -> tuple[bool, bool]:
        return axis.labels is not None, axis.picks is None

    first, second = (guest, host) if rank(guest) > rank(host) else (host, guest)
    partners = (*first.partners, replace(second, partners=()), *second.partners)
    return Match(replace(first, partners=partners[:_MAX_PARTNERS], is_grouped=False))
