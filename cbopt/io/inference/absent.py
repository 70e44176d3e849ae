"""What a cost means that is absent, or that only marks a pair as unreachable.

An absent pair is free, or as dear as its reverse, only on evidence that the clients and the sites
are the same places. Numbers that they share are none: job 1 is not machine 1.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from cbopt.arrays import Bools, Floats, rows_of
from cbopt.errors import InputError
from cbopt.io.formats.numbers import is_number
from cbopt.io.inference.schema import Schema
from cbopt.io.vocabulary import has_word
from cbopt.problem.axes import words
from cbopt.problem.pairs import Pairs

FORBID, MIRROR, OWN_IS_FREE = "forbid", "mirror", "only a place's cost to itself is 0"

_WORK = (
    r"jobs?|tasks?|orders?|operations?|projects?|machines?|workers?|agents?|servers?|processors?"
)
_ENDS = r"from|to|origins?|orig|destinations?|dest|dst|sources?|src|targets?|start|end|[abuvod12]"
_ASK = (
    "--absent mirror makes costs the same both ways and 0 from a place to itself, and --absent "
    "forbid forbids every pair that is not listed."
)
# The digits of the largest values of 16, 32 and 64 bits, which may have been scaled to km or hours.
_TYPE_LIMITS = r"32767|65535|214748|42949[67]|922337|184467|34028|17976"
_DWARFS = {r"9{3,}": 10, r"1": 100, r"\d+": 10_000}  # by its digits, how far a mark stands out


@dataclass(eq=False)
class CostSchema(Schema):
    clients: list[str] = field(default_factory=list)
    sites: list[str] = field(default_factory=list)
    absent: str = ""  # FORBID, MIRROR or OWN_IS_FREE; "" where an absent cost is a fault

    def settle(self, rule: str, evidence: str, reason: str = "") -> None:
        """`reason` is told to the user, where the table itself has shown the rule."""
        self.absent = rule
        self.decide("absent costs", rule, evidence)
        if reason:
            self.table.source.note(f"{reason}; --absent forbid takes the table as it stands.")


def settle_matrix(
    schema: CostSchema, costs: Floats, gaps: Bools, own_columns: list[int] | None, corner: str
) -> Bools:
    """Decide the rule for a matrix, and return the cells that it applies to."""
    source, rule = schema.table.source, schema.table.options.absent
    if rule == MIRROR and own_columns is None:
        raise InputError(
            f"--absent mirror needs the same places in the rows and the columns of {source}."
        )
    if rule == FORBID or own_columns is None:
        if rule:
            schema.settle(FORBID, "--absent says so")
        return gaps
    square, absent = _without_filler(schema, costs[:, own_columns]), gaps.copy()
    reason = _only_implied_are_absent(square)
    names = sorted(set(schema.clients) & set(schema.sites))
    evidence = "--absent says so" if rule else _same_places(schema, square, names, [corner])
    if evidence and (reason or rule):
        schema.settle(MIRROR, evidence, reason)
        absent[:, own_columns] |= np.isnan(square) & ~np.isnan(costs[:, own_columns])
    elif reason and not _names_work([corner]):
        raise InputError(
            f"It is unclear whether the rows and the columns of {source} are the same places; "
            + _ASK
        )
    return absent


def settle_pairs(schema: CostSchema, listed: Pairs, headers: list[str]) -> None:
    """Decide the rule for a long table. `headers` name its columns of clients and of sites."""
    source, rule = schema.table.source, schema.table.options.absent
    shared = sorted(set(schema.clients) & set(schema.sites))
    if rule == MIRROR and not shared:
        raise InputError(f"--absent mirror needs the same names for clients and sites in {source}.")
    is_work = _names_work(headers) and not source.options.as_released
    shape = len(schema.clients), len(schema.sites)
    absent = shape[0] * shape[1] - len(listed.rows)
    if not absent or rule == FORBID or (not rule and (is_work or not shared)):
        schema.settle(FORBID, "--absent says so" if rule else "nothing implies another cost")
        return
    rows, columns, _ = _between(schema, listed, shared)
    lacks_own = not (rows == columns).any()
    only_own, reason, evidence = lacks_own and absent == len(shared), "", ""
    # Even a triangle has half of the pairs, so a table of far fewer needs no matrix to be judged.
    if absent <= 2 * len(listed.rows):
        places = list(dict.fromkeys(schema.clients + schema.sites))
        # A triangle lacks one place in its rows and one in its columns. With more, it is no square.
        may_be_square = len(places) <= min(shape) + 1
        places = places if may_be_square else shared
        square, inner = np.full((len(places),) * 2, np.nan), _between(schema, listed, places)
        square[inner.rows, inner.columns] = inner.costs
        reason = _only_implied_are_absent(square) * may_be_square
        # Origins and destinations are often numbered apart, unless each of them is both.
        evidence = _same_places(schema, square, shared, headers if reason else [])
    rows, columns = rows[rows != columns], columns[rows != columns]
    has_reverse = np.isin(rows * len(shared) + columns, columns * len(shared) + rows)
    is_one_way = len(rows) >= (1 if lacks_own else 3) and not has_reverse.any()
    if rule or (reason and evidence):
        schema.settle(MIRROR, "--absent says so" if rule else evidence, reason)
    elif only_own and evidence:
        schema.settle(OWN_IS_FREE, evidence, "No site has a cost to itself, so that is 0")
    elif reason or is_one_way or (lacks_own and (len(shared) > 1 or only_own)):
        lack = "lists its pairs one way only" if is_one_way else "gives no place a cost to itself"
        raise InputError(f"{source} {lack}; {_ASK}")
    else:
        schema.settle(FORBID, "nothing implies another cost")


def unreachable_as_inf(schema: Schema, columns: list[int], values: Floats) -> Floats:
    """These columns' numbers, with inf for --unreachable and a warning of any other mark."""
    table, values = schema.table, values.astype(np.float64)
    if (flagged := table.options.unreachable) is not None:
        values[values == flagged] = np.inf
    if top := likely_mark(values):
        row, at = np.argwhere(values == top)[0]
        others = np.count_nonzero(values == top) - 1
        more, mark = f", like {others:,} more" * bool(others), repr(top).removesuffix(".0")
        table.source.warn(
            f"{table.place(row, columns[at])} has {mark}{more}, far above all else. It counts as "
            f"it stands; if it marks what is unreachable, pass --unreachable {mark}."
        )
    return values


