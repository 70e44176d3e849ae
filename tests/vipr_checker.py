"""A checker of VIPR certificates that shares nothing with cbopt. It follows the format's version
1.1, and is stricter than viprchk: `sol` needs a listed solution, `rnd` needs integer variables, and
the claim must follow from the last step."""

import math
from fractions import Fraction
from typing import NamedTuple

SENSES = {"G": 1, "E": 0, "L": -1}


class InvalidProofError(Exception):
    pass


class Row(NamedTuple):
    terms: dict
    sense: int
    rhs: Fraction

    def holds_at(self, point):
        excess = value_at(self.terms, point) - self.rhs
        return excess * self.sense >= 0 if self.sense else excess == 0

    @property
    def is_absurd(self):
        return not self.terms and not self.holds_at({})

    def dominates(self, other):
        if self.is_absurd:
            return True
        if self.terms != other.terms or self.sense not in (0, other.sense):
            return False
        return (self.rhs - other.rhs) * other.sense >= 0 if other.sense else self.rhs == other.rhs


class Certificate(NamedTuple):
    """`claim` is "infeas", or the lower and upper ends of the range."""

    variables: list
    integers: set
    sign: int
    objective: dict
    constraints: list
    claim: object
    solutions: list


def require(condition, message):
    if not condition:
        raise InvalidProofError(message)


def value_at(terms, point):
    return sum(coefficient * point.get(j, 0) for j, coefficient in terms.items())


class Words:
    def __init__(self, text):
        lines = [line for line in text.splitlines() if not line.startswith("%")]
        self.words = iter(" ".join(lines).split())

    def next(self):
        word = next(self.words, None)
        require(word is not None, "the file ends early")
        return word

    def expect(self, *choices):
        require((word := self.next()) in choices, f"{word} is not one of {choices}")
        return word

    def index(self, limit):
        require(0 <= (index := int(self.next())) < limit, f"index {index} is out of range")
        return index

    def count(self, heading):
        self.expect(heading)
        return self.index(math.inf)

    def number(self):
        word = self.next()
        return float(word) if "inf" in word else Fraction(word) if "/" in word else int(word)

    def vector(self, limit, objective=None):
        if (size := self.next()) == "OBJ" and objective is not None:
            return objective
        entries = {self.index(limit): self.number() for _ in range(int(size))}
        require(len(entries) == int(size), "an index is repeated")
        return {index: value for index, value in entries.items() if value}

    def row(self, width, objective):
        self.next()
        sense, rhs = SENSES[self.expect(*SENSES)], self.number()
        return Row(self.vector(width, objective), sense, rhs)


def check(text):
    """The certificate's statement, if all of it is proved. Else raises `InvalidProofError`."""
    words = Words(text)
    words.expect("VER")
    words.expect("1.0", "1.1")
    variables = [words.next() for _ in range(words.count("VAR"))]
    width = len(variables)
    integers = {words.index(width) for _ in range(words.count("INT"))}
    words.expect("OBJ")
    sign = 1 if words.expect("min", "max") == "min" else -1
    objective = words.vector(width)
    count = words.count("CON")
    bound_count = words.index(count + 1)
    constraints = [words.row(width, objective) for _ in range(count)]
    require(all(len(row.terms) == 1 for row in constraints[:bound_count]), "bounds come first")
    words.expect("RTP")
    claim = words.expect("infeas", "range")
    if claim == "range":
        claim = (words.number(), words.number())
    solutions = [words.next() and words.vector(width) for _ in range(words.count("SOL"))]
    for point in solutions:
        require(all(row.holds_at(point) for row in constraints), "a solution breaks a row")
        require(all(point.get(j, 0) % 1 == 0 for j in integers), "a solution is fractional")
    stated = Certificate(variables, integers, sign, objective, constraints, claim, solutions)

    known = [(row, frozenset()) for row in constraints]
    for _ in range(words.count("DER")):
        row = words.row(width, objective)
        words.expect("{")
        known.append((row, assumptions_of(row, words, known, stated)))
        words.expect("}")
        words.next()
    require(next(words.words, None) is None, "something follows the last step")

    last, assumed = known[-1]
    require(not assumed, "the last step rests on an assumption")
    if claim == "infeas":
        require(last.is_absurd and not solutions, "infeasibility is not proved")
    else:
        bound, reached = claim[::sign]
        require(last.dominates(Row(objective, sign, bound)), "the bound is not proved")
        require(best_value(stated) <= sign * reached, "no solution reaches the range")
        require(sign * bound <= best_value(stated), "a solution is beyond the bound")
    return stated


