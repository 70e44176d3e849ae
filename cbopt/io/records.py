"""Tables in JSON: a list of records or of rows, one of them on each line, or GeoJSON features."""

import json
import re
from typing import Any

from cbopt.errors import InputError

# A header such as [x],[y] or a cell such as [1, 2] begins with a bracket too.
_START = re.compile(r'\s*(\[\s*\[|(\[\s*)?\{\s*")')


def is_json(text: str) -> bool:
    return bool(_START.match(text))


def records_of(rows: Any, source: str) -> tuple[Any, bool]:
    """A frame of parsed JSON, and whether the file names its columns."""
    import pandas as pd

    if isinstance(rows, list) and all(isinstance(row, dict) for row in rows):
        # As objects, since whole numbers beside a gap would become floats.
        return pd.DataFrame(list(map(_flat, rows)), dtype=object).convert_dtypes(), True
    if isinstance(rows, list) and all(map(_is_numbers, rows)) and len(set(map(len, rows))) == 1:
        return pd.DataFrame(rows, columns=range(1, len(rows[0]) + 1)), False
    raise InputError(
        f"{source} is JSON, but no list of records, of equal rows of numbers or of GeoJSON "
        "features; save it as one of those, or as CSV."
    )


def parsed_json(text: str, source: str) -> Any:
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
