"""A folder of Parquet files for `cbopt cluster`: read in parts, and written back in parts."""

from dataclasses import dataclass
from typing import Any

from cbopt.control.storage import PathLike, atomic_path
from cbopt.errors import InputError
from cbopt.io.options import ReadOptions
from cbopt.io.points import Points, points_of
from cbopt.io.reader import frame_table
from cbopt.io.rules import capacities, limits_of
from cbopt.io.table import unused_name
from cbopt.problem.dask_parts import partition_keys, read_folder

_PREVIEW_ROWS = 1000
_NOT_IN_PARTS = ("pin", "reach", "connected", "neighbours", "crs", "layer", "current")


@dataclass(eq=False)
class Folder:
    rows: Any  # a Dask frame with every column
    preview: Points  # its first rows, by which the columns are chosen
    points: Any
    arguments: dict[str, Any]  # the weights, rules and service costs, by the names of columns

    @classmethod
    def open(cls, path: PathLike, options: ReadOptions) -> "Folder":
        if options.drop_missing:
            raise InputError(
                "--drop-missing does not apply to a folder; drop those rows from its files."
            )
        if refused := [name for name in _NOT_IN_PARTS if name in options.given()]:
            raise InputError(f"A folder is read in parts, which cannot honour --{refused[0]}.")
        # Arrow's types keep whole numbers beside a null whole, for writing them back.
        rows, plain = read_folder(path, dtype_backend="pyarrow"), read_folder(path)
        parts = (rows.partitions[at].compute() for at in range(rows.npartitions))
        head = next((part for part in parts if len(part)), rows._meta)[:_PREVIEW_ROWS]
        named = {options.weight, options.service, *(it.column for it in limits_of(options))}
        keys = [key for key in partition_keys(path) if key not in named]
        table = frame_table(head.drop(columns=keys).reset_index(drop=True), str(path), options)
        table.notes += [f"Left out as keys in the names of folders: {', '.join(keys)}."] * bool(
            keys
        )
        preview = points_of(table)
        if texts := [at for at in preview.columns if table.columns[at].dtype == object]:
            raise InputError(
                "In a folder, coordinates must be stored as numbers, unlike "
                f"{table.listed(texts[:1])}."
            )
        # Renamed, since the flags have settled what each column means.
        chosen = {table.names[at]: f"axis {number}" for number, at in enumerate(preview.columns)}
        points = plain[list(chosen)].rename(columns=chosen)
        more = {}

        def carried(column: str, flag: str) -> tuple[str, str]:
            name = table.names[table.find(column, flag)]
            more[f"{name} "] = plain[name]  # spaced, so that it cannot be an axis's new name
            return name, f"{name} "

        arguments: dict[str, Any] = {"rules": capacities(options, carried)}
        for key, flag in (("weights", "weight"), ("service", "service")):
            column = getattr(options, flag)
            arguments[key] = column and carried(column, f"--{flag}")[1]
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
