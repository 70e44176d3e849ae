"""Flags that several commands share. A group of them reaches the command as one argument."""

import functools
from collections import Counter
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from cbopt.io.options import LAYOUTS, PAIR_ORDERS, ReadOptions

Command = Callable[..., None]
Decorator = Callable[[Command], Command]

flag = functools.partial(click.option, show_default=True)


def one_of(*choices: str) -> "click.Choice[str]":
    return click.Choice(choices)


_FILE_FLAGS = [
    flag("--drop-missing", is_flag=True, help="Skip and count rows with a missing value."),
    flag("--header/--no-header", default=None, help="Whether the first row holds names."),
    flag(
        "--skip-rows",
        type=click.IntRange(0),
        default=0,
        metavar="N",
        help="Lines to ignore at the top.",
    ),
    flag("--delimiter", metavar="CHAR", help="A character, or tab or space."),
    flag("--decimal", type=one_of(".", ","), help="The decimal mark."),
    flag("--encoding", metavar="NAME", help="Such as cp1250 or shift_jis."),
    flag("--sheet", metavar="NAME", help="The sheet of a workbook."),
    flag(
        "--layer", metavar="NAME", help="The layer of a GeoPackage, or one of several shapefiles."
    ),
]
_POINT_FLAGS = [
    flag("--columns", metavar="A,B", help="The columns to use, by name or position from 1."),
    flag("--lat", metavar="COL", help="Latitude in degrees; distances are then in km."),
    flag("--lon", metavar="COL", help="Longitude in degrees."),
    flag(
        "--metric",
        type=one_of("euclidean", "haversine"),
        help="Overrides what the columns' names suggest.",
    ),
    flag("--pair", type=one_of(*PAIR_ORDERS), help="The order of two coordinates in one cell."),
    flag("--crs", metavar="EPSG:N", help="The reference system, where the file states none."),
    flag("--id", metavar="COL", help="The column that names the rows."),
    flag("--current", metavar="COL", help="Each row's group or site today, to compare with."),
]
_WEIGHT_FLAG = flag(
    "--weight", "--demand", "weight", metavar="COL", help="Multiplies each row's cost."
)
_COST_FLAGS = [
    flag("--layout", type=click.Choice(LAYOUTS), help="What FILE holds, where it is unclear."),
    flag("--client", "--origin", "client", metavar="COL", help="A long table's clients or jobs."),
    flag(
        "--site", "--destination", "site", metavar="COL", help="A long table's sites or machines."
    ),
    flag("--cost", metavar="COL", help="A long table's costs."),
    flag(
        "--absent",
        type=one_of("forbid", "mirror"),
        help="A pair without a cost is forbidden, or costs as its reverse does and 0 to itself.",
    ),
]
_ROAD_FLAGS = [
    flag("--network", metavar="EDGES", help="Distances follow these roads, from site to row."),
    flag("--ends", metavar="FROM,TO", help="The columns of EDGES that hold each edge's nodes."),
    flag("--length", metavar="COL", help="The column of EDGES that holds a length or a time."),
    flag("--one-way", metavar="all|none|COL", help="Which edges lead from FROM to TO only."),
    flag("--nodes", metavar="NODES", help="The nodes' coordinates, so that places snap to them."),
    flag("--nodes-columns", metavar="ID,A,B", help="Its ids, and its axes in the order of FILE's."),
    flag("--node", metavar="COL", help="Each row's own node, in place of coordinates."),
]
_RULE_FLAGS = [
    flag(
        "--at-most",
        multiple=True,
        metavar="[COL=]N",
        help="Limits each group's size, or its sum of COL. N may be a column of the sites' table.",
    ),
    flag("--at-least", multiple=True, metavar="[COL=]N", help="The same from below."),
    flag("--within", multiple=True, metavar="[COL=]5%", help="The same, as a band about the mean."),
    flag(
        "--reach", type=float, metavar="N", help="The farthest that a row may be from its centre."
    ),
    flag("--pin", metavar="COL", help="Each row's cluster or site; empty where it is free."),
    flag("--connected", is_flag=True, help="Keeps each group in one piece."),
    flag(
        "--neighbours",
        "--neighbors",
        "neighbours",
        metavar="FILE",
        help="The same, by a table with two rows' ids in each row.",
    ),
    flag("--service", metavar="COL", help="Is added to each row's cost, whatever the distance."),
]
_SECOND_TABLE = {
    "sheet": "NAME",
    "columns": "A,B",
    "lat": "COL",
    "lon": "COL",
    "id": "COL",
    "layer": "NAME",
    "crs": "EPSG:N",
}

