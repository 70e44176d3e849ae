"""Hand the proof of a complete search to the checker for its kind of tree."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from cbopt.certificates.certificate import Certificate
from cbopt.certificates.proof import Proof, Step
from cbopt.problem import PointProblem
from cbopt.problem.rules import Capacity, Reach
from cbopt.verification.checker.advice import Advice
from cbopt.verification.checker.instance import FlawError, Instance, Number
from cbopt.verification.checker.partitions import refute_partitions
from cbopt.verification.checker.programs import refute_program
from cbopt.verification.checker.schedules import refute_schedules
from cbopt.verification.checker.sites import refute_sites
from cbopt.verification.facts import Facts, exactly, rows_by
from cbopt.verification.power_trees import refute_powers

ROUNDING = 5e-10  # half of what `verify` allows any number; sums of costs may use up the rest

_CHECKERS = {"assign": refute_schedules, "locate": refute_sites, "cluster": refute_partitions}
# The certificates that are a proof of one leaf, with the evidence that its steps take.
_AS_TREES: dict[str, tuple[list[Step], list[str]]] = {
    "largest_job": ([], []),
    "weights": ([Step.WEIGH], ["weights"]),
    "knapsacks": ([Step.WEIGH, Step.PRICE], ["weights", "prices"]),
    "prices": ([Step.PRICE], ["prices"]),
    "site_knapsacks": ([Step.PACK], ["target", "prices"]),
}


def flaw_in(proof: Proof, facts: Facts, bound: Fraction | float) -> str:
    """Why the proof does not show that no solution is lighter than `bound`; "" if it does.

    A fraction is checked with no rounding at all, and a float to nine digits.
    """
    if proof.damage:
        return f"it is damaged ({proof.damage})"
    steps, numbers = np.asarray(proof.steps), np.asarray(proof.numbers, float)
    if steps.dtype.kind != "i" or steps.ndim != 1 or numbers.ndim != 1:
        return "it is not a list of whole steps and a list of numbers"
    if not np.isfinite(numbers).all():
        return "it has a number that is not finite"
    is_rounded = not isinstance(bound, Fraction) and bound < math.inf
    limit = None if bound == math.inf else Fraction(bound * (1 - ROUNDING) if is_rounded else bound)
    try:
        if facts.has_rational_loads:
            instance = Instance(statement(facts, as_floats=is_rounded))
            advice = Advice(steps.tolist(), _ratios(numbers), proof.vipr)
            checker_for(proof, facts)(instance, limit, advice)
            advice.finish()
        elif facts.kind == "cluster" and not facts.radius:
            with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
                refute_powers(facts, float(bound) * (1 - ROUNDING), steps, numbers)
        else:
            return "no tree proves such a bound for this problem"
    except FlawError as flaw:
        return str(flaw)
    except FloatingPointError:
        return "its numbers overflow"
    except (ArithmeticError, LookupError, ValueError) as error:
        return f"it is malformed ({type(error).__name__}: {error})"
    return ""


def checker_for(proof: Proof, facts: Facts) -> Callable[[Instance, Number, Advice], None]:
    return refute_program if proof.vipr else _CHECKERS[facts.kind]


def as_tree(certificate: Certificate) -> Proof | None:
    """A certificate's own evidence as a proof, if it has that form."""
    if certificate.kind not in _AS_TREES:
        return None
    steps, names = _AS_TREES[certificate.kind]
    numbers = (np.ravel(certificate.evidence[name]) for name in names)
    return Proof(np.array([*steps, Step.CLOSE]), np.concatenate([np.zeros(0), *numbers]))


def statement(facts: Facts, *, as_floats: bool = False) -> dict[str, Any]:
    """The problem as the exact checker takes it, and as instance.json holds it.

    With `as_floats`, a cost matrix is left in floats, whose binary values are near enough for a
    bound that is checked to nine digits, and much quicker to read.
    """
    stated: dict[str, Any] = {"problem": facts.kind, "k": facts.k}
    if as_floats and not facts.has_points:
        stated["rows"] = np.where(facts.costs < np.inf, facts.costs, np.array(None)).tolist()
    else:
        stated["rows"] = _exact(facts.given)
        stated["reaches"] = [
            {"limit": exactly(rule.limit)}
            | ({} if rule.distances is None else {"distances": _exact(rule.distances)})
            for rule in facts.of(Reach)
        ]
        stated["shares"] = facts.exact_shares if facts.has_shares else []
    if isinstance(problem := facts.problem, PointProblem):
        stated["weights"] = _exact(problem.given.get("weights", facts.weights))
        service = np.broadcast_to(problem.given.get("service", facts.service), facts.count)
        stated["service"] = _exact(service)
    if facts.kind == "locate":
        stated["fixed"] = list(facts.problem.parameters["fixed"])
    stated["pins"] = [list(map(int, pin)) for pin in facts.pins.items()]
    stated["capacities"] = [_capacity(rule, facts) for rule in facts.of(Capacity)]
    if facts.neighbours is not None:
        stated["neighbours"] = facts.neighbours.tolist()
    stated["together"], stated["apart"] = rows_by(facts.bundles), facts.apart
    if (today := facts.today) and facts.most_moves is not None:
        stated["moves"] = {"today": today.groups, "homes": today.homes, "at_most": facts.most_moves}
    return {key: value for key, value in stated.items() if value != [] or key == "neighbours"}


def _capacity(rule: Capacity, facts: Facts) -> dict[str, Any]:
    def by_group(limit: Any, default: float) -> Any:
        return _exact(np.broadcast_to(default if limit is None else limit, facts.width))

    demands = np.ones(facts.count) if rule.demand is None else rule.demand
    return {
        "demands": _exact(demands.reshape(facts.count, -1)),
        "at_least": by_group(rule.at_least, 0.0),
        "at_most": by_group(rule.at_most, np.inf),
        "within": None if rule.within is None else exactly(rule.within),
    }


def _exact(values: Any) -> Any:
    """Nested lists of integers and fractions, with None for inf."""
    return np.frompyfunc(exactly, 1, 1)(values).tolist()


def _ratios(numbers: Any) -> Iterator[tuple[int, int]]:
    """A page at a time, since a proof may have millions."""
    pages = (numbers[at : at + 100_000].tolist() for at in range(0, len(numbers), 100_000))
    return (number.as_integer_ratio() for page in pages for number in page)
