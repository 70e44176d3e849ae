"""Operations on two or more operands: pair them up, then do the arithmetic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import sparse

from cbopt.errors import ModelError
from cbopt.modeling.axes import Axis, Layout, Origin, axes_of, labels_of, lost, origin_of
from cbopt.modeling.linear import Linear
from cbopt.modeling.matching import Matcher, Purpose
from cbopt.modeling.notation import Notation, literal
from cbopt.modeling.pairing import Pairing, describe, numbers, pair, should_host
from cbopt.modeling.terms import Terms, starts_of

_FEW_CELLS = 1_000_000


@dataclass(eq=False, repr=False)
class Data(Linear):
    """Numbers, as an operand."""

    name: str = "The array"

    @classmethod
    def of(cls, value: Any, letter: str, beside: Linear | None = None) -> "Data":
        if sparse.issparse(value):
            value = _cells(value, 0 if beside is None else beside.constant.size)
        try:
            constant = numbers(value)
        except ModelError:
            raise
        except (TypeError, ValueError):
            kind = type(value).__name__
            found = f"a {kind} that holds something else" if hasattr(value, "shape") else kind
            raise ModelError(f"Expected numbers or an expression, not {found}.") from None
        if constant.ndim == 0 and math.isnan(constant):
            raise ModelError("A coefficient or constant is NaN.")
        axes = axes_of(value, constant.ndim)
        notation, is_labelled = (
            Notation.constant(constant, letter),
            any(it is not None for it in axes),
        )
        if is_labelled and beside is not None and origin_of(beside.axes) is Origin.DECLARED:
            own = getattr(value, "name", None) if constant.ndim == 1 else None
            titles = ["" if axis is None else axis.title for axis in axes]
            notation = Notation.symbol(
                own if isinstance(own, str) else letter, len(axes), None, titles
            )
        name = describe(value) if is_labelled else cls.name
        return cls(Terms.empty(constant.size), constant, axes, notation, name)


def paired(left: Linear, right: Linear, purpose: Purpose) -> tuple[Linear, Linear, Pairing]:
    """Both operands with the same shape and axes."""
    is_data = isinstance(right, Data)
    is_swapped = (
        not is_data and purpose is not Purpose.FIT and should_host(right.layout, left.layout)
    )
    host, guest = (right, left) if is_swapped else (left, right)
    pairing = pair(host.layout, guest.layout, Matcher(purpose, _name(guest), is_data))
    is_of_groups = len(pairing.axes) == 1 and getattr(pairing.axes[0], "is_grouped", False)
    if pairing.is_selective and is_of_groups and purpose in (Purpose.ADD, Purpose.COMPARE):
        # Each cell of the table is owed a row, even one whose sum is empty.
        guest = _long(guest, np.argsort([seat.levels[0] for seat in pairing.guest.seats]).tolist())
        pairing = pair(host.layout, guest.layout, Matcher(purpose, _name(guest), is_data))
    if pairing.is_selective and not is_data:
        pairing.check_unused(guest.layout, guest.has_terms | (guest.constant != 0))
    host, guest = host.placed(pairing.host, pairing), guest.placed(pairing.guest, pairing)
    return (guest, host, pairing) if is_swapped else (host, guest, pairing)


def combined(left: Linear, right: Linear, sign: Literal["+", "-"], *, flip: bool = False) -> Linear:
    """left + right or left - right; with `flip`, the other way round."""
    first, second, pairing = paired(left, right, Purpose.ADD)
    if isinstance(right, Data):
        if pairing.is_selective:
            pairing.check_unused(right.layout, np.nan_to_num(right.constant) != 0)
        second = second.without_gaps(first)
        if (faults := np.isinf(second.constant)).any():
            raise ModelError(f"Cannot add an infinite constant to {left!r}{second.first(faults)}.")
    pairing.confirm()
    return second.plus(first, sign) if flip else first.plus(second, sign)


def multiplied(expression: Linear, factor: Data) -> Linear:
    if not expression.axes:  # a column for one variable, or weights for one expression
        return expression.spread(factor)
    host, factors, pairing = paired(expression, factor, Purpose.SCALE)
    product = host.scaled(factors.constant, factors.notation)
    pairing.confirm()
    return product


def divided(expression: Linear, divisor: Data) -> Linear:
    host, divisors, pairing = paired(expression, divisor, Purpose.SCALE)
    is_zero = divisors.constant == 0
    if (faults := is_zero & (host.has_terms | (host.constant != 0))).any():
        raise ModelError(f"Cannot divide {expression!r} by zero{host.first(faults)}.")
    factors = np.asarray(1 / np.where(is_zero, 1.0, divisors.constant))
    quotient = host.scaled(factors, Notation.reciprocal(divisor.constant, divisors.notation))
    pairing.confirm()
    return quotient


def matrix_product(expression: Linear, matrix: Any, *, is_left: bool) -> Linear:
    """matrix @ expression if `is_left`, and otherwise expression @ matrix."""
    data = None if sparse.issparse(matrix) else Data.of(matrix, "c", expression)
    shape, axes = (matrix.shape, (None,) * matrix.ndim) if data is None else data.layout
    ndim, shapes = len(expression.shape), (shape, expression.shape)[:: 1 if is_left else -1]
    misfit = ModelError(f"Shapes {shapes[0]} and {shapes[1]} do not fit a matrix product.")
    if not (1 <= len(shape) <= 2 and 1 <= ndim <= 2):
        raise misfit
    ours, theirs = (0, len(shape) - 1) if is_left else (ndim - 1, 0)
    host = Layout((expression.shape[ours],), (expression.axes[ours],))
    guest = Layout((shape[theirs],), (axes[theirs],))
    if host.shape != guest.shape and any(labels_of(it.axes[0]) is None for it in (host, guest)):
        raise misfit
    matcher = Matcher(Purpose.WEIGH, "" if data is None else data.name, is_data=True)
    pairing = pair(host, guest, matcher)
    order = pairing.guest(np.arange(shape[theirs]), -1)
    if order.shape != host.shape:
        raise misfit

    # The weights have a row for each entry that is made, and a column for each that is summed.
    if data is None:
        rows = sparse.csr_array(matrix if is_left or len(shape) == 1 else matrix.T)
        weights = Terms(_real(rows.data), rows.indices, rows.indptr.astype(np.intp))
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
        product = Linear(product.terms, product.constant.squeeze(ours), tuple(new), notation)
    product.check_finite(expression)
    pairing.confirm()
    return product


def concatenated(parts: Sequence[Linear], position: int) -> Linear:
    """Arrays end to end along one axis. On the other axes, labels decide the order."""
    ndim = len(parts[0].shape)
    if not -ndim <= position < ndim or any(len(part.shape) != ndim for part in parts):
        raise ModelError(f"Cannot join shapes {_shapes(parts)} along axis {position}.")
    position %= ndim
    axes, lessons, ordered = list(parts[0].axes), [], [parts[0]]
    for part in parts[1:]:
        matcher, positions = (
            Matcher(Purpose.FIT, _name(part), isinstance(part, Data)),
            part.positions,
        )
        for at, (ours, theirs) in enumerate(zip(axes, part.axes, strict=True)):
            if at != position and ours is not None and theirs is not None:
                match = matcher.match(
                    replace(ours, is_grouped=False), replace(theirs, is_grouped=False)
                )
                axes[at] = match.axis
                positions = positions if match.guest is None else positions.take(match.guest, at)
            elif ours is None:
                axes[at] = theirs
        lessons += matcher.lessons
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
    for lesson in lessons:
        lesson()
    return flat.selected(positions, tuple(axes), notation)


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
    first, *rest = every = [labels_of(axis) for axis in axes]
    if all(labels is not None for labels in every) and (labels := first.append(rest)).is_unique:
        return Axis.of(labels, origin_of(tuple(axes)))
    return lost((length,), axes)[0]


def _name(operand: Linear) -> Any:
    return operand.name if isinstance(operand, Data) else operand


def _shapes(parts: Sequence[Linear]) -> str:
    return ", ".join(dict.fromkeys(str(part.shape) for part in parts))


def _real(values: Any) -> Any:
    if np.iscomplexobj(values):
        raise ModelError("Coefficients must be real numbers.")
    return values.astype(float, copy=False)


def _cells(matrix: Any, room: int) -> Any:
    """Cell by cell, a result has an entry for every zero too, so it must be about that large."""
    if math.prod(matrix.shape) > max(room, _FEW_CELLS):
        raise ModelError(
            f"Cell by cell, a sparse matrix of shape {matrix.shape} would be made dense; write "
            "matrix @ x for its rows' sums."
        )
    return matrix.toarray()
