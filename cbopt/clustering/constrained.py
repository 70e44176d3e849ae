"""The search for free centres where rules bind, or with service costs or shares.

It lays out the centres on a coarse sample by dual prices, and then settles the points themselves.
"""

import math
from functools import partial
from itertools import count

import numpy as np

from cbopt.arrays import Floats
from cbopt.clustering.incumbent import PartitionIncumbent
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.batches import Batch, sample_of_parts, thinned
from cbopt.clustering.search.groups import PointGroups, Setting
from cbopt.clustering.search.numbering import numbered
from cbopt.clustering.search.seeding import by_demand, farthest_first
from cbopt.clustering.search.settling import extend
from cbopt.control import Run
from cbopt.control.kernels import random_state
from cbopt.search.chain import anneals_whole
from cbopt.search.chains import Chains, chain_count, under_rules
from cbopt.search.cooling import MOVING_CENTERS
from cbopt.search.descent import descend, relocate, settle, stiffness_for
from cbopt.search.groups import Candidate, Groups

_SAMPLE_POINTS, _SAMPLE_POINTS_PER_CLUSTER = 24_000, 400  # a sum is then known to about 3%
_SAMPLED_SHARE, _LARGEST_SAMPLE = 0.01, 400_000  # more points need closer prices
_COARSE_POINTS, _COARSE_POINTS_PER_CLUSTER = 500, 50  # enough to give a cluster its shape
_FEWEST_TRIALS, _TRIAL_WORK = 4, 2e5  # relocations; and points x clusters, over all of a chain's
_MOST_TRIAL_WORK = 6e5  # up to which it grows with the points, whose passes take longer anyway
_TODAY_WORK, _FITTING_STEPS = 1e6, 5  # points x clusters, over all of a chain's relocations
_REFINING_ROUNDS, _SETTLING_CYCLES = 16, 2
_FEW_PLACES = 4  # in a point's choices, where the centres are in place already
_NEAR_ENOUGH = 1.0  # a neighbour may be this much farther than the nearest, for speed
_LAYOUT_SHARE = 0.3  # of the time that remains, for each round of relocations
_NEAR_RECORD = 1.003  # whole points can still turn a layout this close into a record


