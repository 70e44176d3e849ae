"""One cycle of annealing, in stages between which the centres move."""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Ints
from cbopt.control import Run
from cbopt.control.kernels import random_state
from cbopt.search.annealing import Stage, anneal_stage
from cbopt.search.choices import LOAD, LOWER, PENALTY, UPPER, excess
from cbopt.search.groups import Candidate, Groups

_FEWEST_STAGES = 12
_STAGE_STEPS = 3000  # at least; fewer would be outweighed by the interpreter
_STAGE_STEPS_PER_POINT = 8  # at least; fewer would be outweighed by listing the choices
_RULES_FIRST, _LAST_RESORT = 0.6, 0.8  # shares of a cycle; see `cool`
_LATE_RISE, _MOST_SPILLS = 50, 100
_PENALTY_RANGE = 1e6  # a penalty stays within this factor of its natural size
_GREEDY_ROUNDS, _GREEDY_STEPS_PER_POINT, _FEWEST_GREEDY_STEPS = 8, 8, 5_000
_MANY_POINTS = 50_000
_WORTH_A_ROUND = 3e-4  # the share of the objective that the last one gained


class Parameters(NamedTuple):
    """The tuning of one cycle. Instances differ in what they need, so a chain varies it at random
    and keeps what does well."""

    heat: float = 0.12  # the first temperature, in regrets of a typical second choice
    cooling: float = 8.0  # the first temperature over the last
    pull: float = 0.28  # this and the next four are as in `Stage`
    learning: float = 0.001
    penalty_growth: float = 0.025
    violation_share: float = 0.05
    drift: float = 0.0004
    breadth: float = 7.0  # choices for each point, on average
    ambition: float = 0.3  # how far from the best load toward the level the target is set

    def varied(self, rng: np.random.Generator, home: "Parameters") -> "Parameters":
        """A random step, drawn a little toward `home` so that luck cannot lead it far astray."""
        logs = 0.8 * np.log(self) + 0.2 * np.log(home) + rng.normal(0, 0.35, len(self))
        parameters = Parameters(*np.exp(logs).tolist())
        return parameters._replace(
            cooling=max(parameters.cooling, 2.0), ambition=min(parameters.ambition, 1.0)
        )


# Centres move only at high temperatures, and their dual prices must adapt quickly when they do.
MOVING_CENTERS = Parameters(
    heat=0.28, cooling=4.5, pull=0.22, learning=0.003, drift=0.003, breadth=2.5
)


class Walker:
    """How points move: here by ejection chains, to any of their choices."""

    def __init__(self, groups: Groups) -> None:
        self.groups, self.found, self.cut = groups, groups.labels.copy(), math.inf
        self.stage_steps = len(self.found) * (_STAGE_STEPS_PER_POINT + groups.k / 25)

    def begin(self, breadth: float) -> float:
        """Get ready for a cycle, and return the regret of a typical move."""
        self.groups.list_choices()
        regret, self.cut = _regret_scale(self.groups, breadth)
        return regret

    def follow_centers(self, *, may_force: bool = False) -> None:
        self.groups.list_choices(self.cut)
        if may_force and _spill(self.groups):
            self.groups.list_choices(self.cut)

    def anneal(self, stage: Stage, goal: float, state: Ints) -> float:
        """The least heaviest load within the limits. If it is below `goal`, `found` has it."""
        groups = self.groups
        return anneal_stage(
            groups.choices, groups.ledger, stage, goal, groups.labels, self.found, state
        )


def cool(
    walker: Walker, parameters: Parameters, steps: float, rng: np.random.Generator, run: Run
) -> Candidate:
    """Walk on from the present labels. Return the best that met the rules, or else the last.

    While none has met them, penalties rise from `_RULES_FIRST` of the cycle on, and from
    `_LAST_RESORT` on, members of overfull groups are moved by force.
    """
    groups, regret = walker.groups, walker.begin(parameters.breadth)
    ledger, state = groups.ledger, random_state(rng)
    natural, penalties = (groups.level or regret) / groups.sizes, ledger[:, 1:, PENALTY]
    ledger[:, LOAD, PENALTY] = np.maximum(groups.prices[:, LOAD], 0.1)
    penalties[:] = np.maximum(abs(groups.prices[:, 1:]), parameters.pull * natural)
    stages = max(int(steps / max(_STAGE_STEPS, walker.stage_steps)), _FEWEST_STAGES)
    best, goal = None, math.inf
    for at in range(stages):
        progress = at / (stages - 1)
        temperature = parameters.heat * regret * parameters.cooling**-progress
        stage = Stage(
            temperature=temperature,
            pull=parameters.pull,
            learning=0.0 if groups.is_summed else parameters.learning,
            penalty_growth=parameters.penalty_growth,
            # Every group must be within its limits at once, so each may seldom be outside.
            violation_share=min(parameters.violation_share, 2 / groups.k),
            drift=parameters.drift,
            steps=int(steps / stages),
            is_summed=groups.is_summed,
        )
        if best is None and progress > _RULES_FIRST:  # from now on, all penalties only rise
            stage = stage._replace(
                violation_share=0.0, penalty_growth=max(stage.penalty_growth, 10 / stages)
            )
            penalties *= _LATE_RISE ** (1 / (stages * (1 - _RULES_FIRST)))
        groups.move_centers(temperature, state)
        walker.follow_centers(may_force=best is None and progress > _LAST_RESORT)
        ledger[:, LOAD, UPPER] = _target(groups, goal, parameters.ambition)
        np.clip(penalties, natural / _PENALTY_RANGE, natural * _PENALTY_RANGE, out=penalties)
        if walker.anneal(stage, goal, state) < goal:
            candidate = groups.judged(walker.found.copy())
            if candidate.violation == 0 and candidate.value < goal:
                best, goal = candidate, candidate.value
        if run.stopped or goal == 0:
            break
    ledger[:, LOAD, UPPER], penalties[:] = np.inf, 0.0
    return best or groups.judged(groups.labels.copy())


