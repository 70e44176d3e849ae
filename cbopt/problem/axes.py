"""What a column's name says of the axis that it holds, in frames and in files alike."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import product
from typing import Any

_LATITUDE = "latitude|latitudine|latitud|breitengrad|breedtegraad|breite|lat"
_LONGITUDE = "longitude|longitudine|longitud|la?e?ngengrad|lengtegraad|la?e?nge|long|lng|lon"
# Words that go with an axis and say nothing of whose it is.
_FILLER = r"coord(inate)?s?|pos(ition)?|deg(rees?)?|dec(imal)?|dd|wgs|84|m|km|ft"
_PLANE = {"x": "x", "y": "y", "z": "z", "easting": "x", "northing": "y"}


def words(name: Any) -> list[str]:
    """A name's words and numbers, in plain lower case: "pickUp_Lat2" has pick, up, lat and 2."""
    text = "".join(
        c for c in unicodedata.normalize("NFKD", str(name)) if not unicodedata.combining(c)
    )
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def globe_axis(name: Any) -> str | None:
    """ "latitude" or "longitude", if the name has a word for exactly one of them."""
    found = [
        axis
        for axis, pattern in (("latitude", _LATITUDE), ("longitude", _LONGITUDE))
        if any(re.fullmatch(rf"{pattern}|\w*{axis}\w*", word) for word in words(name))
    ]
    return found[0] if len(found) == 1 else None


def place_pairs(names: Sequence[Any]) -> list[tuple[int, int]]:
    """The (latitude, longitude) columns whose names differ in that word alone: stop_lat, stop_lon.

    Failing that, the only column of each kind.
    """
    joined = [re.sub(f"({_FILLER})+$", "", "".join(words(name))) for name in names]
    around = [
        {
            at: tuple(re.split(pattern, name))
            for at, name in enumerate(joined)
            if re.search(pattern, name)
        }
        for pattern in (_LATITUDE, _LONGITUDE)
    ]
    pairs = [(a, b) for a, b in product(*around) if a != b and around[0][a] == around[1][b]]
    axes = list(map(globe_axis, names))
    if not pairs and axes.count("latitude") == axes.count("longitude") == 1:
        return [(axes.index("latitude"), axes.index("longitude"))]
    return pairs


def plane_axes(names: Sequence[Any]) -> list[dict[str, int]]:
    """Each family of two or three columns like x and y, or POINT_X and POINT_Y, by axis."""
    families: dict[tuple[str, ...], dict[str, int]] = {}
    for at, name in enumerate(names):
        parts = [
            re.sub(f"^([xyz])({_FILLER})$", r"\1", word)
            for word in words(re.sub(r"\(.*\)", "", str(name)))
        ]
        axes = [word for word in parts if word in _PLANE]
        if len(axes) == 1:
            owner = tuple(it for it in parts if it not in _PLANE and not re.fullmatch(_FILLER, it))
            family = families.setdefault(owner, {})
            # A repeated name makes a family of its own, so that neither is chosen unasked.
            (
                family
                if _PLANE[axes[0]] not in family
                else families.setdefault((*owner, ""), {**family})
            ).update({_PLANE[axes[0]]: at})
    whole = {owner: dict(sorted(it.items())) for owner, it in families.items() if len(it) > 1}
    return [whole[()]] if () in whole and ("",) not in whole else list(whole.values())


def meanings(names: Sequence[Any]) -> list[str]:
    """A word for each column by which two tables' axes can be matched."""
    found = ["".join(words(name)) or str(name) for name in names]
    if len(pairs := place_pairs(names)) == 1:
        found[pairs[0][0]], found[pairs[0][1]] = "latitude", "longitude"
    elif len(families := plane_axes(names)) == 1:
        for axis, at in families[0].items():
            found[at] = axis
    return found
