"""Points that stay on Dask's workers, and may be more than fits in memory.

Every pass reads each part afresh from its source. Only the labels are kept, at a byte or two for a
point, and Dask rebuilds them if a worker is lost.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
from cbopt.control.workers import Workers
from cbopt.errors import InputError
from cbopt.problem.geometry import Geometry
from cbopt.problem.labels import row_labels
from cbopt.problem.parts import Part, Parts, Subset, with_compact_labels, with_moves
from cbopt.problem.validation import as_weights

T = TypeVar("T")


def is_distributed(points: Any) -> bool:
    # Every xarray object has Dask's protocol, wherever its numbers are.
    is_dask = hasattr(points, "__dask_graph__") and not hasattr(type(points), "coords")
    return is_dask or isinstance(points, str | os.PathLike)


@dataclass(eq=False)
class DaskParts(Parts):
    sources: list[Any]  # each part's (points, weights), delayed or as a function that reads them
    labels: list[Any]  # delayed
    sizes: list[int]
    first_glimpse: Subset  # taken while the parts were checked
    workers: Workers

    @property
    def shape(self) -> tuple[int, ...]:
        return sum(self.sizes), self.first_glimpse.points.shape[1]

    def map(self, work: Callable[..., T], *arguments: Any) -> list[T]:
        import dask

        return list(dask.compute(*self._tasks(work, arguments), **_scheduling(self.workers)))

    def revised(self, work: Callable[..., tuple[Ints, T]], *arguments: Any) -> tuple[Self, list[T]]:
        import dask

        pairs = self._tasks(with_compact_labels, (work, arguments))
        labels, summaries = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        labels, summaries = dask.persist(labels, summaries, **_scheduling(self.workers))
        return replace(self, labels=labels), dask.compute(summaries, **_scheduling(self.workers))[0]

    def glimpse(self) -> Subset:
        return self.first_glimpse

    def moved(self, subset: Subset, labels: Ints) -> "DaskParts":
        import dask

        tasks = list(self.labels)  # only the labels change, so no part is read again
        for number, moves in subset.moves_to(labels).items():
            tasks[number] = dask.delayed(with_moves)(tasks[number], *moves)
        return replace(self, labels=list(dask.persist(*tasks, **_scheduling(self.workers))))

    def all_labels(self) -> Any:
        import dask
        import dask.array as da

        widened = [dask.delayed(np.asarray)(labels, dtype=np.int64) for labels in self.labels]
        pieces = zip(widened, self.sizes, strict=True)
        return da.concatenate(
            [da.from_delayed(labels, (size,), np.int64) for labels, size in pieces]
        )

    def _tasks(self, work: Any, arguments: tuple[Any, ...]) -> list[Any]:
        import dask

        # Bound beforehand, so that Dask neither searches nor hashes the arguments for each part.
        job = dask.delayed(partial(_apply, work, arguments), pure=False, traverse=False)
        return list(map(job, range(len(self.sources)), self.sources, self.labels))


def open_parts(points: Any, weights: Any, geometry: Geometry, workers: Workers) -> DaskParts:
    try:
        import dask
    except ImportError:
        raise InputError(
            "Clustering a folder needs Dask: pip install 'dask[dataframe]' (cbopt's dask extra)."
        ) from None

    if is_folder := isinstance(points, str | os.PathLike):
        points = read_folder(folder := points)
        named = weights if isinstance(weights, str) else None
        points = points.drop(columns=[key for key in partition_keys(folder) if key != named])
    blocks = (_frame_blocks if hasattr(points, "columns") else _array_blocks)(points, weights)
    sources = [
        dask.delayed(_checked)(*block, geometry, number) for number, block in enumerate(blocks)
    ]
    sources = list(map(_as_reader, sources)) if is_folder else sources
    looks = [dask.delayed(_first_look)(source, len(sources)) for source in sources]
    counts, glimpses = zip(*dask.compute(*looks, **_scheduling(workers)), strict=True)
    kept = np.flatnonzero(counts)
    if len(kept) == 0:
        raise InputError("points has no rows.")
    sizes, glimpse = [counts[at] for at in kept], Subset.joined([glimpses[at] for at in kept])
    labels = [dask.delayed(np.zeros)(size, np.uint8) for size in sizes]
    return DaskParts([sources[at] for at in kept], labels, sizes, glimpse, workers)


def partition_keys(path: Any) -> list[str]:
    """Hive puts a column in the names of folders, as in year=2024. It describes no point."""
    return sorted({each.name.split("=")[0] for each in Path(path).rglob("*=*") if each.is_dir()})


def read_folder(path: Any, **options: Any) -> Any:
    import dask.dataframe as dd

    if not any(each.suffix in (".parquet", ".parq", ".pq") for each in Path(path).rglob("*")):
        raise InputError(
            f"{path} is not a folder of Parquet files; load a single file first, or use the "
            "command."
        )
    try:
        return dd.read_parquet(path, **options)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} as a folder of Parquet files: {error}") from None


def _frame_blocks(frame: Any, weights: Any) -> list[tuple[Any, Any]]:
    if weights is None:
        return [(block, None) for block in frame.to_delayed()]
    if isinstance(weights, str) and weights in frame.columns:
        return [(block.drop(columns=weights), block[weights]) for block in frame.to_delayed()]
    if getattr(weights, "npartitions", None) == frame.npartitions:
        return list(zip(_stated_partitions(frame), _stated_partitions(weights), strict=True))
    raise InputError("For a Dask frame, weights must be one of its columns, or that column's name.")


def _stated_partitions(collection: Any) -> list[Any]:
    """All `npartitions`. Dask's optimiser would join small files, the more for fewer columns."""
    if hasattr(collection, "simplify"):  # which still reads only the columns that are needed
        return list(collection.simplify().to_delayed(optimize_graph=False))
    return list(collection.to_delayed().ravel())