class ConstrainedSearch:
    def __init__(self, incumbent: PartitionIncumbent, rough: Partition, run: Run) -> None:
        """`rough` is a good partition that need not meet the rules."""
        problem, self.incumbent, self.rough = incumbent.problem, incumbent, rough
        self.setting, self.k, total = Setting.of(problem), problem.k, problem.parts.count
        size = max(_SAMPLE_POINTS, _SAMPLE_POINTS_PER_CLUSTER * self.k)
        size = max(size, min(int(_SAMPLED_SHARE * total), _LARGEST_SAMPLE))
        # Any one point can break the reach or a rule that names points, so no sample would do.
        self.names_points = problem.rules.needs_all_points
        self.is_whole = problem.data is not None and (
            total <= size or self.setting.reach < math.inf or self.names_points
        )
        if self.is_whole or total <= size:
            self.batch = incumbent.batch
        else:
            self.batch = sample_of_parts(rough, incumbent.read, size, run)
        self.record: Candidate | None = None

    def run(self, starts: list[Floats], run: Run, *, use_time: bool) -> None:
        """`starts` are centres to try besides the search's own."""
        self.incumbent.run.report("searching")
        if self.names_points or (self.is_whole and anneals_whole(len(self.batch.points), self.k)):
            self._anneal(starts, run, use_time=use_time)
            return
        for turn in count():
            laying_out = run.phase(_LAYOUT_SHARE)
            layouts = self._layouts(starts, turn, laying_out)
            refined = run.workers.map(partial(self._refined, turn, run), layouts)
            groups, found = min(refined, key=lambda each: each[1].value)
            is_solved = self.incumbent.objective < math.inf
            if not (self.record and is_solved) or found.value < self.record.value * _NEAR_RECORD:
                self._settle_points(groups, run)
            self.record = min(found, self.record or found, key=Candidate.rank)
            has_turns = (use_time and run.timed) or (
                self.incumbent.objective == math.inf and turn == 0
            )
            if not has_turns or run.stopped or self.incumbent.closed:
                return

    def _anneal(self, starts: list[Floats], run: Run, *, use_time: bool) -> None:
        rules, laying_out = self.incumbent.problem.rules, run.phase(_LAYOUT_SHARE)
        if rules.limits_moves:
            groups = run.workers.map(partial(self._from_today, laying_out), range(chain_count(run)))
        else:
            layouts = self._layouts(starts, 0, laying_out)
            groups = [self._groups_at(each) for each in layouts]
            if not anneals_whole(len(self.batch.points), self.k):
                groups = run.workers.map(lambda each: self._refined(0, run, each)[0], layouts)
            if len(self.batch.points) < 30 * self.k:  # prices mislead where clusters are small
                groups[0].prices[:] = self._groups(groups[0].centers).prices
                groups[0].labels[:] = -1
            groups = [under_rules(each, rules) for each in groups]
            if rules.has_partners:
                run.workers.map(
                    lambda at: settle(groups[at], run.rng(23, at), run), range(len(groups))
                )
        chains = Chains(groups, MOVING_CENTERS, self.incumbent.offer_and_continue, run)
        chains.advance(run)
        if use_time and run.timed:
            chains.use_time(run)

    def _from_today(self, run: Run, chain: int) -> Groups:
        """Today's groups at their own centres, and any new ones wherever `relocate` finds best."""
        problem, rng = self.incumbent.problem, run.rng(23, chain)
        rules, moves = problem.rules, problem.rules.moves
        assert moves is not None
        homes = moves.homes(rules.scope)
        points = self._groups(self.batch.points[rng.integers(len(homes), size=self.k)])
        points.labels = np.maximum(homes, -1)
        for _ in range(_FITTING_STEPS):
            points.move_centers(0.0, random_state(rng))
        groups = under_rules(points, rules)
        trials = int(np.clip(_TODAY_WORK / (len(homes) * self.k), _FEWEST_TRIALS, 3 * self.k))
        relocate(groups, settle(groups, rng, run), trials, rng, run)
        return groups

    def _layouts(self, starts: list[Floats], turn: int, run: Run) -> list[Candidate]:
        """Each chain's best centres and prices. Later turns look more closely."""
        size = max(_COARSE_POINTS, _COARSE_POINTS_PER_CLUSTER * self.k) << (turn % 3)

        def lay_out(chain: int) -> Candidate:
            rng, batch = run.rng(13, turn, chain), self.batch
            if len(batch.points) > 2 * size:
                batch = thinned(batch, self.rough.centers, self.setting.geometry, size, rng)
            settled = []
            for centers in self._seeds(batch, starts, chain, turn, rng):
                settled.append(
                    settle(groups := PointGroups(self.setting, batch, centers), rng, run)
                )
            if self.record and chain % 2 == 0:
                groups = PointGroups(self.setting, batch, self.record.centers)
                groups.prices[:] = self.record.prices
                settled = [settle(groups, rng, run)]
            work = np.clip(self.incumbent.problem.parts.count, _TRIAL_WORK, _MOST_TRIAL_WORK)
            work *= (1 + 3 * min(turn, 6)) / (len(batch.points) * self.k)
            trials = int(np.clip(work, _FEWEST_TRIALS, 3 * self.k * (1 + turn)))
            found = relocate(groups, min(settled, key=Candidate.rank), trials, rng, run)
            return found if batch is self.batch else self._carried_over(found, batch)

        return run.workers.map(lay_out, range(chain_count(run)))

    def _carried_over(self, found: Candidate, coarse: Batch) -> Candidate:
        """Each point takes its nearest coarse point's label. Prices alone can flip whole towns."""
        from scipy.spatial import KDTree

        nearest = KDTree(coarse.points).query(self.batch.points, eps=_NEAR_ENOUGH)[1]
        return found._replace(labels=found.labels[nearest])

    def _seeds(
        self, batch: Batch, starts: list[Floats], chain: int, turn: int, rng: np.random.Generator
    ) -> list[Floats]:
        if chain % 2 == 0:
            return [] if turn else [*starts, numbered(self.setting, batch, self.rough.centers)]
        seeds = [by_demand(batch, self.k, rng)]
        if self.setting.reach < math.inf:
            seeds.append(farthest_first(batch, self.k, rng))
        return [numbered(self.setting, batch, each) for each in seeds]

    def _refined(self, turn: int, run: Run, layout: Candidate) -> tuple[PointGroups, Candidate]:
        groups = self._groups_at(layout)
        stiffnesses = stiffness_for(groups) * np.geomspace(0.4, 1, _REFINING_ROUNDS)
        descend(groups, stiffnesses, run.rng(15, turn), run)
        return groups, groups.estimated()

    def _settle_points(self, groups: PointGroups, run: Run) -> None:
        self.incumbent.run.report("settling")
        if self.is_whole:
            Chains([groups], MOVING_CENTERS, self.incumbent.offer_and_continue, run).advance(
                run, _SETTLING_CYCLES
            )
        else:
            extend(self.incumbent, groups, run)

    def _groups(self, centers: Floats) -> PointGroups:
        places = Groups.places if anneals_whole(len(self.batch.points), self.k) else _FEW_PLACES
        return PointGroups(self.setting, self.batch, centers, places, self.incumbent.judge)

    def _groups_at(self, layout: Candidate) -> PointGroups:
        groups = self._groups(layout.centers)
        groups.resume(layout)
        return groups
