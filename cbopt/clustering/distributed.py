"""Points that stay on Dask's workers, and may be more than fits in memory.

Every pass reads each part afresh from its source. Only the labels are kept, at a byte or two for a
point, and Dask rebuilds them if a worker is lost.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from cbopt.clustering.parts import Part, Parts, Picked, with_moves
from cbopt.control import Run
from cbopt.costs import Geometry
from cbopt.errors import InputError
from cbopt.validation import Floats, Ints, as_weights, frozen

T = TypeVar("T")


def is_distributed(points: Any) -> bool:
    return isinstance(points, str | os.PathLike) or hasattr(points, "__dask_graph__")


@dataclass(eq=False)
class DaskParts(Parts):
    sources: list[Any]  # delayed (points, weights) of each part
    labels: list[Any]  # delayed
    sizes: list[int]
    count: int
    dimension: int
    run: Run

    def map(self, work: Callable[..., T], *arguments: Any) -> list[T]:
        import dask

        return list(dask.compute(*self._tasks(work, arguments), **_scheduling(self.run)))

    def relabelled(self, work: Callable[..., Ints], *arguments: Any) -> "DaskParts":
        import dask

        tasks = map(dask.delayed(_compact), self._tasks(work, arguments))
        return replace(self, labels=list(dask.persist(*tasks, **_scheduling(self.run))))

    def moved(self, picked: Picked, labels: Ints) -> "DaskParts":
        import dask

        tasks = list(self.labels)  # only the labels change, so no part is read again
        for number, moves in picked.moves_to(labels).items():
            tasks[number] = dask.delayed(_compact)(dask.delayed(with_moves)(tasks[number], *moves))
        return replace(self, labels=list(dask.persist(*tasks, **_scheduling(self.run))))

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
        return [
            job(number, *pair)
            for number, pair in enumerate(zip(self.sources, self.labels, strict=True))
        ]


def open_parts(points: Any, weights: Any, geometry: Geometry, run: Run) -> DaskParts:
    try:
        import dask
    except ImportError:
        raise InputError(
            "Clustering a folder needs Dask: pip install 'dask[dataframe]' (cbopt's dask extra)."
        ) from None

    if isinstance(points, str | os.PathLike):
        points = read_folder(points)
    if run.client is None:
        run.client = _current_client()
    blocks = (
        _frame_blocks(points, weights)
        if hasattr(points, "columns")
        else _array_blocks(points, weights)
    )
    sources = [
        dask.delayed(_checked)(*block, geometry, number) for number, block in enumerate(blocks)
    ]
    shapes = dask.compute(*(dask.delayed(_shape)(source) for source in sources), **_scheduling(run))
    kept = [number for number, shape in enumerate(shapes) if shape[0]]
    if not kept:
        raise InputError("points has no rows.")
    sizes = [shapes[number][0] for number in kept]
    return DaskParts(
        [sources[number] for number in kept],
        [dask.delayed(np.zeros)(size, np.uint8) for size in sizes],
        sizes,
        sum(sizes),
        shapes[kept[0]][1],
        run,
    )


def read_folder(path: Any) -> Any:
    import dask.dataframe as dd

    if not any(each.suffix in (".parquet", ".parq", ".pq") for each in Path(path).rglob("*")):
        raise InputError(
            f"{path} is not a folder of Parquet files; load a single file first, or use the "
            "command."
        )
    try:
        return dd.read_parquet(path)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} as a folder of Parquet files: {error}") from None


def _frame_blocks(frame: Any, weights: Any) -> list[tuple[Any, Any]]:
    if weights is None:
        return [(block, None) for block in frame.to_delayed()]
    if isinstance(weights, str) and weights in frame.columns:
        return [(block.drop(columns=weights), block[weights]) for block in frame.to_delayed()]
    if getattr(weights, "npartitions", None) == frame.npartitions:
        return list(zip(frame.to_delayed(), np.ravel(weights.to_delayed()), strict=True))
    raise InputError("For a Dask frame, weights must be one of its columns, or that column's name.")


def _array_blocks(array: Any, weights: Any) -> list[tuple[Any, Any]]:
    import dask.array as da

    if array.ndim not in (1, 2):
        raise InputError(f"points must have two dimensions, not {array.ndim}.")
    array = array[:, None] if array.ndim == 1 else array.rechunk({1: -1})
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


def _current_client() -> Any:
    try:
        from distributed import default_client

        return default_client()
    except (ImportError, ValueError):
        return None


def _scheduling(run: Run) -> dict[str, Any]:
    return (
        {"scheduler": run.client}
        if run.client
        else {"scheduler": "threads", "num_workers": run.threads}
    )


def _checked(block: Any, weights: Any, geometry: Geometry, number: int) -> tuple[Floats, Floats]:
    if len(block) == 0:
        return np.zeros((0, 0)), np.zeros(0)
    points = geometry.embed(block, f"part {number} of the points")
    return points, as_weights(weights, len(points), f"part {number} of the weights")


def _shape(source: tuple[Floats, Floats]) -> tuple[int, ...]:
    return source[0].shape


def _apply(
    work: Any,
    arguments: tuple[Any, ...],
    number: int,
    source: tuple[Floats, Floats],
    labels: Ints,
) -> Any:
    return work(
        Part(number, frozen(source[0]), frozen(source[1]), labels.astype(np.int64)), *arguments
    )


def _compact(labels: Ints) -> Ints:
    return labels.astype(np.min_scalar_type(labels.max()))
