"""The commands whose centres are free: cluster and bicriteria."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cbopt.cli import options, sampling
from cbopt.cli.options import flag, one_of
from cbopt.cli.series import Series
from cbopt.errors import InputError
from cbopt.io.options import ReadOptions

if TYPE_CHECKING:
    from cbopt.cli.outputs import Outputs
    from cbopt.io.building.points import Points
    from cbopt.result import Result


@options.command()
@click.argument("file")
@options.series("The number of clusters.")
@flag("-p", type=float, default=2, help="Cost is distance^p: 2 for means, 1 for medians.")
@options.writing
@flag("--certify", is_flag=True, help="Also prove a lower bound.")
@flag("--method", type=one_of("auto", "sampling", "exact"), default="auto")
@flag("--eps", type=float, help="The accuracy of --method sampling.  [default: 0.1]")
@sampling.profile_flags
@options.solving
@options.scheduler
@options.reading()
def cluster(
    file: str,
    series: Series,
    reading: ReadOptions,
    writing: dict[str, Any],
    solving: dict[str, Any],
    scheduler: str | None,
    **problem: Any,
) -> None:
    """Cluster points so that the heaviest cluster is lightest.

    FILE is a table of points, a map, - for standard input, or a folder of Parquet files.
    """
    import cbopt
    from cbopt.cli.answers import deliver
    from cbopt.cli.outputs import Outputs, dask_client, with_input
    from cbopt.io.formats.reader import holds_shapefile
    from cbopt.io.points import objective_arguments, read_points, rule_arguments

    series.check(reading, needs_k=True)
    outputs, p = Outputs(**writing, series=series), problem["p"]
    if Path(file).is_dir() and not holds_shapefile(file):
        with dask_client(scheduler) as client:
            _cluster_folder(file, reading, outputs, {**problem, **solving, "client": client})
        return
    outputs.check(file, *reading.files)
    points = read_points(file, reading, in_full=True)
    coordinates, problem = _named_coordinates(points), problem | rule_arguments(points, p)
    if problem["method"] == "sampling" and reading.max_moves is None:
        # The paper's algorithm takes no rules, so today's plan is only compared with.
        problem["rules"] = [rule for rule in problem["rules"] if rule.kind != "moves"]
    only_k = series.ks[0] if len(series.ks) == 1 else None
    problem |= objective_arguments(points, p, problem["rules"], only_k)
    outputs.announce(points.table.notes, len(points.table), points)
    with dask_client(scheduler) as client:
        arguments = {**points.arguments, **problem, **solving, "client": client}
        results = series.solved(cbopt.cluster, coordinates, len(coordinates), "points", **arguments)
    remarks = partial(_method_remarks, certified=problem["certify"])
    deliver(with_input(results, reading), outputs, "cluster", points, remarks=remarks)


@options.command()
@click.argument("file")
@flag("-k", type=int, required=True, help="The number of clusters to compete with.")
@flag("--eps", type=float, required=True, help="Up to floor((1 + eps) k) clusters are made.")
@flag("-p", type=float, default=2, help="Cost is distance^p.")
@options.writing
@flag(
    "--black-box",
    type=one_of("kmeans++", "swap", "exact", "certified"),
    help="What finds the first k centres.",
)
@flag("--xi", type=float, default=0.01, help="Caps are tried in steps of 1 + xi.")
@flag("--layout", type=one_of("points", "matrix"), help="matrix: FILE holds distances.")
@options.solving
@options.reading(weights=False, rules=False)
def bicriteria(
    file: str,
    reading: ReadOptions,
    writing: dict[str, Any],
    solving: dict[str, Any],
    **problem: Any,
) -> None:
    """Trade a few more clusters for a guarantee (Algorithm 3)."""
    import cbopt
    from cbopt.api.plans import NEEDS_CONVEX_COSTS
    from cbopt.cli import display
    from cbopt.cli.answers import deliver
    from cbopt.cli.outputs import Outputs, with_input
    from cbopt.io.costs import costs_in
    from cbopt.io.formats.reader import read
    from cbopt.io.formats.table import Table
    from cbopt.io.points import free_points_in
    from cbopt.io.source import Source

    outputs = Outputs(**writing)
    outputs.check(file)
    content = read(source := Source(file, reading))
    if isinstance(content, Table) and reading.layout != "matrix":
        if reading.current and problem["p"] < 1:
            raise InputError(NEEDS_CONVEX_COSTS)
        points = free_points_in(content)
        outputs.announce(content.notes, len(content), points)
        result = display.watched(
            cbopt.bicriteria, points.coordinates, metric=points.metric, **problem, **solving
        )
        deliver(
            with_input({"": result}, reading), outputs, "cluster", points, None, _method_remarks
        )
        return
    matrix = costs_in(content, source, is_held=True)[0]
    outputs.announce(matrix.notes, len(matrix.costs), None, matrix)
    result = display.watched(
        cbopt.bicriteria, matrix.costs, metric="precomputed", **problem, **solving
    )
    powered = replace(matrix, p=problem["p"])
    deliver(with_input({"": result}, reading), outputs, "site", None, powered, _method_remarks)


def _named_coordinates(points: "Points") -> Any:
    """A frame where a rule may have to speak of a point, so that it uses the point's id."""
    reading = points.table.options
    flags = ("pin", "at_most", "connected", "neighbours", "together", "apart")
    if reading.reach is None and not any(getattr(reading, name) for name in flags):
        return points.data
    import pandas as pd

    return pd.DataFrame(points.data, points.ids(), copy=False)


def _method_remarks(result: "Result", *, certified: bool = True) -> list[str]:
    from cbopt.cli.display import number

    details, remarks = result.details, sampling.remarks(result)
    if "cap" in details:
        remarks.append(f"Cap            {number(details['cap'])}, on {len(result.loads)} clusters")
        among = "" if result.sites is None else " with centres among the points"
        claim = (
            f"at most {details['factor']:.4g} x the optimum for k = {result.parameters['k']}{among}"
            if details["factor"]
            else "no factor is known for this black box"
        )
        remarks.append(f"Lemma 3.1      {claim}")
    if result.lower_bound == 0 and result.objective > 0 and result.problem == "cluster":
        why_none = "none above 0 was proved" if certified else "add --certify to prove one"
        remarks.append(f"Lower bound    {why_none}")
    return remarks


def _cluster_folder(
    path: str, reading: ReadOptions, outputs: "Outputs", arguments: dict[str, Any]
) -> None:
    import cbopt
    from cbopt.cli import display, summary
    from cbopt.cli.answers import Answer
    from cbopt.io.folders import Folder
    from cbopt.io.points import objective_arguments

    if not isinstance(k := outputs.series.k, int) or outputs.series.frontier:
        raise InputError("A folder is read in parts, for one plan; give one -k and no --frontier.")
    if (
        outputs.plot
        or reading.current
        or any(Path(it).suffix not in ("", ".parquet", ".json") for it in outputs.files)
    ):
        raise InputError(
            "For a folder, -o takes a new folder for the labelled parts or a .json result, and "
            "there is no --plot or --current."
        )
    outputs.check(path, any_name=True)
    folder = Folder.open(path, reading, arguments["p"])
    outputs.announce(folder.preview.table.notes, 0)
    arguments |= folder.arguments | {"metric": folder.preview.metric}
    arguments |= objective_arguments(folder.preview, arguments["p"], [], k)
    result = display.watched(cbopt.cluster, folder.points, k, **arguments)
    outputs.deliver(
        {"": result},
        lambda: summary.show(Answer(result, "cluster")),
        lambda output: folder.write_labelled(output, result.labels),
        lambda: None,
    )
