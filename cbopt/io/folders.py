"""A folder of Parquet files for `cbopt cluster`: read in parts, and written back in parts."""

from dataclasses import dataclass
from typing import Any

from cbopt.control.storage import PathLike, atomic_path
from cbopt.errors import InputError
from cbopt.io.options import ReadOptions
from cbopt.io.points import Points, points_of
from cbopt.io.reader import frame_table
from cbopt.io.writer import unused_name
from cbopt.problem.dask_parts import read_folder

_PREVIEW_ROWS = 1000


@dataclass(eq=False)
class Folder:
    rows: Any  # a Dask frame with every column
    preview: Points  # its first rows, by which the columns are chosen
    points: Any
    weights: Any

    @classmethod
    def open(cls, path: PathLike, options: ReadOptions) -> "Folder":
        if options.drop_missing:
            raise InputError(
                "--drop-missing does not apply to a folder; drop those rows from its files."
            )
        rows = read_folder(path)
        head = next(
            (part for at in range(rows.npartitions) if len(part := rows.partitions[at].compute())),
            rows._meta,
        )
        preview = points_of(
            frame_table(head[:_PREVIEW_ROWS].reset_index(drop=True), str(path), options)
        )
        weights = (
            rows[rows.columns[preview.table.find(options.weight, "--weight")]]
            if options.weight
            else None
        )
        return cls(rows, preview, rows[[rows.columns[at] for at in preview.columns]], weights)

    def write_labelled(self, path: PathLike, labels: Any) -> None:
        import dask

        name = unused_name("cluster", list(self.rows.columns))
        blocks, parts = iter(labels.to_delayed()), self.rows.to_delayed()
        sizes = dask.compute(*map(dask.delayed(len), parts))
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
