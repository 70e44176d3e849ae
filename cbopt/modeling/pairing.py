"""How two operands are laid over each other.

Axes that were declared with labels find each other by name, or else by their labels. All others
follow NumPy's rule, from the right. Either way, labels then decide the order along each axis.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.errors import ModelError
from cbopt.modeling.axes import (
    Axes,
    Axis,
    Layout,
    Origin,
    Shape,
    axes_of,
    entry_labels,
    labels_of,
    origin_of,
)
from cbopt.modeling.matching import Matcher, Purpose
from cbopt.modeling.seating import Seat, find_seats, labels_at
from cbopt.problem.labels import is_default, row_labels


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
    if _is_named(host, guest) and (seats := find_seats(host, guest, matcher)) is not None:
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
    """An array of `value`, in which missing values are NaN, or false."""
    missing = np.nan if dtype is float else 0
    if row_labels(value) is not None:
        value = value.to_numpy(dtype=float, na_value=missing)
    elif isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), missing)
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
        if seat.order is not None:  # it was looked up while it was seated
            continue
        if own is None or axis is None or _stretches(own, axis, len(host.shape), len(guest.shape)):
            if own_length == 1 != length or (own is None and length == own_length):
                axes[seat.axis], shape[seat.axis] = axis, length
            is_fitting = length in (1, shape[seat.axis])
        elif seat.levels or _is_sparse(own, axis):
            seats[at] = seat._replace(order=matcher.looked_up(labels_at(own, seat.levels), axis))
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
    if origin_of(host.axes) is Origin.DECLARED:  # so are the axes that a table adds to it
        axes = [_declared(it) if it in guest.axes and matcher.is_data else it for it in axes]
    placements = Placement(tuple(ours), len(shape)), Placement(tuple(seats), len(shape))
    return Pairing(tuple(shape), tuple(axes), *placements, matcher, is_selective)


def _declared(axis: Axis | None) -> Axis | None:
    return None if axis is None else Axis.of(axis.labels, Origin.DECLARED)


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
