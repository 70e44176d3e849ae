"""The enumerator on the command line: the flags of `cluster --method sampling`, and `pool`."""

import functools
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from cbopt.cli import options
from cbopt.cli.options import Command, flag, one_of
from cbopt.errors import InputError
from cbopt.io.options import ReadOptions

if TYPE_CHECKING:
    from cbopt.result import Result


def profile_flags(command: Command) -> Command:
    """Gives a command that has `--method` the argument `profile`: a `Profile`, or None."""

    @flag(
        "--profile", type=one_of("practical", "paper"), help="The constants of --method sampling."
    )
    @flag("--budget", type=int, help="The most tuples that --method sampling draws.")
    @flag(
        "--order",
        type=one_of("guided", "random"),
        help="Promising tuples first, or independent random ones.  [default: guided, or random "
        "with --profile paper]",
    )
    @flag(
        "--solver",
        type=one_of("scheme", "milp"),
        help="What assigns the points to each tuple: the approximation scheme, or the makespan "
        "model on --backend.  [default: scheme]",
    )
    @functools.wraps(command)
    def with_profile(**arguments: Any) -> None:
        from cbopt.paper.profiles import Profile

        flags = {name: arguments.pop(name) for name in ("profile", "budget", "order", "solver")}
        given = {name: value for name, value in flags.items() if value is not None}
        if given and arguments["method"] != "sampling":
            raise InputError(f"--{next(iter(given))} applies only to --method sampling.")
        profile = Profile(base=given.pop("profile", "practical"), **given) if given else None
        command(**arguments, profile=profile)

    return with_profile


def remarks(result: "Result") -> list[str]:
    """What the enumerator did, if the result is its own."""
    details, backend = result.details, result.parameters.get("backend")
    if "drawn" not in details:
        return []
    is_modelled = details.get("solver") == "milp"
    solver = f"the makespan model on {backend}" if is_modelled and backend else "the scheme"
    capped = details.get("capped")
    return [
        f"Tuples         {details['drawn']:,} drawn, {details['rejected']:,} rejected, "
        f"{details['solved']:,} solved"
        + f" by {solver}" * bool(backend or not is_modelled)
        + (f" ({capped:,} of them cut short)" if capped else ""),
        f"Within 1+eps   {details['guarantee'] or 'not guaranteed'}",
    ]


@options.command()
@click.argument("file")
@flag("-k", type=int, required=True, help="The number of centres.")
@flag("--tuples", type=int, default=20, help="How many tuples offer their centres to the pool.")
@flag("-p", type=float, default=2, help="Cost is distance^p: 2 for means, 1 for medians.")
@options.writing
@flag("--method", type=one_of("auto", "milp", "exact"), default="milp", help="As for locate.")
@options.solving
@options.reading(rules=False)
def pool(
    file: str,
    reading: ReadOptions,
    writing: dict[str, Any],
    solving: dict[str, Any],
    **problem: Any,
) -> None:
    """Choose k of the enumerator's centres by the paper's ILP.

    FILE is a table of points. The centres of some good tuples are pooled as candidate sites. With
    more than some dozens of points, give a --time-limit.
    """
    from cbopt.cli import display, rows, summary
    from cbopt.cli.answers import Answer
    from cbopt.cli.outputs import Outputs, with_input
    from cbopt.io.points import read_points
    from cbopt.sampling import locate_on_pool

    outputs = Outputs(**writing)
    outputs.check(file)
    points = read_points(file, reading)
    if points.metric != "euclidean":
        raise InputError(
            "The enumerator needs Euclidean points, and these are places; pass --metric euclidean "
            "to take their degrees as plain numbers, or use cbopt locate."
        )
    outputs.announce(points.table.notes, len(points.table), points)
    result = display.watched(
        locate_on_pool, points.coordinates, weights=points.weights, **problem, **solving
    )

    picture, geometry = outputs.picture(points), {"metric": points.metric, "p": problem["p"]}
    on_points = replace(result, parameters={**result.parameters, **geometry})
    answer = Answer(on_points, "cluster", points)

    def show() -> None:
        sites = f"{len(result.details['pool']):,} sites from up to {problem['tuples']:,} tuples"
        remark = f"Pool           {sites}; the bound and the status hold for this pool only"
        summary.show(answer, [*picture.remarks(on_points), remark])

    outputs.deliver(
        with_input({"": result}, reading),
        show,
        lambda path: rows.write(path, {"": answer}),
        lambda: picture.draw(on_points),
        points,
    )