def best_value(stated):
    values = (stated.sign * value_at(stated.objective, point) for point in stated.solutions)
    return min(values, default=math.inf)


def is_whole(terms, stated):
    return all(j in stated.integers and a % 1 == 0 for j, a in terms.items())


def assumptions_of(row, words, known, stated):
    """Check one step's reason, and return the assumptions on which it rests."""
    step, reason = len(known), words.expect("asm", "lin", "rnd", "uns", "sol")
    if reason == "asm":
        return frozenset({step})
    if reason == "sol":
        require(stated.solutions, f"step {step} needs a solution")
        limit = stated.sign * (best_value(stated) - is_whole(stated.objective, stated))
        require(Row(stated.objective, -stated.sign, limit).dominates(row), f"step {step} fails")
        return frozenset()
    if reason == "uns":
        first, first_case, second, second_case = (words.index(step) for _ in range(4))
        cases = (known[first_case][0], known[second_case][0])
        below, above = sorted(cases, key=lambda case: case.sense)
        require(
            (below.sense, above.sense, below.terms, below.rhs + 1)
            == (-1, 1, above.terms, above.rhs)
            and is_whole(below.terms, stated)
            and below.rhs % 1 == 0,
            f"the cases of step {step} are not exhaustive",
        )
        require(all(known[at][0].dominates(row) for at in (first, second)), f"step {step} fails")
        return (known[first][1] - {first_case}) | (known[second][1] - {second_case})
    terms, rhs, senses, assumed = {}, 0, set(), frozenset()
    for at, multiplier in words.vector(step).items():
        premise, its_assumptions = known[at]
        for j, coefficient in premise.terms.items():
            terms[j] = terms.get(j, 0) + multiplier * coefficient
        rhs += multiplier * premise.rhs
        senses.add(premise.sense if multiplier > 0 else -premise.sense)
        assumed |= its_assumptions
    require(not {1, -1} <= senses, f"step {step} mixes directions")
    terms, sense = {j: a for j, a in terms.items() if a}, sum(senses)
    if reason == "rnd":
        require(sense and is_whole(terms, stated), f"step {step} cannot be rounded")
        rhs = sense * math.ceil(sense * rhs)
    require(Row(terms, sense, rhs).dominates(row), f"step {step} fails")
    return assumed


def check_against(text, form, sign=1):
    """`check`, and that the file's model is `form`, whose cost is negated where `sign` is -1."""
    stated, width = check(text), len(form.cost)
    fixed = [1] * (form.constant != 0)
    expected = []
    for j, limits in enumerate(zip([*form.lower, *fixed], [*form.upper, *fixed], strict=True)):
        expected += [Row({j: 1}, *side) for side in zip((1, -1), limits, strict=True)]
    for row, lower, upper in zip(form.rows, form.row_lower, form.row_upper, strict=True):
        terms = {j: a for j, a in row.items() if a}
        sides = [(0, lower)] if lower == upper else [(1, lower), (-1, upper)]
        expected += [Row(terms, *side) for side in sides]
    cost = {j: sign * a for j, a in enumerate([*form.cost, form.constant]) if a}
    require(len(stated.variables) == width + len(fixed), "other variables")
    require(stated.integers == {j for j in range(width) if form.integer[j]}, "other integers")
    require((stated.sign, stated.objective) == (sign, cost), "another objective")
    require(stated.constraints == [row for row in expected if row.rhs is not None], "other rows")
    return stated
