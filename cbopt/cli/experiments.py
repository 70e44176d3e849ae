"""The command that compares solvers."""

from pathlib import Path
from typing import Any

import click

from cbopt.cli import options
from cbopt.cli.options import flag, one_of
from cbopt.io.options import LAYOUTS


@click.command()
@click.argument("files", nargs=-1, required=True)
@flag(
    "--problem",
    type=one_of("assign", "locate", "cluster"),
    help="What data files pose.  [default: locate with -k, or else assign]",
)
@flag("-k", type=int, help="The number of sites or clusters.")
@flag("-p", type=float, help="Cost is distance^p.")
@flag("--layout", type=click.Choice(LAYOUTS), help="What data files hold, where it is unclear.")
@flag(
    "--formulations",
    metavar="A,B",
    help="makespan, facility_location, p_median or model, with +strengthen or +relax.",
)
@flag("--methods", metavar="A,B", help="Such as auto,exact.")
@flag("--backends", metavar="A,B", help="[default: highs]")
@flag("--seeds", metavar="0,1", help="[default: 0]")
@flag("--time-limit", type=float, metavar="SECONDS", help="For each run.  [default: 60]")
@flag("--threads", type=int, help="For each run.  [default: 1]")
@flag(
    "-o", "--output", metavar="OUT.csv", help="The table, written as it grows; a rerun resumes it."
)
@flag("--plot", metavar="PNG", help="Draw a performance profile.")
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

    is_experiment = len(files) == 1 and is_experiment_file(Path(files[0]))
    arguments = read_experiment(files[0]) if is_experiment else {"instances": list(files)}
    for name in ("formulations", "methods", "backends", "seeds"):
        flags[name] = flags[name] and [
            int(each) if each.strip().isdecimal() else each.strip()
            for each in flags[name].split(",")
        ]
    arguments |= {name: value for name, value in flags.items() if value is not None}
    if plot:
        check_plot_path(plot, files)
    with dask_client(scheduler) as client:
        table = display.watched(experiments.compare, **arguments, client=client)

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
        warning = "Runs marked ! contradict each other: one's bound rules out another's solution."
        display.say(warning, style="bold red")
