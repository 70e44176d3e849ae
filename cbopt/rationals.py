"""What a caller's number stands for, exactly."""

import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

_DECIMAL_DIGITS = 15  # every decimal of this length survives a round trip through a float
_DENOMINATOR = 10**6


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


def first_rounded(values: Any) -> Any:
    """The first of these numbers that its float does not stand for, or None if nothing is lost."""
    if getattr(values, "dtype", None) == np.float64 or isinstance(values, float):
        return None
    array = np.asarray(values)
    if array.dtype.kind in "iuf" and not (abs(array[np.isfinite(array)]) >= 10**15).any():
        return None
    # Beside a float, NumPy has rounded the integers of a list or a frame already.
    is_frame = hasattr(values, "columns") and hasattr(values, "astype")
    for number in np.asarray(values.astype(object) if is_frame else values, object).flat:
        is_exact = isinstance(number, numbers.Rational) or (
            isinstance(number, Decimal) and number.is_finite()
        )
        if is_exact and rational(float(number)) != rational(number):
            return number
    return None
