"""The search under `Connected`, for any kind of centre: mend, anneal the borders, shake, repeat."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from cbopt.assignment.ruled.annealing import Stage
from cbopt.assignment.ruled.borders import Terrain, Walk, anneal_borders
from cbopt.assignment.ruled.chains import Chain
from cbopt.assignment.ruled.choices import FINE, LOAD, UPPER
from cbopt.assignment.ruled.cooling import Recipe, load_target
from cbopt.assignment.ruled.descent import settle
from cbopt.assignment.ruled.graph import Graph
from cbopt.assignment.ruled.groups import Candidate, Groups
from cbopt.assignment.ruled.mending import mended, recombined
from cbopt.control import Run
from cbopt.control.kernels import random_state
from cbopt.problem.rules import Rules

BORDERS = Recipe(heat=0.1, cooling=8.0, pull=0.22, learning=0.003, drift=0.003)
TENSION = 0.3  # in temperatures
_FEWEST_STAGES = 12
_STAGE_STEPS = 2000
_RULES_FIRST, _LATE_RISE, _FINE_RANGE = 0.6, 50, 1e6
SHAKES = [0.4, 0.3, 0.3]


class TerritoryChain(Chain):
    def __init__(
        self, groups: Groups, recipe: Recipe, rng: np.random.Generator, *, graph: Graph
    ) -> None:
        super().__init__(groups, BORDERS, rng)
        self.graph = graph

    def cycle(self, steps: float, run: Run) -> Candidate:
        groups, rng = self.groups, self.rng
        recipe = self.favoured.varied(rng, self.home) if self.best else self.home
        shake = 0
        if self.best:
            if rng.random() < 0.7:
                groups.resume(self.best)
            shake = rng.choice(3, p=SHAKES)
        if shake == 1:
            demands = groups.table(np.arange(len(groups.labels)), groups.labels).demands
            amounts = demands[:, 0, 0] if demands.shape[2] else np.ones(len(demands))
            groups.labels = recombined(self.graph, groups.labels, amounts, rng)
            groups.move_centers(0.0, random_state(rng))
        elif shake == 2:
            groups.shake(rng)
            settle(groups, rng, run)
        found = self._cool(recipe, steps, run)
        return self._rated(found, recipe)

    def _terrain(self, tension: float) -> Terrain:
        groups = self.groups
        costs, demands, _, columns = groups.table(np.arange(len(groups.labels)), groups.labels)
        return Terrain(costs, demands, columns, groups.ceiling, tension)

    def _mend(self) -> None:
        groups = self.groups
        groups.list_choices()
        terrain = self._terrain(0.0)
        costs = terrain.costs[:, terrain.columns]
        costs = np.where(costs < groups.ceiling, costs, np.inf)
        groups.labels = mended(self.graph, groups.labels, costs, self.rng)

    def _cool(self, recipe: Recipe, steps: float, run: Run) -> Candidate:
        groups = self.groups
        self._mend()
        ledger, state = groups.ledger, random_state(self.rng)
        walk = Walk.of(self.graph, groups.labels, ledger, state)
        regret = groups.level / groups.points_per_group or 1.0
        regret *= min(1, 10 / groups.points_per_group**0.5)
        natural, fines = (groups.level or regret) / groups.sizes, ledger[:, 1:, FINE]
        ledger[:, LOAD, FINE] = np.maximum(groups.prices[:, LOAD], 0.1)
        fines[:] = np.maximum(abs(groups.prices[:, 1:]), recipe.pull * natural)
        stage_steps = max(_STAGE_STEPS, len(walk.labels) * (1 + groups.k / 10))
        stages = max(int(steps / stage_steps), _FEWEST_STAGES)
        best, goal = None, math.inf
        for at in range(stages):
            progress = at / (stages - 1)
            temperature = recipe.heat * regret * recipe.cooling**-progress
            stage = Stage(temperature, *recipe[2:7], int(steps / stages))
            stage = stage._replace(leniency=min(stage.leniency, 2 / groups.k))
            if best is None and progress > _RULES_FIRST:
                stage = stage._replace(leniency=0.0, sternness=max(stage.sternness, 10 / stages))
                fines *= _LATE_RISE ** (1 / (stages * (1 - _RULES_FIRST)))
            groups.move_centers(temperature, state)
            ledger[:, LOAD, UPPER] = load_target(groups, goal, recipe.ambition)
            np.clip(fines, natural / _FINE_RANGE, natural * _FINE_RANGE, out=fines)
            terrain = self._terrain(TENSION * temperature)
            if anneal_borders(self.graph, terrain, walk, stage, goal) < goal:
                candidate = groups.judged(walk.best.copy())
                if candidate.breach == 0 and candidate.value < goal:
                    best, goal = candidate, candidate.value
            if run.stopped or goal == 0:
                break
        ledger[:, LOAD, UPPER], fines[:] = np.inf, 0.0
        return best or groups.judged(groups.labels.copy())


def chain_kind(rules: Rules) -> Callable[..., Chain]:
    return Chain if rules.pairs is None else partial(TerritoryChain, graph=Graph.of(rules))
