"""Flags that several commands share. A group of them reaches the command as one argument."""

import functools
from collections import Counter
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from cbopt.cli.series import Series, counts
from cbopt.io.options import FURTHER_TABLES, LAYOUTS, PAIR_ORDERS, ReadOptions

Command = Callable[..., None]
Decorator = Callable[[Command], Command]

flag = functools.partial(click.option, show_default=True)


def one_of(*choices: str) -> "click.Choice[str]":
    return click.Choice(choices)


def _amount(text: Any) -> float | str:
    """A plain number, or the text of one with a unit."""
    try:
        return float(text)
    except ValueError:
        return str(text)


# The flags of one table, by their field. Each further table has them under its own prefix.
_OF_FILE: dict[str, dict[str, Any]] = {
    "drop_missing": {"is_flag": True, "help": "Skip and count rows with a missing value."},
    "header": {"default": None, "help": "Whether the first row holds names."},
    "skip_rows": {
        "type": click.IntRange(0),
        "default": 0,
        "metavar": "N",
        "help": "Lines to ignore at the top.",
    },
    "delimiter": {"metavar": "CHAR", "help": "A character, or tab or space."},
    "decimal": {"type": one_of(".", ","), "help": "The decimal mark."},
    "encoding": {"metavar": "NAME", "help": "Such as cp1250 or shift_jis."},
    "sheet": {"metavar": "NAME", "help": "The sheet of a workbook."},
    "layer": {
        "metavar": "NAME",
        "help": "The layer of a GeoPackage, or one of several shapefiles.",
    },
}
_OF_COLUMNS: dict[str, dict[str, Any]] = {
    "columns": {"metavar": "A,B", "help": "The columns to use, by name or position from 1."},
    "lat": {"metavar": "COL", "help": "Latitude in degrees; distances are then in km."},
    "lon": {"metavar": "COL", "help": "Longitude in degrees."},
    "pair": {"type": one_of(*PAIR_ORDERS), "help": "The order of two coordinates in one cell."},
    "crs": {"metavar": "EPSG:N", "help": "The reference system, where the file states none."},
    "northing": {"metavar": "COL", "help": "The coordinate that runs north, if it is called x."},
    "unit": {
        "multiple": True,
        "metavar": "[COL=]UNIT",
        "help": "The unit of COL, or of the costs or coordinates, such as min or km.",
    },
    "id": {"metavar": "COL", "help": "The column that names the rows."},
}


def _table_flag(name: str, table: str = "", prefixes: tuple[str, ...] = ("",)) -> Any:
    """The flag of the first table, or that of a further one, which its own help sums up."""
    dashed = name.replace("_", "-")
    spellings = [
        f"--{prefix}{dashed}" + f"/--{prefix}no-{dashed}" * (name == "header")
        for prefix in prefixes
    ]
    field = f"{table}_{name}" if table else name
    return flag(*spellings, field, hidden=bool(table), **(_OF_FILE | _OF_COLUMNS)[name])


