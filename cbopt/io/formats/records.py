"""Tables in JSON: a list of records or of rows, one of them on each line, or GeoJSON features."""

import json
import re
from typing import Any

from cbopt.errors import InputError
from cbopt.io.formats import features
from cbopt.io.formats.frames import frame_table
from cbopt.io.formats.maps import parsed_crs
from cbopt.io.formats.numbers import LONG_WHOLE
from cbopt.io.formats.routing import routing_table
from cbopt.io.formats.table import Table
from cbopt.io.source import Source
from cbopt.problem.crs import DEGREES, may_be_degrees

# A header such as [x],[y] or a cell such as [1, 2] begins with a bracket too.
_START = re.compile(r'\s*(\[\s*\[|(\[\s*)?\{\s*")')


def is_json(text: str) -> bool:
    return bool(_START.match(text))


def read_json(text: str, source: Source) -> Table:
    rows = _parsed(text, source)
    if (journeys := routing_table(rows, source)) is not None:
        return journeys
    collection, geometry = features.collection_of(rows), None
    if collection is not None and features.is_plain(collection, source.options):
        rows = collection["features"]
    elif collection is not None:
        rows, geometry = features.attributes_of(collection), _geometry(collection, source)
    frame, has_names = _frame(rows, source)
    return frame_table(frame, source, geometry, has_header=has_names, collection=collection)


def _geometry(collection: features.Collection, source: Source) -> Any:
    geometry, code = features.geometry_of(collection, source), features.stated_crs(collection)
    if code is None and may_be_degrees(geometry.total_bounds.reshape(2, 2)):
        code = DEGREES
    if code is None or (source.options.crs and not code):
        return geometry
    return geometry.set_crs(parsed_crs(code, str(source), source))


def _frame(rows: Any, source: Source) -> tuple[Any, bool]:
    """A frame of parsed JSON, and whether the file names its columns."""
    import pandas as pd

    if isinstance(rows, list) and all(isinstance(row, dict) for row in rows):
        # As objects, since whole numbers beside a gap would become floats.
        return _typed(pd.DataFrame(list(map(_flat, rows)), dtype=object)), True
    if isinstance(rows, list) and all(map(_is_numbers, rows)) and len(set(map(len, rows))) == 1:
        return _typed(pd.DataFrame(rows, columns=range(1, len(rows[0]) + 1), dtype=object)), False
    raise InputError(
        f"{source} is JSON, but no list of records, of equal rows of numbers or of GeoJSON "
        "features, and no routing service's table; save it as one of those, or as CSV."
    )


def _typed(frame: Any) -> Any:
    """A column with a long whole number stays as it is, since a float beside it would round it."""
    for name, column in frame.items():
        if not any(type(cell) is int and abs(cell) >= LONG_WHOLE for cell in column):
            frame[name] = column.convert_dtypes()
        elif all(type(cell) is int and abs(cell) < 2**63 for cell in column.dropna()):
            frame[name] = column.astype("Int64")
    return frame


def _parsed(text: str, source: Source) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        return [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"Cannot read {source} as JSON: {error}.") from None


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested names are joined by dots. A geometry stays whole, as text."""
    if record.get("type") == "Feature":
        own = record.get("properties")
        record = (own if isinstance(own, dict) else {}) | {"geometry": record.get("geometry")}
    cells: dict[str, Any] = {}
    for name, value in record.items():
        if isinstance(value, dict) and not {"type", "coordinates"} <= value.keys():
            cells |= _flat(value, f"{prefix}{name}.")
        else:
            cells[prefix + name] = json.dumps(value) if isinstance(value, dict | list) else value
    return cells


def _is_numbers(row: Any) -> bool:
    return (
        isinstance(row, list)
        and bool(row)
        and all(type(it) in (int, float) or it is None for it in row)
    )
