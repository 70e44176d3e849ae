"""The one path by which arguments become checked arrays and numbers.

Arrays come back as read-only, C-ordered views: no later step can change the caller's data, and
the compiled kernels see one array type. Rows and columns in messages count from 0.
"""

import math
import numbers
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal
from typing import Any

import numpy as np

from cbopt.arrays import Floats, Ints, frozen, row_blocks
from cbopt.control import ProgressOption, Run
from cbopt.control.deadline import Deadline
from cbopt.control.progress import LinePrinter
from cbopt.control.workers import Workers, core_count
from cbopt.errors import InputError, TooLargeError
from cbopt.problem.labels import aligned, as_pandas
from cbopt.rationals import as_given, first_rounded

MAX_MATRIX_ENTRIES = 400_000_000  # 3.2 GB of float64

_counts_in_full = ContextVar("counts_in_full", default=False)


@contextmanager
def counting_in_full(does: bool = True) -> Iterator[None]:
    """For a caller that keeps the exact numbers beside their floats, and so needs no warning."""
    token = _counts_in_full.set(does)
    try:
        yield
    finally:
        _counts_in_full.reset(token)


def is_sparse(values: Any) -> bool:
    return hasattr(type(values), "toarray")


def as_numbers(values: Any, name: str, *, keep_float32: bool = False) -> Floats:
    """Any array-like or data frame, as a float array. It warns if that rounds an exact number."""
    if is_sparse(values):
        raise InputError(f"{name} is sparse; pass a dense array (.toarray()).")
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; drop or fill them first.")
    try:
        array = np.asarray(values := as_pandas(values))
        if array.dtype.kind in "cmM":
            raise TypeError(f"found {array.dtype}")
        if keep_float32 and array.dtype == np.float32:
            return array
        floats = array.astype(np.float64, copy=False)
    except OverflowError:
        raise InputError(f"{name} has a number above 1e308; divide by a common factor.") from None
    except (TypeError, ValueError) as error:
        if hasattr(values, "certificate"):
            raise InputError(
                f"{name} is a Result; the result comes first, then the data."
            ) from None
        if hasattr(values, "select_dtypes") and len(
            texts := values.select_dtypes(exclude=["number", "bool"]).columns
        ):
            raise InputError(f"Column {texts[0]!r} of {name} does not hold numbers.") from None
        raise InputError(f"{name} must be a rectangular array of real numbers ({error}).") from None
    if array.dtype == object and ((abs(floats) < 1e-300) | np.isinf(floats)).any():
        _check_range(array, floats, name)
    if not _counts_in_full.get() and (rounded := first_rounded(values)) is not None:
        warnings.warn(
            f"{name} is rounded to floating point here, which changes {rounded!s:.40}; "
            "method='exact' counts such numbers in full, on a cost matrix or with p = 2.",
            stacklevel=2,
        )
    return floats


def _check_range(exact: Any, floats: Floats, name: str) -> None:
    """A search in floating point can stand in for exact numbers only if it sees their sizes."""
    for number, size in zip(exact.flat, abs(floats).flat, strict=True):
        if isinstance(number, numbers.Rational | Decimal) and abs(number) not in (0, math.inf):
            if size == math.inf:
                raise InputError(f"{name} has a number above 1e308; divide by a common factor.")
            if size < 1e-300:
                raise InputError(f"{name} has a number below 1e-300; multiply by a common factor.")


def as_points(values: Any, name: str = "points") -> Floats:
    """One point per row. A flat array is points on a line; float32 is kept without a copy."""
    points = as_numbers(values, name, keep_float32=True)
    if points.ndim == 1:
        points = points[:, None]
    _check_table(points, name)
    if not (math.isfinite(points.min()) and math.isfinite(points.max())):
        row, column = np.argwhere(~np.isfinite(points))[0]
        raise InputError(
            f"{name} must be finite, but row {row}, column {column} is {points[row, column]}."
        )
    return frozen(points)


def filled_in(values: Any) -> Any:
    """A sparse table as a dense one, with inf where it stores nothing; anything else as it is."""
    if not is_sparse(values) or len(values.shape) != 2:
        return values
    stored = values.tocoo(copy=True)
    stored.sum_duplicates()
    is_rounded = stored.dtype.kind in "iu" and stored.data.max(initial=0) > 2**53
    kind = object if is_rounded else np.result_type(stored.dtype, np.float64)
    table = np.full(values.shape, np.inf, kind)
    table[stored.row, stored.col] = stored.data.astype(kind)
    return table