_FILE_FLAGS = [
    *map(_table_flag, _OF_FILE),
    flag(
        "--as-written",
        is_flag=True,
        help="Convert no unit, join no ids, and take doubtful numbers as they stand.",
    ),
    flag(
        "--explain", is_flag=True, help="Say what each column is taken for, and on what evidence."
    ),
]
_POINT_FLAGS = [
    *map(_table_flag, _OF_COLUMNS),
    flag(
        "--metric",
        type=one_of("euclidean", "haversine"),
        help="Overrides what the columns' names suggest.",
    ),
    flag(
        "--current",
        metavar="COL",
        help="Each row's group or site today, to compare with and to keep the names of. An empty "
        "cell is a new row.",
    ),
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
    flag(
        "--unreachable",
        type=float,
        metavar="N",
        help="This cost or length means that there is no way.",
    ),
]
_ROAD_FLAGS = [
    flag("--network", metavar="EDGES", help="Distances follow these roads, from site to row."),
    flag("--ends", metavar="FROM,TO", help="The columns of EDGES that hold each edge's nodes."),
    flag("--length", metavar="COL", help="The column of EDGES that holds a length or a time."),
    flag("--reverse-length", metavar="COL", help="The same from TO to FROM; negative if closed."),
    flag(
        "--crossings",
        type=one_of("join", "bridge"),
        help="What lines are that cross without a vertex.",
    ),
    flag("--one-way", metavar="all|none|COL", help="Which edges lead from FROM to TO only."),
    flag("--nodes", metavar="NODES", help="The nodes' coordinates, so that places snap to them."),
    flag("--node", metavar="COL", help="Each row's own node, in place of coordinates."),
]
_RULE_FLAGS = [
    flag(
        "--at-most",
        multiple=True,
        metavar="[COL=]N",
        help="Limits each group's size, or its sum of COL. N may be a column of sites' limits.",
    ),
    flag("--at-least", multiple=True, metavar="[COL=]N", help="The same from below."),
    flag("--within", multiple=True, metavar="[COL=]5%", help="The same, as a band about the mean."),
    flag(
        "--reach", type=_amount, metavar="N", help="The farthest that a row may be from its centre."
    ),
    flag("--pin", metavar="COL", help="Each row's cluster or site; empty where it is free."),
    flag("--connected", is_flag=True, help="Keeps each group in one piece."),
    flag(
        "--neighbours",
        "--neighbors",
        "neighbours",
        metavar="FILE",
        help="The same, by a table with two rows' ids in each row, or a GAL or GWT file.",
    ),
    flag(
        "--tolerance",
        type=_amount,
        metavar="N",
        help="Polygons or lines this near each other touch, as in 5m.",
    ),
    flag("--together", metavar="COL", help="Rows with one label in COL share a group."),
    flag("--apart", metavar="COL", help="Rows with one label in COL are in different groups."),
    flag(
        "--max-moves",
        type=click.IntRange(0),
        metavar="N",
        help="The most rows that may leave their --current group.",
    ),
    flag("--service", metavar="COL", help="Is added to each row's cost, whatever the distance."),
    flag(
        "--shares",
        metavar="A,B|COL",
        help="Each load counts over its group's share: a list, or a column of the sites.",
    ),
]
_RANKING_FLAGS = [
    flag(
        "--then",
        type=click.Choice(("total", "moves", "cut_edges"), case_sensitive=False),
        help="What to make least once the heaviest load is held.",
    ),
    flag(
        "--slack", metavar="2%", help="The heaviest load may be this much higher, if --then gains."
    ),
    flag(
        "--max-load",
        metavar="N",
        help="A budget for every load, within which --then is made least. Without -k, it asks for "
        "the fewest groups.",
    ),
]

_FURTHER = "Further tables"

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
        further = [it for it in self.get_params(ctx) if getattr(it, "section", "") == _FURTHER]
        if layers := [it.opts[0] for it in further if it.opts[0].endswith("-layer")]:
            with formatter.section(_FURTHER):
                formatter.write_text(
                    "Each has the flags for reading a file under its own prefix, as in "
                    f"{', '.join(layers)}. A table of places also has those for its columns."
                )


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
    *,
    weights: bool = True,
    costs: bool = False,
    rules: bool = True,
    ranking: bool = True,
    second: tuple[str, ...] = (),
) -> Decorator:
    """Gives the command `reading`, a `ReadOptions`. `second` names the flag of a second table."""
    sections = {
        "After the heaviest load": _RANKING_FLAGS * (rules and ranking),
        "Rules": _RULE_FLAGS * rules,
        "Columns": _POINT_FLAGS + [_WEIGHT_FLAG] * weights,
        "Tables of costs": _COST_FLAGS * costs,
        "Roads": _ROAD_FLAGS * costs,
        "Reading the file": _FILE_FLAGS,
    }
    further = {"second": second, "network": ("network",) * costs, "nodes": ("nodes",) * costs}
    for table, names in (further | {"neighbours": ("neighbours", "neighbors") * rules}).items():
        prefixes = tuple(f"{name}-" for name in names)
        for name in FURTHER_TABLES[table] if names else ():
            sections.setdefault(_FURTHER, []).append(_table_flag(name, table, prefixes))
    return _grouped("reading", sections, [each.name for each in fields(ReadOptions)], ReadOptions)


def series(k_help: str = "") -> Decorator:
    """Gives the command `series`, a `Series`. It has -k if there is help for that."""
    k = flag("-k", metavar="K", help=f"{k_help} Several, as 2,4 or 2..10, give a row for each.")
    frontier = flag(
        "--frontier",
        is_flag=True,
        help="A table of plans, from the least heaviest load to the least total or --then.",
    )
    return _grouped(
        "series",
        {"Options": [k] * bool(k_help) + [frontier]},
        ["k", "frontier"],
        lambda frontier, k=None: Series(None if k is None else counts(k), frontier),
    )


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
