"""How two operands are laid over each other.

Axes that were declared with labels find each other by name, or else by their labels. All others
follow NumPy's rule, from the right. Either way, labels then decide the order along each axis.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.errors import ModelError
from cbopt.modeling.axes import (
    Axes,
    Axis,
    Origin,
    Shape,
    axes_of,
    entry_labels,
    labels_of,
    origin_of,
    same_set,
)
from cbopt.modeling.matching import Matcher, Purpose, in_level_order
from cbopt.problem.labels import is_default, row_labels


class Layout(NamedTuple):
    shape: Shape
    axes: Axes


class Seat(NamedTuple):
    """Where an operand's axis lies in the result, and its entry for each place; -1 for none."""

    axis: int
    order: Ints | None = None
    levels: tuple[int, ...] = ()  # of a MultiIndex, if it meets only some

    @property
    def is_spread(self) -> bool:
        """Whether it is a MultiIndex whose levels lie along several axes."""
        return self.order is not None and self.order.ndim > 1


@dataclass(frozen=True)
class Placement:
    seats: tuple[Seat, ...]
    ndim: int

    @property
    def is_plain(self) -> bool:
        """Whether NumPy's broadcasting does the same."""
        first = self.ndim - len(self.seats)
        return all(it.order is None and it.axis == at for at, it in enumerate(self.seats, first))

    def __call__(self, array: Floats, absent: Any) -> Floats:
        """An array of the operand's shape, made ready to broadcast to the result's."""
        if self.is_plain:
            return array
        orders = []
        for seat, length in zip(self.seats, array.shape, strict=True):
            order = np.arange(length) if seat.order is None else seat.order
            if order.ndim == 1:
                order = order.reshape([-1 if at == seat.axis else 1 for at in range(self.ndim)])
            orders.append(order)
        if any((order < 0).any() for order in orders):
            array = np.pad(array, [(0, 1)] * array.ndim, constant_values=absent)
        return array[tuple(orders)]


@dataclass(frozen=True)
class Pairing:
    shape: Shape
    axes: Axes
    host: Placement
    guest: Placement
    matcher: Matcher
    is_selective: bool = False  # the guest has all the host's levels, and perhaps more tuples

    def confirm(self) -> None:
        """Let unlabelled axes keep what they have met, now that the operation has succeeded."""
        for lesson in self.matcher.lessons:
            lesson()

    def check_unused(self, guest: Layout, matters: Bools) -> None:
        """Refuse to leave out an entry of the guest that `matters`."""
        left_out = np.append(matters, False)
        left_out[self.guest(np.arange(matters.size).reshape(guest.shape), -1)] = False
        if left_out.any():
            label = entry_labels(guest.axes, guest.shape, np.flatnonzero(left_out)).tolist()[0]
            raise ModelError(
                f"{self.matcher.guest_name} has a value for {label!r}, which the other side "
                "lacks; select the entries that are meant."
            )


def pair(host: Layout, guest: Layout, matcher: Matcher) -> Pairing:
    if _is_named(host, guest) and (seats := _find_seats(host, guest, matcher)) is not None:
        return _by_seats(host, guest, seats, matcher)
    ndim = max(len(host.shape), len(guest.shape))
    seats = [Seat(at) for at in range(ndim - len(guest.shape), ndim)]
    return _by_seats(host, guest, seats, matcher, lead=ndim - len(host.shape))


def should_host(guest: Layout, host: Layout) -> bool:
    """Whether the second of two expressions has the finer labels, so that the first joins it."""

    def fineness(layout: Layout) -> tuple[int, int]:
        return sum(len(axis.names) for axis in layout.axes if axis is not None), -len(layout.axes)

    return _is_named(host, guest) and fineness(guest) > fineness(host)


def numbers(value: Any, dtype: type = float) -> Floats:
    """An array of `value`, in which pandas' missing values are NaN, or false."""
    if row_labels(value) is not None:
        value = value.to_numpy(dtype=float, na_value=np.nan if dtype is float else 0)
    return np.asarray(value, dtype=dtype)


def describe(value: Any) -> str:
    name = getattr(value, "name", None) if getattr(value, "ndim", 0) == 1 else None
    kind = "The Series" if getattr(value, "ndim", 0) == 1 else "The frame"
    return kind if name is None else f"{kind} {name!r}"


