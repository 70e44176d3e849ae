"""A model whose numbers are all exact."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import pairwise

from cbopt.arrays import Floats
from cbopt.backends.form import MatrixForm
from cbopt.rationals import rational

Rational = Fraction | int


@dataclass(frozen=True, eq=False)
class RationalForm:
    """minimise cost @ x + constant  such that  row_lower <= rows @ x <= row_upper,

    lower <= x <= upper, and x is whole where `integer` is set. A row maps variables' positions to
    their coefficients. None stands for no limit.
    """

    cost: Sequence[Rational]
    rows: Sequence[Mapping[int, Rational]]
    row_lower: Sequence[Rational | None]
    row_upper: Sequence[Rational | None]
    lower: Sequence[Rational | None]
    upper: Sequence[Rational | None]
    integer: Sequence[bool]
    constant: Rational = 0

    @classmethod
    def of(cls, form: MatrixForm, constant: float = 0.0) -> "RationalForm":
        """`form` with each float read as the fraction that it stands for."""

        @cache
        def exact(value: float) -> Rational:
            return simplest(rational(value))

        def limits(values: Floats) -> list[Rational | None]:
            return [None if math.isinf(value) else exact(value) for value in values.tolist()]

        matrix = form.matrix.copy()
        matrix.sum_duplicates()
        entries = list(zip(matrix.indices.tolist(), map(exact, matrix.data.tolist()), strict=True))
        return cls(
            cost=[exact(value) for value in form.cost.tolist()],
            rows=[dict(entries[start:end]) for start, end in pairwise(matrix.indptr.tolist())],
            row_lower=limits(form.row_lower),
            row_upper=limits(form.row_upper),
            lower=limits(form.lower),
            upper=limits(form.upper),
            integer=form.integer.tolist(),
            constant=exact(constant),
        )

    def objective(self, values: Sequence[Rational]) -> Fraction:
        terms = (cost * value for cost, value in zip(self.cost, values, strict=True) if cost)
        return Fraction(sum(terms, self.constant))

    def is_satisfied_by(self, values: Sequence[Rational]) -> bool:
        activities = (sum(a * values[j] for j, a in row.items() if values[j]) for row in self.rows)
        ranges = (
            *zip(self.lower, values, self.upper, strict=True),
            *zip(self.row_lower, activities, self.row_upper, strict=True),
        )
        return all(
            value.denominator == 1
            for value, whole in zip(values, self.integer, strict=True)
            if whole
        ) and all(
            (least is None or least <= value) and (most is None or value <= most)
            for least, value, most in ranges
        )


def simplest(value: Rational) -> Rational:
    """An `int` where the value is whole, since those compute many times faster than fractions."""
    return int(value.numerator) if value.denominator == 1 else value


def common_unit(values: Sequence[Rational]) -> Fraction:
    """The largest number of which every value is a whole multiple, or 1 if they are all 0."""
    numerator = math.gcd(*(value.numerator for value in values))
    return Fraction(numerator or 1, math.lcm(*(value.denominator for value in values)))


def as_float(value: Rational | float) -> float:
    """The nearest float, which is infinite beyond their range."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf
