"""Algorithm 2, Sample-Centers: the tree of candidate means, walked lazily."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cbopt.arrays import Floats
from cbopt.clustering.search.seeding import draw
from cbopt.paper.profiles import Plan
from cbopt.problem import PointProblem

Path = tuple[int, ...]
Branch = tuple[tuple[int, ...], tuple[int, ...]]  # positions of the multiset, and a grid point


@dataclass(frozen=True, eq=False)
class MeanTree:
    """The seed and a node's path fix its sample, so a budget draws from the very same list."""

    problem: PointProblem
    plan: Plan
    seed: int

    def walks(self) -> range:
        """Numbers of the pieces of work: whole repeats, or single paths from root to leaf."""
        return range(self.plan.repeats if self.plan.is_exhaustive else int(self.plan.budget))

    def tuples(self, walk: int) -> Iterator[Floats]:
        """Step 3 of Algorithms 1 and 4, one walk of it."""
        root = np.zeros((0, self.problem.points.shape[1]))
        if self.plan.is_exhaustive:
            return self.sample_centers(root, None, (walk,), None)
        chooser = np.random.default_rng([self.seed, 1, walk])
        return self.sample_centers(root, None, (walk % self.plan.repeats,), chooser)

    def sample_centers(
        self,
        centers: Floats,
        nearest: Floats | None,
        path: Path,
        chooser: np.random.Generator | None,
    ) -> Iterator[Floats]:
        """The recursion. A `chooser` takes one branch of each node."""
        if len(centers) == self.plan.k:  # step 2
            yield centers
            return
        if len(centers):
            newest = self.problem.costs_at(centers[-1:])[:, 0]
            nearest = newest if nearest is None else np.minimum(nearest, newest)
        pool = self.pool(centers, nearest, path)  # steps 3(a) to 3(c)
        for multiset, grid_point in self._branches(len(pool), chooser):  # step 3(d)
            center = self.candidate(pool[list(multiset)], grid_point)
            steps = (step + self.plan.core_steps for step in grid_point)
            yield from self.sample_centers(
                np.vstack([centers, center]), nearest, (*path, *multiset, *steps), chooser
            )

    def candidate(self, multiset: Floats, grid_point: tuple[int, ...]) -> Floats:
        return np.asarray(multiset.mean(axis=0))

    def pool(self, centers: Floats, nearest: Floats | None, path: Path) -> Floats:
        """N points drawn by D^p sampling, and M copies of each centre so far."""
        rows = draw(nearest, self.problem.weights, self.plan.N, self.rng(path, len(centers)))
        return np.vstack([self.problem.points[rows], np.repeat(centers, self.plan.M, axis=0)])

    def rng(self, path: Path, depth: int) -> np.random.Generator:
        """The random numbers behind a node's sample.

        In the guided order, a repeat's nodes of one depth share them, so that compiled code can
        walk the tree. Along any one path the samples are still independent, as the proof needs.
        """
        stream = (2, path[0], depth) if self.plan.order == "guided" else (0, len(path), *path)
        return np.random.default_rng([self.seed, *stream])

    def _branches(self, size: int, chooser: np.random.Generator | None) -> Iterator[Branch]:
        count, steps, axes = self.plan.M, self.plan.core_steps, self.plan.core_axes
        if chooser is None:
            for multiset in itertools.combinations_with_replacement(range(size), count):
                for grid_point in itertools.product(range(-steps, steps + 1), repeat=axes):
                    yield multiset, grid_point
        else:  # stars and bars: a uniform multiset, from distinct places in a longer row
            places = np.sort(chooser.choice(size + count - 1, count, replace=False)) - np.arange(
                count
            )
            yield tuple(places.tolist()), tuple(chooser.integers(-steps, steps + 1, axes).tolist())
