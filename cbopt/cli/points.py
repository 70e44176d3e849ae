"""The commands whose centres are free: cluster and bicriteria."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cbopt.cli import options
from cbopt.errors import InputError
from cbopt.io.options import ReadOptions

if TYPE_CHECKING:
    from cbopt.cli.outputs import Outputs
    from cbopt.io.points import Points
    from cbopt.result import Result


@click.command()
@click.argument("file")
@click.option("-k", type=int, required=True, help="The number of clusters.")
@click.option(
    "-p",
    type=float,
    default=2,
    show_default=True,
    help="Cost is distance^p: 2 for means, 1 for medians.",
)
@options.writing
@click.option("--certify", is_flag=True, help="Also prove a lower bound.")
@click.option(
    "--method", type=click.Choice(["auto", "sampling", "exact"]), default="auto", show_default=True
)
@click.option("--eps", type=float, help="The accuracy of --method sampling.  [default: 0.1]")
@click.option(
    "--profile",
    type=click.Choice(["practical", "paper"]),
    help="The constants of --method sampling.",
)
@click.option("--budget", type=int, help="The most tuples that --method sampling draws.")
@options.solving
@options.scheduler
@options.reading()
def cluster(
    file: str,
    reading: ReadOptions,
    writing: dict[str, Any],
    solving: dict[str, Any],
    scheduler: str | None,
    profile: str | None,
    budget: int | None,
    **problem: Any,
) -> None:
    """Cluster points so that the heaviest cluster is lightest.

    FILE is a table of points, - for standard input, or a folder of Parquet files.
    """
    from cbopt import clustering
    from cbopt.cli import display
    from cbopt.cli.outputs import Outputs, dask_client, with_input
    from cbopt.clustering.profiles import Profile
    from cbopt.io.points import read_points

    outputs = Outputs(**writing)
    if profile or budget is not None:
        problem["profile"] = Profile(base=profile or "practical", budget=budget)
    if Path(file).is_dir():
        with dask_client(scheduler) as client:
            _cluster_folder(file, reading, outputs, {**problem, **solving, "client": client})
        return
    outputs.check(file)
    points = read_points(file, reading)
    outputs.announce(points.table.notes, len(points.table))
    with dask_client(scheduler) as client, display.progress() as progress:
        result = clustering.cluster(
            points.coordinates,
            weights=points.weights,
            metric=points.metric,
            client=client,
            progress=progress,
            **problem,
            **solving,
        )
    _deliver(with_input(result, reading), points, outputs, certified=problem["certify"])


@click.command()
@click.argument("file")
@click.option("-k", type=int, required=True, help="The number of clusters to compete with.")
@click.option(
    "--eps", type=float, required=True, help="Up to floor((1 + eps) k) clusters are made."
)
@click.option("-p", type=float, default=2, show_default=True, help="Cost is distance^p.")
@options.writing
@click.option(
    "--black-box",
    type=click.Choice(["kmeans++", "swap", "exact"]),
    help="What finds the first k centres.",
)
@click.option(
    "--xi", type=float, default=0.01, show_default=True, help="Caps are tried in steps of 1 + xi."
)
@click.option(
    "--layout", type=click.Choice(["points", "matrix"]), help="matrix: FILE holds distances."
)
@options.solving
@options.reading(weights=False)
def bicriteria(
    file: str,
    reading: ReadOptions,
    writing: dict[str, Any],
    solving: dict[str, Any],
    **problem: Any,
) -> None:
    """Trade a few more clusters for a guarantee (Algorithm 3)."""
    from cbopt import clustering
    from cbopt.cli import display, matrices
    from cbopt.cli.outputs import Outputs, with_input
    from cbopt.io.costs import costs_of
    from cbopt.io.points import points_of
    from cbopt.io.reader import read
    from cbopt.io.table import Table

    outputs = Outputs(**writing)
    outputs.check(file)
    content = read(file, reading)
    if isinstance(content, Table) and reading.layout != "matrix":
        points = points_of(content)
        outputs.announce(content.notes, len(content))
        with display.progress() as progress:
            result = clustering.bicriteria(
                points.coordinates, metric=points.metric, progress=progress, **problem, **solving
            )
        _deliver(with_input(result, reading), points, outputs, certified=True)
        return
    matrix = costs_of(content, reading)[0]
    outputs.announce(matrix.notes, len(matrix.costs))
    with display.progress() as progress:
        result = clustering.bicriteria(
            matrix.costs, metric="precomputed", progress=progress, **problem, **solving
        )
    powered = replace(matrix, costs=matrix.costs ** problem["p"])
    matrices.deliver(
        with_input(result, reading), powered, None, outputs, "site", _method_remarks(result)
    )


def _deliver(result: "Result", points: "Points", outputs: "Outputs", *, certified: bool) -> None:
    from cbopt.baseline import plain_kmeans
    from cbopt.cli import display
    from cbopt.io.writer import write_labelled

    def show() -> None:
        remarks = _method_remarks(result)
        if (
            result.stop_reason != "interrupted"
            and result.objective > 0
            and result.parameters["p"] >= 1
        ):
            heaviest = plain_kmeans(result, points.coordinates).loads.max()
            remarks.insert(
                0,
                f"Plain k-means  {display.number(heaviest)}  ({heaviest / result.objective:.2f} x "
                "ours)",
            )
        if result.lower_bound == 0 and result.objective > 0 and result.problem == "cluster":
            remarks.append(
                "Lower bound    "
                + ("none above 0 was proved" if certified else "add --certify to prove one")
            )
        display.show_result(result, "cluster", None, remarks)

    def draw() -> Any:
        from cbopt import plots

        return plots.clusters(
            result, points.coordinates, axis_names=[points.table.names[at] for at in points.columns]
        )

    def write_rows(path: str) -> None:
        write_labelled(
            path, points.table, points.kept, "cluster", result.labels.tolist(), points.columns
        )

    outputs.deliver(result, show, write_rows, draw)


def _method_remarks(result: "Result") -> list[str]:
    from cbopt.cli.display import number

    details, remarks = result.details, []
    if "drawn" in details:
        remarks.append(
            f"Tuples         {details['drawn']:,} drawn, {details['rejected']:,} rejected, "
            f"{details['solved']:,} solved"
        )
        remarks.append(f"Within 1+eps   {details['guarantee'] or 'not guaranteed'}")
    if "cap" in details:
        remarks.append(f"Cap            {number(details['cap'])}, on {len(result.loads)} clusters")
        claim = (
            f"at most {details['factor']:.4g} x the optimum for k = {result.parameters['k']}"
            if details["factor"]
            else "no factor is known for this black box"
        )
        remarks.append(f"Lemma 3.1      {claim}")
    return remarks


def _cluster_folder(
    path: str, reading: ReadOptions, outputs: "Outputs", arguments: dict[str, Any]
) -> None:
    from cbopt import clustering
    from cbopt.cli import display
    from cbopt.io.folders import Folder

    if outputs.plot or (
        outputs.output and Path(outputs.output).suffix not in ("", ".parquet", ".json")
    ):
        raise InputError(
            "For a folder, -o takes a new folder for the labelled parts or a .json result, and "
            "there is no --plot."
        )
    outputs.check(path, any_name=True)
    folder = Folder.open(path, reading)
    outputs.announce(folder.preview.table.notes, 0)
    with display.progress() as progress:
        result = clustering.cluster(
            folder.points,
            weights=folder.weights,
            metric=folder.preview.metric,
            progress=progress,
            **arguments,
        )
    outputs.deliver(
        result,
        lambda: display.show_result(result, "cluster", None),
        lambda output: folder.write_labelled(output, result.labels),
        lambda: None,
    )
