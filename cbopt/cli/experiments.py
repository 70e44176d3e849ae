"""The commands of a study: compare makes the table of runs, and report condenses it."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cbopt.cli import options
from cbopt.cli.options import flag, one_of
from cbopt.cli.series import counts
from cbopt.errors import InputError
from cbopt.io.options import ReadOptions

if TYPE_CHECKING:
    from cbopt.experiments.reports import Printed

_SETTINGS = ("backend", "gap", "threads", "time_limit")  # any other key is the solver's own
_PLOTS = {
    "plot": ("performance_profile",),
    "plot_quality": ("performance_profile", "quality"),
    "plot_solved": ("solved_over_time",),
    "plot_gap": ("gap_over_time",),
}


@options.command()
@click.argument("files", nargs=-1, required=True)
@flag(
    "--problem",
    type=one_of("assign", "locate", "cluster", "own"),
    help="What data files pose; own leaves the reading to your function.  [default: locate with "
    "-k, or else assign]",
)
@flag("-k", metavar="K", help="The number of sites or clusters, or several, as 2,4 or 2..10.")
@flag("-p", type=float, help="Cost is distance^p.")
@flag(
    "--formulations",
    metavar="A,B",
    help="makespan, facility_location, p_median or model, with +strengthen or +relax; or "
    "FILE.py:FUNCTION, which builds a model.",
)
@flag(
    "--methods",
    metavar="A,B",
    help="Such as auto, exact, sampling+milp or pool; or FILE.py:FUNCTION, which solves.",
)
@flag("--backends", metavar="A,B", help="[default: highs]")
@flag(
    "--configuration",
    "configurations",
    multiple=True,
    metavar="NAME:KEY=VALUE,...",
    help="A solver with settings: backend, gap, threads, time_limit, and the solver's own "
    "options. Give it once for each.",
)
@flag("--seeds", metavar="0,1", help="[default: 0]")
@flag("--time-limit", type=float, metavar="SECONDS", help="For each run.  [default: 60]")
@flag("--threads", type=int, help="For each run.  [default: 1]")
@flag("--known", metavar="FILE[:COL]", help="Known optima: a table, or a MIPLIB .solu file.")
@flag(
    "-o", "--output", metavar="OUT.csv", help="The table, written as it grows; a rerun resumes it."
)
@flag("--plot", metavar="PNG", help="Draw a performance profile.")
@options.as_json
@options.scheduler
@options.reading(costs=True)
def compare(
    files: tuple[str, ...],
    plot: str | None,
    as_json: bool,
    scheduler: str | None,
    reading: ReadOptions,
    **flags: Any,
) -> None:
    """Run solvers side by side, each under a hard limit.

    FILES are instances, folders or globs of them, or one experiment file (.toml) that lists them.
    """
    from cbopt import experiments
    from cbopt.cli import display
    from cbopt.cli.outputs import INTERRUPTED, check_plot_path, dask_client
    from cbopt.experiments.api import read_experiment
    from cbopt.experiments.reports import printed
    from cbopt.experiments.sources import is_experiment_file

    is_experiment = len(files) == 1 and is_experiment_file(Path(files[0]))
    arguments: Any = read_experiment(files[0]) if is_experiment else {"instances": list(files)}
    for name in ("formulations", "methods", "backends", "seeds"):
        flags[name] = flags[name] and [
            int(each) if each.strip().isdecimal() else each.strip()
            for each in flags[name].split(",")
        ]
    flags["k"] = flags["k"] and counts(flags["k"])
    flags["configurations"] = _configurations(flags["configurations"]) or None
    if given := reading.given():
        flags["reading"] = dict(arguments.get("reading", {})) | given
    arguments |= {name: value for name, value in flags.items() if value is not None}
    arguments["layout"] = reading.layout or arguments.get("layout")
    if plot:
        check_plot_path(plot, files)
    with dask_client(scheduler) as client, _showing_notes():
        table = display.watched(experiments.compare, **arguments, client=client)

    if as_json:
        click.echo(table.to_json(orient="records", double_precision=15))
    elif len(table):
        _show_runs(table)
        _show_summary(printed(experiments.summarize(table)), is_brief=True)
    if len(table):
        _draw(table, {"plot": plot})
    if pending := table.attrs["pending"]:
        advice = "the same command resumes" if flags["output"] else "with -o, it would resume"
        display.say(f"Stopped with {pending:,} of the runs to go; {advice}.", aside=True)
    if pending or table["contradicted"].any():
        raise SystemExit(INTERRUPTED if pending else 1)


@options.command()
@click.argument("files", nargs=-1, required=True, metavar="RUNS.csv...")
@flag(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    metavar="OUT",
    help="The summary, as .tex, .md or .csv. Give it once for each.",
)
@flag("--shift", type=float, default=1.0, metavar="SECONDS", help="Of the geometric means.")
@flag("--penalty", type=float, default=1.0, help="An unsolved run counts as this many time limits.")
@flag("--by", type=one_of("instance"), help="A row for each instance too.")
@flag("--columns", metavar="A,B", help="The measures to print, such as solved,time,gap.")
@flag("--plot", metavar="PNG", help="Draw a performance profile.")
@flag("--plot-quality", metavar="PNG", help="Draw a profile of the gaps to the best value.")
@flag("--plot-solved", metavar="PNG", help="Draw the instances solved over time.")
@flag("--plot-gap", metavar="PNG", help="Draw the mean gap over time.")
@options.as_json
def report(files: tuple[str, ...], outputs: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """Summarise tables from compare, for a paper."""
    from cbopt.cli import display
    from cbopt.cli.outputs import check_plot_path
    from cbopt.control.storage import saved_as
    from cbopt.experiments.reports import check_report_path, printed, write_report
    from cbopt.experiments.summary import runs_of, summarize

    plots = {name: flags.pop(name) for name in _PLOTS}
    columns = (stated := flags.pop("columns")) and [it.strip() for it in stated.split(",")]
    paths = [*outputs, *filter(None, plots.values())]
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise InputError("Two outputs have the same name.")
    for path in paths:
        (check_report_path if path in outputs else check_plot_path)(path, files)
    summary = summarize(table := runs_of(files), **flags)
    for path in outputs:
        write_report(summary, path, columns)
    _draw(table, plots)
    if as_json:
        click.echo(summary.to_json(orient="records", double_precision=15))
    else:
        _show_summary(printed(summary, columns), is_brief=False)
    for path in paths:
        display.say(f"Wrote {saved_as(path)}", aside=True)


def _configurations(stated: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    from cbopt.experiments.approaches import as_scalar

    configurations: dict[str, dict[str, Any]] = {}
    for text in stated:
        if not (parts := re.fullmatch(r"([^:=]+)(?::([^=,]+=.*)?)?", text)):
            raise InputError(f"--configuration takes NAME:KEY=VALUE,KEY=VALUE, unlike {text}.")
        if parts[1] in configurations:
            raise InputError(f"Two configurations are named {parts[1]!r}.")
        settings = configurations[parts[1]] = {}
        for pair in filter(None, re.split(r",(?![^\[]*\])", parts[2] or "")):
            key, _, value = map(str.strip, pair.partition("="))
            if not value:
                raise InputError(f"In --configuration {text}, {key} has no value.")
            into = settings if key in _SETTINGS else settings.setdefault("options", {})
            into[key] = as_scalar(value)
    return configurations


@contextmanager
def _showing_notes() -> Iterator[None]:
    """Each note is shown once, and at once: before a long study, not after it."""
    from cbopt.cli import display

    said: set[str] = set()

    class Aside(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if (note := record.getMessage()) not in said:
                said.add(note)
                display.say(note, aside=True)

    log, handler = logging.getLogger("cbopt.experiments"), Aside()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)


def _draw(table: Any, paths: dict[str, str | None]) -> None:
    for name, path in paths.items():
        if path:
            from cbopt.cli.outputs import save_figure
            from cbopt.plots import studies

            function, *arguments = _PLOTS[name]
            save_figure(getattr(studies, function)(table, *arguments), path)


def _show_runs(table: Any) -> None:
    from cbopt.cli import display
    from cbopt.io.runs import judged

    runs = list(judged(table).itertuples())
    columns = {
        "instance": [run.instance for run in runs],
        "approach": [run.approach for run in runs],
        "configuration": [run.configuration for run in runs],
        "status": [run.status + " !" * run.contradicted for run in runs],
        "seed": [run.seed for run in runs],
        "objective": [display.number(run.objective) for run in runs],
        "bound": [display.number(run.bound) for run in runs],
        "seconds": [display.number(round(run.seconds, 2)) for run in runs],
    }
    if table["seed"].eq(0).all():
        del columns["seed"]
    display.show_table(list(columns), zip(*columns.values(), strict=True), text_columns=range(4))
    display.say("")
    said: dict[str, list[Any]] = {}
    for run in runs:
        said.setdefault(run.message, []).append(run)
    for message, own in said.items():
        instances, entrants = (
            {getattr(run, it): 0 for run in own} for it in ("instance", "entrant")
        )
        if message:
            who = instances if len(instances) < len(entrants) else entrants
            display.say(f"{', '.join(who)}: {message}")
    for run in (run for run in runs if run.contradicted):
        display.say(f"! {run.instance}, {run.entrant}: {run.contradiction}.", style="bold red")
    if any(said) or table["contradicted"].any():
        display.say("")


def _show_summary(shown: "Printed", *, is_brief: bool) -> None:
    """Measures that do not fit the terminal go into a further table, or if brief, are left out."""
    from rich.console import Console

    from cbopt.cli import display

    header, rows, names, caption, notes = shown
    console, tables = Console(), [list(range(names))]
    widths = [3 + max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for at in range(names, len(header)):
        is_full = sum(widths[each] for each in [*tables[-1], at]) - 3 > console.width
        if console.is_terminal and is_full and len(tables[-1]) > names + 2:
            tables.append(list(range(names)))
        tables[-1].append(at)
    display.say(caption)
    for kept in tables[: 1 if is_brief else None]:
        cells = [[row[at] for at in kept] for row in [header, *rows]]
        display.show_table(cells[0], cells[1:], text_columns=range(names))
        display.say("")
    for title, note in notes.items():
        if not is_brief or title == "time":
            display.say(f"{title}: {note}.", style="dim")
    if is_brief:
        display.say("cbopt report defines every measure, and writes them for a paper.", style="dim")
