"""Chains of cooling cycles, side by side, for a fixed effort or until the time is up."""

from collections.abc import Callable, Sequence

from cbopt.arrays import Array, Ints
from cbopt.control import Run
from cbopt.problem.rules import Apart, Rules
from cbopt.search.chain import CORE_POINTS_PER_GROUP
from cbopt.search.cooling import Parameters
from cbopt.search.graph import Graph
from cbopt.search.groups import Candidate, Groups
from cbopt.search.territories import chain_for
from cbopt.search.wrappers import Realigned

_CHAINS = 2  # without a time limit; fixed, so that the answer does not depend on the threads
_FIRST_STEPS_PER_POINT = 100
_DEFAULT_CYCLES = 5  # each twice as long as the last
_DEFAULT_STEPS = 3e6  # the most in one of them; about a tenth of a second
_GROWTH, _LONGEST_SHARE = 1.4, 0.06  # of a timed cycle: over the last, and of the time at hand


def chain_count(run: Run) -> int:
    return max(_CHAINS, run.workers.threads) if run.timed else _CHAINS


def under_rules(groups: Groups, rules: Rules, *, counts_moves: bool = False) -> Groups:
    """An engine's groups of all the points, which know their capacities, under the other rules."""
    groups.graph = None if rules.pairs is None else Graph.of(rules)
    if rules.moves and (rules.limits_moves or counts_moves):
        groups = Realigned(groups, rules.moves, rules.scope)
    if rules.has_partners:
        from cbopt.search.partners import Bundled, Separated  # SciPy's parts are slow to load

        groups = groups if rules.bundles is None else Bundled(groups, rules)
        groups = Separated(groups, rules) if rules.of(Apart) else groups
    return groups


class Chains:
    """`offer` is `Incumbent.offer_and_continue`: it takes the best labels and centres after every
    round, and says whether to go on."""

    def __init__(
        self,
        starts: Sequence[Groups],
        parameters: Parameters,
        offer: Callable[[Ints, Array], bool],
        run: Run,
    ) -> None:
        self.chains = [
            chain_for(each, parameters, run.rng(11, at)) for at, each in enumerate(starts)
        ]
        self.offer, self.is_done = offer, False
        points = min(len(starts[0].labels), CORE_POINTS_PER_GROUP * starts[0].k)
        self.steps = float(_FIRST_STEPS_PER_POINT * points)
        self.leader: Candidate | None = None

    def resume(self, best: Candidate) -> None:
        """Let every chain know of a solution from elsewhere."""
        self.leader = best
        for chain in self.chains:
            chain.best = best

    def advance(self, run: Run, cycles: int = _DEFAULT_CYCLES) -> None:
        """The default effort, or twice that until the rules are met. A first round always runs."""
        longest = max(_DEFAULT_STEPS, self.steps)
        for cycle in range(2 * cycles):
            is_met = self.leader is not None and self.leader.violation == 0
            if cycle and (self.is_done or run.stopped or (is_met and cycle >= cycles)):
                break
            self._round(run)
            self.steps = min(2 * self.steps, longest)

    def use_time(self, run: Run) -> None:
        longest = _LONGEST_SHARE * run.remaining
        while not (self.is_done or run.stopped):
            started = run.elapsed
            self._round(run)
            self.steps *= min(_GROWTH, longest / max(run.elapsed - started, 1e-6))
            laggard = max(self.chains, key=lambda chain: chain.best.rank() if chain.best else ())
            if laggard.rng.random() < 0.2:
                laggard.best = self.leader

    def _round(self, run: Run) -> None:
        outcomes = run.workers.map(lambda chain: chain.cycle(self.steps, run), self.chains)
        best = min(outcomes, key=Candidate.rank)
        if self.leader is None or best.rank() < self.leader.rank():
            labels = self.chains[0].groups.point_labels(best.labels)
            self.leader, self.is_done = best, not self.offer(labels, best.centers)
