"""`-o` for rows that are points or shapes: the input again, with each row's group."""

from collections.abc import Sequence
from typing import Any

from cbopt.cli import display
from cbopt.io.map_writer import is_map_path, write_map
from cbopt.io.points import Points
from cbopt.io.table import unused_name
from cbopt.io.writer import write_labelled


def write_points(path: str, points: Points, noun: str, labels: Sequence[Any]) -> None:
    table, features = points.table, (points.table.collection or {}).get("features", ())
    # A nested property is no column, but has its name all the same.
    taken = {name for feature in features for name in feature.get("properties") or ()}
    name = unused_name(noun, [*table.names, *taken])
    if name != noun:
        display.say(f"{table.source} has a column {noun}, so the new one is {name}.", aside=True)
    if is_map_path(path):
        write_map(path, points, name, labels)
        return
    if table.shapes is not None:
        display.say("A table has each polygon's centroid; a map keeps its shape.", aside=True)
    write_labelled(path, table, points.kept, name, labels, points.numeric_columns)
