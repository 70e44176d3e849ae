"""Numbers with a unit: money, percentages, durations, angles and measures."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from cbopt.io import units
from cbopt.io.formats import numbers
from cbopt.io.units import CLOCK, DEGREES, DURATION, LATITUDE, LONGITUDE, PERCENT

_NUMBER = r"[\d.,][\d.,' \u00a0\u202f\u2019]*?"
_SIGN = r"[-+\u2212]?"
_CURRENCY = r"[A-Z]{0,3}[$\u00a2-\u00a5\u20a0-\u20bf]|USD|EUR|GBP|CHF"
_CURRENCY += r"|JPY|CAD|AUD|INR|CNY|SEK|NOK|DKK|PLN|kr\.?|z\u0142"
_SECONDS = {"d(ays?)?": 86400, "h(rs?|ours?)?": 3600, "m(ins?|inutes?)?": 60, "s(ecs?|econds?)?": 1}

_PRICE = re.compile(
    rf"(?P<sign>{_SIGN}|\()\s*(?P<before>{_CURRENCY})?\s*(?P<inner>{_SIGN})(?P<number>{_NUMBER})"
    rf"\s*(?P<after>{_CURRENCY})?\)?"
)
_MEASURED = re.compile(rf"({_SIGN}{_NUMBER})\s*(%|[^\W\d_]+[23]?)\.?")
_ON_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_SPELLED = re.compile(
    "P?"
    + "T?".join(rf"(?:(?P<in{n}>\d+(?:[.,]\d+)?)\s*{unit}[\s,]*)?" for unit, n in _SECONDS.items()),
    re.IGNORECASE,
)
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW]?)\s*({_SIGN}){_PART}(?:\s*([\u00b0\u00ba\u02dad]|deg)\s*|[\s:-]+)?"
    rf"(?:(?<![\d.,]){_PART}(?:\s*['\u2032\u2019m]\s*|[\s:-]+)?)?"
    rf"(?:(?<![\d.,]){_PART}\s*(?:[\"\u2033\u201ds]|''|\u2019\u2019)?)?\s*([NSEW]?)"
)


class Quantity(NamedTuple):
    value: float  # durations in seconds, percentages as shares, angles in signed degrees
    unit: str  # "" for a plain number; a currency is "money" and its sign


_NONE = Quantity(math.nan, "")


def quantity(cell: str, decimal: str) -> Quantity:
    """The cell's value with this decimal mark, or NaN."""
    if not math.isnan(value := numbers.parse(cell, decimal)):
        return Quantity(value, "")
    if not any(map(str.isdigit, text := cell.strip())) or len(text) > 40:
        return _NONE
    for read in (_money, _measure, _duration, _angle):
        if (found := read(text, decimal)) and not math.isnan(found.value):
            return found
    return _NONE


def unit_of(cell: str) -> str | None:
    """The unit under either decimal mark; None if the cell is no number."""
    return next(
        (it.unit for mark in ".," if not math.isnan((it := quantity(cell, mark)).value)), None
    )


def is_quantity(cell: str) -> bool:
    return unit_of(cell) is not None


def is_ambiguous(cell: str) -> bool:
    """Whether the cell is a different number under each mark, like 1,234."""
    return abs(quantity(cell, ".").value - quantity(cell, ",").value) > 0


def decimal_marks(cells: Iterable[str]) -> Counter[str]:
    """How many cells can be read with only one of the two marks, by mark."""
    readable = (
        [mark for mark in ".," if not math.isnan(quantity(cell, mark).value)] for cell in cells
    )
    return Counter(marks[0] for marks in readable if len(marks) == 1)


def _money(text: str, decimal: str) -> Quantity | None:
    found = _PRICE.fullmatch(text)
    if not found or bool(found["before"]) == bool(found["after"]):
        return None
    is_negative = (found["sign"] + found["inner"]).strip("+")  # accountants write (5) for -5
    value = numbers.parse(found["number"], decimal)
    return Quantity(
        -value if is_negative else value, units.currency(found["before"] or found["after"])
    )


def _measure(text: str, decimal: str) -> Quantity | None:
    found = _MEASURED.fullmatch(text)
    if not found or found[2] == "M":  # 1.2M is millions
        return None
    value = numbers.parse(found[1], decimal)
    if found[2] == PERCENT:
        return Quantity(value / 100, PERCENT)
    unit = units.unit_called(found[2])
    if units.dimension(unit) == "time":  # 12.5S is a latitude, and 12H a name
        is_letter = found[2].isupper() and len(found[2]) == 1
        seconds = value * float(units.size(unit))
        return None if is_letter else Quantity(seconds, DURATION)
    return Quantity(value, unit) if unit else None


def _duration(text: str, _: str) -> Quantity | None:
    if found := _ON_CLOCK.fullmatch(text):
        parts, unit = found.groups(), DURATION if found[4] else CLOCK
    elif (found := _SPELLED.fullmatch(text)) and (
        len(re.findall(r"[^\W\d]", text)) > 1 or text[-1] in "hs"
    ):
        parts, unit = tuple(found[f"in{n}"] for n in _SECONDS.values()), DURATION
    else:
        return None
    return Quantity(
        sum(_plain(part) * n for part, n in zip(parts, _SECONDS.values(), strict=True)), unit
    )


def _angle(text: str, _: str) -> Quantity | None:
    if not (found := _ANGLE.fullmatch(text)):
        return None
    before, sign, degrees, mark, *rest, after = found.groups()
    minutes, seconds = [*(_plain(part) for part in rest if part), 0, 0][:2]
    letter, is_bare = before + after, not mark and degrees.isdecimal() and not any(rest)
    # N12 and 3E are more often names than places.
    if (
        len(letter) > 1
        or (letter and sign)
        or not (letter or mark)
        or is_bare
        or max(minutes, seconds) > 60
    ):
        return None
    value = _plain(degrees) + minutes / 60 + seconds / 3600
    unit = LATITUDE if letter in ("N", "S") else LONGITUDE if letter else DEGREES
    return Quantity(-value if letter in ("S", "W") or sign.strip("+") else value, unit)


def _plain(part: str | None) -> float:
    return float(part.replace(",", ".")) if part else 0.0
