"""A GeoPackage out, with each attribute in the type that its values have."""

import re
import shutil
import tempfile
import warnings
from contextlib import suppress
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Any

import numpy as np

from cbopt.control.storage import PathLike, atomic_path
from cbopt.io.vocabulary import unused_name

Attributes = dict[str, list[Any]]  # None where a value is missing

_GDAL_UTC = 100
_FIELD_TYPES = {
    "integer": "int64",
    "floating": "float64",
    "mixed-integer-float": "float64",
    "decimal": "float64",
    "boolean": "bool",
    "date": "datetime64[D]",
    "datetime": "datetime64[ms]",
}


def write_geopackage(path: PathLike, attributes: Attributes, geometry: Any) -> None:

    from pyogrio import raw

    names, keys = list(attributes), attributes.get("fid", [None])
    is_key = all(type(key) is int and key >= 0 for key in keys) and keys == sorted(set(keys))
    kinds = set(geometry.geom_type.dropna())
    kind = kinds.pop() if len(kinds) == 1 else "Unknown"
    columns = {
        "FID": "fid" if is_key else unused_name("fid", names),
        "GEOMETRY_NAME": unused_name("geom", names),
    }
    # Written aside, since GDAL reads more into a path than the name of a file.
    with atomic_path(path) as draft, tempfile.TemporaryDirectory() as folder:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of having no CRS
            raw.write(
                str(package := Path(folder, "map.gpkg")),
                geometry.to_wkb().to_numpy(object, na_value=None),
                [_field(values) for values in attributes.values()],
                names,
                [np.array([value is None for value in values]) for values in attributes.values()],
                layer=re.sub(
                    r"^(gpkg|sqlite|rtree)|^\W", r"map_\g<0>", Path(path).stem, flags=re.I
                ),
                driver="GPKG",
                geometry_type=kind + " Z" * (kind != "Unknown" and bool(geometry.has_z.any())),
                crs=geometry.crs and geometry.crs.to_wkt(),
                layer_options=columns,
                gdal_tz_offsets={
                    name: np.full(len(geometry), _GDAL_UTC)
                    for name, values in attributes.items()
                    if _are_instants(values)
                },
            )
        shutil.copyfile(package, draft)


def as_text(value: Any) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    return value.hex() if isinstance(value, bytes) else str(value)


def _are_instants(values: list[Any]) -> bool:
    present = [value for value in values if value is not None]
    return bool(present) and all(isinstance(it, datetime) and it.tzinfo for it in present)


def _field(values: list[Any]) -> Any:
    """An array in the type that all the values have, or else of text. Gaps hold any value."""
    import pandas as pd

    if _are_instants(values):
        values = [value and value.astimezone(UTC).replace(tzinfo=None) for value in values]
    present = [value for value in values if value is not None]
    kind = _FIELD_TYPES.get(pd.api.types.infer_dtype(present))
    if kind and not any(getattr(value, "tzinfo", None) for value in present):
        with suppress(OverflowError):
            return np.array([present[0] if value is None else value for value in values], kind)
    return np.array([None if value is None else as_text(value) for value in values], object)
