"""Proofs by an integer program, for a cost matrix under rules that do more than forbid pairs.

Suppose that a solution has every load below the bound. Let x[j, i] be 1 where it gives row j to
column i, y[i] be 1 where column i is open, and T be its heaviest load. The variables are numbered
in that order, x row by row, and none is negative. The proof is a certificate in the VIPR format
(Cheung, Gleixner and Steffy). Each of its constraints must hold for such a solution, and each of
its derivations must follow from earlier ones. If it ends in a contradiction, there is no solution.
"""

import re
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from math import ceil, floor
from typing import NamedTuple

from cbopt.verification.checker.advice import Advice
from cbopt.verification.checker.instance import Instance, Number, need, unit_of

Terms = dict[int, Number]  # a coefficient for each variable that has one


class Row(NamedTuple):
    """The terms sum to at most the side (sense 1), at least (sense -1), or exactly (sense 0)."""

    terms: Terms
    sense: int
    side: Number
    assumptions: frozenset[int] = frozenset()

    @property
    def is_absurd(self) -> bool:
        return not self.terms and (self.sense * self.side < 0 if self.sense else self.side != 0)

    def implies(self, other: "Row") -> bool:
        slack = other.side - self.side
        holds = self.sense in (0, other.sense) and (other.sense * slack > 0 or slack == 0)
        return self.is_absurd or (holds and self.terms == other.terms)