def fit(value: Any, host: Layout, dtype: type, what: str) -> tuple[Floats, Pairing | None]:
    """A copy of `value` with an entry for each of the host's, and a pairing to confirm."""
    if not host.shape and type(value) is dtype:
        return np.array(value), None
    try:
        array = np.array(numbers(value, dtype))
        if row_labels(value) is None:
            return (
                array if array.shape == host.shape else np.broadcast_to(array, host.shape)
            ), None
    except (TypeError, ValueError):
        raise ModelError(
            f"The {what} must be numbers that broadcast to shape {host.shape}."
        ) from None
    guest = Layout(array.shape, axes_of(value, array.ndim))
    pairing = pair(host, guest, Matcher(Purpose.FIT, f"The {what}", is_data=True))
    return np.broadcast_to(
        pairing.guest(array, np.nan if dtype is float else 0), host.shape
    ), pairing


def _is_named(host: Layout, guest: Layout) -> bool:
    axes = host.axes + guest.axes
    if origin_of(axes) is not Origin.DECLARED or not (host.axes and guest.axes):
        return False
    if len(host.axes) == len(guest.axes) > 1 and any(
        it is not None and it.is_turned for it in axes
    ):
        return False  # x + x.T is meant as NumPy means it
    return all(labels_of(axis) is not None for axis in guest.axes) and None not in host.axes


def _find_seats(host: Layout, guest: Layout, matcher: Matcher) -> list[Seat] | None:
    """A seat for each axis of the guest, by name or else by labels; None if there are not any."""
    ours: list[Any] = list(host.axes)
    theirs: list[Any] = list(guest.axes)
    if len(theirs) == 1 and (spread := _spread(host, theirs[0], matcher)) is not None:
        return [spread]
    seats = [_seat_by_name(ours, axis) for axis in theirs]
    added = 0
    for at, axis in enumerate(theirs):
        if seats[at] is not None:
            continue
        free = [seat for seat in _all_seats(ours) if not any(_clash(seat, it) for it in seats)]
        fitting = _seats_by_labels(ours, free, axis)
        if len(fitting) > 1 and len(fitting) != seats.count(None):
            raise ModelError(
                f"{matcher.guest_name} fits several axes of the other side; name the one that is "
                "meant, as in series.rename_axis('name')."
            )
        may_add = matcher.purpose is Purpose.SCALE or (
            matcher.purpose is Purpose.ADD and not matcher.is_data
        )
        if fitting:
            seats[at] = fitting[0]
        elif may_add and axis.title and all(ours[seat.axis].title for seat in free):
            seats[at], added = Seat(len(ours) + added), added + 1
        elif any(seats) and len(free) == 1:
            seats[at] = free[0]  # where its labels will be refused by name
        else:
            return None
    return [seat for seat in seats if seat is not None]


def _all_seats(axes: list[Axis]) -> list[Seat]:
    whole = [Seat(at) for at in range(len(axes))]
    deep = [(at, len(axis.names)) for at, axis in enumerate(axes) if len(axis.names) > 1]
    return whole + [Seat(at, levels=(level,)) for at, depth in deep for level in range(depth)]


def _clash(seat: Seat, other: Seat | None) -> bool:
    if other is None or other.axis != seat.axis:
        return False
    return not (seat.levels and other.levels) or bool(set(seat.levels) & set(other.levels))


def _seat_by_name(axes: list[Axis], guest: Axis) -> Seat | None:
    wanted = guest.names
    holders = [at for at, axis in enumerate(axes) if set(wanted) <= set(axis.names)]
    if None in wanted or len(holders) != 1:
        return None
    names = axes[holders[0]].names
    levels = () if len(wanted) == len(names) else tuple(map(names.index, wanted))
    return Seat(holders[0], levels=levels)


def _seats_by_labels(axes: list[Axis], free: list[Seat], guest: Axis) -> list[Seat]:
    """The seats that have the guest's labels, or failing that, some of them."""
    theirs, exact, partial = guest.labels, [], []
    for seat in free:
        ours = _labels_at(axes[seat.axis], seat.levels)
        if ours is None or ours.nlevels != theirs.nlevels:
            continue
        shared = ours.isin(theirs)
        is_sparse = bool(seat.levels) or axes[seat.axis].is_grouped
        if same_set(ours, theirs) or (is_sparse and shared.all()):
            exact.append(seat)
        elif shared.any():
            partial.append(seat)
    return exact or partial[:1]


def _labels_at(axis: Axis, levels: tuple[int, ...]) -> Any:
    labels = axis.labels
    if not levels:
        return labels
    labels = labels.droplevel([it for it in range(labels.nlevels) if it not in levels])
    return labels if len(levels) == 1 else labels.reorder_levels([axis.names[it] for it in levels])


