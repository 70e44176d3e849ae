"""Algorithms 2 and 5: the tree of candidate centres, walked lazily."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cbopt.clustering.centers import best_center
from cbopt.clustering.profiles import Plan
from cbopt.clustering.seeding import draw
from cbopt.costs import Geometry
from cbopt.validation import Floats

Path = tuple[int, ...]
Branch = tuple[tuple[int, ...], tuple[int, ...]]  # positions of the multiset, and a grid point


@dataclass(frozen=True, eq=False)
class Tree:
    """The seed and a node's path fix its sample, so a budget draws from the very same list."""

    points: Floats
    weights: Floats
    plan: Plan
    seed: int

    def walks(self) -> range:
        """Numbers of the pieces of work: whole repeats, or single paths from root to leaf."""
        return range(self.plan.repeats if self.plan.is_exhaustive else int(self.plan.budget))

    def tuples(self, walk: int) -> Iterator[Floats]:
        """Step 3 of Algorithms 1 and 4, one walk of it."""
        root = np.zeros((0, self.points.shape[1]))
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
        """Algorithm 2 (p = 2) or 5 (p = 1). A `chooser` takes one branch of each node."""
        if len(centers) == self.plan.k:  # step 2
            yield centers
            return
        if len(centers):
            newest = Geometry(self.plan.p).matrix(self.points, self.weights, centers[-1:])[:, 0]
            nearest = newest if nearest is None else np.minimum(nearest, newest)
        pool = self.pool(centers, nearest, path)  # steps 3(a) to 3(c)
        for multiset, grid_point in self._branches(len(pool), chooser):  # step 3(d)
            chosen = pool[list(multiset)]
            center = (
                chosen.mean(axis=0)
                if self.plan.p == 2
                else core_points(chosen, np.array(grid_point) / self.plan.core_steps)
            )
            steps = (step + self.plan.core_steps for step in grid_point)
            yield from self.sample_centers(
                np.vstack([centers, center]), nearest, (*path, *multiset, *steps), chooser
            )

    def pool(self, centers: Floats, nearest: Floats | None, path: Path) -> Floats:
        """N points drawn by D^p sampling, and M copies of each centre so far."""
        rows = draw(
            nearest,
            self.weights,
            self.plan.N,
            np.random.default_rng([self.seed, 0, len(path), *path]),
        )
        return np.vstack([self.points[rows], np.repeat(centers, self.plan.M, axis=0)])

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


def core_points(sample: Floats, coordinates: Floats) -> Floats:
    """Points of the grid of `core`, by coordinates from -1 to 1 along the sample's principal axes.

    0 is the geometric median, and the cube reaches every point of the sample.
    """
    median = best_center(sample, 1.0)
    axes = np.linalg.svd(sample - median, full_matrices=False)[2][: coordinates.shape[-1]]
    extents = abs((sample - median) @ axes.T).max(axis=0)
    return np.asarray(median + (coordinates * extents) @ axes)