def descend_greedily(walker: Walker, best: Candidate, run: Run) -> Candidate:
    """Lower a summed objective by moves that keep every limit, or that mend a broken one."""
    groups, ledger, state = walker.groups, walker.groups.ledger, random_state(run.rng(16))
    steps = max(_GREEDY_STEPS_PER_POINT * len(best.labels), _FEWEST_GREEDY_STEPS)
    if len(best.labels) > _MANY_POINTS:  # then only single moves to a point's best group are tried
        walker.cut, steps = 0.0, _FEWEST_GREEDY_STEPS
    greedy = Stage(0.0, 1 / _PENALTY_RANGE, 0.0, 0.0, 0.0, 0.0, steps, is_summed=True)
    for _ in range(_GREEDY_ROUNDS):
        groups.resume(best)
        groups.prices[:, 1:] = 0.0
        ledger[:, 1:, PENALTY] = best.value / groups.sizes
        walker.follow_centers()
        goal = math.inf if best.violation else best.value
        if run.stopped or best.value == math.inf or not walker.anneal(greedy, goal, state) < goal:
            break
        groups.labels = walker.found.copy()
        moved = groups.judged(groups.labels.copy())
        groups.move_centers(0.0, state)
        found = min(moved, groups.judged(groups.labels.copy()), key=Candidate.rank)
        before, best = best, min(best, found, key=Candidate.rank)
        if best is before or (
            before.violation == 0 and best.value > before.value * (1 - _WORTH_A_ROUND)
        ):
            break
    ledger[:, :, PENALTY] = 0.0
    return best


def _spill(groups: Groups) -> bool:
    """Move a member of each overfull group to the cheapest group with room, however far it is.

    The choices hold only near groups, which may all be full. Returns whether any point moved.
    """
    used, has_moved = groups.totals[:, 1:], False
    lower, upper = groups.ledger[:, 1:, LOWER], groups.ledger[:, 1:, UPPER]
    for group in np.flatnonzero((used > upper).any(axis=1))[:_MOST_SPILLS]:
        members = np.flatnonzero(groups.labels == group)
        costs, added = groups.table(members, groups.labels[members]).dense()
        left = used[group] - added[:, group]
        outside = np.maximum(np.maximum(left - upper[group], lower[group] - left), 0)
        helps = outside @ (1 / groups.sizes) < excess(groups.ledger)[group] @ (1 / groups.sizes)
        fits = (used + added <= upper).all(axis=2) & helps[:, None]
        loads = np.where(fits, costs + groups.totals[:, LOAD], np.inf)
        loads[:, group] = np.inf
        if loads.min(initial=np.inf) < np.inf:
            at, target = np.unravel_index(np.argmin(loads), loads.shape)
            groups.labels[members[at]], has_moved = target, True
            used[group], used[target] = left[at], used[target] + added[at, target]
    return has_moved


def _target(groups: Groups, goal: float, ambition: float) -> float:
    if groups.is_summed:
        return math.inf
    heaviest, unit = min(goal, groups.totals[:, LOAD].max()), groups.unit
    target = min(heaviest - ambition * (heaviest - groups.level), goal - unit)
    return unit * math.ceil(target / unit) if unit else target


def _regret_scale(groups: Groups, breadth: float) -> tuple[float, float]:
    """The regret of a typical second choice, and the one that leaves `breadth` choices."""
    regrets, points = groups.choices.regrets, len(groups.labels)
    ranked = np.sort(regrets[regrets < np.inf])
    mean_cost = groups.choices.amounts[:, 0, LOAD].mean()
    second = ranked[min(3 * points // 2, len(ranked) - 1)]
    # Where all choices tie, as on identical machines, only the costs give a scale.
    regret = float(np.clip(second, 1e-2 * mean_cost, 2 * mean_cost or np.inf)) or 1.0
    wanted = int(breadth * points)
    if wanted >= len(ranked) or groups.violations.any():  # a far group may be the only way out
        return regret, np.inf
    return regret, max(ranked[wanted], 3 * regret)
