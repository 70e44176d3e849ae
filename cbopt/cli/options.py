"""Flags that several commands share. A group of them reaches the command as one argument."""

import functools
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from cbopt.io.options import LAYOUTS, ReadOptions

Command = Callable[..., None]
Decorator = Callable[[Command], Command]

_FILE_FLAGS = [
    click.option("--drop-missing", is_flag=True, help="Skip and count rows with a missing value."),
    click.option("--header/--no-header", default=None, help="Whether the first row holds names."),
    click.option(
        "--skip-rows",
        type=click.IntRange(0),
        default=0,
        metavar="N",
        help="Lines to ignore at the top.",
    ),
    click.option("--delimiter", metavar="CHAR", help="A character, or tab or space."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="Such as cp1250 or shift_jis."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
]
_POINT_FLAGS = [
    click.option(
        "--columns", metavar="A,B", help="The columns to use, by name or position from 1."
    ),
    click.option("--lat", metavar="COL", help="Latitude in degrees; distances are then in km."),
    click.option("--lon", metavar="COL", help="Longitude in degrees."),
    click.option(
        "--metric",
        type=click.Choice(["euclidean", "haversine"]),
        help="Overrides what the columns' names suggest.",
    ),
    click.option("--id", metavar="COL", help="The column that names the rows."),
]
_WEIGHT_FLAG = click.option(
    "--weight", "--demand", "weight", metavar="COL", help="Multiplies each row's cost."
)
_COST_FLAGS = [
    click.option(
        "--layout", type=click.Choice(LAYOUTS), help="What FILE holds, where it is unclear."
    ),
    click.option(
        "--client", "--origin", "client", metavar="COL", help="A long table's clients or jobs."
    ),
    click.option(
        "--site", "--destination", "site", metavar="COL", help="A long table's sites or machines."
    ),
    click.option("--cost", metavar="COL", help="A long table's costs."),
]

as_json = click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="Print the result as JSON, and nothing else, on standard output.",
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="A Dask scheduler to spread the work over."
)
backend = click.option(
    "--backend", default="highs", show_default=True, metavar="NAME", help="See `cbopt backends`."
)


def _grouped(name: str, flags: list[Any], keys: list[str], build: Callable[..., Any]) -> Decorator:
    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def regrouped(**arguments: Any) -> None:
            group = build(**{key: arguments.pop(key) for key in keys if key in arguments})
            command(**arguments, **{name: group})

        decorated: Command = regrouped
        for flag in reversed(flags):
            decorated = flag(decorated)
        return decorated

    return decorate


def reading(*, weights: bool = True, costs: bool = False) -> Decorator:
    """Gives the command `reading`, a `ReadOptions`."""
    flags = [*_POINT_FLAGS, *[_WEIGHT_FLAG] * weights, *_COST_FLAGS * costs, *_FILE_FLAGS]
    return _grouped("reading", flags, [each.name for each in fields(ReadOptions)], ReadOptions)


solving = _grouped(
    "solving",
    [
        click.option(
            "--time-limit",
            type=float,
            metavar="SECONDS",
            help="Keep improving for this long, or until a proof.",
        ),
        click.option(
            "--seed", type=int, default=0, show_default=True, help="Fixes every random choice."
        ),
        click.option("--threads", type=int, help="The most to use.  [default: all cores]"),
        backend,
    ],
    ["time_limit", "seed", "threads", "backend"],
    dict,
)

writing = _grouped(
    "writing",
    [
        click.option(
            "-o",
            "--output",
            metavar="OUT",
            help="A result (.json), or labelled rows (.csv, .tsv, .xlsx, .parquet).",
        ),
        click.option("--plot", metavar="PNG", help="Draw the groups and their loads."),
        as_json,
    ],
    ["output", "plot", "as_json"],
    dict,
)