def likely_mark(values: Floats) -> float | None:
    """The largest number, if it is such as programs and people write for "no way"."""
    top = float(values.max(where=values < np.inf, initial=0))
    below = values.max(where=values < top, initial=0)
    digits = re.sub(r"e.*|\D", "", f"{top:.12e}").rstrip("0")
    is_mark = (re.match(_TYPE_LIMITS, digits) and top / 2 > below) or any(
        re.fullmatch(pattern, digits) and top / times >= below for pattern, times in _DWARFS.items()
    )
    return top if is_mark and below > 0 else None


def _between(schema: CostSchema, listed: Pairs, places: list[str]) -> Pairs:
    """The pairs from one of these places to another, by the positions of both in that list."""
    positions = {name: at for at, name in enumerate(places)}
    rows, columns = (
        np.array([positions.get(name, -1) for name in ids])[own]
        for ids, own in ((schema.clients, listed.rows), (schema.sites, listed.columns))
    )
    return rows_of(Pairs(rows, columns, listed.costs), (rows >= 0) & (columns >= 0))


def _names_work(headers: list[str]) -> bool:
    """Whether the headers speak of jobs and machines, and not of going from one job to another."""
    return any(has_word(it, _WORK) for it in headers) and not _are_ends(headers)


def _are_ends(headers: list[str]) -> bool:
    """Whether the headers name the two ends of a journey, as from and to or city1 and city2 do."""
    parts = [words(header) for header in headers]
    rests = {tuple(it for it in each if not re.fullmatch(_ENDS, it)) for each in parts}
    return len(rests) == 1 and all(any(re.fullmatch(_ENDS, it) for it in each) for each in parts)


def _same_places(schema: CostSchema, square: Floats, shared: list[str], headers: list[str]) -> str:
    """The evidence that the rows and the columns of `square` are the same places, or ""."""
    if schema.table.options.as_released:
        return "an earlier reader took them so"
    if _names_work(headers):
        return ""
    if any(not is_number(name) for name in shared):
        return "clients and sites have the same names"
    if _are_ends(headers):
        return "they are named as the two ends of a journey"
    both = np.triu(~np.isnan(square + square.T), 1)
    if both.sum() >= 3 and np.array_equal(square[both], square.T[both]):
        return "the costs are the same both ways"
    is_triangle = any(np.isnan(it[np.triu_indices(len(it), 1)]).all() for it in (square, square.T))
    if is_triangle and len(square) > 2 and not np.nan_to_num(square.diagonal()).any():
        return "the costs form a triangle, with nothing on its diagonal"
    return ""


def _only_implied_are_absent(costs: Floats) -> str:
    """What is missing, if it is just the diagonal or one of each two directions; or else ""."""
    absent, off_diagonal = np.isnan(costs), ~np.eye(len(costs), dtype=bool)
    if len(costs) < 2 or absent.diagonal().any() != absent.diagonal().all():
        return ""
    if np.all((absent != absent.T)[off_diagonal]) and len(costs) > 2:
        return "Each pair is given one way only, so it costs the same both ways, and 0 to itself"
    if absent.diagonal().all() and not absent[off_diagonal].any():
        return "No place has a cost to itself, so that is 0"
    return ""


def _without_filler(schema: CostSchema, square: Floats) -> Floats:
    """NaN for the numbers that only fill a place: a triangle of zeros, or a huge diagonal."""
    upper = np.triu(np.ones(square.shape, bool), 1)
    diagonal, others = square.diagonal(), square[upper | upper.T]
    for empty, full in ((upper, upper.T), (upper.T, upper)) if len(square) > 3 else ():
        if not square[empty].any() and square[full].all() and not diagonal.any():
            return np.where(empty, np.nan, square)
    is_filler = (
        len(square) > 2
        and len(set(diagonal)) == 1
        and re.fullmatch(r"9{3,}|10{3,}", f"{diagonal[0]:.0f}")
    )
    if is_filler and np.all(others < diagonal[0]):
        if not schema.table.options.absent:
            raise InputError(
                f"The diagonal of {schema.table.source} is all {diagonal[0]:g}, which may be "
                "filler; --absent mirror makes a place cost 0 to itself, and --absent forbid keeps "
                "the numbers."
            )
        return np.where(upper | upper.T, square, np.nan)
    return square
