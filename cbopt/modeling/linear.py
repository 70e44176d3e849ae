"""The arithmetic of arrays of linear expressions.

An array is a row of terms and a constant for each entry. Indexing and broadcasting select rows,
and a sum merges them, so no operation loops over entries in Python.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from cbopt.arrays import Array, Bools, Floats, Ints
from cbopt.errors import ModelError
from cbopt.modeling import grouping, selection
from cbopt.modeling.axes import Axes, Layout, Origin, Shape, labels_of, origin_of
from cbopt.modeling.links import NO_LINKS, Links, following
from cbopt.modeling.naming import first_place, member_text, members
from cbopt.modeling.notation import Notation, literal
from cbopt.modeling.operands import is_labelled
from cbopt.modeling.placement import Indexer
from cbopt.modeling.terms import Terms, starts_of


@dataclass(eq=False, repr=False)
class Linear:
    """An array of linear expressions. It is never changed once it is made."""

    terms: Terms
    constant: Floats
    axes: Axes
    notation: Notation
    links: Links = NO_LINKS

    @property
    def shape(self) -> Shape:
        return self.constant.shape

    @property
    def layout(self) -> Layout:
        return Layout(self.constant.shape, self.axes)

    @cached_property
    def positions(self) -> Ints:
        return np.arange(self.constant.size).reshape(self.shape)

    @property
    def has_terms(self) -> Bools:
        return (self.terms.lengths > 0).reshape(self.shape)

    @property
    def is_selection(self) -> bool:
        """Whether each entry is one variable, or empty."""
        terms = self.terms
        return not (
            (terms.lengths > 1).any() or (terms.coefficients != 1).any() or self.constant.any()
        )

    def __repr__(self) -> str:
        return f"<{self.notation.text()}, shape {self.shape}>"

    def first(self, faults: Bools) -> str:
        return first_place(faults, self.layout)

    def linked(self, links: Links) -> "Linear":
        if links <= self.links:
            return self
        return Linear(self.terms, self.constant, self.axes, self.notation, self.links | links)

    def selected(self, positions: Ints, axes: Axes, notation: Notation) -> "Linear":
        constant = np.asarray(self.constant.reshape(-1)[positions])
        return Linear(self.terms.take(positions.ravel()), constant, axes, notation, self.links)

    def indexed(self, key: Any) -> "Linear":
        parts, layout, links = selection.positional_key(key, self.layout)
        try:
            positions = np.asarray(self.positions[tuple(parts)])
        except (IndexError, TypeError) as error:
            has_labels = any(labels_of(axis) is not None for axis in self.axes)
            advice = "; [...] takes positions, and .loc[...] labels" if has_labels else ""
            raise ModelError(f"Cannot index {self!r}: {error}{advice}.") from None
        notation = self.notation.indexed(parts, positions.ndim, self._label_at)
        axes = selection.axes_after(parts, layout, positions)
        return self.selected(positions, axes, notation).linked(links)

    def located(self, key: Any) -> "Linear":
        for at, axis in enumerate(self.axes):
            if axis is not None and (found := following(axis))[1]:
                labelled = (*self.axes[:at], found[0], *self.axes[at + 1 :])
                self = replace(self, axes=labelled).linked(found[1])
        try:
            chosen = selection.by_label(key, self.layout)
        except ModelError as error:
            raise ModelError(f"Cannot select from {self!r}: {str(error).rstrip('.')}.") from None
        positions = self.positions
        for at, (picks, _, _) in reversed(list(enumerate(chosen))):
            positions = positions[(slice(None),) * at + (picks,)]
        kept = [at for at, (picks, _, _) in enumerate(chosen) if not isinstance(picks, int)]
        marks = [
            kept.index(at) - len(kept) if mark is None else literal(mark)
            for at, (_, _, mark) in enumerate(chosen)
        ]
        axes = tuple(chosen[at][1] for at in kept)
        return self.selected(np.asarray(positions), axes, self.notation.moved(marks, len(kept)))

    def transposed(self, order: Sequence[int] | None = None) -> "Linear":
        ndim = len(self.shape)
        order = normalize_axis_tuple(range(ndim)[::-1] if order is None else order, ndim)
        positions = self.positions.transpose(order)
        notation = self.notation.moved([order.index(at) - ndim for at in range(ndim)], ndim)
        return self.selected(positions, selection.axes_transposed(self.axes, order), notation)

    def reshaped(self, *shape: Any) -> "Linear":
        try:
            constant = self.constant.reshape(*shape)
        except ValueError as error:
            raise ModelError(f"Cannot reshape {self!r}: {error}.") from None
        if constant.shape == self.shape:
            return self
        axes = selection.axes_reshaped(self.layout, constant.shape)
        return Linear(self.terms, constant, axes, self.notation.opaque(constant.ndim), self.links)

    def widened(self, position: int) -> Self:
        """The same entries, with a new axis of length 1."""
        position %= len(self.shape) + 1
        axes = (*self.axes[:position], None, *self.axes[position:])
        return replace(self, constant=np.expand_dims(self.constant, position), axes=axes)

    def accumulated(self, position: int) -> "Linear":
        length = self.shape[position]
        earlier = np.tril_indices(length)[1]
        weights = Terms(np.ones(len(earlier)), earlier, starts_of(np.arange(1, length + 1)))
        return self.mapped(position, weights, self.axes, self.notation.opaque(len(self.shape)))

    def summed(self, over: Any, keepdims: bool = False) -> "Linear":
        if is_labelled(over):
            groups, links = grouping.within_groups(over, self.layout)
            return self._grouped(groups).linked(links)
        try:
            axes, groupings = grouping.summed_axes(over, self.layout)
        except ModelError as advice:
            raise ModelError(f"Cannot sum {self!r} over axis {over!r}{advice}.") from None
        for each in groupings:
            self = self._grouped(each)
        constant = np.asarray(self.constant.sum(axis=axes, keepdims=keepdims))
        # With the summed axes last, the rows of each sum are adjacent and merge without a copy.
        kept = [at for at in range(len(self.shape)) if at not in axes]
        order, terms = [*kept, *axes], self.terms
        if order != sorted(order):
            terms = terms.take(self.positions.transpose(order).ravel())
        boundaries = np.arange(constant.size + 1) * math.prod(self.shape[at] for at in axes)
        left = [
            it if at in kept else None for at, it in enumerate(self.axes) if keepdims or at in kept
        ]
        notation = self.notation.summed(axes, keepdims)
        return Linear(terms.merged(boundaries), constant, tuple(left), notation, self.links)

    def mapped(self, position: int, weights: Terms, axes: Axes, notation: Notation) -> "Linear":
        """Weighted sums along one axis: row r of `weights` makes entry r from the old entries."""
        source = np.moveaxis(self.positions, position, -1)
        others, count = math.prod(source.shape[:-1]), len(weights.starts) - 1
        rows = source[..., weights.columns].ravel()
        factors = np.tile(weights.coefficients, others)
        sums = Terms(factors, rows, starts_of(np.tile(weights.lengths, others)))
        terms = self.terms.take(rows).scaled(factors).merged(sums.starts)
        shape = (*source.shape[:-1], count)
        constant = np.zeros(shape)
        if self.constant.any():
            products = _products(self.constant.reshape(-1)[rows], factors)
            constant = sums._replace(coefficients=products).totals(np.ones(1)).reshape(shape)
        result = Linear(terms, constant, axes, notation, self.links)
        if position == len(shape) - 1:
            return result
        return result.selected(np.moveaxis(result.positions, -1, position), axes, notation)

    def placed(self, indexer: Indexer, layout: Layout, absent: float = 0.0) -> "Linear":
        """This array with an entry for each of `layout`'s. Where it has none, it is `absent`."""
        shape, notation = layout.shape, self.notation
        if not indexer.is_plain:
            marks = [
                literal(axis.title or "*")
                if axis is not None and (place.levels or place.is_spread)
                else place.axis - indexer.ndim
                for place, axis in zip(indexer.places, self.axes, strict=True)
            ]
            notation = notation.moved(marks, len(shape))
        elif self.shape == shape:
            return Linear(self.terms, self.constant, layout.axes, notation, self.links)
        if len(self.terms.columns) == 0:
            terms = Terms.empty(math.prod(shape))
        else:
            terms = self.terms.take(_filled(indexer.take(self.positions, -1), shape).ravel())
        constant = _filled(indexer.take(self.constant, absent), shape)
        return Linear(terms, constant, layout.axes, notation, self.links)

    def scaled(self, factors: Floats, coefficient: Notation) -> "Linear":
        """Each entry times its factor. An empty entry may have any factor, even NaN."""
        terms = self.terms.scaled(factors.ravel())
        constant = _products(self.constant, factors) if self.constant.any() else self.constant
        product = Linear(terms, constant, self.axes, self.notation.scaled(coefficient), self.links)
        product.check_finite(self)
        return product

    def spread(self, factors: "Linear") -> "Linear":
        """One expression times each of the constants of `factors`, with no terms for the zeros."""
        numbers, (coefficients, columns, _) = factors.constant.ravel(), self.terms
        used = numbers != 0
        products = numbers[used][:, None] * coefficients
        columns = columns[None].repeat(len(products), axis=0).ravel()
        terms = Terms(products.ravel(), columns, starts_of(used * len(coefficients)))
        constant = self.constant * factors.constant if self.constant else np.zeros(factors.shape)
        notation = self.notation.scaled(factors.notation)
        product = Linear(terms, np.asarray(constant), factors.axes, notation, self.links)
        product.check_finite(self)
        return product

    def plus(self, other: "Linear", sign: Literal["+", "-"]) -> "Linear":
        """The sum or difference with an array of the same shape."""
        factor = 1.0 if sign == "+" else -1.0
        constant = np.asarray(self.constant + factor * other.constant)
        notation = self.notation.joined(sign, other.notation)
        terms = self.terms.plus(other.terms, factor)
        return Linear(terms, constant, self.axes, notation, self.links).linked(other.links)

    def without_gaps(self, other: "Linear") -> "Linear":
        """These constants, with 0 for a NaN beside an entry of `other` that does not exist."""
        gaps = np.isnan(self.constant)
        if not gaps.any():
            return self
        if (faults := gaps & other.has_terms).any():
            raise ModelError(f"A constant beside {other!r} is NaN{self.first(faults)}.")
        return replace(self, constant=np.where(gaps, 0.0, self.constant))

    def check_finite(self, source: "Linear") -> None:
        coefficients = self.terms.coefficients
        if np.isfinite(coefficients).all() and np.isfinite(self.constant).all():
            return
        sizes = self.terms._replace(coefficients=abs(coefficients)).totals(np.ones(1))
        sizes = sizes + abs(self.constant.ravel())
        fault = "NaN" if np.isnan(sizes[~np.isfinite(sizes)][0]) else "infinite"
        raise ModelError(
            f"A coefficient of {source!r} is {fault}{self.first(~np.isfinite(sizes))}; "
            "leave such pairs out with mask=."
        )

    def _grouped(self, by: grouping.Grouping) -> "Linear":
        starts = starts_of(np.bincount(by.groups, minlength=len(by.axis)))
        weights = Terms(np.ones(len(by.groups)), np.argsort(by.groups, kind="stable"), starts)
        axes = (*self.axes[: by.position], by.axis, *self.axes[by.position + 1 :])
        notation = self.notation.grouped(by.position - len(axes), by.over, by.axis.title)
        return self.mapped(by.position, weights, axes, notation)

    def _label_at(self, axis: int, position: int) -> str:
        own = self.axes[axis : axis + 1]
        if origin_of(own) < Origin.KEPT:
            return str(position)
        length = self.shape[axis]
        return member_text(members(own, (length,), np.array([position % length]))[0])


def _products(constants: Floats, factors: Floats) -> Floats:
    return np.multiply(constants, factors, out=np.zeros(constants.shape), where=constants != 0)


def _filled(array: Array, shape: Shape) -> Array:
    return array if array.shape == shape else np.broadcast_to(array, shape)