class Program:
    """What is true of every solution that is lighter than the bound, as rows of sense 1."""

    def __init__(self, instance: Instance, bound: Number) -> None:
        self.instance, self.width = instance, len(instance.groups)
        self.first_y = len(instance.rows) * self.width
        self.heaviest = self.first_y + self.width
        # These variables are 0, so a row may say anything of them.
        self.unused = {
            at
            for at, cost in enumerate(c for row in instance.rows for c in row)
            if cost is None or (bound is not None and cost >= bound)
        }
        self.rows_with: dict[int, list[tuple[Terms, Number]]] = {}
        self.all_rows = list(self.rows(bound))
        for terms, side in self.all_rows:
            for variable in terms:
                self.rows_with.setdefault(variable, []).append((terms, side))

    def rows(self, bound: Number) -> Iterator[tuple[Terms, Number]]:
        instance, width, heaviest = self.instance, self.width, self.heaviest
        jobs, opened = range(len(instance.rows)), range(self.first_y, heaviest)
        for sign in (1, -1):
            yield dict.fromkeys(opened, sign), sign * instance.k  # k columns open
            for j in jobs:  # and each row has one
                yield dict.fromkeys(range(j * width, (j + 1) * width), sign), sign
        costs = [cost or 0 for row in instance.rows for cost in row]
        yield dict(enumerate(costs)) | {heaviest: -instance.k}, 0  # the total is at most k T
        # Loads are multiples of the unit, so one below the bound is at most the target.
        unit = unit_of(costs)
        target = sum(costs) if bound is None else (ceil(bound / unit) - 1) * unit
        yield {heaviest: 1}, target
        if today := instance.today:  # every row that is not new stays at home, or is a move
            homes = {j: today.homes[g] for j, g in enumerate(today.groups) if g is not None}
            staying = {j * width + i: -1 for j, i in homes.items() if i is not None}
            yield staying, instance.most_moves - len(homes)
        for i, y in enumerate(opened):
            column = range(i, self.first_y, width)
            yield {y: 1}, 1
            yield {y: -1}, -(i in instance.fixed or instance.problem == "assign")
            for x in column:  # only an open column takes rows
                yield from [({x: 1}, 1), ({x: 1, y: -1}, 0)]
            load = {x: costs[x] for x in column}
            yield from [(load | {heaviest: -1}, 0), (load | {y: -target}, 0)]
            for demands, at_least, at_most in instance.capacities:
                yield {x: demands[x // width][i] for x in column} | {y: -at_most[i]}, 0
                yield {x: -demands[x // width][i] for x in column} | {y: at_least[i]}, 0
            for rows in instance.apart:
                yield {column[j]: 1 for j in rows}, 1
            for first, *others in filter(None, instance.together):
                yield from (({column[first]: s, column[j]: -s}, 0) for j in others for s in (1, -1))

    def holds(self, stated: Terms, side: Number) -> bool:
        """Whether the terms sum to at most the side. As no variable is negative, that follows from
        any row whose coefficients are no smaller and whose side is no larger."""
        terms = {v: value for v, value in stated.items() if v not in self.unused}
        if side >= 0 and max(terms.values(), default=0) <= 0:
            return True
        for known, known_side in self.rows_with.get(min(terms), []) if terms else self.all_rows:
            pairs = ((terms.get(v, 0), known.get(v, 0)) for v in {*terms, *known} - self.unused)
            if known_side <= side and all(ours <= theirs for ours, theirs in pairs):
                return True
        return side >= 1 and bool(stated) and self.is_separator(stated)

    def is_separator(self, terms: Terms) -> bool:
        """x[a, i] + x[b, i] - sum of x[s, i] <= 1 holds if every path from a to b meets some s."""
        ends = [v // self.width for v, value in terms.items() if value == 1]
        between = {v // self.width for v, value in terms.items() if value == -1}
        is_one_column = len({v % self.width for v in terms}) == 1 and max(terms) < self.first_y
        if not (is_one_column and len(ends) == 2 == len(terms) - len(between)):
            return False
        passable = set(range(len(self.instance.neighbours))) - between
        return bool(passable) and ends[1] not in self.instance.reached(ends[0], passable)


def refute_program(instance: Instance, bound: Number, advice: Advice) -> None:
    need(instance.has_costs, "this proof is for a cost matrix")
    program, rows = Program(instance, bound), list[Row]()
    lines = (line for line in advice.vipr.splitlines() if not line.startswith("%"))
    words = (word for line in lines for word in line.split())

    def word() -> str:
        need(found := next(words, ""), "it ends before its last derivation")
        return found

    def number() -> Number:
        need(re.fullmatch(r"-?[0-9]+(/[0-9]+)?", text := word()), "a number is no fraction")
        top, *bottom = (int(Decimal(part)) for part in text.split("/"))  # of any length
        return Fraction(top, *bottom) if bottom else top

    def index(limit: int) -> int:
        need(0 <= (found := int(word())) < limit, "an index is out of range")
        return found

    def count_after(heading: str) -> int:
        need(heading in words, f"it has no {heading}")  # this reads on to the heading
        return int(word())

    def row() -> Row:
        _name, sense, side = word(), {"L": 1, "E": 0, "G": -1}[word()], number()
        if (count := word()) == "OBJ":
            return Row({program.heaviest: 1}, sense, side)
        terms = {index(program.heaviest + 1): number() for _ in range(int(count))}
        return Row({v: value for v, value in terms.items() if value}, sense, side)

    count, _bounds = count_after("CON"), word()
    for at in range(count):
        rows.append(stated := row())
        for sign in [stated.sense] if stated.sense else [1, -1]:
            terms = {v: sign * value for v, value in stated.terms.items()}
            need(program.holds(terms, sign * stated.side), f"its constraint {at} need not hold")
    for _ in range(count_after("DER")):
        stated, _brace, reason = row(), word(), word()
        if reason == "asm":  # an assumption, which binds whatever is derived from it
            found = stated._replace(assumptions=frozenset([len(rows)]))
        elif reason == "uns":
            cases = [(rows[index(len(rows))], index(len(rows))) for _ in range(2)]
            found = in_both_cases(stated, cases, rows, program.heaviest)
        else:
            need(reason in ("lin", "rnd"), f"it has a step that is not allowed, {reason}")
            found = combined([(rows[index(len(rows))], number()) for _ in range(int(word()))])
            if reason == "rnd":  # a whole sum is within the side if that is rounded inward
                need(is_whole(found.terms, program.heaviest), "it rounds a sum that is not whole")
                if found.sense:
                    found = found._replace(side=found.sense * floor(found.sense * found.side))
        need(found.implies(stated), f"its derivation {len(rows):,} does not follow")
        rows.append(stated._replace(assumptions=found.assumptions))
        need(word() == "}" and word(), "a derivation does not end")
    need(rows[-1].is_absurd and not rows[-1].assumptions, "it does not end in a contradiction")


def is_whole(terms: Terms, continuous: int) -> bool:
    return continuous not in terms and all(value.denominator == 1 for value in terms.values())


def combined(multiples: list[tuple[Row, Number]]) -> Row:
    """The sum of rows times their multipliers, which must turn all of them the same way."""
    senses = {row.sense * (1 if factor > 0 else -1) for row, factor in multiples if factor} - {0}
    need(len(senses) <= 1, "it adds rows of opposite senses")
    terms: Terms = {}
    for row, factor in multiples:
        for variable, value in row.terms.items():
            terms[variable] = terms.get(variable, 0) + factor * value
    side = sum(factor * row.side for row, factor in multiples)
    assumptions = frozenset[int]().union(*(row.assumptions for row, _ in multiples))
    return Row({v: value for v, value in terms.items() if value}, sum(senses), side, assumptions)


def in_both_cases(stated: Row, cases: list[tuple[Row, int]], rows: list[Row], last: int) -> Row:
    """A whole sum is at most b or at least b + 1. What follows in both cases needs neither."""
    above, under = sorted((rows[at] for _, at in cases), key=lambda row: row.sense)
    is_split = (above.sense, under.sense, above.side - under.side) == (-1, 1, 1)
    is_split &= above.terms == under.terms and under.side.denominator == 1
    need(is_split and is_whole(under.terms, last), "two assumptions leave a case out")
    need(all(found.implies(stated) for found, _ in cases), "a case does not imply what is stated")
    one, other = (found.assumptions - {at} for found, at in cases)
    return stated._replace(assumptions=one | other)
