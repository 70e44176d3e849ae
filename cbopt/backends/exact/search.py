"""Branch and bound in which every bound is a checked step of a proof."""

import heapq
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count

import numpy as np

from cbopt.arrays import Floats
from cbopt.backends.base import Claim, Settings
from cbopt.backends.exact.answer import ExactAnswer
from cbopt.backends.exact.branching import Pseudocosts, Split
from cbopt.backends.exact.propagation import Propagator
from cbopt.backends.exact.rational_form import Rational, RationalForm, as_float, simplest
from cbopt.backends.exact.simplex import Simplex, Vertex
from cbopt.backends.exact.steps import Step, negated, unsplit
from cbopt.backends.exact.suggestions import FloatRelaxation
from cbopt.backends.exact.system import Box, Multipliers, System
from cbopt.backends.exact.vipr import Proof
from cbopt.backends.news import News
from cbopt.rationals import rational

_FRACTIONAL = 1e-6  # a float nearer than this to a whole number is no evidence for a split
_NEAR_TIE = 1e-8  # relative; within it, floats cannot tell whether a bound closes a node
# Work is counted in pivots. HiGHS's own search is asked for a solution once it costs little in
# proportion, and again, for longer, each time that the work has grown tenfold.
_NODE_WORK, _FIRST_HEURISTIC_WORK, _WORK_PER_HEURISTIC_NODE = 5, 8000, 100
_FREE_TRIAL_WORK = 3000  # for trying out splits, which beyond it get half of all pivots
_DIVE_SHARE = Fraction(1, 2)  # of the gap, within which a child is taken up before the best node
_LOG_SECONDS = 1.0


@dataclass(eq=False, slots=True)
class _Node:
    """The solutions within `box` that also satisfy `case`, the bound that goes into `slot`."""

    box: Box
    bound: Step | None  # on the cost, as proved here or above
    parent: "_Node | None" = None
    case: Step | None = None
    slot: int = 0
    split_at: Rational | float = 0
    estimate: float = math.nan  # the parent's LP value
    depth: int = 0
    first_closed: tuple[Step, Step] | None = None  # what one child proved, and its case

    @property
    def least(self) -> Rational | float:
        return self.bound.rhs if self.bound else -math.inf


