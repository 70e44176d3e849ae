"""Numbers as people write them: decimal commas, grouped thousands, typographic minus signs."""

import math
import re
from decimal import Decimal
from typing import Any

import numpy as np

from cbopt.rationals import rational

LONG_WHOLE = 1e15  # a float stands for every whole number below it
_PRINTED_DIGITS = 19  # as NumPy saves a float
MISSING = {"", "-", "--", "?", ".", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "\\n"}
_PLAIN_SIGNS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
)
_INFINITE = {
    "inf": math.inf,
    "+inf": math.inf,
    "infinity": math.inf,
    "\u221e": math.inf,
    "-inf": -math.inf,
}


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{grouping} ']\d{{2,3}})*[{grouping} ']\d{{3}})"
    return re.compile(rf"[-+]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse(cell: str, decimal: str) -> float:
    """The cell's value with this decimal mark, or NaN."""
    if digits := plain(cell, decimal):
        return float(digits)
    return _INFINITE.get(cell.translate(_PLAIN_SIGNS).strip().lower(), math.nan)


def plain(cell: str, decimal: str) -> str:
    """A finite number as Python writes it, with all its digits; or else ""."""
    text = cell.translate(_PLAIN_SIGNS).strip()
    if not _PATTERNS[decimal].fullmatch(text):
        return ""
    return re.sub(r"[ '.]" if decimal == "," else r"[ ',]", "", text).replace(",", ".")


def lost_whole(cell: str, decimal: str) -> int | None:
    """The whole number that the cell spells out, if its float stands for another."""
    digits = plain(re.sub(r"^[^\d+\u2212-]+|\D+$", "", cell), decimal)
    if not (found := re.fullmatch(r"([-+]?\d{16,308})(\.0*)?", digits)):
        return None
    return whole if rational(float(whole := int(found[1]))) != whole else None


def has_lost_decimals(cell: str, decimal: str) -> bool:
    """Whether the cell is longer than any ordinary print of a float, and no float's own digits."""
    if len(cell) <= _PRINTED_DIGITS or not (digits := plain(cell, decimal)):
        return False
    count = len(re.sub(r"[eE].*|\D", "", digits).strip("0"))
    return count > _PRINTED_DIGITS and Decimal(f"{float(digits):.{count}g}") != Decimal(digits)


def is_number(cell: str) -> bool:
    return not (math.isnan(parse(cell, ".")) and math.isnan(parse(cell, ",")))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def as_objects(values: Any) -> Any:
    """An array of Python's own numbers, in which the whole ones are integers."""
    array = np.asarray(values)
    own = [
        int(rational(it)) if isinstance(it, float) and it.is_integer() else it
        for it in array.ravel().tolist()
    ]
    return np.array(own, object).reshape(array.shape)
