"""The search under `Connected`, for any kind of centre: repair, anneal the borders, perturb."""

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.control import Run
from cbopt.control.kernels import random_state
from cbopt.search.annealing import Stage
from cbopt.search.borders import Terrain, Walk, anneal_borders
from cbopt.search.chain import Chain
from cbopt.search.cooling import Parameters, Walker, cool
from cbopt.search.descent import settle
from cbopt.search.graph import Graph
from cbopt.search.groups import Candidate, Groups
from cbopt.search.repair import recombined, repaired, with_arm

_PARAMETERS = Parameters(
    heat=0.4, cooling=20.0, pull=0.35, learning=0.006, penalty_growth=0.01, drift=0.003
)
# Dual prices that adapt quickly lead every start back to the same shapes. These adapt slowly, so
# that a new border has time to be improved.
_LOOSE = _PARAMETERS._replace(cooling=8.0, learning=0.003, penalty_growth=0.005, drift=0.00015)
_TENSION = 0.3  # in temperatures; it keeps light groups compact, whose costs hardly count
_LEAST_TENSION = 1e-3  # in priced costs of a typical point, so that it places those of weight 0
_COSTS_PER_STEP = 10  # a stage must be long enough to outweigh making its table of costs
_SMALL_GROUP = 100  # points; in larger ones a border point's choices differ ever less
_RESUMING_CHANCE, _LOOSE_CHANCE = 0.7, 0.4
_RECOMBINING_CHANCE, _RELOCATING_CHANCE = 0.5, 0.25
_ARM_CHANCE, _ARM_STEPS_PER_POINT = 0.4, 1000  # only a timed cycle is long enough for two arms
_UNEVEN = 0.95  # the mean load over the heaviest, below which light groups have room for arms


def chain_for(groups: Groups, parameters: Parameters, rng: np.random.Generator) -> Chain:
    """`parameters` suit points that move freely, so territories use their own."""
    return Chain(groups, parameters, rng) if groups.graph is None else TerritoryChain(groups, rng)


class TerritoryChain(Chain):
    """It starts from groups that were laid out with no thought of neighbours."""

    def __init__(self, groups: Groups, rng: np.random.Generator) -> None:
        assert groups.graph is not None
        super().__init__(groups, _PARAMETERS, rng)
        self.graph = groups.graph

    def _cycle(self, steps: float, run: Run) -> Candidate:
        rng, parameters = self.rng, self.home
        arms = int(steps / (_ARM_STEPS_PER_POINT * len(self.groups.labels)))
        arms *= not self.groups.is_summed
        if self.best and self.best.violation == 0 and arms > 1 and rng.random() < _ARM_CHANCE:
            self.groups.resume(self.best)
            if self._costs_and_amounts()[0].sum() < _UNEVEN * self.groups.k * self.best.value:
                return self._try_arms(self.best, arms, steps / arms, run)
        if self.best:
            parameters = self.favoured.varied(rng, self.home)
            if rng.random() < _RESUMING_CHANCE:
                self.groups.resume(self.best)
            self._shake(run)
        walker = self.walker(run)
        if self.best and self.best.violation == 0 and rng.random() < _LOOSE_CHANCE:
            return self._kept(cool(walker, _LOOSE.varied(rng, _LOOSE), steps, rng, run))
        return self._rated(cool(walker, parameters, steps, rng, run), parameters)

    def walker(self, run: Run) -> Walker:
        return BorderWalker(self.groups, self.graph, self.rng, run)

    def _try_arms(self, best: Candidate, arms: int, steps: float, run: Run) -> Candidate:
        """Let another group grow a thin path into the heaviest, and anneal from there. The path's
        last point may not move, because annealing would otherwise just undo the path."""
        groups, rng = self.groups, self.rng
        for _ in range(arms):
            groups.resume(best)
            costs, amounts = self._costs_and_amounts()
            groups.labels, end = with_arm(self.graph, groups.labels, costs, amounts, rng)
            walker = BorderWalker(groups, self.graph, rng, run, held=end)
            best = self._kept(cool(walker, _LOOSE.varied(rng, _LOOSE), steps, rng, run))
            if run.stopped:
                break
        return best

    def _costs_and_amounts(self) -> tuple[Floats, Floats]:
        """Each point's cost in its group, and its first demand or else 1."""
        labels = self.groups.labels
        costs, demands, rows, columns = self.groups.table(np.arange(len(labels)), labels)
        first = int(self.groups.is_summed)  # there, the first demand is the cost
        amounts = demands[:, 0, first] if demands.shape[2] > first else np.ones(len(rows))
        return costs[rows, columns[labels]], amounts

    def _shake(self, run: Run) -> None:
        groups, rng = self.groups, self.rng
        if (draw := rng.random()) < _RECOMBINING_CHANCE:
            amounts = self._costs_and_amounts()[1]
            groups.labels = recombined(self.graph, groups.labels, amounts, rng)
            groups.move_centers(0.0, random_state(rng))
        elif draw < _RECOMBINING_CHANCE + _RELOCATING_CHANCE:
            groups.shake(rng)
            settle(groups, rng, run)


class BorderWalker(Walker):
    """Points move to the groups of their neighbours."""

    def __init__(
        self, groups: Groups, graph: Graph, rng: np.random.Generator, run: Run, held: int = -1
    ) -> None:
        super().__init__(groups)
        self.graph, self.rng, self.held = graph, rng, held
        self.walk = Walk.of(graph, self.found, groups.ledger, random_state(rng), run.flag)
        self.found = self.walk.best
        self.stage_steps = len(self.found) * (1 + groups.k / _COSTS_PER_STEP)

    def begin(self, breadth: float) -> float:
        groups = self.groups
        groups.list_choices()
        costs, _, columns, ceiling, *_ = self._terrain(0.0)
        costs = np.where(costs[:, columns] < ceiling, costs[:, columns], np.inf)
        groups.labels = repaired(self.graph, groups.labels, costs, self.rng)
        return self._regret

    def follow_centers(self, *, may_force: bool = False) -> None:
        """Each stage takes its costs anew."""

    def anneal(self, stage: Stage, goal: float, state: Ints) -> float:
        tension = max(_TENSION * stage.temperature, _LEAST_TENSION * stage.pull * self._regret)
        tension = stage.pull * self.groups.edge_cost or tension
        walk = self.walk._replace(labels=self.groups.labels, state=state)
        return anneal_borders(self.graph, self._terrain(tension), walk, stage, goal)

    @property
    def _regret(self) -> float:
        if self.groups.edge_cost:
            return self.groups.edge_cost
        size = self.groups.points_per_group
        return self.groups.level / size * min(1.0, _SMALL_GROUP / size) ** 0.5 or 1.0

    def _terrain(self, tension: float) -> Terrain:
        groups = self.groups
        costs, demands, _, columns = groups.table(np.arange(len(groups.labels)), groups.labels)
        return Terrain(
            costs, demands, columns, groups.ceiling, tension, groups.edge_cost, self.held
        )
