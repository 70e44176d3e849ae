"""A table of roads: each edge's two nodes, its length, and which way it may be used."""

from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.errors import InputError
from cbopt.io.options import ReadOptions
from cbopt.io.points import read_table
from cbopt.io.table import Table
from cbopt.io.vocabulary import COST
from cbopt.problem.network import Network

_TAIL = r"(node)?(from|source|src|start|origin|tail|u|a|i|1)(node)?(id)?"
_HEAD = r"(node)?(to|target|dst|end|destination|head|v|b|j|2)(node)?(id)?"
_LENGTH = rf"{COST}|weight|len"
# OpenStreetMap's words: 1 is one way, -1 one way against the listed direction, and 0 both ways.
_WAYS = {"yes": 1, "true": 1, "1": 1, "-1": -1, "reverse": -1, "no": 0, "false": 0, "0": 0, "": 0}
_ASK = "Pass --one-way all if each row leads one way only, or --one-way none if all lead both ways."


class Edges(NamedTuple):
    tails: list[str]
    heads: list[str]
    lengths: Floats
    directed: Bools
    measure: str  # the name of the lengths
    notes: list[str]

    def network(self, **placing: Any) -> Network:
        return Network(self.tails, self.heads, self.lengths, directed=self.directed, **placing)


def read_edges(options: ReadOptions) -> Edges:
    """The file of --network."""
    own = ReadOptions(
        drop_missing=options.drop_missing, encoding=options.encoding, decimal=options.decimal
    )
    table = read_table(str(options.network), own)
    ends, ways = _end_columns(table, options.ends), _way_column(table, options.one_way)
    length = _length_column(table, options.length, [*ends, *ways])
    lengths, kept = table.checked_values([length], keys=ends)
    table.check_not_negative(lengths, kept, [length], "length")
    tails, heads = (np.array(table.text(at), object)[kept] for at in ends)
    if ways:
        way = _ways(table, ways[0])[kept]
        tails, heads = np.where(way < 0, heads, tails), np.where(way < 0, tails, heads)
        directed, how = way != 0, f"{table.listed(ways)} makes {np.count_nonzero(way):,} one-way"
    else:
        is_directed = _is_directed(table, options.one_way, set(zip(tails, heads, strict=True)))
        directed = np.full(len(tails), is_directed)
        how = "each leads one way" if is_directed else "each leads both ways"
    measure = table.listed([length])
    table.notes.append(
        f"Read {len(tails):,} edges of {table.source} from {table.listed(ends[:1])} to "
        f"{table.listed(ends[1:])}, with lengths in {measure}; {how}."
    )
    return Edges(list(tails), list(heads), lengths[:, 0], directed, measure, table.notes)


def _end_columns(table: Table, flagged: str | None) -> list[int]:
    if flagged:
        ends = [table.find(name, "--ends") for name in flagged.split(",")]
        if len(ends) != 2 or ends[0] == ends[1]:
            raise InputError(f"--ends takes two columns, as in from,to, not {flagged!r}.")
        return ends
    tails, heads = table.named(_TAIL), table.named(_HEAD)
    if len(tails) == len(heads) == 1:
        return tails + heads
    is_last_length = not table.has_header or table.worded(_LENGTH) == [2]
    if len(table.names) == 3 and is_last_length and set(table.text(0)) & set(table.text(1)):
        return [0, 1]
    raise InputError(
        f"It is unclear which columns of {table.source} hold an edge's nodes "
        f"({table.listed(range(len(table.names)))}); name them with --ends FROM,TO."
    )


def _length_column(table: Table, flagged: str | None, taken: list[int]) -> int:
    if flagged:
        return table.find(flagged, "--length")
    numeric = [at for at in range(len(table.names)) if at not in taken and table.is_numeric(at)]
    found = [at for at in numeric if not table.has_header or at in table.worded(_LENGTH)]
    if len(found) != 1:
        among = f" ({table.listed(found or numeric)})" * bool(numeric)
        raise InputError(
            f"It is unclear which column of {table.source} holds the lengths{among}; name it with "
            "--length."
        )
    return found[0]


def _way_column(table: Table, flagged: str | None) -> list[int]:
    if flagged in ("all", "none"):
        return []
    return [table.find(flagged, "--one-way")] if flagged else table.named("(is)?oneway")[:1]


def _ways(table: Table, column: int) -> Ints:
    cells = [cell.casefold().removesuffix(".0") for cell in table.text(column)]
    for row, cell in enumerate(cells):
        if cell not in _WAYS:
            raise InputError(
                f"{table.place(row, column)} has {cell!r}; write yes for one way, -1 for the "
                "other way, and no or nothing for both."
            )
    return np.array([_WAYS[cell] for cell in cells])


def _is_directed(table: Table, flagged: str | None, pairs: set[tuple[str, str]]) -> bool:
    """A table of one-way arcs lists a two-way road twice, and a table of roads lists it once."""
    if flagged:
        return flagged == "all"
    if hints := table.worded(r"dir(ect(ion|ed))?|bidirectional|(one|two)way"):
        raise InputError(
            f"Column {table.listed(hints[:1])} of {table.source} may say which edges are one-way; "
            "name it with --one-way, or pass --one-way all or --one-way none."
        )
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
    return twice > 0


def _makes_a_circuit(roads: list[tuple[str, str]]) -> bool:
    """Whether most nodes reach one another along the rows, as when each lane has its own nodes."""
    from scipy.sparse.csgraph import connected_components

    if not roads:
        return False
    tails, heads = zip(*roads, strict=True)
    arcs = Network(tails, heads, np.ones(len(roads)), directed=True).arcs
    pieces = connected_components(arcs, connection="strong")[1]
    return bool(2 * np.bincount(pieces).max() > len(pieces))
