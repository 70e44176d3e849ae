"""The JSON that a routing service gives for a table of journeys, as a row for each pair.

OSRM, Mapbox, openrouteservice, GraphHopper, Valhalla and Google's Distance Matrix are known. Each
lists a row of destinations for every source, and says by a null or a status that no road leads
there.
"""

from typing import Any

import numpy as np

from cbopt.errors import InputError
from cbopt.io.formats.columns import Column
from cbopt.io.formats.table import Table
from cbopt.io.source import Source
from cbopt.io.units import unit_called

_TIMES, _DISTANCES = ("durations", "times", "duration", "time"), ("distances", "distance")


def routing_table(answer: Any, source: Source) -> Table | None:
    """The table, if the parsed JSON is such an answer."""
    if not isinstance(answer, dict):
        return None
    try:
        if not (matrices := _matrices(answer)):
            return None
        arrays = {name: np.array(rows, float) for name, rows in matrices.items()}
        ((count, width),) = {array.shape for array in arrays.values()}
        distance_unit = _distance_unit(answer)
    except (TypeError, ValueError, LookupError, AttributeError):
        raise InputError(
            f"{source} looks like a routing service's answer, but its rows are no table of numbers."
        ) from None
    sources = _names(answer.get("origin_addresses"), count)
    destinations = _names(answer.get("destination_addresses"), width)
    columns = [
        Column("source", np.repeat(sources, width)),
        Column("destination", np.tile(destinations, count)),
    ]
    for name, array in arrays.items():
        costs = np.where(np.isnan(array), np.inf, array).ravel()
        columns.append(Column(name, costs, unit="s" if name in _TIMES else distance_unit))
    source.note(
        f"Read {source} as a routing service's table of {count:,} sources and {width:,} "
        "destinations, which are numbered from 1 unless they have addresses."
    )
    if answer.get("fallback_speed_cells"):
        source.warn(f"Some journeys in {source} are the service's guesses, as it found no road.")
    return Table.of_records(source, columns, layout="long")


def _matrices(answer: dict[str, Any]) -> dict[str, Any]:
    rows = answer.get("sources_to_targets", answer)
    if "origin_addresses" in answer:
        rows = [row["elements"] for row in answer["rows"]]
    if isinstance(rows, dict):
        return {
            name: rows[name]
            for name in (*_TIMES, *_DISTANCES)
            if isinstance(rows.get(name), list) and rows[name] and isinstance(rows[name][0], list)
        }

    def value(stated: Any) -> Any:
        return stated["value"] if isinstance(stated, dict) else stated

    return {
        name: [[value(journey.get(name)) for journey in row] for row in rows]
        for name in (*_TIMES, *_DISTANCES)
        if any(name in journey for row in rows for journey in row)
    }


def _distance_unit(answer: dict[str, Any]) -> str:
    stated = answer.get("units") or answer.get("metadata", {}).get("query", {}).get("units")
    return unit_called(stated or "") or ("km" if "sources_to_targets" in answer else "m")


def _names(addresses: Any, count: int) -> Any:
    is_named = isinstance(addresses, list) and len(set(filter(None, addresses))) == count
    return np.array(list(map(str, addresses if is_named else range(1, count + 1))), object)
