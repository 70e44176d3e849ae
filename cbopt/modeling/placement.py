"""The outcome of aligning two arrays: where each of their entries goes in the result."""

from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Array, Bools, Ints
from cbopt.errors import ModelError
from cbopt.modeling.axes import Layout, entry_labels
from cbopt.modeling.links import NO_LINKS, Links


class Place(NamedTuple):
    """The axis of the result along which one axis of an array lies."""

    axis: int
    order: Ints | None = None  # the array's entry for each of the result's, or -1 if it has none
    levels: tuple[int, ...] = ()  # of the result's MultiIndex, if the array has only some

    @property
    def is_spread(self) -> bool:
        """Whether the array has a MultiIndex whose levels lie along several axes."""
        return self.order is not None and self.order.ndim > 1

    def overlaps(self, other: "Place | None") -> bool:
        if other is None or other.axis != self.axis:
            return False
        return not (self.levels and other.levels) or bool(set(self.levels) & set(other.levels))


class Indexer(NamedTuple):
    """How one side's entries are moved to their places in a result with `ndim` axes."""

    places: tuple[Place, ...] = ()
    ndim: int = 0

    @property
    def is_plain(self) -> bool:
        """Whether NumPy's broadcasting does the same."""
        first = self.ndim - len(self.places)
        return all(it.order is None and it.axis == at for at, it in enumerate(self.places, first))

    def take(self, array: Array, absent: Any) -> Array:
        """An array of this side's shape, made ready to broadcast to the result's."""
        if self.is_plain:
            return array
        orders = []
        for place, length in zip(self.places, array.shape, strict=True):
            order = np.arange(length) if place.order is None else place.order
            if order.ndim == 1:
                order = order.reshape([-1 if at == place.axis else 1 for at in range(self.ndim)])
            orders.append(order)
        if any((order < 0).any() for order in orders):
            array = np.pad(array, [(0, 1)] * array.ndim, constant_values=absent)
        return array[tuple(orders)]


class Alignment(NamedTuple):
    layout: Layout  # of the result
    target: Indexer = Indexer()
    operand: Indexer = Indexer()
    links: Links = NO_LINKS
    is_selective: bool = False  # the target has a MultiIndex, and takes only its own tuples

    def check_unused(self, name: object, operand: Layout, matters: Bools) -> None:
        """Refuse to leave out an entry of the operand that `matters`."""
        left_out = np.append(matters, False)
        left_out[self.operand.take(np.arange(matters.size).reshape(operand.shape), -1)] = False
        if left_out.any():
            label = entry_labels(operand.axes, operand.shape, np.flatnonzero(left_out)).tolist()[0]
            raise ModelError(
                f"{name} has a value for {label!r}, which the other side lacks; select the "
                "entries that are meant."
            )
