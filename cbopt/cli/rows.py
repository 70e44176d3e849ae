"""`-o` for rows that are points or shapes: the input again, with each row's group."""

from typing import Any

from cbopt.cli import display
from cbopt.io.building.points import Points
from cbopt.io.vocabulary import unused_name
from cbopt.io.writers.maps import is_map_path, write_map
from cbopt.io.writers.tables import write_labelled


def write_points(path: str, points: Points, noun: str, labels: Any) -> None:
    table, features = points.table, (points.table.collection or {}).get("features", ())
    # A nested property is no column, but has its name all the same.
    taken = {name for feature in features for name in feature.get("properties") or ()}
    name = unused_name(noun, [*table.names, *taken])
    if name != noun:
        display.say(f"{table.source} has a column {noun}, so the new one is {name}.", aside=True)
    if is_map_path(path):
        write_map(path, points, name, labels)
        return
    if points.shapes is not None and table.map_column is not None:
        display.say("A table has each polygon's centroid; a map keeps its shape.", aside=True)
    write_labelled(path, points, name, labels)
