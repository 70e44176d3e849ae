"""A quantity keeps its unit until it meets another, and is then converted or asked about.

`converted` is the only place where two meet: the cells of a column, the columns of a matrix, two
axes, a limit and a demand, a service and a cost, a reach and a distance. A unit is its symbol, and
"" where none is stated.
"""

import re
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from cbopt.io.source import Source

MONEY, PERCENT = "money", "%"
DURATION, CLOCK = "duration", "h:mm"  # cells such as 1h 30m and 6:53, which are read as seconds
LATITUDE, LONGITUDE, DEGREES = "latitude", "longitude", "degrees"
ANGLES = (LATITUDE, LONGITUDE, DEGREES)

# By dimension: each unit's symbol, its size, and its other spellings.
_UNITS = {
    "length": [
        ("m", "1", "met(?:er|re)s?|mtrs?"),
        ("km", "1000", "kms|kilomet(?:er|re)s?"),
        ("cm", "0.01", "centimet(?:er|re)s?"),
        ("mm", "0.001", "millimet(?:er|re)s?"),
        ("mi", "1609.344", "miles?|mileage"),
        ("ft", "0.3048", "feet|foot"),
        ("US survey foot", "1200/3937", "ftus"),
        ("yd", "0.9144", "yds|yards"),
        ("nm", "1852", "nmi"),
    ],
    "time": [
        ("s", "1", "secs?|seconds|sek(?:unden)?"),
        ("ms", "0.001", "millis(?:econds)?"),
        ("min", "60", "mins|minutes?|minuten|minutos"),
        ("h", "3600", "hrs?|hours?|stunden|heures|horas"),
        ("days", "86400", "days"),
    ],
    "mass": [
        ("kg", "1", "kgs|kilos?|kilogram(?:me)?s?"),
        ("g", "0.001", "gram(?:me)?s?"),
        ("t", "1000", "tonnes?|tonnen"),
        ("lb", "0.45359237", "lbs"),
        ("oz", "0.028349523125", "ounces"),
    ],
    "tons": [("tons", "1", "ton")],  # metric, short or long, so never converted
    "volume": [
        ("l", "1", "lit(?:er|re)s?|ltrs?"),
        ("ml", "0.001", "millilit(?:er|re)s?"),
        ("hl", "100", "hectolit(?:er|re)s?"),
        ("m3", "1000", "m\u00b3|cbm"),
    ],
    "gallons": [("gal", "1", "gallons?")],
    "area": [
        ("m2", "1", "m\u00b2|sqm"),
        ("ha", "10000", "hectares?"),
        ("km2", "1000000", "km\u00b2|sqkm"),
    ],
    "energy": [("kWh", "1", "kwh"), ("Wh", "0.001", "wh"), ("MWh", "1000", "mwh")],
    "pieces": [("pcs", "1", "pieces")],
    "pallets": [("pallets", "1", "pallet")],
}
_SIZES = {
    symbol: (dimension, Fraction(multiple))
    for dimension, units in _UNITS.items()
    for symbol, multiple, _ in units
} | dict.fromkeys((DURATION, CLOCK), ("time", Fraction(1)))
_SPELLINGS = {
    symbol: f"{symbol}|{others}" for units in _UNITS.values() for symbol, _, others in units
}
_SPELLED = re.compile("|".join(f"({each})" for each in _SPELLINGS.values()), re.IGNORECASE)
_CURRENCIES = {"$": "USD", "US$": "USD", "\u20ac": "EUR", "\u00a3": "GBP"}
_RATE = re.compile(r"/\s*\w{1,5}\W*$|(\b|_)(per|pro|sq|square|cubic)(\b|_)|km_?h\b|speed", re.I)
_RESCALED = (DURATION, CLOCK, PERCENT)  # their numbers are no longer the written ones


class Amounts(NamedTuple):
    values: Any  # floats, or one float
    unit: str
    origin: str  # for messages, such as "column 'goods' of a.csv"
    in_full: Any = None  # an array of objects, where a float does not stand for some whole number
    flag: str = "--unit"  # the one that could state its unit

    @property
    def exact(self) -> Any:
        return self.values if self.in_full is None else self.in_full


def unit_called(word: str) -> str:
    """The unit that has this spelling, or ""."""
    if word.upper() in (*_CURRENCIES, *_CURRENCIES.values()):
        return currency(word.upper())
    found = _SPELLED.fullmatch(word)
    return list(_SPELLINGS)[found.lastindex - 1] if found and found.lastindex else ""


def currency(sign: str) -> str:
    return f"{MONEY} {_CURRENCIES.get(sign, sign)}"


def unit_in_name(name: str) -> str:
    """The unit that a column's name ends or begins with, as in "Load (t)", "dist_km" or "hours"."""
    if _RATE.search(name):
        return ""
    if bracketed := re.search(r"[(\[]\s*(?:in )?([^\s)\]]+?)\.?\s*[)\]]\s*$", name):
        return unit_called(bracketed[1])
    words = re.findall(
        r"[^\W\d_]+[23]?|[$\u20ac\u00a3]", re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name)
    )
    if not words:
        return ""
    # A single letter is more often a name, as in "Plant T", and "min" in front is a minimum.
    is_symbol = len(words) > 1 and (words[-1].islower() or (name.isupper() and "_" in name))
    last = unit_called(words[-1]) if len(words[-1]) > 1 or is_symbol or "$" in words else ""
    return last or (unit_called(words[0]) if len(words[0]) > 3 or words[0] in ("km", "kg") else "")


def dimension(unit: str) -> str:
    return _SIZES[unit][0] if unit in _SIZES else unit


def size(unit: str) -> Fraction:
    """In metres, seconds, kilograms and so on."""
    return _SIZES[unit][1]


def shown(unit: str) -> str:
    return "seconds" if unit in (DURATION, CLOCK) else unit.removeprefix(f"{MONEY} ")


def converted(source: Source, amounts: Amounts, like: Amounts) -> Amounts:
    """`amounts` in the unit of `like`, whose values are not looked at."""
    ours, theirs = amounts.unit, like.unit
    if ours == theirs:
        return amounts
    if not (ours and theirs):
        stated, bare = (amounts, like) if ours else (like, amounts)
        if stated.unit in _RESCALED:
            kind = "percentages" if stated.unit == PERCENT else "durations"
            source.ask(
                f"There are {kind} in {stated.origin}, and no unit is stated for {bare.origin}; "
                f"write one there, or give it with {bare.flag}"
            )
        else:
            source.warn(
                f"No unit is stated for {bare.origin}, so it is taken to be {shown(stated.unit)}, "
                f"as for {stated.origin}; {bare.flag} states another."
            )
    elif dimension(ours) != dimension(theirs):
        source.ask(
            f"The unit of {amounts.origin} is {shown(ours)}, and that of {like.origin} is "
            f"{shown(theirs)}; write both in one unit"
        )
    elif (ratio := size(ours) / size(theirs)) != 1 and not source.options.as_written:
        source.note(f"Converted {amounts.origin} from {shown(ours)} to {shown(theirs)}.")
        return amounts._replace(values=_scaled(amounts.values, ratio), unit=theirs, in_full=None)
    return amounts._replace(unit=theirs or ours)


def _scaled(values: Any, ratio: Fraction) -> Any:
    """Rounded to 15 digits, so that 1.1 h are 66 min and fill a limit of 66 exactly."""
    distinct, positions = np.unique(np.asarray(values, float), return_inverse=True)
    scaled = (distinct * ratio.numerator / ratio.denominator).tolist()
    return np.array([float(f"{it:.15g}") for it in scaled])[positions].reshape(np.shape(values))[()]
