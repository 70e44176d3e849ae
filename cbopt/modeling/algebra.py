"""Operations on two or more operands: align them, then do the arithmetic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import sparse

from cbopt.errors import ModelError
from cbopt.modeling.alignment import Aligner, Purpose, are_named
from cbopt.modeling.axes import Axis, Layout, Origin, labels_of, lost, origin_of
from cbopt.modeling.linear import Linear
from cbopt.modeling.notation import Notation, literal
from cbopt.modeling.operands import as_array, describe
from cbopt.modeling.placement import Alignment
from cbopt.modeling.terms import Terms, starts_of

_FEW_CELLS = 1_000_000  # a sparse matrix of this size may always be made dense


@dataclass(eq=False, repr=False)
class Data(Linear):
    """Numbers, as an operand."""

    name: str = "The array"

    @classmethod
    def of(cls, value: Any, letter: str, beside: Linear | None = None) -> "Data":
        if sparse.issparse(value):
            value = _cells(value, 0 if beside is None else beside.constant.size)
        try:
            constant, axes = as_array(value, "A coefficient" if letter == "c" else "A constant")
        except ModelError:
            raise
        except (TypeError, ValueError):
            kind = type(value).__name__
            found = f"a {kind} that holds something else" if hasattr(value, "shape") else kind
            raise ModelError(f"Expected numbers or an expression, not {found}.") from None
        if constant.ndim == 0 and math.isnan(constant):
            raise ModelError("A coefficient or constant is NaN.")
        notation = Notation.constant(constant, letter)
        is_labelled = any(it is not None for it in axes)
        if is_labelled and beside is not None and origin_of(beside.axes) is Origin.DECLARED:
            own = getattr(value, "name", None) if constant.ndim == 1 else None
            titles = ["" if axis is None else axis.title for axis in axes]
            notation = Notation.symbol(
                own if isinstance(own, str) else letter, len(axes), None, titles
            )
        name = describe(value) if is_labelled else cls.name
        return cls(Terms.empty(constant.size), constant, axes, notation, name=name)


def aligned(left: Linear, right: Linear, purpose: Purpose) -> tuple[Linear, Linear, Alignment]:
    """Both operands with the same shape and axes. The first carries the links of both."""
    is_data = isinstance(right, Data)
    is_swapped = not is_data and purpose is not Purpose.FIT and _is_finer(right, left)
    target, operand = (right, left) if is_swapped else (left, right)
    aligner = Aligner(purpose, _name(operand), is_data)
    alignment = aligner.align(target.layout, operand.layout)
    axes = alignment.layout.axes
    is_of_groups = len(axes) == 1 and getattr(axes[0], "is_grouped", False)
    if alignment.is_selective and is_of_groups and purpose in (Purpose.ADD, Purpose.COMPARE):
        # Each cell of the table needs a row, even one whose sum is empty.
        order = np.argsort([place.levels[0] for place in alignment.operand.places])
        operand = _long(operand, order.tolist())
        alignment = aligner.align(target.layout, operand.layout)
    if alignment.is_selective and not is_data:
        alignment.check_unused(operand, operand.layout, operand.has_terms | (operand.constant != 0))
    target = target.placed(alignment.target, alignment.layout)
    operand = operand.placed(alignment.operand, alignment.layout, np.nan if is_data else 0.0)
    first, second = (operand, target) if is_swapped else (target, operand)
    return first.linked(second.links | alignment.links), second, alignment


def combined(left: Linear, right: Linear, sign: Literal["+", "-"], *, flip: bool = False) -> Linear:
    """left + right or left - right; with `flip`, the other way round."""
    first, second, alignment = aligned(left, right, Purpose.ADD)
    if isinstance(right, Data):
        if alignment.is_selective:
            alignment.check_unused(right.name, right.layout, np.nan_to_num(right.constant) != 0)
        second = second.without_gaps(first)
        if (faults := np.isinf(second.constant)).any():
            raise ModelError(f"Cannot add an infinite constant to {left!r}{second.first(faults)}.")
    return second.plus(first, sign) if flip else first.plus(second, sign)


def multiplied(expression: Linear, factor: Data) -> Linear:
    if not expression.axes:  # one expression times an array, as in a new variable's column
        return expression.spread(factor)
    target, factors, _ = aligned(expression, factor, Purpose.SCALE)
    return target.scaled(factors.constant, factors.notation)


def divided(expression: Linear, divisor: Data) -> Linear:
    target, divisors, _ = aligned(expression, divisor, Purpose.SCALE)
    is_zero = divisors.constant == 0
    if (faults := is_zero & (target.has_terms | (target.constant != 0))).any():
        raise ModelError(f"Cannot divide {expression!r} by zero{target.first(faults)}.")
    factors = np.asarray(1 / np.where(is_zero, 1.0, divisors.constant))
    return target.scaled(factors, Notation.reciprocal(divisor.constant, divisors.notation))


def matrix_product(expression: Linear, matrix: Any, *, is_left: bool) -> Linear:
    """matrix @ expression if `is_left`, and otherwise expression @ matrix."""
    data = None if sparse.issparse(matrix) else Data.of(matrix, "c", expression)
    shape, axes = (matrix.shape, (None,) * matrix.ndim) if data is None else data.layout
    ndim, shapes = len(expression.shape), (shape, expression.shape)[:: 1 if is_left else -1]
    misfit = ModelError(f"Shapes {shapes[0]} and {shapes[1]} do not fit a matrix product.")
    if not (1 <= len(shape) <= 2 and 1 <= ndim <= 2):
        raise misfit
    ours, theirs = (0, len(shape) - 1) if is_left else (ndim - 1, 0)
    target = Layout((expression.shape[ours],), (expression.axes[ours],))
    operand = Layout((shape[theirs],), (axes[theirs],))
    if target.shape != operand.shape and any(
        labels_of(it.axes[0]) is None for it in (target, operand)
    ):
        raise misfit
    alignment = Aligner(Purpose.WEIGH, "" if data is None else data.name).align(target, operand)
    order = alignment.operand.take(np.arange(shape[theirs]), -1)
    if order.shape != target.shape:
        raise misfit

    # The weights have a row for each entry that is made, and a column for each that is summed.
    if data is None:
        rows = sparse.csr_array(matrix if is_left or len(shape) == 1 else matrix.T)
        weights = Terms(
            as_array(rows.data, "A coefficient")[0], rows.indices, rows.indptr.astype(np.intp)
        )
    else:
        dense = np.atleast_2d(data.constant if is_left else data.constant.T)[:, order]
        used = dense != 0
        weights = Terms(dense[used], used.nonzero()[1], starts_of(used.sum(axis=1)))
    symbol = Notation.symbol("c", len(shape)) if data is None else data.notation
    factors = (symbol, expression.notation) if is_left else (expression.notation, symbol)
    notation = Notation.product(*factors, is_left=is_left)
    new = list(expression.axes)
    made = axes[1 - theirs] if len(shape) == 2 else None
    count, origin = len(weights.starts) - 1, origin_of(expression.axes)
    new[ours] = Axis.unlabelled(count) if made is None else Axis.of(made.labels, origin)
    product = expression.mapped(ours, weights, tuple(new), notation)
    if len(shape) == 1:
        del new[ours]
        product = replace(product, constant=product.constant.squeeze(ours), axes=tuple(new))
    product.check_finite(expression)
    return product.linked(alignment.links)


def concatenated(parts: Sequence[Linear], position: int) -> Linear:
    """Arrays end to end along one axis. On the other axes, labels decide the order."""
    ndim = len(parts[0].shape)
    if not -ndim <= position < ndim or any(len(part.shape) != ndim for part in parts):
        raise ModelError(f"Cannot join shapes {_shapes(parts)} along axis {position}.")
    position %= ndim
    axes, ordered = list(parts[0].axes), [parts[0]]
    links = {link for part in parts for link in part.links}
    for part in parts[1:]:
        aligner = Aligner(Purpose.FIT, _name(part), isinstance(part, Data), links)
        positions = part.positions
        for at, (ours, theirs) in enumerate(zip(axes, part.axes, strict=True)):
            if at != position and ours is not None and theirs is not None:
                axes[at], _, order = aligner.match(ours.ungrouped(), theirs.ungrouped())
                positions = positions if order is None else positions.take(order, at)
            elif ours is None:
                axes[at] = theirs
        is_moved = positions is not part.positions
        ordered.append(part.selected(positions, part.axes, part.notation) if is_moved else part)
    firsts = starts_of(np.array([part.constant.size for part in ordered]))
    try:
        positions = np.concatenate(
            [part.positions + first for part, first in zip(ordered, firsts, strict=False)], position
        )
    except ValueError:
        raise ModelError(f"Cannot join shapes {_shapes(parts)} along axis {position}.") from None
    axes[position] = _appended([part.axes[position] for part in parts], positions.shape[position])
    notation = parts[0].notation.opaque(ndim)
    constants = np.concatenate([part.constant.ravel() for part in ordered])
    if not np.isfinite(constants).all():
        raise ModelError("A constant among the arrays to join is NaN or infinite.")
    flat = Linear(Terms.stacked([part.terms for part in ordered]), constants, (None,), notation)
    return flat.selected(positions, tuple(axes), notation).linked(frozenset(links))


def _is_finer(first: Linear, second: Linear) -> bool:
    """Whether the first has more levels of labels, so that the second is looked up along it."""

    def fineness(array: Linear) -> tuple[int, int]:
        return sum(len(axis.names) for axis in array.axes if axis is not None), -len(array.axes)

    return are_named(second.layout, first.layout) and fineness(first) > fineness(second)


def _long(table: Linear, order: list[int]) -> Linear:
    """A table as one axis over all its cells."""
    flat = table.transposed(order).reshaped(-1)
    marks = [literal(getattr(axis, "title", "") or "*") for axis in table.axes]
    notation = table.notation.moved(marks, 1)
    return replace(
        table, terms=flat.terms, constant=flat.constant, axes=flat.axes, notation=notation
    )


def _appended(axes: list[Axis | None], length: int) -> Axis | None:
    if all(axis is None for axis in axes):
        return Axis.unlabelled(length)
    slices: list[Any] = [axis for axis in axes if axis is not None and axis.picks is not None]
    if len(slices) == len(axes) and len({it.labelling.root for it in slices}) == 1:
        picks = np.concatenate([it.picks for it in slices])
        if (joined := Axis(slices[0].labelling, slices[0].origin, picks)).is_shuffled:
            return joined  # slices of one block that are rolled pair by position, as in np.roll
    first, *rest = every = [labels_of(axis) for axis in axes]
    if all(labels is not None for labels in every) and (labels := first.append(rest)).is_unique:
        return Axis.of(labels, origin_of(tuple(axes)))
    return lost((length,), axes)[0]


def _name(operand: Linear) -> Any:
    return operand.name if isinstance(operand, Data) else operand


def _shapes(parts: Sequence[Linear]) -> str:
    return ", ".join(dict.fromkeys(str(part.shape) for part in parts))


def _cells(matrix: Any, room: int) -> Any:
    """A sparse matrix as a dense one, if that is small, or no larger than the expression."""
    if math.prod(matrix.shape) > max(room, _FEW_CELLS):
        raise ModelError(
            f"Cell by cell, a sparse matrix of shape {matrix.shape} would be made dense; write "
            "matrix @ x for its rows' sums."
        )
    return matrix.toarray()
