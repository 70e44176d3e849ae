"""The commands that judge answers: verify and compare."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cbopt.cli import options
from cbopt.errors import InputError
from cbopt.io.options import LAYOUTS, ReadOptions

if TYPE_CHECKING:
    from cbopt.verification import Report


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="[RESULT] DATA")
@click.option(
    "--sites",
    "--centers",
    "sites",
    metavar="FILE",
    help="The file of sites or centres that the result was made with.",
)
@click.option(
    "--labels", metavar="COL", help="Score this column of DATA, made by any tool; give no RESULT."
)
@click.option(
    "-p", type=float, default=2, show_default=True, help="With --labels: cost is distance^p."
)
@options.as_json
@options.solving
@options.reading(costs=True)
def verify(
    files: tuple[str, ...],
    sites: str | None,
    labels: str | None,
    p: float,
    as_json: bool,
    reading: ReadOptions,
    solving: dict[str, Any],
) -> None:
    """Recheck a result from the data, or score any labels.

    DATA is read as it was for RESULT, unless a flag says otherwise.
    """
    from cbopt.cli import display
    from cbopt.result import plain

    if len(files) != (1 if labels else 2):
        raise InputError("Give RESULT and DATA, or DATA and --labels COL.")
    report = (
        _score_column(files[0], labels, p, reading, solving)
        if labels
        else _recheck(files[0], files[1], sites, reading)
    )
    if as_json:
        checks = [check._asdict() for check in report.checks]
        click.echo(
            json.dumps(
                plain({"ok": report.ok, "gap": report.gap, **vars(report), "checks": checks})
            )
        )
    else:
        for line in repr(report).splitlines():
            display.say(line, style="bold red" if line.startswith(("FAILED", "NOT")) else "")
    if not report.ok:
        raise SystemExit(1)


def _recheck(result_path: str, path: str, sites: str | None, reading: ReadOptions) -> "Report":
    from cbopt.io.costs import read_costs
    from cbopt.io.points import read_points
    from cbopt.result import Result
    from cbopt.verification import verify

    result = Result.load(result_path)
    stored = result.details.get("reading", {})
    kinds = {
        name: (str,) if default is None and name != "header" else (bool, int)
        for name, default in asdict(ReadOptions()).items()
    }
    if not isinstance(stored, dict) or not all(
        isinstance(value, kinds.get(name, ())) for name, value in stored.items()
    ):
        raise InputError(f"{result_path} is damaged: it does not say how its data was read.")
    reading = replace(ReadOptions(**stored), **reading.given())
    if result.problem == "cluster" or (
        result.problem == "bicriteria" and result.centers is not None
    ):
        points = read_points(path, reading)
        return verify(result, points.coordinates, weights=points.weights)
    if result.details.get("has_sites_file") and not sites:
        raise InputError(
            "This result was made with a file of sites or centres; pass it with --sites."
        )
    matrix = read_costs(
        path,
        reading,
        p=result.details.get("p", 1),
        sites=sites,
        may_be_points=result.problem == "locate",
    )[0]
    return verify(result, matrix.costs)


def _score_column(
    path: str, column: str, p: float, reading: ReadOptions, solving: dict[str, Any]
) -> "Report":
    import numpy as np

    from cbopt.cli import display
    from cbopt.io.points import read_points
    from cbopt.verification import verify

    points = read_points(path, reading, labels=column)
    labels = np.array(points.table.text(points.table.find(column, "--labels")))[points.kept]
    for note in points.table.notes:
        display.say(note, aside=True)
    with display.progress() as progress:
        return verify(
            labels,
            points.coordinates,
            weights=points.weights,
            p=p,
            metric=points.metric,
            progress=progress,
            **solving,
        )


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option(
    "--problem",
    type=click.Choice(["assign", "locate", "cluster"]),
    help="What data files pose.  [default: locate with -k, or else assign]",
)
@click.option("-k", type=int, help="The number of sites or clusters.")
@click.option("-p", type=float, help="Cost is distance^p.")
@click.option(
    "--layout", type=click.Choice(LAYOUTS), help="What data files hold, where it is unclear."
)
@click.option(
    "--formulations",
    metavar="A,B",
    help="makespan, facility_location, p_median or model, with +strengthen or +relax.",
)
@click.option("--methods", metavar="A,B", help="Such as auto,exact.")
@click.option("--backends", metavar="A,B", help="[default: highs]")
@click.option("--seeds", metavar="0,1", help="[default: 0]")
@click.option("--time-limit", type=float, metavar="SECONDS", help="For each run.  [default: 60]")
@click.option("--threads", type=int, help="For each run.  [default: 1]")
@click.option(
    "-o", "--output", metavar="OUT.csv", help="The table, written as it grows; a rerun resumes it."
)
@click.option("--plot", metavar="PNG", help="Draw a performance profile.")
@options.as_json
@options.scheduler
def compare(
    files: tuple[str, ...], plot: str | None, as_json: bool, scheduler: str | None, **flags: Any
) -> None:
    """Run solvers side by side, each in a process of its own.

    FILES are instances, or one experiment file (.toml) that lists them.
    """
    from cbopt import experiments
    from cbopt.cli import display
    from cbopt.cli.outputs import INTERRUPTED, check_plot_path, dask_client, save_figure
    from cbopt.experiments.api import is_experiment_file, read_experiment

    arguments = (
        read_experiment(files[0])
        if len(files) == 1 and is_experiment_file(Path(files[0]))
        else {"instances": list(files)}
    )
    for name in ("formulations", "methods", "backends", "seeds"):
        flags[name] = flags[name] and [
            int(each) if each.strip().isdecimal() else each.strip()
            for each in flags[name].split(",")
        ]
    arguments |= {name: value for name, value in flags.items() if value is not None}
    if plot:
        check_plot_path(plot, files)
    with dask_client(scheduler) as client, display.progress() as progress:
        table = experiments.compare(**arguments, client=client, progress=progress)

    if as_json:
        click.echo(table.to_json(orient="records", double_precision=15))
    else:
        _show_runs(table)
    if plot and len(table):
        from cbopt import plots

        save_figure(plots.performance_profile(table), plot)
    if table.attrs["pending"] or table["contradicted"].any():
        raise SystemExit(INTERRUPTED if table.attrs["pending"] else 1)


def _show_runs(table: Any) -> None:
    from cbopt.cli import display

    runs = list(table.itertuples())
    display.show_table(
        ["instance", "approach", "backend", "seed", "status", "objective", "bound", "seconds"],
        (
            (
                run.instance,
                run.approach,
                run.backend,
                run.seed,
                run.status + " !" * run.contradicted,
                display.number(run.objective),
                display.number(run.bound),
                display.number(round(run.build_seconds + run.solve_seconds, 2)),
            )
            for run in runs
        ),
        text_columns=(0, 1, 2, 4),
    )
    for message in dict.fromkeys(f"{run.backend}: {run.message}" for run in runs if run.message):
        display.say(message)
    if table["contradicted"].any():
        display.say(
            "Runs marked ! contradict each other: one's bound rules out another's solution.",
            style="bold red",
        )
