"""The commands that work on a cost matrix: assign and locate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from cbopt.cli import options
from cbopt.cli.options import flag, one_of
from cbopt.errors import InputError
from cbopt.io.options import ReadOptions

if TYPE_CHECKING:
    from cbopt.cli.outputs import Outputs
    from cbopt.io.building.matrix import Matrix
    from cbopt.io.building.points import Points
    from cbopt.result import Result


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
@options.writing
@flag("--method", type=one_of("auto", "exact", "lp", "milp", "scheme"), default="auto")
@flag("--eps", type=float, help="The accuracy of --method scheme.  [default: 0.1]")
@options.solving
@options.reading(costs=True, second=("centers",))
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
    import cbopt
    from cbopt.cli import display
    from cbopt.cli.outputs import Outputs, with_input
    from cbopt.io.costs import read_costs

    outputs, power = Outputs(**writing), (2 if centers else 1) if p is None else p
    outputs.check(file, centers, *reading.files)
    matrix, points = read_costs(
        file, reading, p=power, sites=centers, may_be_points=False, in_full=True
    )
    outputs.announce(matrix.notes, len(matrix.costs), points, matrix)
    result = display.watched(
        cbopt.assign, matrix.named_costs(), rules=matrix.rules, **problem, **solving
    )
    result = with_input(result, reading, p=power, has_sites_file=bool(centers))
    deliver(result, matrix, points, outputs, "center" if centers else "machine")


@options.command()
@click.argument("file")
@flag("-k", type=int, help="The number of sites to open; an OR-Library file states its own.")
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
    import cbopt
    from cbopt.cli import display
    from cbopt.cli.outputs import Outputs, with_input
    from cbopt.io.costs import read_costs

    outputs = Outputs(**writing)
    outputs.check(file, sites, *reading.files)
    matrix, points = read_costs(file, reading, p=p, sites=sites, in_full=True)
    if (k := matrix.k if k is None else k) is None:
        raise InputError("Say how many sites to open with -k.")
    names = [fixed] if fixed in matrix.sites else fixed.split(",") if fixed else []
    must_open = matrix.columns_of(names)
    outputs.announce(matrix.notes, len(matrix.costs), points, matrix)
    result = display.watched(
        cbopt.locate,
        matrix.named_costs(),
        k,
        fixed=must_open,
        rules=matrix.rules,
        method=method,
        **solving,
    )
    result = with_input(result, reading, p=p, has_sites_file=bool(sites))
    deliver(result, matrix, points, outputs, "site")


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
    from cbopt.cli.rows import write_points
    from cbopt.io.writers.tables import write_table

    sites = result.sites
    assert sites is not None
    names = [matrix.sites[site] for site in sites]
    result = replace(
        result, details={**result.details, "site_ids": names, "client_ids": matrix.clients}
    )

    def write_rows(path: str) -> None:
        chosen = [names[label] for label in result.labels]
        if points:
            write_points(path, points, noun, chosen)
        else:
            paid = matrix.data[np.arange(len(chosen)), sites[result.labels]]
            header = ["job" if noun == "machine" else "client", noun, "cost"]
            write_table(path, header, [matrix.clients, chosen, paid])

    def show() -> None:
        display.show_result(result, noun, names, [*picture.remarks(result), *remarks])

    picture = outputs.picture(points, matrix)
    outputs.deliver(result, show, write_rows, lambda: picture.draw(result), points)
