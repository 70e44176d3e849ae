"""Whether a table holds points, a matrix of costs or a list of pairs. Each needs evidence."""

import itertools
import math
import re

import numpy as np

from cbopt.errors import InputError
from cbopt.io.formats.columns import Kind, count_pairs
from cbopt.io.formats.table import Table
from cbopt.io.inference.axes import stated_axes
from cbopt.io.inference.ids import is_id, may_be_id, spelling
from cbopt.io.options import LAYOUTS
from cbopt.io.vocabulary import CLIENT, COST, FEATURE, ID_NAME, PLAIN_COST, SITE, has_word
from cbopt.problem.validation import check_choice

_UNLIKE_SCALES = 30  # costs of the same clients at two sites rarely differ more, typically
_CORNER = rf"{CLIENT}|row|labels|unnamed"


def layout_of(table: Table, *, may_be_points: bool, has_sites: bool) -> tuple[str, str]:
    """One of `LAYOUTS`, and the evidence for it."""
    options, every = table.options, list(table.every)
    if options.layout:
        check_choice(options.layout, "layout", LAYOUTS)
        return options.layout, "--layout says so"
    if table.layout:
        return table.layout, "its format has no other"
    if has_sites or options.network:
        return "points", "it comes with sites or roads"
    if options.client or options.site or options.cost:
        return "long", "flags name the columns of a pair"
    if options.lat or options.lon or options.metric or options.pair or options.crs:
        return "points", "flags speak of coordinates"
    if table.distance or table.map_column is not None:
        return "points", "its format holds places"
    if is_square(table):
        return "matrix", "the columns are named after the rows"
    if _lists_pairs(table) and cost_columns(table):
        return "long", "two columns repeat while their pairs do not, and one is named as a cost"
    if stated_axes(table, every, None) or any(table[at].kind is Kind.SHAPES for at in every):
        return "points", "it has coordinates or geometry"
    if len(every) >= 3 and len(table.named(PLAIN_COST)) == 1:
        return "long", "just one column is named as a cost"
    if options.columns:
        return "points" if may_be_points else "matrix", "--columns lists what the command needs"
    if _lists_pairs(table):
        raise InputError(
            f"{table.source} may be a long table of pairs; pass --client, --site and --cost, or "
            "--layout matrix or points."
        )
    values = [at for at in every[bool(options.id) or labels_rows(table) :] if table[at].is_numeric]
    if not may_be_points:
        return "matrix", "the command can use nothing else"
    if _has_sites(table, values):
        return "matrix", "the columns read as sites"
    if len(values) <= 2 and not table.has_header:
        return "points", "it has no header, and no more than two columns of numbers"
    raise InputError(
        f"{table.source} could hold points or a cost matrix; pass --layout points or --layout "
        "matrix."
    )


def is_square(table: Table) -> bool:
    """Whether the columns are named after the rows."""
    return (
        table.has_header
        and len(table) == len(table.names) - 1 > 1
        and set(map(spelling, table[0].text)) == {spelling(name) for name in table.names[1:]}
    )


def labels_rows(table: Table) -> bool:
    """Whether the first column names the rows."""
    if len(table.names) == 1:
        return False
    if table[0].kind not in (Kind.NUMBERS, Kind.EMPTY) or is_square(table):
        return True
    if 0 in table.named(ID_NAME) or any(re.match(r"0\d+$", cell) for cell in table[0].sample):
        return True
    # The first column of a square matrix of distances can count 0, 1, 2 by chance.
    is_distances = len(table) == len(table.names) and not (
        table.values(0)[0] > 0 or table.values(1)[1] > 0
    )
    if not is_distances and (is_id(table, 0) or may_be_id(table, 0)):
        raise InputError(
            f"The first column of {table.source} may be ids or costs; pass --id 1, or list the "
            "costs with --columns."
        )
    return False


def cost_columns(table: Table) -> list[int]:
    return [at for at in table.worded(COST) if table[at].kind in (Kind.NUMBERS, Kind.MIXED)]


def _lists_pairs(table: Table) -> bool:
    """Whether two columns of keys both repeat, while their pairs do not."""
    named = table.worded(CLIENT), table.worded(SITE)
    keys = [
        at
        for at in range(min(len(table.names), 5))
        if at not in cost_columns(table) and _is_key(table, at)
    ]
    for one, other in itertools.combinations(keys, 2) if len(table.names) > 2 else ():
        first, second = table[one].codes, table[other].codes
        sizes, rows = (int(first.max()) + 1, int(second.max()) + 1), len(table)
        if max(sizes) == rows or count_pairs(first, second) < 0.9 * rows:
            continue
        is_named = any(a in named[0] and b in named[1] for a, b in ((one, other), (other, one)))
        is_text = not (table[one].is_numeric or table[other].is_numeric)
        in_runs = (
            min(
                np.count_nonzero(np.diff(each)) + 1 - size
                for each, size in zip((first, second), sizes, strict=True)
            )
            == 0
        )
        is_narrow = len(table.names) <= 4 and max(sizes) <= rows / 2
        if (
            is_named
            or is_narrow
            or (
                (is_text or in_runs)
                and math.prod(sizes) <= 2 * rows
                and min(sizes) > 1
                and rows > 4
            )
        ):
            return True
    return False


def _is_key(table: Table, column: int) -> bool:
    return not table[column].is_numeric or all(map(str.isdecimal, table[column].filled))


def _has_sites(table: Table, columns: list[int]) -> bool:
    """Whether the numeric columns read as sites, where they could be the features of points."""
    names = [table.header[at].strip() for at in columns]
    if table.has_header and has_word(table.names[0] or "row", _CORNER) and columns[:1] != [0]:
        return not any(has_word(name, FEATURE) for name in names)
    if sum(has_word(name, SITE) and len(name) > 1 for name in names) * 2 > len(names):
        return True
    if not names or sum(has_word(name, FEATURE) for name in names) * 2 >= len(names):
        return False
    typical = [
        np.median(each[each > 0]) for each in map(table.values, columns[:50]) if (each > 0).any()
    ]
    finite = [size for size in typical if size < math.inf]
    if finite and max(finite) > _UNLIKE_SCALES * min(finite):
        return False
    has_classes = any(
        table[at].kind is Kind.TEXT and len(set(table[at].text)) <= len(table) / 2
        for at in (0, len(table.names) - 1)
    )
    is_compass = {name.lower() for name in names} == {"east", "north"}
    are_proper_names = columns[0] > 0 and all(
        name[:1].isupper() or name[-1:].isdigit() for name in names
    )
    return not has_classes and (
        len(columns) == len(table) or len(columns) > 3 or (are_proper_names and not is_compass)
    )