def _spread(host: Layout, guest: Axis, matcher: Matcher) -> Seat | None:
    """The seat of a long Series whose levels are separate axes of the host."""
    theirs = guest.labels
    names = [[None] if axis is None else axis.names for axis in host.axes]
    singles = [at for at, own in enumerate(names) if len(own) == 1]
    named = [at for at in singles if names[at][0] in set(theirs.names) - {None}]
    covered = named if len(named) == theirs.nlevels or len(singles) < len(host.axes) else singles
    if not matcher.is_data or not 1 < theirs.nlevels == len(covered):
        return None
    shape = tuple(host.shape[at] for at in covered)
    cells = entry_labels(tuple(host.axes[at] for at in covered), shape)
    found = matcher.looked_up(cells, Axis.of(theirs, is_grouped=True))
    if (extra := ~in_level_order(theirs, cells).isin(cells)).any():
        raise ModelError(f"{matcher.guest_name} has the extra label {theirs[extra].tolist()[0]!r}.")
    lengths = [length if at in covered else 1 for at, length in enumerate(host.shape)]
    return Seat(covered[0], found.reshape(lengths))


def _by_seats(
    host: Layout, guest: Layout, seats: list[Seat], matcher: Matcher, lead: int = 0
) -> Pairing:
    trail = max([0] + [seat.axis + 1 - lead - len(host.shape) for seat in seats])
    shape = [1] * lead + list(host.shape) + [1] * trail
    axes: list[Axis | None] = [None] * lead + list(host.axes) + [None] * trail
    ours = [Seat(at + lead) for at in range(len(host.shape))]
    is_selective = False
    for at, (seat, axis, length) in enumerate(zip(seats, guest.axes, guest.shape, strict=True)):
        own, own_length = axes[seat.axis], shape[seat.axis]
        if seat.order is not None:
            continue
        if own is None or axis is None or _stretches(own, axis, len(host.shape), len(guest.shape)):
            if length != 1 if own_length == 1 else own is None and length == own_length:
                axes[seat.axis], shape[seat.axis], own_length = axis, length, length
            elif own is None and length == own_length:
                axes[seat.axis] = axis
            is_fitting = length in (1, own_length)
        elif seat.levels or _is_sparse(own, axis):
            seats[at] = seat._replace(order=matcher.looked_up(_labels_at(own, seat.levels), axis))
            met = sum(len(it.levels) for it in seats if it.axis == seat.axis)
            is_selective, is_fitting = is_selective or met in (0, len(own.names)), True
        else:
            match = matcher.match(own, axis)
            is_fitting = match.guest is not None or length == own_length
            axes[seat.axis], seats[at] = match.axis, Seat(seat.axis, match.guest)
            if match.host is not None:
                shape[seat.axis] = len(match.host)
                ours[seat.axis - lead] = Seat(seat.axis, match.host)
        if not is_fitting:
            raise ModelError(f"Shapes {host.shape} and {guest.shape} do not broadcast together.")
    if matcher.purpose is Purpose.FIT and tuple(shape) != host.shape:
        raise ModelError(f"{matcher.guest_name} must broadcast to shape {host.shape}.")
    placements = Placement(tuple(ours), len(shape)), Placement(tuple(seats), len(shape))
    return Pairing(tuple(shape), tuple(axes), *placements, matcher, is_selective)


def _is_sparse(host: Axis, guest: Axis) -> bool:
    """Whether the host holds just the tuples that exist, which are then looked up in the guest."""
    is_whole = host.origin is Origin.DECLARED and not host.is_grouped and guest.picks is None
    return is_whole and len(host.names) == len(guest.names) > 1 and not guest.is_grouped


def _stretches(host: Axis, guest: Axis, host_ndim: int, guest_ndim: int) -> bool:
    """Whether an axis of one entry is there to be broadcast, like that of frame[["cost"]]."""
    if len(host) != 1 and len(guest) != 1:
        return False
    short, other, ndim = (guest, host, guest_ndim) if len(guest) == 1 else (host, guest, host_ndim)
    if short.labels is None or other.labels is None or short.picks is not None:
        return len(other) != 1
    if short.is_grouped or other.is_grouped or short.origin is Origin.DECLARED:
        return False
    if is_default(short.labels) and other.origin is not Origin.DECLARED:
        return len(other) != 1
    return ndim > 1 and not short.labels.isin(other.labels).any()
