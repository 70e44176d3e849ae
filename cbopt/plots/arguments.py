"""A `Drawing` from what a caller passes in Python. Frames are matched by their labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cbopt.api import plans
from cbopt.api.detours import entries
from cbopt.arrays import Floats, sums_by
from cbopt.certificates import fingerprint
from cbopt.errors import InputError
from cbopt.plots.drawing import Drawing
from cbopt.problem import Geometry
from cbopt.problem.costs import Distances
from cbopt.problem.labels import aligned, as_pandas, column_labels, is_default, row_labels
from cbopt.problem.maps import DEFAULT_METRIC, attribute, is_map, metric_of, shapes_of
from cbopt.problem.validation import as_costs
from cbopt.result import Result, in_solved_order


def drawing_of(
    result: Result,
    points: Any,
    *,
    kmeans: bool,
    metric: str | None,
    names: Sequence[str] | None,
    axis_names: Sequence[str] | None,
    current: Any,
    sites: Any,
    costs: Any,
    title: str,
    columns: Any = None,
) -> Drawing:
    shown = [plans.own_plan(result, names)]
    given, points = points, in_solved_order(points, result)
    metric = metric or result.parameters.get("metric", "precomputed")
    metric = metric_of(DEFAULT_METRIC, points) if metric == "precomputed" else metric
    geometry, index = Geometry.named(metric, 1), row_labels(points)
    data = geometry.checked(points)
    if len(data) != len(result.labels):
        raise InputError(f"The result has {len(result.labels):,} labels, for {len(data):,} points.")
    if plans.is_of_points(result) and not (sites is None and costs is None):
        raise InputError("sites and costs go with a result of assign or locate.")

    def by_row(values: Any, name: str) -> Any:
        if len(values) != len(data):
            raise InputError(f"{name} has {len(values):,} rows, for {len(data):,} points.")
        if row_labels(values) is None:  # so in the order of the points as they were given
            values = pd.Series(list(values), row_labels(given))
        return aligned(values, index, name)

    matrix = None if costs is None else solved_costs(costs, result)
    places = None if sites is None else _site_places(geometry, sites, points, costs)
    _check_matrix(result, matrix, places)
    if plans.is_of_points(result) and (kmeans or current is not None):
        _check_points(result, data)
    if current is not None:
        current = attribute(points, current, "current")
        if isinstance(current, str):
            raise InputError("current takes each row's group, such as a column of your frame.")
        groups = by_row(current, "current")
        shown.append(_current_plan(result, data, groups, matrix, column_labels(costs)))
    if names is None and sites is not None and "site_ids" not in result.details:
        shown = [_named_by(plan, row_labels(sites)) for plan in shown]
    if kmeans:
        shown.append(plans.kmeans_plan(result, data))
    if columns is None and is_map(points):
        columns = pd.DataFrame(points)
    elif columns is not None:
        if row_labels(columns) is None:
            raise InputError("columns takes a pandas frame or Series, with a row for each point.")
        columns = by_row(pd.DataFrame(as_pandas(columns)), "columns")
    if axis_names is None and not is_map(points) and (labels := column_labels(points)) is not None:
        axis_names = list(map(str, labels))
    return Drawing(
        result=result,
        plans=shown,
        points=data,
        is_map=metric == "haversine",
        axis_names=axis_names,
        shapes=shapes_of(points, metric),
        weights=result.weights,
        sites=places,
        costs=matrix,
        title=title,
        ids=result.details.get("client_ids") if is_default(index) else index,
        columns=() if columns is None else _attributes(columns),
    )


def solved_costs(costs: Any, result: Result) -> Any:
    """A checked array in the order that was solved. Costs that are not held stay as they are."""
    if isinstance(costs, Distances) or hasattr(costs, "tocsr"):
        return costs
    return as_costs(in_solved_order(costs, result))


def _named_by(plan: plans.Plan, index: Any) -> plans.Plan:
    """With the sites' own names. Numbers are left out, or they would be taken for columns."""
    if index is None or index.dtype.kind in "iuf":
        return plan
    return plan._replace(names=list(map(str, index[plan.sites])))


def _attributes(frame: Any) -> list[tuple[str, Any]]:
    return [(str(name), cells) for name, cells in frame.items() if cells.dtype.name != "geometry"]


def _current_plan(
    result: Result, points: Floats, groups: Any, costs: Any, site_ids: Any
) -> plans.Plan:
    is_known = groups.notna().to_numpy()  # the others are new
    if not is_known.any():
        raise InputError("current has no group for any row.")
    if plans.is_of_points(result):
        return plans.current_plan(result, points, groups.astype(object).where(is_known, None))
    if costs is None:
        raise InputError(f"To score a current plan, pass the costs that {result.problem} solved.")
    site_ids = range(costs.shape[1]) if site_ids is None else site_ids
    columns = np.full(len(groups), -1)
    columns[is_known] = plans.site_columns(groups[is_known], site_ids, "current")
    return plans.current_plan_at_sites(result, costs, columns, site_ids)


def _site_places(geometry: Geometry, sites: Any, points: Any, costs: Any) -> Floats:
    if row_labels(costs) is not None:
        sites = aligned(sites, column_labels(costs), "sites")
    return geometry.checked(sites, "sites", points)


def _check_points(result: Result, points: Floats) -> None:
    """Other points would make a comparison that looks right and is not."""
    if result.fingerprint is None:
        return
    if not np.isclose(fingerprint(points), result.fingerprint, rtol=1e-6, atol=0):
        raise InputError("To compare plans, pass the points that were solved; these are others.")


def _check_matrix(result: Result, costs: Any, sites: Floats | None) -> None:
    """So would other costs."""
    if result.sites is None:
        return
    needed = result.sites.max() + 1
    if costs is not None:
        loads: Any = np.nan
        if costs.shape[0] == len(result.labels) and costs.shape[1] >= needed:
            own = entries(costs, result.sites[result.labels])
            loads = sums_by(result.labels, own, len(result.loads))
        if not np.allclose(loads, result.loads, rtol=1e-6, atol=0):
            raise InputError(
                "costs do not give the result's loads; pass the matrix that was solved."
            )
    if sites is not None and (
        len(sites) < needed if costs is None else len(sites) != costs.shape[1]
    ):
        raise InputError(f"sites needs a place for each column of the costs, not {len(sites):,}.")
