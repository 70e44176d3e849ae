"""A table with a row per pair of client and site."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from cbopt.arrays import Bools, Ints, rows_of
from cbopt.errors import InputError
from cbopt.io.formats.columns import count_pairs, numbered
from cbopt.io.formats.table import Table
from cbopt.io.inference.absent import CostSchema, settle_pairs, unreachable_as_inf
from cbopt.io.inference.ids import resolved, spelling
from cbopt.io.inference.layouts import cost_columns
from cbopt.io.inference.rows import settle_rows
from cbopt.io.inference.schema import Role
from cbopt.io.vocabulary import CLIENT, DEMAND, PLAIN_COST, SITE
from cbopt.problem.pairs import Pairs


@dataclass(eq=False)
class PairSchema(CostSchema):
    # For each row that counts, the numbers of its client and its site, and whether it is forbidden.
    rows: Ints = field(default_factory=lambda: np.zeros(0, int))
    columns: Ints = field(default_factory=lambda: np.zeros(0, int))
    is_forbidden: Bools = field(default_factory=lambda: np.zeros(0, bool))
    distinct: Ints = field(default_factory=lambda: np.zeros(0, int))  # each pair's last such row


def pair_schema(schema: PairSchema) -> PairSchema:
    """Complete a schema that has only the roles of the flags."""
    table, cost = schema.table, _cost_column(schema)
    if not schema.of(Role.WEIGHT):
        demands = [at for at in table.named(DEMAND) if at != cost]
        schema.assign(Role.WEIGHT, demands[:1], "it is named as a demand")
    keys = _key_columns(schema)
    values = unreachable_as_inf(schema, [cost], table.values(cost)[:, None])[:, 0]
    if table.options.absent:
        values[table[cost].gaps] = np.inf
    settle_rows(schema, [(cost, values)], keys)
    values = values[table.kept]
    (schema.rows, schema.clients), (schema.columns, schema.sites) = map(numbered, _ids(table, keys))
    pairs = np.unique(schema.rows * len(schema.sites) + schema.columns, return_inverse=True)[1]
    schema.distinct, schema.is_forbidden = np.zeros(pairs.max() + 1, np.int64), np.isinf(values)
    schema.distinct[pairs] = np.arange(len(pairs))
    _check_agreement(table, values[schema.distinct][pairs] != values, cost, "this pair")
    for at in schema.of(Role.WEIGHT):
        demand, stated = np.ones(len(schema.clients)), table.values(at)[table.kept]
        demand[schema.rows] = stated
        _check_agreement(table, demand[schema.rows] != stated, at, "this client")
    product = " x ".join(table.listed([at]) for at in schema.of(Role.COST, Role.WEIGHT))
    table.source.note(
        f"Read {table.source} as pairs: clients in {table.listed(keys[:1])}, sites in "
        f"{table.listed(keys[1:])}, cost = {product}."
    )
    if left := schema.free:
        schema.assign(Role.UNUSED, left, "nothing gives them a role")
        table.source.note(f"Left out: {table.listed(left)}; --weight names a column of demands.")
    listed = rows_of(Pairs(schema.rows, schema.columns, values), schema.distinct)
    settle_pairs(schema, listed, [table.header[at] for at in keys])
    return schema


def _cost_column(schema: PairSchema) -> int:
    table = schema.table
    if not schema.by_flag(Role.COST, table.options.cost, "--cost"):
        found = cost_columns(table)
        found = [at for at in found if at in schema.free] or found
        if len(found) > 1 and len(plain := table.named(PLAIN_COST)) == 1 and not table.layout:
            found = plain
        found = [_only(table, found or table.named(PLAIN_COST), "--cost")]
        schema.assign(Role.COST, found, "it alone is named as a cost")
    return schema.of(Role.COST)[0]


def _key_columns(schema: PairSchema) -> list[int]:
    """The columns of clients and of sites. Demand belongs to the client, which tells them apart."""
    table, roles = schema.table, {Role.CLIENT: "--client", Role.SITE: "--site"}
    schema.by_flag(Role.CLIENT, table.options.client, "--client")
    schema.by_flag(Role.SITE, table.options.site, "--site")
    open_roles = [role for role in roles if not schema.of(role)]
    rest = sorted(schema.free + schema.of(Role.ID))
    if table.layout:  # a routing service's table, whose other columns are costs
        rest = [at for at in rest if at < 2]
    if len(rest) > len(open_roles):  # a row number differs in every row, and a remark in none
        rest = [at for at in rest if 1 < table[at].codes.max() + 1 < len(table)] or rest
    if len(open_roles) == len(rest) == 1:
        schema.assign(open_roles.pop(), rest, "no other column is left")
    if len(open_roles) == len(rest) == 2 and (demand := schema.one(Role.WEIGHT)) is not None:
        amounts = np.unique(table.values(demand).round(9), return_inverse=True)[1]
        owners = [
            at
            for at in rest
            if count_pairs(table[at].codes, amounts) < 1.2 * (table[at].codes.max() + 1)
        ]
        if len(owners) == 1:
            schema.assign(Role.CLIENT, owners, "each has one demand")
            schema.assign(Role.SITE, [sum(rest) - owners[0]], "no other column is left")
            open_roles = []
    for role in open_roles:
        pattern, other = (CLIENT, SITE) if role is Role.CLIENT else (SITE, CLIENT)
        taken = {*table.worded(other), *cost_columns(table), *schema.of(*set(Role) - {Role.ID})}
        found = [at for at in table.worded(pattern) if at not in taken]
        found = [at for at in table.named(f"({pattern})(id|name|index)?") if at in found] or found
        schema.assign(role, [_only(table, found, roles[role])], "it is named so")
    return [schema.of(role)[0] for role in roles]


def _only(table: Table, found: list[int], flag: str) -> int:
    if len(found) != 1:
        among = f" ({table.listed(found)})" * bool(found)
        raise InputError(
            f"It is unclear which column of {table.source} holds the {flag[2:]}s{among}; name it "
            f"with {flag}."
        )
    return found[0]


def _ids(table: Table, keys: list[int]) -> list[list[str]]:
    """Each row's client and site. Two spellings are two ids if both have a row for one partner."""
    clients, sites = (list(compress(table[at].text, table.kept)) for at in keys)
    spellings = {name: spelling(name) for name in {*clients, *sites}}
    apart = set()
    if len(set(spellings.values())) < len(spellings):
        pairs = set(zip(clients, sites, strict=True))
        ends = Counter(
            (side, spellings[pair[side]], pair[1 - side]) for pair in pairs for side in (0, 1)
        )
        apart = {name for (_, name, _), count in ends.items() if count > 1}
    shared = {spellings[it] for it in set(clients)} & {spellings[it] for it in set(sites)}
    if all(len(it) == 1 and it.isalpha() for it in shared) and set(clients).isdisjoint(sites):
        # Client a is not site A.
        return [resolved(table.source, each, apart=apart) for each in (clients, sites)]
    both = resolved(table.source, clients + sites, apart=apart)
    return [both[: len(clients)], both[len(clients) :]]


def _check_agreement(table: Table, differs: Bools, column: int, what: str) -> None:
    if differs.any():
        place = table.place(np.flatnonzero(table.kept)[np.argmax(differs)], column)
        raise InputError(
            f"{place} differs from a later row for {what}; check the rows, and --client and --site."
        )
