"""The distances that TSPLIB files define."""

from collections.abc import Callable

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.io.formats.table import Table
from cbopt.problem.validation import MAX_MATRIX_ENTRIES, check_matrix_fits


def _nearest(values: Floats) -> Floats:
    return np.floor(values + 0.5)


# By type, SciPy's metric and what follows it. EUC_2D, EUC_3D and GEO are left unrounded.
_DISTANCES: dict[str, tuple[str, Callable[[Floats], Floats]]] = {
    "MAN": ("cityblock", _nearest),
    "MAX": ("chebyshev", _nearest),
    "CEIL": ("euclidean", np.ceil),
    "ATT": ("sqeuclidean", lambda squared: np.ceil(np.sqrt(squared / 10))),
}


def stated_distances(table: Table, points: Floats, sites: Floats) -> Floats | None:
    """The file's own distances, unless they are the plain ones or --metric overrides them."""
    from scipy.spatial.distance import cdist

    if (rule := _DISTANCES.get(table.distance.split("_")[0])) is None or table.options.metric:
        return None
    if table.distance.startswith("CEIL") and len(points) * len(sites) > MAX_MATRIX_ENTRIES:
        table.source.warn(
            f"TSPLIB's {table.distance} rounds each distance up, which needs a matrix that is too "
            "large to hold. The distances here are the plain ones."
        )
        return None
    check_matrix_fits(len(points), len(sites))
    table.source.note(
        f"Distances are TSPLIB's {table.distance}; --metric euclidean makes them plain."
    )
    return rule[1](cdist(points, sites, rule[0]))


def free_center_scale(table: Table) -> float:
    """The factor on the coordinates under which Euclidean distance is the file's, unrounded."""
    family = "" if table.options.metric else table.distance.split("_")[0]
    if family in ("MAN", "MAX"):
        raise InputError(
            f"{table.source} has {table.distance} distances, and free centres need Euclidean "
            "ones; use "
            "cbopt locate, or pass --metric euclidean."
        )
    if family in _DISTANCES:
        scaled = ", so coordinates are divided by the root of 10" * (family == "ATT")
        table.source.note(f"Distances are TSPLIB's {table.distance} without its rounding{scaled}.")
    return 10**-0.5 if family == "ATT" else 1.0
