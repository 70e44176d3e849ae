"""A table of roads: each edge's two nodes or its line, its length, and the ways that it leads."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import chain, compress
from typing import Any

import numpy as np

from cbopt.arrays import Bools
from cbopt.errors import InputError
from cbopt.io.formats.columns import Kind
from cbopt.io.formats.maps import geometry_in, has_geopandas
from cbopt.io.formats.table import Table
from cbopt.io.inference import directions
from cbopt.io.inference.absent import FORBID, likely_mark, unreachable_as_inf
from cbopt.io.inference.ids import resolved, spelling
from cbopt.io.inference.rows import settle_rows
from cbopt.io.inference.schema import Role, Schema
from cbopt.io.units import dimension
from cbopt.io.vocabulary import COST
from cbopt.problem.axes import words
from cbopt.problem.network import listed_in_reverse

_NODE = r"(node)?({})(node|vertex|junction)?(id)?"
_TAIL = _NODE.format("from|von|source|src|start|origin|tail|init|u|a|i|1|f(?=node)")
_HEAD = _NODE.format("to|nach|target|dst|end|destination|head|term|v|b|j|2|t(?=node)")
_LENGTH = rf"{COST}|weight|len|impedance|mins?|traveltime"
_BACKWARD = r"reversed?|rev|r(?= cost)|back(wards?)?|bwd?|tf|ba|return|inbound|zuruck"
_FORWARD = r"forwards?|fwd?|ft|ab|out(bound)?|there|hin"


@dataclass(eq=False)
class EdgeSchema(Schema):
    """All is for the rows that count."""

    tails: list[str] = field(default_factory=list)  # empty where the lines make the nodes
    heads: list[str] = field(default_factory=list)
    lines: Any = None  # a GeoSeries, where they do
    forward: Bools = field(default_factory=lambda: np.zeros(0, bool))  # whether it leads that way
    backward: Bools = field(default_factory=lambda: np.zeros(0, bool))


def line_column(table: Table) -> int | None:
    found = [
        at
        for at in table.every
        if table[at].kind is Kind.SHAPES
        and any("LINESTRING" in it.upper() or it[:2] in ("00", "01") for it in table[at].filled)
    ]
    return found[-1] if found else None


def edge_schema(table: Table, known: Collection[str] = (), *, by_lines: bool = False) -> EdgeSchema:
    """`known` are the ids of a table of nodes. `by_lines` joins edges where their lines meet."""
    schema, shapes = EdgeSchema.flagged(table), line_column(table)
    if by_lines:
        assert shapes is not None
        schema.assign(Role.SHAPES, keys := [shapes], "its cells are lines")
    else:
        schema.assign(Role.NODE, *_end_columns(table))
        keys = schema.of(Role.NODE)
    directions.find_column(schema)
    columns = _length_columns(schema)
    lengths, is_open = _lengths(schema, columns)
    settle_rows(schema, list(zip(columns, lengths.T, strict=True)), keys, known)
    kept = table.kept
    lines = None
    if shapes is not None and (by_lines or has_geopandas()):
        lines = geometry_in(table, shapes)[kept]
    if by_lines:
        schema.lines = lines
    else:
        tails, heads = (list(compress(table[at].text, kept)) for at in keys)
        schema.tails, schema.heads = _node_ids(table, tails, heads, known)
    _settle_ways(schema, is_open[kept], lines)
    return schema


def names_nodes(table: Table) -> bool:
    return bool(table.options.ends or (table.named(_TAIL) and table.named(_HEAD)))


def names_in_edges(table: Table) -> set[str]:
    """The ids by which the edges call their nodes, as they are written."""
    ends = (table[at] for at in _end_columns(table)[0])
    return {cell for column in ends for cell in compress(column.text, ~column.gaps)}


def _end_columns(table: Table) -> tuple[list[int], str]:
    if flagged := table.options.ends:
        ends = [table.find(name, "--ends") for name in flagged.split(",")]
        if len(ends) != 2 or ends[0] == ends[1]:
            raise InputError(f"--ends takes two columns, as in from,to, not {flagged!r}.")
        return ends, "--ends says so"
    tails, heads = table.named(_TAIL), table.named(_HEAD)
    if len(tails) == len(heads) == 1:
        return tails + heads, "they are named as an edge's ends"
    is_last_length = not table.has_header or table.worded(_LENGTH) == [2]
    if len(table.names) == 3 and is_last_length and set(table[0].text) & set(table[1].text):
        return [0, 1], "they share ids, and a length follows"
    has_lines = line_column(table) is not None
    way_on = ", or give the rows as places so that the lines are used" * has_lines
    raise InputError(
        f"It is unclear which columns of {table.source} hold an edge's nodes "
        f"({table.listed(table.every)}); name them with --ends FROM,TO{way_on}."
    )


def _node_ids(
    table: Table, tails: list[str], heads: list[str], known: Collection[str]
) -> tuple[list[str], list[str]]:
    """Two spellings are two nodes if an edge leads from one to the other."""
    spellings = {name: spelling(name) for name in {*tails, *heads}}
    ends = zip(tails, heads, strict=True)
    apart = {spellings[a] for a, b in ends if spellings[a] == spellings[b] and a != b}
    both = resolved(table.source, list(chain(*zip(tails, heads, strict=True))), known, apart)
    return both[::2], both[1::2]


def _length_columns(schema: EdgeSchema) -> list[int]:
    """The column of lengths and that of lengths in reverse, as far as there are any."""
    table, options, lines = schema.table, schema.table.options, schema.of(Role.SHAPES)
    schema.by_flag(Role.REVERSE, options.reverse_length, "--reverse-length")
    numeric = [at for at in schema.free if table[at].is_numeric]
    reverses = _reverses(table)
    if options.length and [table.find(options.length, "--length")] == lines:
        return []
    if not schema.by_flag(Role.LENGTH, options.length, "--length"):
        forward = [at for at in numeric if at not in reverses.values()]
        found = [at for at in forward if not table.has_header or at in table.worded(_LENGTH)]
        found = found or [at for at in forward if _is_travel(table, at)]
        if lines and len(found) == 1 and found[0] not in reverses:
            found = [at for at in found if not _is_drawn_length(table, at, lines[0])]
        if not found and lines and not options.reverse_length:
            return []
        if len(found) != 1:
            among = f" ({table.listed(found or numeric)})" * bool(numeric)
            measured = f", or measure the lines with --length {table.listed(lines)!r}" * bool(lines)
            raise InputError(
                f"It is unclear which column of {table.source} holds the lengths{among}; name it "
                f"with --length{measured}."
            )
        schema.assign(Role.LENGTH, found, "it alone is named as a length, a time or a cost")
    if (length := schema.of(Role.LENGTH)[0]) in reverses and not options.reverse_length:
        schema.assign(Role.REVERSE, [reverses[length]], "it is named as the reverse of the lengths")
    for at, stem in () if schema.of(Role.REVERSE) else _backward_columns(table).items():
        if at not in (length, *reverses.values()) and re.fullmatch(f"|{_LENGTH}", stem):
            table.source.ask(
                f"Column {table.listed([at])} of {table.source} may hold the lengths of the way "
                "back; name it with --reverse-length"
            )
    return schema.of(Role.LENGTH, Role.REVERSE)


def _is_travel(table: Table, at: int) -> bool:
    """Whether the column is a time, or its cells state a length. A name such as width_m is none."""
    is_time = dimension(table.stated_unit(at)) == "time"
    return is_time or any(dimension(unit) in ("length", "time") for unit in table[at].units)


def _is_drawn_length(table: Table, at: int, lines: int) -> bool:
    """Whether a GIS has measured the lines in the unit of their CRS, which may be degrees."""
    import shapely

    drawn = shapely.length(geometry_in(table, lines).to_numpy())
    is_named = at in table.named(r"(shape|st|geom)\W*(st)?len.*")
    return is_named or np.allclose(table.values(at), drawn, rtol=0.01, equal_nan=True)


def _reverses(table: Table) -> dict[int, int]:
    """Columns such as cost or FT_Minutes, each with its partner reverse_cost or TF_Minutes."""
    backs = _backward_columns(table)
    fronts = {
        at: "".join(it for it in words(table.header[at]) if not re.fullmatch(_FORWARD, it))
        for at in table.every
        if table.has_header and table[at].is_numeric and at not in backs
    }
    return {
        at: back
        for back, stem in backs.items()
        for at, own in fronts.items()
        # A shapefile cuts a name to ten letters, as in reverse_co.
        if own == stem or (stem and len(table.names[back]) == 10 and own.startswith(stem))
    }


def _backward_columns(table: Table) -> dict[int, str]:
    """The columns of numbers whose names speak of the way back, each with the rest of its name."""
    found = {}
    for at in () if table.options.as_released else table.every:
        name = re.sub(r"^(reverse(?!d\b)|r(?=cost))", r"\1 ", " ".join(words(table.header[at])))
        rest, count = re.subn(rf"\b({_BACKWARD})\b", "", name)
        if count and name != "reversed" and table[at].is_numeric:  # OSMnx's is no cost
            found[at] = rest.replace(" ", "")
    return found


def _lengths(schema: EdgeSchema, columns: list[int]) -> tuple[Any, Bools]:
    """The columns' lengths, with inf where they close a way; and the two ways that are open.

    pgRouting closes a way by a negative cost and osm2po by a huge one, which also holds when
    another column is the length.
    """
    table, is_open = schema.table, np.ones((len(schema.table), 2), bool)
    if len(columns) < 2:
        for signed in _reverses(table).items():
            if signed[0] in table.worded(_LENGTH):
                signs = np.column_stack([table.values(at) for at in signed])
                mark = table.options.unreachable or likely_mark(signs)
                is_open &= ~(signs < 0) & (signs != mark)
        if not is_open.all():
            schema.decide(
                "closed ways", f"{np.sum(~is_open):,}", "a cost and its reverse show them"
            )
    if not columns:
        return np.zeros((len(table), 0)), is_open
    values = unreachable_as_inf(
        schema, columns, np.column_stack([table.values(at) for at in columns])
    )
    if len(columns) == 2:
        values[values < 0] = np.inf
        gaps = np.column_stack([table[at].gaps for at in columns])
        if schema.of(Role.DIRECTION):
            values[gaps & ~directions.stated_ways(schema)] = np.inf
        if table.options.absent:
            reverse = np.inf if table.options.absent == FORBID else values[:, ::-1]
            values = np.where(gaps, reverse, values)
        elif (unclear := gaps[:, 1] & np.isnan(values[:, 1]) & ~gaps[:, 0]).any():
            raise InputError(
                f"{table.place(np.argmax(unclear), columns[1])} is empty; --absent forbid makes "
                "such an edge one-way, and --absent mirror the same both ways."
            )
    return values, is_open & ~np.isinf(values)


def _settle_ways(schema: EdgeSchema, is_open: Bools, lines: Any) -> None:
    table, flagged = schema.table, schema.table.options.one_way
    is_signed = bool(schema.of(Role.REVERSE)) or bool((is_open[:, 0] != is_open[:, 1]).any())
    ways = np.ones(is_open.shape, bool)
    if schema.of(Role.DIRECTION):
        ways, evidence = directions.stated_ways(schema)[table.kept], "a column says so"
    elif flagged:
        ways[:, 1], evidence = flagged == "none", "--one-way says so"
        if is_signed and (ways[:, 1] != is_open[:, 1]).any():
            raise InputError(
                f"The reverse costs of {table.source} say which edges are one-way, and --one-way "
                f"{flagged} disagrees; leave it out."
            )
    elif is_signed:
        evidence = "each row has a cost in reverse"
    else:
        ways[:, 1], evidence = directions.lead_both_ways(schema, schema.tails, schema.heads)
    schema.forward, schema.backward = (ways & is_open).T
    one_way = np.count_nonzero(schema.forward != schema.backward)
    closed = np.count_nonzero(~schema.forward & ~schema.backward)
    how = f"{one_way:,} of them are one-way" if one_way else "each leads both ways"
    how = "each leads one way" if one_way == len(ways) else how
    how += f", but {closed:,} are closed" * bool(closed)
    if not (schema.of(Role.REVERSE) or table.options.as_written):
        starts, finishes = _street_ends(schema, lines)
        is_twice = listed_in_reverse(starts, finishes, schema.forward & schema.backward)
        schema.backward = schema.backward & ~is_twice
        if is_twice.any():
            how += (
                f"; {is_twice.sum():,} are listed in reverse too, and each way keeps its own length"
            )
    schema.decide("ways", how, evidence)
    ends, lengths = (schema.of(*roles) for roles in ([Role.NODE], [Role.LENGTH, Role.REVERSE]))
    between = f"from {table.listed(ends[:1])} to {table.listed(ends[1:])}" if ends else "as lines"
    measure = f"with lengths in {table.listed(lengths)}" if lengths else "which are measured"
    table.source.note(f"Read {len(ways):,} edges of {table.source} {between}, {measure}; {how}.")


def _street_ends(schema: EdgeSchema, lines: Any) -> Any:
    """Each row's ends as numbers. Where lines show two streets between two nodes, those differ."""
    import pandas as pd

    ends = np.array(schema.tails + schema.heads, object)
    if lines is not None:
        import shapely

        shapes = shapely.force_2d(lines.to_numpy())
        drawn = shapely.to_wkb(np.concatenate([shapes, shapely.reverse(shapes)]))
        courses = pd.factorize(drawn)[0].reshape(2, -1)
        if not len(ends):
            return courses
        ends = ends + " " + np.tile(courses.min(axis=0), 2).astype(str).astype(object)
    return pd.factorize(ends)[0].reshape(2, -1)