as_json = flag(
    "--json",
    "as_json",
    is_flag=True,
    help="Print the result as JSON, and nothing else, on standard output.",
)
scheduler = flag("--scheduler", metavar="ADDRESS", help="A Dask scheduler to spread the work over.")
backend = flag("--backend", default="highs", metavar="NAME", help="See `cbopt backends`.")


class _Command(click.Command):
    """Notes a repeated flag, and lists the flags in its help under the titles of their groups."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Click keeps the last value of a repeated flag, and would not say so."""
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(given).items():
            is_single = isinstance(option, click.Option) and not (option.multiple or option.is_flag)
            if is_single and count > 1 and not ctx.resilient_parsing:
                click.echo(f"{option.opts[0]} is given {count} times; the last counts.", err=True)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "Options"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


command = functools.partial(click.command, cls=_Command)


def _grouped(
    name: str, sections: dict[str, list[Any]], keys: list[str], build: Callable[..., Any]
) -> Decorator:
    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def regrouped(**arguments: Any) -> None:
            group = build(**{key: arguments.pop(key) for key in keys if key in arguments})
            command(**arguments, **{name: group})

        decorated: Any = regrouped
        for title, flags in reversed(sections.items()):
            for add_flag in reversed(flags):
                add_flag(decorated).__click_params__[-1].section = title
        return regrouped

    return decorate


def reading(
    *, weights: bool = True, costs: bool = False, rules: bool = True, second: tuple[str, ...] = ()
) -> Decorator:
    """Gives the command `reading`, a `ReadOptions`. `second` names the flag of a second table."""
    sections = {
        "Rules": _RULE_FLAGS * rules,
        "Columns": _POINT_FLAGS + [_WEIGHT_FLAG] * weights,
        "Tables of costs": _COST_FLAGS * costs,
        "Roads": _ROAD_FLAGS * costs,
        "Reading the file": _FILE_FLAGS,
    }
    for name, metavar in _SECOND_TABLE.items() if second else ():
        spellings, text = (f"--{each}-{name}" for each in second), f"--{name} for --{second[0]}."
        own = flag(*spellings, f"second_{name}", metavar=metavar, help=text)
        sections.setdefault(f"The file of {second[0]}", []).append(own)
    return _grouped("reading", sections, [each.name for each in fields(ReadOptions)], ReadOptions)


solving = _grouped(
    "solving",
    {
        "Solving": [
            flag(
                "--time-limit",
                type=float,
                metavar="SECONDS",
                help="Keep improving for this long, or until a proof.",
            ),
            flag("--seed", type=int, default=0, help="Fixes every random choice."),
            flag("--threads", type=int, help="The most to use.  [default: all cores]"),
            backend,
        ]
    },
    ["time_limit", "seed", "threads", "backend"],
    dict,
)

writing = _grouped(
    "writing",
    {
        "Output": [
            flag(
                "-o",
                "--output",
                "files",
                multiple=True,
                callback=lambda _context, _flag, paths: tuple(filter(None, dict.fromkeys(paths))),
                metavar="OUT",
                help="A result (.json), labelled rows (.csv, .tsv, .xlsx, .parquet) or a map "
                "(.geojson, .gpkg). Give it once for each.",
            ),
            flag(
                "--plot",
                metavar="FILE",
                help="Draw the groups and their loads, as .png, .svg, .pdf or an .html page.",
            ),
            flag(
                "--basemap",
                is_flag=True,
                help="Put a street map under a page, which then needs the network.",
            ),
            flag(
                "--territories",
                metavar="MAP",
                help="Also write each group as one shape, with its load (.geojson, .gpkg).",
            ),
            as_json,
        ]
    },
    ["files", "plot", "basemap", "territories", "as_json"],
    dict,
)
