"""Demands and service costs for data in parts, which travel as further columns of the points."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from cbopt.arrays import Floats, Ints, frozen, whole_unit
from cbopt.control.workers import Workers
from cbopt.errors import InputError
from cbopt.problem.dask_parts import open_parts, partition_keys, read_folder, with_known_shape
from cbopt.problem.geometry import Geometry
from cbopt.problem.labels import is_longitude_first
from cbopt.problem.parts import Part, Parts, Subset

T = TypeVar("T")


class Tally(NamedTuple):
    """All that is kept of a number per point, where the points are too many to fetch."""

    name: str
    column: int  # among a part's `amounts`
    total: float
    unit: float


class PartWithAmounts(Part):
    amounts: Floats


class _Splitter(NamedTuple):
    geometry: Geometry
    axes: int
    is_reversed: bool  # whether longitude comes first

    def apply(self, work: Callable[..., T], wide: Part, *arguments: Any) -> T:
        points = wide.points[:, : self.axes]
        if self.geometry.radius:
            points = self.geometry.embed(points[:, ::-1] if self.is_reversed else points)
        part = PartWithAmounts(*wide._replace(points=frozen(points)))
        part.amounts = np.asarray(wide.points[:, self.axes :], np.float64)
        return work(part, *arguments)


@dataclass(frozen=True, eq=False)
class AmountParts(Parts):
    """Parts whose work gets a `PartWithAmounts`."""

    wide: Parts
    splitter: _Splitter

    @property
    def shape(self) -> tuple[int, ...]:
        return self.wide.count, 3 if self.splitter.geometry.radius else self.splitter.axes

    def map(self, work: Callable[..., T], *arguments: Any) -> list[T]:
        return self.wide.map(partial(self.splitter.apply, work), *arguments)

    def revised(self, work: Callable[..., tuple[Ints, T]], *arguments: Any) -> tuple[Self, list[T]]:
        wide, summaries = self.wide.revised(partial(self.splitter.apply, work), *arguments)
        return replace(self, wide=wide), summaries

    def glimpse(self) -> Subset:
        wide = self.wide.glimpse()
        if len(wide.rows) == 0:
            return wide._replace(points=np.zeros((0, self.dimension)))
        part = Part(0, wide.points, wide.weights, wide.labels)
        return wide._replace(points=self.splitter.apply(lambda part: part.points, part))

    def moved(self, subset: Subset, labels: Ints) -> "AmountParts":
        return replace(self, wide=self.wide.moved(subset, labels))

    def all_labels(self) -> Any:
        return self.wide.all_labels()


def open_with_amounts(
    points: Any, weights: Any, amounts: Sequence[Any], geometry: Geometry, workers: Workers
) -> tuple[AmountParts, list[Tally]]:
    """Like `open_parts`. An amount is one number, one per point, or the name of a column."""
    names = [each for each in amounts if isinstance(each, str)]
    weight = [weights] if isinstance(weights, str) else []
    if isinstance(points, str | os.PathLike):
        unused = [key for key in partition_keys(points) if key not in names + weight]
        points = read_folder(points).drop(columns=unused)
    is_frame = hasattr(points, "columns")
    wide = _wide_frame(points, amounts, weight) if is_frame else _wide_array(points, amounts)
    parts = open_parts(wide, weights, Geometry(geometry.p), workers)
    axes = parts.dimension - len(amounts)
    is_reversed = (
        is_frame
        and geometry.radius > 0
        and is_longitude_first(wide._meta.drop(columns=weight).iloc[:, :axes], "points")
    )
    split = AmountParts(parts, _Splitter(geometry, axes, is_reversed))
    tallies = []
    for at, summaries in enumerate(np.swapaxes(split.map(_summarize), 0, 1)):
        (least, totals, units), given = summaries.T, amounts[at]
        name = (
            given if isinstance(given, str) else getattr(given, "name", None) if is_frame else None
        )
        if least.min() < 0:
            raise InputError(f"Demands and service must be 0 or more, but one is {least.min():g}.")
        unit = math.gcd(*map(int, units[totals > 0])) if units[totals > 0].all() else 0
        tallies.append(Tally(str(name or "demand"), at, float(totals.sum()), float(unit)))
    return split, tallies


def _summarize(part: PartWithAmounts) -> list[tuple[float, float, float]]:
    return [(each.min(), each.sum(), whole_unit(each[:, None])) for each in part.amounts.T]


def _wide_frame(frame: Any, amounts: Sequence[Any], weight: list[str]) -> Any:
    columns = {}
    for at, given in enumerate(amounts):
        is_name = isinstance(given, str) and given in frame.columns
        is_number = isinstance(given, int | float)
        if not (is_name or is_number or getattr(given, "npartitions", None) == frame.npartitions):
            raise InputError(
                "For a Dask frame, a demand or service must be one of its columns, or that "
                f"column's name, unlike {given!r:.40}."
            )
        columns[f"amount {at}"] = frame[given] if is_name else given
    named = {each for each in amounts if isinstance(each, str)}
    return frame.assign(**columns).drop(columns=list(named - set(weight)))


def _wide_array(array: Any, amounts: Sequence[Any]) -> Any:
    import dask.array as da

    array = with_known_shape(array)
    columns = [array[:, None] if array.ndim == 1 else array]
    for given in map(with_known_shape, amounts):
        if isinstance(given, str) or np.shape(given) not in ((), array.shape[:1]):
            raise InputError(
                f"For a Dask array, a demand or service must be one number per row ({len(array)})."
            )
        column = da.broadcast_to(da.asarray(given), array.shape[:1]).rechunk(array.chunks[:1])
        columns.append(column[:, None].astype(np.float64))
    return da.hstack(columns)
