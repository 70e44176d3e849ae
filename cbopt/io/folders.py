"""A folder of Parquet files for `cbopt cluster`: read in parts, and written back in parts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cbopt.control.storage import PathLike, atomic_path
from cbopt.errors import InputError
from cbopt.io.building.amounts import amounts_of
from cbopt.io.building.points import Points
from cbopt.io.building.rules import capacities, service_of
from cbopt.io.formats.frames import frame_table
from cbopt.io.inference.schema import limits_of
from cbopt.io.options import ReadOptions
from cbopt.io.points import free_points_in
from cbopt.io.source import Source
from cbopt.io.units import Amounts
from cbopt.io.vocabulary import unused_name
from cbopt.problem.dask_parts import partition_keys, read_folder

_PREVIEW_ROWS = 1000
_NOT_IN_PARTS = (
    *("pin", "reach", "connected", "neighbours", "tolerance", "crs", "layer", "current"),
    *("max_moves", "together", "apart", "then", "slack", "max_load"),
)


@dataclass(eq=False)
class Folder:
    rows: Any  # a Dask frame with every column
    preview: Points  # its first rows, by which the columns are chosen
    points: Any
    arguments: dict[str, Any]  # the weights, rules and service costs, by the names of columns

    @classmethod
    def open(cls, path: PathLike, options: ReadOptions, p: float) -> "Folder":
        if options.drop_missing:
            raise InputError(
                "--drop-missing does not apply to a folder; drop those rows from its files."
            )
        if refused := [name for name in _NOT_IN_PARTS if name in options.given()]:
            flag = "--" + refused[0].replace("_", "-")
            raise InputError(f"A folder is read in parts, which cannot honour {flag}.")
        # Arrow's types keep whole numbers beside a null whole, for writing them back.
        rows, plain = read_folder(path, dtype_backend="pyarrow"), read_folder(path)
        parts = (rows.partitions[at].compute() for at in range(rows.npartitions))
        head = next((part for part in parts if len(part)), rows._meta)[:_PREVIEW_ROWS]
        named = {options.weight, options.service, *(it.column for it in limits_of(options))}
        keys = [key for key in partition_keys(path) if key not in named]
        table = frame_table(head.drop(columns=keys).reset_index(drop=True), Source(path, options))
        if keys:
            table.source.note(f"Left out as keys in the names of folders: {', '.join(keys)}.")
        preview = free_points_in(table)
        if texts := [at for at in preview.axes.columns if table[at].is_text]:
            raise InputError(
                "In a folder, coordinates must be stored as numbers, unlike "
                f"{table.listed(texts[:1])}."
            )
        used, stored = list[Any](preview.coordinates.T), preview.axes.numbers(table)
        if options.service:
            used.append(service_of(table.source, preview.rows, preview.distance_unit, p))
            stored.append(table.values(table.find(options.service, "--service")))
        if not np.array_equal(used, stored):
            raise InputError("In a folder, coordinates and service costs must be in one unit.")
        # Renamed, since the flags have settled what each column means.
        chosen = {
            table.names[at]: f"axis {number}" for number, at in enumerate(preview.axes.columns)
        }
        points = plain[list(chosen)].rename(columns=chosen)
        more = {}

        def carried(column: str, flag: str) -> tuple[str, Amounts]:
            name = table.names[at := table.find(column, flag)]
            more[f"{name} "] = plain[name]  # spaced, so that it cannot be an axis's new name
            return name, amounts_of(table, at)._replace(values=f"{name} ")

        arguments: dict[str, Any] = {"rules": capacities(table.source, carried)}
        for key, flag in (("weights", "weight"), ("service", "service")):
            column = getattr(options, flag)
            arguments[key] = column and carried(column, f"--{flag}")[1].values
        return cls(rows, preview, points.assign(**more), arguments)

    def write_labelled(self, path: PathLike, labels: Any) -> None:
        import dask

        name = unused_name("cluster", list(self.rows.columns))
        parts = self.rows.to_delayed()
        sizes = dask.compute(*map(dask.delayed(len), parts))
        # Dask joins small files into one part, and does so differently for fewer columns.
        blocks = iter(labels.rechunk((tuple(filter(None, sizes)),)).to_delayed())
        with atomic_path(path) as draft:
            draft.mkdir()
            write = dask.delayed(_write_part)
            filled = [part for part, size in zip(parts, sizes, strict=True) if size]
            dask.compute(
                *(
                    write(part, name, next(blocks), draft / f"part-{at:05d}.parquet")
                    for at, part in enumerate(filled)
                )
            )


def _write_part(rows: Any, name: str, labels: Any, path: PathLike) -> None:
    rows.assign(**{name: labels}).to_parquet(path)