def _array_blocks(array: Any, weights: Any) -> list[tuple[Any, Any]]:
    import dask.array as da

    if array.ndim not in (1, 2):
        raise InputError(f"points must have two dimensions, not {array.ndim}.")
    if weights is not None or not hasattr(array, "numblocks") or array.numblocks[1:] > (1,):
        array = with_known_shape(array)
    weights = with_known_shape(weights)
    if array.ndim == 2 and array.numblocks[1] > 1:
        array = array.rechunk({1: -1})
    blocks = array.to_delayed().ravel()
    if weights is None:
        return [(block, None) for block in blocks]
    if np.shape(weights) != array.shape[:1]:
        raise InputError(
            f"weights must hold one number per row ({len(array)}), not {np.shape(weights)}."
        )
    return list(
        zip(blocks, da.asarray(weights).rechunk(array.chunks[:1]).to_delayed(), strict=True)
    )


def with_known_shape(values: Any) -> Any:
    """A Dask array or column as an array whose blocks are measured; anything else as it is."""
    if hasattr(values, "to_dask_array"):
        values = values.to_dask_array()
    is_unknown = hasattr(values, "compute_chunk_sizes") and np.isnan(values.shape).any()
    return values.copy().compute_chunk_sizes() if is_unknown else values


def current_client() -> Any:
    try:
        from distributed import default_client

        return default_client()
    except (ImportError, ValueError):
        return None


def _scheduling(workers: Workers) -> dict[str, Any]:
    return {"scheduler": workers.client or "threads", "num_workers": workers.threads}


def _checked(block: Any, weights: Any, geometry: Geometry, number: int) -> tuple[Floats, Floats]:
    if len(block) == 0:
        return np.zeros((0, 0)), np.zeros(0)
    points = geometry.embed(block, f"part {number} of the points")
    return points, as_weights(
        weights, len(points), f"part {number} of the weights", row_labels(block)
    )


def _as_reader(source: Any) -> Callable[[], tuple[Floats, Floats]]:
    """The tasks that read one part, as a function to call within the task that works on it.

    Between separate tasks, Dask would send the part to other workers, or spill it to disk. This
    suits only a graph whose parts share no work, as those of a folder do not.
    """
    import dask

    return partial(dask.get, dict(source.dask.cull({source.key})), source.key)


def _first_look(source: Any, parts: int) -> tuple[int, Subset]:
    points, weights = source() if callable(source) else source
    return len(points), Part(0, points, weights, np.zeros(len(points), np.int64)).glimpse(parts)


def _apply(work: Any, arguments: tuple[Any, ...], number: int, source: Any, labels: Ints) -> Any:
    points, weights = source() if callable(source) else source
    return work(Part(number, frozen(points), frozen(weights), labels.astype(np.int64)), *arguments)
