"""Coordinates that share a cell: WKT and GeoJSON points, and pairs such as "41.5, -2.7"."""

import math
import re
from typing import NamedTuple

from cbopt.io.formats.quantities import is_quantity, quantity
from cbopt.io.units import ANGLES, LATITUDE, LONGITUDE

_DIGITS = r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?"
_WKT = re.compile(
    rf"(SRID=\d+;)?\s*(?:MULTI)?POINT\s*Z?M?\s*\(+\s*({_DIGITS})\s+({_DIGITS})(\s+{_DIGITS})*\s*\)+",
    re.I,
)
_GEOJSON = re.compile(
    rf"(?=.*Point)\{{.*coordinates\W+?\[\s*({_DIGITS})\s*,\s*({_DIGITS})[^\[]*", re.S
)
_SHAPE = re.compile(
    r"(SRID=\d+;)?\s*(MULTI)?(POINT|LINESTRING|POLYGON|GEOMETRYCOLLECTION)\s*Z?M?\s*(\(|EMPTY)"
    r"|\{.*coordinates|(00|01)[0-9a-f]{40,}$|b.\\x0[01]",
    re.I | re.S,
)
_SEPARATORS = (r"\s*[;|/]\s*", r",\s+", r",", r"(?<=[NS])\s+(?=[\dEW])|\s+(?=[EW]\s*\d)", r"\s+")


class Pair(NamedTuple):
    first: float
    second: float
    order: str  # as for --pair, where the cell itself shows it; "wkt" is "lon,lat" or "x,y"


def read_pair(cell: str) -> Pair | None:
    text = cell.strip()
    if found := _WKT.fullmatch(text):
        return Pair(float(found[2]), float(found[3]), "wkt")
    if found := _GEOJSON.fullmatch(text):
        return Pair(float(found[1]), float(found[2]), "lon,lat")
    if is_quantity(text):
        return None
    for separator in _SEPARATORS:
        if len(halves := re.split(separator, text.strip("()[] "))) == 2:
            one, other = (quantity(half, "," if "," in half else ".") for half in halves)
            if not math.isnan(one.value + other.value) and {one.unit, other.unit} <= {"", *ANGLES}:
                order = {LATITUDE: "lat,lon", LONGITUDE: "lon,lat"}.get(one.unit, "")
                return Pair(one.value, other.value, order)
    return None


def srid_of(cell: str) -> int:
    """The EPSG code before a geometry in PostGIS's text, or 0."""
    found = re.match(r"\s*SRID=(\d+);", cell, re.I)
    return int(found[1]) if found else 0


def is_shape(cell: str) -> bool:
    """Whether the cell is a geometry of any kind, as text or as WKB."""
    return bool(_SHAPE.match(cell.strip()))
