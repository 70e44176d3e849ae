"""The steps of a proof. Each states one inequality, and points to those that it follows from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from cbopt.backends.exact.rational_form import Rational

Terms = dict[int, int]  # whole coefficients, by variable
Reason = Literal["given", "cutoff", "asm", "lin", "rnd", "uns"]


@dataclass(eq=False, slots=True, repr=False)
class Step:
    """terms @ x >= rhs. With no terms and a positive rhs it is absurd, and so refutes its case.

    The reasons are VIPR's, and two more:

        given   A bound or a row of the model.
        cutoff  Assumed throughout: the objective is better than that of the best known solution.
        asm     Assumed within one case of a split.
        lin     The sum of the premises times their multipliers, over the divisor.
        rnd     The same, with rhs rounded up because the left side is whole.
        uns     True in both cases of a split. The premises are what the first case proved, what
                it assumed, and the same two of the second.
    """

    terms: Terms
    rhs: Rational
    reason: Reason
    premises: Sequence["Step"] = ()
    multipliers: Sequence[int] = ()
    divisor: int = 1


def absurdity(premises: Sequence[Step], multipliers: Sequence[int]) -> Step:
    return Step({}, 1, "lin", premises, multipliers)


def unsplit(first: Step, first_case: Step, second: Step, second_case: Step) -> Step:
    """The weaker of two results, each of which is absurd or bounds the objective."""
    weaker = min(first, second, key=lambda step: (not step.terms, step.rhs))
    return Step(weaker.terms, weaker.rhs, "uns", (first, first_case, second, second_case))


def in_order(last: Step) -> list[Step]:
    """`last` and all that it rests on, each step after its premises."""
    ordered, seen, stack = [], {last}, [(last, iter(last.premises))]
    while stack:
        for premise in stack[-1][1]:
            if premise not in seen:
                seen.add(premise)
                stack.append((premise, iter(premise.premises)))
                break
        else:
            ordered.append(stack.pop()[0])
    return ordered


def negated(terms: Terms) -> Terms:
    return {column: -coefficient for column, coefficient in terms.items()}
