"""The one place where a caller's numbers enter a model."""

import warnings
from typing import Any


def warn_of_rounding(number: Any, where: str) -> None:
    """Tell the caller that a float does not stand for `number`, unless that is None."""
    if number is not None:
        warnings.warn(
            f"{where} has the number {number}, which is rounded to {float(number):.17g}, since a "
            "model holds floats.",
            stacklevel=1,
        )
