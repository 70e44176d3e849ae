"""What a caller's number stands for, exactly."""

import math
import numbers
import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

_DECIMAL_DIGITS = 15  # every decimal of this length survives a round trip through a float
_DENOMINATOR = 10**6
_UNIT_DENOMINATOR = 10**9  # of a unit that is no decimal; a few random floats can share a finer one


def rational(number: Any) -> Fraction:
    """A finite number as a fraction. Integers, `Fraction`s and `Decimal`s count in full.

    A float stands for its decimal if that has at most 15 digits, so 0.1 is a tenth. Otherwise it
    stands for the nearest fraction with a denominator up to a million, if that rounds to it, so
    1 / 3 is a third. Otherwise it stands for its binary value.
    """
    if isinstance(number, numbers.Rational):
        return Fraction(int(number.numerator), int(number.denominator))
    if isinstance(number, Decimal):
        return Fraction(number)
    value = float(number)
    if float(decimal := f"{value:.{_DECIMAL_DIGITS}g}") == value:
        return Fraction(decimal)
    binary = Fraction(value)
    simple = binary.limit_denominator(_DENOMINATOR)
    return simple if float(simple) == value else binary


def rationals(values: Any) -> NDArray[Any]:
    """`rational` of each entry, as an `int` where it is whole. Infinities stay as they are."""

    def read(number: Any) -> Any:
        if abs(number) == math.inf:
            return float(number)
        exact = rational(number)
        return exact.numerator if exact.denominator == 1 else exact

    array = np.asarray(values)
    return np.array([read(each) for each in array.ravel().tolist()], object).reshape(array.shape)


def first_rounded(values: Any) -> Any:
    """The first of these numbers that its float does not stand for, or None if nothing is lost."""
    types = values.dtypes if hasattr(values, "columns") and hasattr(values, "astype") else []
    if isinstance(values, float) or all(
        getattr(each, "kind", "") in ("f", "b")
        for each in (types if len(types) else [getattr(values, "dtype", None)])
    ):
        return None
    array = np.asarray(values)
    if array.dtype.kind in "iuf":
        finite = array[np.isfinite(array)] if array.dtype.kind == "f" else array
        if finite.min(initial=0) > -1e15 and finite.max(initial=0) < 1e15:
            return None
    # Beside a float, NumPy has rounded the integers of a list or a frame already.
    for number in _objects(values).flat:
        is_exact = isinstance(number, numbers.Rational) or (
            isinstance(number, Decimal) and number.is_finite()
        )
        if is_exact and rational(float(number)) != rational(number):
            return number
    return None


def as_given(values: Any, floats: Any) -> Any:
    """The `floats` that were made of `values`, if they lose nothing. Otherwise the exact numbers,
    in the same shape."""
    if first_rounded(values) is None:
        return floats
    exact = rationals(_objects(values)).reshape(np.shape(floats))
    exact.flags.writeable = False
    return exact if exact.ndim else exact.item()


def unit_of(values: Iterable[NDArray[Any]]) -> Fraction:
    """The greatest number of which these blocks of finite floats are all multiples. It is 0 if that
    is a fraction with over 15 digits to the largest of them, as with any measured or drawn data."""
    top, bottom, largest, most = 0, 1, 0.0, math.inf
    for block in values:
        largest = max(largest, block.max(initial=0))
        if decimals := as_decimals(block):
            factors = iter([Fraction(int(np.gcd.reduce(decimals[0])), decimals[1])])
        else:
            factors, most = map(rational, np.unique(block).tolist()), _UNIT_DENOMINATOR
        for factor in factors:
            top, bottom = math.gcd(top, factor.numerator), math.lcm(bottom, factor.denominator)
            is_fine = bottom > 1 and Fraction(largest) * bottom > 10**_DECIMAL_DIGITS * top
            if is_fine or bottom > most:
                return Fraction(0)
    return Fraction(top, bottom)


def as_decimals(values: NDArray[Any]) -> tuple[NDArray[np.int64], int] | None:
    """Numerators over one power of ten, if the values are floats that stand for short decimals."""
    for places in range(0 if values.dtype == object else 23):  # 10^22 is the last exact power
        numerators = np.rint(np.multiply(values, 10.0**places, dtype=np.float64))
        if abs(numerators).max(initial=0) >= 10**_DECIMAL_DIGITS:
            break
        if np.array_equal(numerators / 10.0**places, values):
            return numerators.astype(np.int64), 10**places
    return None


def over_one_denominator(values: NDArray[Any]) -> tuple[NDArray[Any], int]:
    """Python integers, and the number by which they must be divided to give these finite values."""
    if decimals := as_decimals(values):
        return decimals[0].astype(object), decimals[1]
    exact = rationals(values)
    denominator = math.lcm(*(each.denominator for each in exact.flat))
    numerators = [each.numerator * (denominator // each.denominator) for each in exact.flat]
    return np.array(numerators, object).reshape(values.shape), denominator


def is_quick_to_add(values: NDArray[Any]) -> bool:
    """Whether exact sums of these take no more than some milliseconds."""
    return values.size <= 500 or (values.size <= 100_000 and as_decimals(values) is not None)


def as_text(number: Any) -> str:
    """As `str` writes a fraction, but without Python's limit of 4,300 digits."""
    text = f"{Decimal(number.numerator):f}"
    return text if number.denominator == 1 else f"{text}/{Decimal(number.denominator):f}"


def from_text(text: str) -> Fraction:
    """The inverse of `as_text`."""
    if not re.fullmatch(r"-?[0-9]+(/0*[1-9][0-9]*)?", text):
        raise ValueError(f"{text!r:.40} is not a fraction")
    return Fraction(*(int(Decimal(part)) for part in text.split("/")))


def _objects(values: Any) -> NDArray[np.object_]:
    is_frame = hasattr(values, "columns") and hasattr(values, "astype")
    return np.asarray(values.astype(object) if is_frame else values, object)
