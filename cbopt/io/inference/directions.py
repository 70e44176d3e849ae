"""Which ways the edges of a table of roads lead."""

import numpy as np

from cbopt.arrays import Bools
from cbopt.errors import InputError
from cbopt.io.formats.table import Table
from cbopt.io.inference.ids import spelling
from cbopt.io.inference.schema import Role, Schema
from cbopt.problem.network import Network

# Whether an edge leads from its first node to its second, and whether from the second to the first.
_ALONG, _AGAINST, _BOTH, _CLOSED = (True, False), (False, True), (True, True), (False, False)
_YES, _NO = ("yes", "y", "true", "1", "ja", "oui", "si"), ("no", "n", "false", "0", "nein", "non")
_UNSTATED = dict.fromkeys(("", "unknown"), _BOTH)
_YES_OR_NO = dict.fromkeys(_YES, _ALONG) | dict.fromkeys(_NO, _BOTH) | _UNSTATED
_DIALECTS = {
    # OpenStreetMap's, and plain yes and no
    "yes or no": _YES_OR_NO
    | {"-1": _AGAINST, "reverse": _AGAINST, "reversed": _AGAINST, "alternating": _BOTH},
    "t or f": {"t": _ALONG, "f": _BOTH} | _UNSTATED,  # as PostgreSQL and R write true and false
    "F, T or B": {"f": _ALONG, "t": _AGAINST, "b": _BOTH} | _UNSTATED,  # Geofabrik's and HERE's
    "FT or TF": {"ft": _ALONG, "tf": _AGAINST, "b": _BOTH, "n": _CLOSED} | _UNSTATED,  # Esri's
    "words": dict.fromkeys(
        ("forward", "forwards", "oneway", "one way", "one-way", "in direction"), _ALONG
    )
    | dict.fromkeys(("backward", "backwards", "reverse", "in opposite direction"), _AGAINST)
    | dict.fromkeys(("both", "twoway", "two way", "two-way", "both directions"), _BOTH)
    | {"closed": _CLOSED}
    | _UNSTATED,
}
_HINTS = r"dir(ect(ion(ality)?|ed))?|bidirectional|(one|two)way"
_TWO_WAY = r"(is)?(bidirectional|bidir|twoway|bothways|undirected)"
_ASK = "Pass --one-way all if each row leads one way only, or --one-way none if all lead both ways."


def find_column(schema: Schema) -> None:
    """Give its role to the column that says which edges are one-way, if there is one."""
    table, flagged = schema.table, schema.table.options.one_way
    if flagged in ("all", "none") or schema.by_flag(Role.DIRECTION, flagged, "--one-way"):
        return
    if named := table.named(f"(is)?oneway(yn)?|einbahn(strasse)?|{_TWO_WAY}"):
        # osm2pgrouting writes codes of its own in one column, and words in another.
        readable = [at for at in named if _dialects(table, at)]
        schema.assign(Role.DIRECTION, (readable or named)[:1], "it is named so")
        return
    for at in table.worded(_HINTS):
        fitting = _dialects(table, at)
        if len(fitting) == 1 and fitting != ["yes or no"]:
            schema.assign(Role.DIRECTION, [at], "its name and its cells speak of directions")
            return


def stated_ways(schema: Schema) -> Bools:
    """For every row, whether it leads forward and whether backward."""
    table, at = schema.table, schema.of(Role.DIRECTION)[0]
    cells, fitting = _cells(table, at), _dialects(table, at)
    if not fitting:
        best = max(_DIALECTS.values(), key=lambda it: sum(cell in it for cell in cells))
        row = next(row for row, cell in enumerate(cells) if cell not in best)
        raise InputError(
            f"{table.place(row, at)} has {table[at].text[row]!r}; write yes for one way, -1 for "
            "the other way, and no or nothing for both."
        )
    if fitting == ["t or f", "F, T or B"] and at not in table.named(_TWO_WAY):
        raise InputError(
            f"In column {table.listed([at])} of {table.source}, T and F may be true and false, or "
            "the two directions of a line; write yes and no, or FT and TF."
        )
    ways = np.array([_DIALECTS[fitting[0]][cell] for cell in cells])
    if at in table.named(_TWO_WAY) and fitting[0] in ("yes or no", "t or f"):
        ways[:, 1] = ~ways[:, 1] | [not cell for cell in cells]
    return ways


def lead_both_ways(schema: Schema, tails: list[str], heads: list[str]) -> tuple[bool, str]:
    """For a table that does not say: arcs list a two-way road twice, and roads list it once."""
    table = schema.table
    if hints := table.worded(_HINTS):
        raise InputError(
            f"Column {table.listed(hints[:1])} of {table.source} may say which edges are one-way; "
            "name it with --one-way, or pass --one-way all or --one-way none."
        )
    pairs = set(zip(tails, heads, strict=True))
    roads = [(tail, head) for tail, head in pairs if tail != head]
    twice = sum((head, tail) in pairs for tail, head in roads)
    if 0 < twice < len(roads):
        raise InputError(
            f"{table.source} lists {twice // 2:,} roads in both directions and "
            f"{len(roads) - twice:,} in one. {_ASK}"
        )
    if not twice and _makes_a_circuit(roads):
        raise InputError(
            f"{table.source} lists each road once, yet its rows lead round the network as one-way "
            f"streets would. {_ASK}"
        )
    return not twice, "every road is listed " + ("in both directions" if twice else "once")


def _cells(table: Table, at: int) -> list[str]:
    column = table[at]
    return [
        "" if gap else spelling(cell) for cell, gap in zip(column.text, column.gaps, strict=True)
    ]


def _dialects(table: Table, at: int) -> list[str]:
    """Those that have a word for every cell."""
    used = set(_cells(table, at))
    return [name for name, words in _DIALECTS.items() if used <= words.keys()]


def _makes_a_circuit(roads: list[tuple[str, str]]) -> bool:
    """Whether most nodes reach one another along the rows, as when each lane has its own nodes."""
    from scipy.sparse.csgraph import connected_components

    if not roads:
        return False
    tails, heads = zip(*roads, strict=True)
    arcs = Network(tails, heads, np.ones(len(roads)), directed=True).arcs
    pieces = connected_components(arcs, connection="strong")[1]
    return bool(2 * np.bincount(pieces).max() > len(pieces))
