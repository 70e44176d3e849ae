"""`-o` for tables and maps: the rows with their groups, in a column for each plan."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cbopt.api.detours import entries
from cbopt.cli import display
from cbopt.cli.answers import Answer
from cbopt.io.building.matrix import Matrix
from cbopt.io.building.points import Points
from cbopt.io.formats.workbooks import GROUPS_SHEET, PLANS_SHEET
from cbopt.io.vocabulary import unused_name
from cbopt.io.writers.maps import is_map_path, write_map
from cbopt.io.writers.tables import Columns, write_labelled, write_table
from cbopt.problem.rules import Moves


def write(path: str, answers: Mapping[str, Answer]) -> None:
    """`answers` are by their tags. A workbook also gets the distances, and sheets of figures."""
    first, is_workbook = next(iter(answers.values())), Path(path).suffix.lower() == ".xlsx"
    sheets = _sheets(answers) if is_workbook else {}
    if (points := first.points) is None:
        assert first.matrix is not None
        columns = _of_matrix(first.matrix, answers, has_distances=is_workbook)
        write_table(path, list(columns), list(columns.values()), sheets=sheets)
        return
    columns = _of_points(points, answers, has_distances=is_workbook)
    if is_map_path(path):
        write_map(path, points, columns)
        return
    if points.shapes is not None and points.table.map_column is not None:
        display.say("A table has each polygon's centroid; a map keeps its shape.", aside=True)
    write_labelled(path, points, columns, sheets)


def _of_points(points: Points, answers: Mapping[str, Answer], *, has_distances: bool) -> Columns:
    """The columns to add. Today's group is among the input's own."""
    table, features = points.table, (points.table.collection or {}).get("features", ())
    # A nested property is no column, but has its name all the same.
    taken = {name for feature in features for name in feature.get("properties") or ()}
    columns: Columns = {}
    for tag, answer in answers.items():
        wanted = _tagged(answer.noun, tag)
        if (name := unused_name(wanted, [*table.names, *taken, *columns])) != wanted:
            display.say(
                f"{table.source} has a column {wanted}, so the new one is {name}.", aside=True
            )
        columns[name] = answer.groups
        if has_distances and answer.detours:
            title = unused_name(_with_unit(f"{name}_distance", answer), [*table.names, *columns])
            columns[title] = answer.detours.distances
    return columns


def _of_matrix(matrix: Matrix, answers: Mapping[str, Answer], *, has_distances: bool) -> Columns:
    first = next(iter(answers.values()))
    columns: Columns = {first.row_noun: matrix.clients}
    for tag, answer in answers.items():
        result = answer.result
        assert result.sites is not None
        columns[_tagged(answer.noun, tag)] = answer.groups
        columns[_tagged("cost", tag)] = entries(matrix.data, result.sites[result.labels])
        if (
            has_distances and answer.detours and not matrix.is_plain
        ):  # or it would be the cost again
            columns[_with_unit(_tagged("distance", tag), answer)] = answer.detours.distances
    for rule in matrix.rules:
        if isinstance(rule, Moves):
            columns["current"] = rule.current.groups.cells
    return columns


def _sheets(answers: Mapping[str, Answer]) -> dict[str, Columns]:
    import pandas as pd

    frames = {tag: _groups(answer) for tag, answer in answers.items()}
    if "" in frames:
        return {GROUPS_SHEET: dict(frames[""].items())}
    groups = pd.concat(frames, names=["plan", None]).reset_index(level=0)
    plans = pd.DataFrame([_figures(tag, answer) for tag, answer in answers.items()])
    return {PLANS_SHEET: dict(plans.dropna(axis=1, how="all").items()), GROUPS_SHEET: dict(groups)}


def _groups(answer: Answer) -> Any:
    """The result's frame, by the names that the rows have, and with each group's longest way."""
    result = answer.result
    frame = result.to_frame().drop(columns=["site", "name"], errors="ignore")
    frame.insert(0, unused_name(answer.noun, list(frame.columns)), answer.names)
    if answer.detours:
        np.maximum.at(farthest := np.zeros(len(frame)), result.labels, answer.detours.distances)
        frame[unused_name(_with_unit("farthest", answer), list(frame.columns))] = farthest
    return frame.iloc[display.group_order(result)]


def _figures(tag: str, answer: Answer) -> dict[str, Any]:
    result = answer.result
    names = ("objective", "lower_bound", "total", "moves", "cut_edges")
    figures = {name: getattr(result, name) for name in names}
    return {"plan": tag, "k": len(result.loads), **figures, "status": str(result.status)}


def _tagged(name: str, tag: str) -> str:
    return f"{name}_{tag}" if tag else name


def _with_unit(name: str, answer: Answer) -> str:
    return f"{name} ({answer.unit})" if answer.unit else name
