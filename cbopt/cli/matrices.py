"""The commands that work on a cost matrix: assign and locate."""

from dataclasses import replace
from typing import Any

import click

from cbopt.cli import options
from cbopt.cli.options import flag, one_of
from cbopt.cli.series import Series
from cbopt.io.options import ReadOptions


@options.command()
@click.argument("file")
@flag(
    "--centers",
    "--centres",
    "centers",
    metavar="FILE",
    help="The centres, where FILE holds points.",
)
@flag("-p", type=float, help="Cost is distance^p.  [default: 2 for points, or else 1]")
@options.series()
@options.writing
@flag("--method", type=one_of("auto", "exact", "lp", "milp", "scheme"), default="auto")
@flag("--eps", type=float, help="The accuracy of --method scheme.  [default: 0.1]")
@options.solving
@options.reading(costs=True, second=("centers",))
def assign(
    file: str,
    centers: str | None,
    p: float | None,
    series: Series,
    reading: ReadOptions,
    writing: dict[str, Any],
    solving: dict[str, Any],
    **problem: Any,
) -> None:
    """Assign jobs to machines, or points to given centres.

    FILE is a cost matrix with a row per job, a long table of pairs, a Fanjul-Ruiz instance,
    or points.
    """
    import cbopt
    from cbopt.cli.answers import deliver
    from cbopt.cli.outputs import Outputs, with_input
    from cbopt.io.costs import read_costs

    series.check(reading, needs_k=False)
    outputs, power = Outputs(**writing, series=series), (2 if centers else 1) if p is None else p
    outputs.check(file, centers, *reading.files)
    matrix, points = read_costs(
        file, reading, p=power, sites=centers, may_be_points=False, in_full=True
    )
    outputs.announce(matrix.notes, len(matrix.clients), points, matrix)
    arguments = {"rules": matrix.rules, **matrix.objective, **problem, **solving}
    results = series.solved(
        cbopt.assign, matrix.named_costs(), len(matrix.sites), "machines", **arguments
    )
    results = with_input(results, reading, p=power, has_sites_file=bool(centers))
    deliver(results, outputs, "center" if centers else "machine", points, matrix)


@options.command()
@click.argument("file")
@options.series("The number of sites to open; an OR-Library file states its own.")
@flag(
    "--sites",
    metavar="FILE",
    help="Candidate sites, where FILE holds points.  [default: the points]",
)
@flag("--fixed", metavar="ID,ID", help="Sites that must open.")
@flag("-p", type=float, default=1, help="Cost is distance^p.")
@options.writing
@flag("--method", type=one_of("auto", "milp", "exact"), default="auto")
@options.solving
@options.reading(costs=True, second=("sites",))
def locate(
    file: str,
    series: Series,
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
    import cbopt
    from cbopt.cli.answers import deliver
    from cbopt.cli.outputs import Outputs, with_input
    from cbopt.io.costs import read_costs

    outputs = Outputs(**writing, series=series)
    outputs.check(file, sites, *reading.files)
    matrix, points = read_costs(file, reading, p=p, sites=sites, in_full=True)
    if series.k is None and (reading.max_load is None or series.frontier):
        series = replace(series, k=matrix.k)
    series.check(reading, needs_k=True)
    names = [fixed] if fixed in matrix.sites else fixed.split(",") if fixed else []
    arguments = {"fixed": matrix.columns_of(names), "rules": matrix.rules, "method": method}
    outputs.announce(matrix.notes, len(matrix.clients), points, matrix)
    arguments |= matrix.objective | solving
    results = series.solved(
        cbopt.locate, matrix.named_costs(), len(matrix.sites), "sites", **arguments
    )
    results = with_input(results, reading, p=p, has_sites_file=bool(sites))
    deliver(results, outputs, "site", points, matrix)