def as_costs(values: Any, name: str = "costs") -> Floats:
    """A row per point and a column per centre; `inf` forbids a pair."""
    if len(shape := getattr(values, "shape", ())) == 2:
        check_matrix_fits(*shape)
    costs = as_numbers(filled_in(values), name)
    _check_table(costs, name)
    if not (least := costs.min()) >= 0:
        row, column = np.argwhere(~(costs >= 0))[0]
        raise InputError(
            f"{name} must be 0 or more (inf forbids a pair), "
            f"but row {row}, column {column} is {costs[row, column]}."
        )
    if costs.max() > 1e300 / len(costs):
        if (cheapest := costs.min(axis=1)).max() == np.inf:
            row = np.argmax(cheapest)
            raise InputError(f"Row {row} of {name} has no allowed column: every entry is inf.")
        blocks = (costs[rows] for rows in row_blocks(*costs.shape))
        if any(((block > 1e300 / len(costs)) & (block < np.inf)).any() for block in blocks):
            raise InputError(f"{name} are too large to add up; use inf to forbid a pair.")
    if least == 0 and costs.view(np.int64).min() < 0:
        costs = costs + 0.0  # kernels compare bit patterns, in which -0.0 is negative
    return frozen(costs)


def as_weights(values: Any, count: int, name: str = "weights", labels: Any = None) -> Floats:
    """One non-negative weight per point; `None` means all ones. A Series follows `labels`."""
    if values is None:
        return frozen(np.ones(count))
    weights = as_numbers(aligned(values, labels, name), name)
    if weights.shape != (count,):
        raise InputError(f"{name} must hold one number per row ({count}), not {weights.shape}.")
    if not (weights.min() >= 0 and weights.max() < math.inf):
        row = np.argmin((weights >= 0) & (weights < math.inf))
        raise InputError(f"{name} must be finite and 0 or more, but row {row} is {weights[row]}.")
    return frozen(weights)


def as_service(values: Any, count: int, labels: Any = None) -> Floats:
    """A cost for each point, or one for all, that is paid whatever the distance."""
    is_one = isinstance(values, numbers.Real | Decimal)
    service = np.full(count, float(as_amount(values, "service"))) if is_one else values
    service = as_weights(service, count, "service", labels)
    if service.max() > 1e300 / count:
        raise InputError("service is too large to add up.")
    return service


def as_indices(values: Any, limit: int, name: str) -> Ints:
    """Whole numbers from 0 to limit - 1."""
    indices = np.atleast_1d(as_numbers(values, name))
    valid = (indices >= 0) & (indices < limit) & (indices == np.floor(indices))
    if indices.ndim != 1:
        raise InputError(f"{name} must be a flat list, not of shape {indices.shape}.")
    if not valid.all():
        raise InputError(
            f"{name} must be whole numbers from 0 to {limit - 1}, not {indices[~valid][0]:g}."
        )
    return indices.astype(np.int64)


def as_count(value: Any, name: str, *, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def as_group_count(k: Any, available: int, of: str) -> int:
    k = as_count(k, "k")
    if k > available:
        raise InputError(f"k = {k} is more than the number of {of} ({available}).")
    return k


def as_real(value: Any, name: str, *, least: float = 0.0, strict: bool = False) -> float:
    """A finite number that is at least `least`, or above it if `strict`."""
    is_number = isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)
    is_number = is_number and value == value  # a Decimal NaN refuses to be ordered
    if not is_number or not least <= value < math.inf or (strict and value == least):
        limit = f"above {least:g}" if strict else f"of at least {least:g}"
        raise InputError(f"{name} must be a finite number {limit}, not {value!r}.")
    return float(value)


def as_amount(value: Any, name: str) -> Any:
    """One number of a problem's data, at least 0: a float, or a fraction if no float will do."""
    as_real(value, name)
    return as_given(value, float(as_numbers(value, name)))


def as_run(
    backend: str | None = None,
    time_limit: Any = None,
    seed: Any = 0,
    threads: Any = None,
    progress: ProgressOption = None,
    client: Any = None,
) -> Run:
    """The arguments that every solving call shares. The clock starts here."""
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(f"progress must be True, False or a function, not {progress!r}.")
    unlimited = time_limit is None or time_limit == math.inf
    return Run(
        deadline=Deadline(math.inf if unlimited else as_real(time_limit, "time_limit")),
        workers=Workers(core_count() if threads is None else as_count(threads, "threads"), client),
        progress=LinePrinter() if progress is True else progress or None,
        seed=as_count(seed, "seed", least=0),
        backend="highs" if backend is None else backend,  # as a result records that none ran
    )


def check_choice(value: Any, name: str, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")


def check_matrix_fits(rows: int, columns: int) -> None:
    if rows * columns > MAX_MATRIX_ENTRIES:
        raise TooLargeError(
            f"A {rows:,} x {columns:,} cost matrix needs {rows * columns * 8 / 1e9:,.1f} GB; "
            "pass cbopt.Distances or a sparse array to locate or assign, or give fewer "
            "candidate sites, or use cluster, which holds no matrix."
        )


def _check_table(array: Floats, name: str) -> None:
    if array.ndim != 2:
        raise InputError(f"{name} must have two dimensions, not {array.ndim}.")
    if array.size == 0:
        raise InputError(f"{name} has no {'columns' if len(array) else 'rows'}.")
