"""Tighten the variables' bounds by what each row leaves for them, with a step for each change."""

from collections import deque
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from cbopt.backends.exact.rational_form import simplest
from cbopt.backends.exact.steps import Reason, Step, absurdity, negated
from cbopt.backends.exact.system import Box, System

_VISITS_PER_ROW = 5  # two rows can push a wide bound back and forth almost for ever


class _Row(NamedTuple):
    """For each term, the slot of the bound at which it is largest, and its coefficient's size."""

    slots: list[int]
    sizes: list[int]

    @classmethod
    def of(cls, terms: dict[int, int]) -> "_Row":
        return cls([2 * j + (a > 0) for j, a in terms.items()], [abs(a) for a in terms.values()])


class Propagator:
    """Integer variables are tightened wherever that is possible. Continuous ones only get a bound
    that they lack, which inexact multipliers need. The goal is bounded by the cutoff alone."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._steps = [side for side in system.sides if side]
        self._rows = [_Row.of(step.terms) for step in self._steps]
        self._cutoff_row = len(self._rows)
        self._rows.append(_Row.of(negated(system.cost)))
        self._readers: list[list[int]] = [[] for _ in system.box]
        for number, row in enumerate(self._rows):
            for slot in row.slots:
                self._readers[slot].append(number)

    def tighten(self, box: Box, changed: Iterable[int] | None, cutoff: Step | None) -> Step | None:
        """Follow up the slots that `changed`, or all. Returns the absurdity if one is reached."""
        steps = [*self._steps, cutoff]
        due = dict.fromkeys(
            range(self._cutoff_row)
            if changed is None
            else (number for slot in changed for number in self._readers[slot])
        )
        due[self._cutoff_row] = None
        if cutoff and self._system.goal is not None:
            slot = self._rows[-1].slots[0] ^ 1
            if (bound := box[slot]) is None or bound.rhs < cutoff.rhs:
                box[slot] = cutoff
                due |= dict.fromkeys(self._readers[slot])
        queue = deque(due)
        for _ in range(_VISITS_PER_ROW * len(steps)):
            if not queue:
                break
            del due[number := queue.popleft()]
            if (step := steps[number]) is None:
                continue
            outcome = self._visit(step, self._rows[number], box)
            if isinstance(outcome, Step):
                return outcome
            for slot in outcome:
                for reader in self._readers[slot]:
                    if reader not in due:
                        due[reader] = None
                        queue.append(reader)
        return None

    def _visit(self, step: Step, row: _Row, box: Box) -> Step | list[int]:
        """The absurdity if the row cannot hold, and otherwise the slots that it tightened."""
        bounds = [box[slot] for slot in row.slots]
        missing = bounds.count(None)
        if missing > 1:
            return []
        most = -sum([size * it.rhs for size, it in zip(row.sizes, bounds, strict=True) if it])
        slack = most - step.rhs
        if not missing and slack < 0:
            return absurdity([step, *filter(None, bounds)], [1, *row.sizes])
        system, tightened = self._system, []
        for at in [bounds.index(None)] if missing else range(len(bounds)):
            slot, size, own = row.slots[at] ^ 1, row.sizes[at], bounds[at]
            old, reach = box[slot], own.rhs if own else 0
            if old and size * (-reach - old.rhs) <= slack:
                continue
            is_whole = system.integer[slot // 2]
            if slot // 2 == system.goal or (old and not is_whole):
                continue
            rhs = -reach - (slack // size if is_whole else simplest(Fraction(slack, size)))
            premises = [step, *filter(None, bounds[:at] + bounds[at + 1 :])]
            multipliers = [1, *row.sizes[:at], *row.sizes[at + 1 :]]
            reason: Reason = "rnd" if is_whole else "lin"
            box[slot] = Step(system.slot_terms[slot], rhs, reason, premises, multipliers, size)
            tightened.append(slot)
        return tightened
