"""The commands that work on a cost matrix: assign and locate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from cbopt.cli import options
from cbopt.errors import InputError
from cbopt.io.options import ReadOptions

if TYPE_CHECKING:
    from cbopt.cli.outputs import Outputs
    from cbopt.io.instances import Matrix
    from cbopt.io.points import Points
    from cbopt.result import Result


@click.command()
@click.argument("file")
@click.option(
    "--centers",
    "--centres",
    "centers",
    metavar="FILE",
    help="The centres, where FILE holds points.",
)
@click.option("-p", type=float, help="Cost is distance^p.  [default: 2 for points, or else 1]")
@options.writing
@click.option(
    "--method",
    type=click.Choice(["auto", "lp", "milp", "scheme"]),
    default="auto",
    show_default=True,
)
@click.option("--eps", type=float, help="The accuracy of --method scheme.  [default: 0.1]")
@options.solving
@options.reading(costs=True)
def assign(
    file: str,
    centers: str | None,
    p: float | None,
    reading: ReadOptions,
    writing: dict[str, Any],
    solving: dict[str, Any],
    **problem: Any,
) -> None:
    """Assign jobs to machines, or points to given centres.

    FILE is a cost matrix with a row per job, a long table of pairs, a Fanjul-Ruiz instance,
    or points.
    """
    from cbopt import assignment
    from cbopt.cli import display
    from cbopt.cli.outputs import Outputs, with_input
    from cbopt.io.costs import read_costs

    outputs, power = Outputs(**writing), (2 if centers else 1) if p is None else p
    outputs.check(file, centers)
    matrix, points = read_costs(file, reading, p=power, sites=centers, may_be_points=False)
    outputs.announce(matrix.notes, len(matrix.costs))
    with display.progress() as progress:
        result = assignment.assign(matrix.costs, progress=progress, **problem, **solving)
    result = with_input(result, reading, p=power, has_sites_file=bool(centers))
    deliver(result, matrix, points, outputs, "center" if centers else "machine")


@click.command()
@click.argument("file")
@click.option(
    "-k", type=int, help="The number of sites to open; an OR-Library file states its own."
)
@click.option(
    "--sites",
    metavar="FILE",
    help="Candidate sites, where FILE holds points.  [default: the points]",
)
@click.option("--fixed", metavar="ID,ID", help="Sites that must open.")
@click.option("-p", type=float, default=1, show_default=True, help="Cost is distance^p.")
@options.writing
@click.option(
    "--method", type=click.Choice(["auto", "milp", "exact"]), default="auto", show_default=True
)
@options.solving
@options.reading(costs=True)
def locate(
    file: str,
    k: int | None,
    sites: str | None,
    fixed: str | None,
    p: float,
    method: str,
    reading: ReadOptions,
    writing: dict[str, Any],
    solving: dict[str, Any],
) -> None:
    """Choose k sites so that the busiest one's load is least.

    FILE is points, a cost matrix with a row per client, a long table of pairs, or an
    OR-Library or TSPLIB file.
    """
    from cbopt import location
    from cbopt.cli import display
    from cbopt.cli.outputs import Outputs, with_input
    from cbopt.io.costs import read_costs

    outputs = Outputs(**writing)
    outputs.check(file, sites)
    matrix, points = read_costs(file, reading, p=p, sites=sites)
    if (k := matrix.k if k is None else k) is None:
        raise InputError("Say how many sites to open with -k.")
    outputs.announce(matrix.notes, len(matrix.costs))
    names = [fixed] if fixed in matrix.sites else fixed.split(",") if fixed else []
    with display.progress() as progress:
        result = location.locate(
            matrix.costs,
            k,
            fixed=matrix.columns_of(names),
            method=method,
            progress=progress,
            **solving,
        )
    deliver(
        with_input(result, reading, p=p, has_sites_file=bool(sites)),
        matrix,
        points,
        outputs,
        "site",
    )


def deliver(
    result: "Result",
    matrix: "Matrix",
    points: "Points | None",
    outputs: "Outputs",
    noun: str,
    remarks: Sequence[str] = (),
) -> None:
    """Show and write a result in the user's own ids."""
    import numpy as np

    from cbopt.cli import display
    from cbopt.io.writer import write_labelled, write_table

    sites = result.sites
    assert sites is not None
    names = [matrix.sites[site] for site in sites]
    result = replace(
        result, details={**result.details, "site_ids": names, "client_ids": matrix.clients}
    )

    def write_rows(path: str) -> None:
        chosen = [names[label] for label in result.labels]
        if points:
            write_labelled(path, points.table, points.kept, noun, chosen, points.columns)
        else:
            paid = matrix.costs[np.arange(len(chosen)), sites[result.labels]]
            write_table(
                path,
                ["job" if noun == "machine" else "client", noun, "cost"],
                [matrix.clients, chosen, paid],
            )

    def draw() -> Any:
        from cbopt import plots

        if points is None or matrix.places is None:
            return plots.schedule(result, matrix.costs, names=names)
        placed = replace(result, centers=matrix.places[sites], weights=points.weights)
        return plots.clusters(
            placed,
            points.coordinates,
            metric=points.metric,
            names=[f"{at}: {name}" for at, name in enumerate(names)],
        )

    outputs.deliver(
        result, lambda: display.show_result(result, noun, names, remarks), write_rows, draw
    )