class Search:
    """Costs and bounds are in the units of the system's cost."""

    def __init__(self, form: RationalForm, settings: Settings) -> None:
        assert settings.should_stop
        self.form, self.settings, self.should_stop = form, settings, settings.should_stop
        self.system = system = System(form)
        self.relaxation = FloatRelaxation(system, self.should_stop)
        self.simplex = Simplex(system, self.should_stop)
        self.propagator = Propagator(system) if any(system.integer) else None
        self.pseudocosts = Pseudocosts(len(system.integer))
        self.integers = np.flatnonzero(system.integer)
        self.news, self.logged_at = News(settings, 1.0), -math.inf
        self.open: list[tuple[Rational | float, int, _Node]] = []
        self.arrivals = count()
        self.best: list[Rational] | None = None
        self.best_cost: Rational | float = math.inf
        self.cutoff: Step | None = None
        self.duals: Multipliers | None = None  # of the last LP that was solved exactly
        self.conclusion: Step | None = None
        self.nodes, self.has_ray = 0, False
        self.trial_work, self.heuristic_due = 0, _FIRST_HEURISTIC_WORK

    def run(self, start: Sequence[Rational] | None) -> ExactAnswer:
        system = self.system
        self.conclusion = system.contradiction()
        if self.conclusion is None:
            if start is not None:
                self._complete(start)
            if self.settings.warm_start is not None:
                self._complete_floats(self.settings.warm_start)
            self._push(_Node(system.box, system.implied(Multipliers({}, 1), system.box)))
        while self.open and not self._is_over():
            self._dive(heapq.heappop(self.open)[2])
        is_solved = not self.open or self._is_within_gap()
        for *_, node in self.open:
            if node.bound:
                self._close(node, node.bound)
        answer = self._answer(is_solved)
        self._log(answer.bound, is_last=True)
        return answer

    def _is_over(self) -> bool:
        return self.has_ray or self.should_stop() or self._is_within_gap()

    def _dive(self, node: _Node) -> None:
        """Go down through promising children, which finds solutions and keeps the basis warm."""
        deepest = node.depth + 2 * len(self.integers)  # unbounded variables could lead on for ever
        while children := self._process(node):
            node, sibling = children
            self._push(sibling)
            lowest = self.open[0][0]
            self._report()
            is_promising = (
                self.best is None
                or lowest == -math.inf
                or node.least - lowest <= _DIVE_SHARE * (self.best_cost - lowest)
            )
            if not is_promising or node.depth > deepest or self._is_over():
                self._push(node)
                return

    def _process(self, node: _Node) -> tuple[_Node, _Node] | None:
        """Close the node, or split it into children of which the first is to be tried first."""
        if self.propagator and self._settles(node, node.bound):
            return None
        self.nodes += 1
        if (work := self.relaxation.pivots + _NODE_WORK * self.nodes) > self.heuristic_due:
            self.heuristic_due, nodes = 10 * work, work // _WORK_PER_HEURISTIC_NODE
            self._complete_floats(self.relaxation.good_point(nodes, self.settings.seed))
        box = node.box = node.box.copy()
        if node.case:
            box[node.slot] = node.case
        if self.propagator:
            changed = [node.slot] if node.case else None
            if self._settles(node, self.propagator.tighten(box, changed, self.cutoff)):
                self._record_gain(node, math.inf)
                return None

        claim = self.relaxation.solve(box)
        estimate = self.relaxation.objective() if claim is Claim.SOLVED else math.inf
        self._record_gain(node, estimate)
        if self.propagator:
            is_hopeless = self._seems_closed(estimate)
            for duals in self.relaxation.multipliers():
                step = self.system.implied(duals, box)
                if self._settles(node, step):
                    return None
                if step and not is_hopeless:
                    break
            is_bounded = node.bound or not self.system.cost
            if not is_hopeless and is_bounded and (splits := self._float_splits(box)):
                return self._split(node, splits, estimate)
        return self._process_exactly(node)

    def _process_exactly(self, node: _Node) -> tuple[_Node, _Node] | None:
        vertex = self.simplex.solve(node.box, self.relaxation.basis())
        if vertex.claim in (Claim.LIMIT, Claim.UNBOUNDED):
            self.has_ray = vertex.claim is Claim.UNBOUNDED
            self._push(node)
            return None
        splits = self._exact_splits(vertex)
        if vertex.claim is Claim.SOLVED and not splits:
            self.duals = vertex.duals
            self._offer(vertex.values)
        if self._settles(node, self.system.implied(vertex.duals, node.box)):
            return None
        if not splits:  # a model without a cost is solved by its first point
            self.open.clear()
            return None
        return self._split(node, splits, math.nan)

    def _settles(self, node: _Node, step: Step | None) -> bool:
        """Take the step as the node's bound if it is better, and close the node if it suffices."""
        if step is None:
            return False
        if not step.terms or self._rounded_up(step.rhs) >= self.best_cost:
            self._close(node, step)
            return True
        if step.rhs > node.least:
            node.bound = step
        return False

    def _close(self, node: _Node, step: Step) -> None:
        while (parent := node.parent) and (case := node.case):
            if parent.first_closed is None:
                parent.first_closed = (step, case)
                return
            node, step = parent, unsplit(*parent.first_closed, step, case)
        self.conclusion = step

    def _rounded_up(self, bound: Rational) -> Rational:
        """The least cost that a bound allows, as far as a certificate can show it."""
        unit = self.system.unit
        return bound if unit is None or self.best is None else -(-bound // unit) * unit

    def _seems_closed(self, estimate: float) -> bool:
        if self.best is None:
            return estimate == math.inf
        needed = as_float(-self.cutoff.rhs if self.cutoff else self.best_cost)
        noise = _NEAR_TIE * abs(needed)
        # With a coarse unit, a bound that ties with the cutoff is common, and closes nothing.
        is_coarse = self.system.unit is not None and self.system.unit > 100 * noise
        return estimate > needed + (noise + 1e-9 if is_coarse else -noise)

    def _float_splits(self, box: Box) -> list[Split]:
        values = self.relaxation.values()[self.integers]
        is_fractional = abs(values - np.rint(values)) > _FRACTIONAL
        splits = zip(
            self.integers[is_fractional].tolist(), values[is_fractional].tolist(), strict=True
        )
        return [
            (j, value)
            for j, value in splits
            if j != self.system.goal
            and ((lower := box[2 * j]) is None or lower.rhs < value)
            and ((upper := box[2 * j + 1]) is None or value < -upper.rhs)
        ]

    def _exact_splits(self, vertex: Vertex) -> list[Split]:
        splits: list[Split] = [
            (j, vertex.values[j])
            for j in self.integers.tolist()
            if vertex.values[j].denominator != 1
        ]
        return [split for split in splits if split[0] != self.system.goal] or splits

    def _case(self, slot: int, value: Rational | float) -> Step:
        rhs = -math.floor(value) if slot % 2 else math.ceil(value)
        return Step(self.system.slot_terms[slot], rhs, "asm")

    def _split(self, node: _Node, splits: list[Split], estimate: float) -> tuple[_Node, _Node]:
        def child(slot: int, value: Rational | float) -> _Node:
            case = self._case(slot, value)
            return _Node(node.box, node.bound, node, case, slot, value, estimate, node.depth + 1)

        def try_out(slot: int, value: Rational | float) -> float:
            trial, box = child(slot, value), node.box.copy()
            box[slot] = trial.case
            before = self.relaxation.pivots
            is_solved = not self.should_stop() and self.relaxation.solve(box) is Claim.SOLVED
            self.trial_work += self.relaxation.pivots - before
            reached = self.relaxation.objective() if is_solved else math.inf
            self._record_gain(trial, reached)
            return math.inf if self._seems_closed(reached) else reached - estimate

        is_spent = self.trial_work > _FREE_TRIAL_WORK + self.relaxation.pivots / 2
        is_blind = is_spent or math.isnan(estimate)
        j, value = self.pseudocosts.choose(splits, None if is_blind else try_out)
        up, down = child(2 * j, value), child(2 * j + 1, value)
        node.box = []  # only the children need it from here on
        return (up, down) if value % 1 > 0.3 else (down, up)

    def _record_gain(self, node: _Node, reached: float) -> None:
        gain = min(reached, as_float(self.best_cost)) - node.estimate
        self.pseudocosts.record(node.slot, node.split_at, gain)

    def _push(self, node: _Node) -> None:
        heapq.heappush(self.open, (node.least, next(self.arrivals), node))

    def _complete_floats(self, values: Floats | None) -> None:
        if values is not None and np.isfinite(values).all():
            self._complete([rational(value) for value in values.tolist()])

    def _complete(self, values: Sequence[Rational]) -> None:
        """Offer a point, or the best one that has its rounded integer variables."""
        box, goal = self.system.box.copy(), self.system.goal
        values = [simplest(value) for value in values]
        for j in self.integers.tolist():
            values[j] = round(values[j])
            if j != goal:
                box[2 * j], box[2 * j + 1] = (self._case(2 * j + at, values[j]) for at in (0, 1))
        self._offer(values)
        if self.propagator and (goal is not None or not all(self.system.integer)):
            self.relaxation.solve(box)
            values = self.simplex.solve(box, self.relaxation.basis()).values
            if goal is not None and self.system.integer[goal]:
                sign = self.system.cost[goal]
                values[goal] = sign * math.ceil(sign * values[goal])
            self._offer(values)

    def _offer(self, values: list[Rational]) -> None:
        cost = simplest(sum(a * values[j] for j, a in self.system.cost.items()))
        if cost < self.best_cost and self.form.is_satisfied_by(values):
            self.best, self.best_cost = values, cost
            if unit := self.system.unit:
                better = simplest(self._rounded_up(cost) - unit)
                self.cutoff = Step(negated(self.system.cost), -better, "cutoff")
            if tell := self.settings.on_incumbent:
                tell(self._with_best(ExactAnswer(Claim.LIMIT)).rounded(self.form.constant))

    def _with_best(self, answer: ExactAnswer) -> ExactAnswer:
        if self.best is None:
            return answer
        values = [Fraction(value) for value in self.best]
        return replace(answer, values=values, objective=self.form.objective(self.best))

    def _lowest_bound(self) -> Rational | float:
        lowest = self.open[0][0]
        if isinstance(lowest, float):
            return lowest
        return min(self._rounded_up(lowest), self.best_cost)

    def _in_model_units(self, cost: Rational | float) -> Fraction | float:
        if isinstance(cost, float):
            return cost
        return Fraction(cost * self.system.cost_unit + self.form.constant)

    def _is_within_gap(self) -> bool:
        if self.best is None or not self.system.cost or not self.settings.gap:
            return self.best is not None and not self.system.cost
        objective = self._in_model_units(self.best_cost)
        bound = self._in_model_units(self._lowest_bound())
        allowed = rational(self.settings.gap) * abs(Fraction(objective))
        return bound > -math.inf and objective - bound <= allowed

    def _report(self) -> None:
        if self.news.wants_bounds or self.settings.log:
            bound = self._in_model_units(self._lowest_bound())
            self._log(bound)
            if self.news.wants_bounds and bound > -math.inf:
                self.news.bound(as_float(bound - self.form.constant))

    def _log(self, bound: Fraction | float, is_last: bool = False) -> None:
        if self.settings.log and (is_last or time.monotonic() > self.logged_at + _LOG_SECONDS):
            self.logged_at, objective = time.monotonic(), self._in_model_units(self.best_cost)
            best, least = (self.settings.sign * as_float(each) for each in (objective, bound))
            self.settings.log(
                f"nodes {self.nodes}, pivots {self.relaxation.pivots} in floats and "
                f"{self.simplex.pivots} in rationals, objective {best:.10g}, bound {least:.10g}\n"
            )

    def _answer(self, is_solved: bool) -> ExactAnswer:
        system, last = self.system, self.conclusion
        least: Rational | float = -math.inf if system.cost else 0
        if last is not None:
            least = min(self._rounded_up(last.rhs) if last.terms else math.inf, self.best_cost)
        bound = self._in_model_units(least)
        proof = Proof(self.form, system, self.settings.sign, self.best, least, last)
        answer = ExactAnswer(
            Claim.INFEASIBLE if bound == math.inf else Claim.SOLVED if is_solved else Claim.LIMIT,
            bound=bound,
            nodes=self.nodes if self.propagator else None,
            iterations=self.relaxation.pivots + self.simplex.pivots,
            proof=proof if bound > -math.inf else None,
        )
        duals = None
        if self.duals and not self.propagator:
            scale = Fraction(system.cost_unit, self.duals.denominator)
            numerators = self.duals.numerators
            duals = [numerators.get(i, 0) * scale / it for i, it in enumerate(system.row_units)]
        return self._with_best(replace(answer, duals=duals))
