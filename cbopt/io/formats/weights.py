"""The neighbours of GeoDa and PySAL, as a row for each pair.

Both formats begin with the number of units, alone or as "0 count layer id_column". GAL then has two
lines for each unit: its id and its number of neighbours, and their ids. GWT has a line for each
pair: two ids and a weight.
"""

import re
from pathlib import Path

import numpy as np

from cbopt.errors import InputError
from cbopt.io.formats.columns import Column
from cbopt.io.formats.table import Table
from cbopt.io.formats.text import lines_of
from cbopt.io.source import Source

_HEAD = re.compile(r"\s*(?:\d+|0[ \t]+\d+[ \t]+\S.*[ \t](?P<key>\S+))[ \t]*[\r\n]")


def read_weights(text: str, source: Source) -> Table | None:
    """The pairs, if the text is GAL or GWT. Both columns are named after the file's id column."""
    if not (head := _HEAD.match(text)):
        return None
    lines = [words for line in lines_of(text[head.end() :]) if (words := line.split())]
    count = int(head[0].split()[bool(head["key"])])
    if lines and len(lines[0]) == 2:
        kind, pairs = "GAL", _listed_pairs(lines, count, source)
    elif lines and all(len(words) == 3 for words in lines):
        kind, pairs = "GWT", [words[:2] for words in lines]
    elif Path(source.path).suffix.lower() in (".gal", ".gwt"):
        raise InputError(f"{source} is neither a whole GAL file nor a whole GWT file.")
    else:
        return None
    source.note(f"Read {source} as a {kind} file of {count:,} units.")
    columns = [Column(head["key"] or "", cells) for cells in np.array(pairs, object).T]
    return Table.of_records(source, columns, layout="weights")


def _listed_pairs(lines: list[list[str]], count: int, source: Source) -> list[list[str]]:
    """A unit is also paired with itself, so that one without neighbours is still named."""
    pairs, units, rest = [], 0, iter(lines)
    for unit, *stated in rest:
        others = next(rest, []) if stated != ["0"] else []
        if stated != [str(len(others))]:
            raise InputError(
                f"The GAL file {source} does not list as many neighbours of {unit!r} as it states."
            )
        pairs += [[unit, other] for other in (unit, *others)]
        units += 1
    if units != count:
        raise InputError(f"The GAL file {source} states {count:,} units, and lists {units:,}.")
    return pairs
