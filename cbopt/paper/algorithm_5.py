"""Algorithm 5, Sample-Centers for medians: Algorithm 2, with a core in place of each mean."""

import numpy as np

from cbopt.arrays import Floats
from cbopt.clustering.centers import best_center
from cbopt.paper.algorithm_2 import MeanTree


class MedianTree(MeanTree):
    def candidate(self, multiset: Floats, grid_point: tuple[int, ...]) -> Floats:
        return core_points(multiset, np.array(grid_point) / self.plan.core_steps)


def core_points(sample: Floats, coordinates: Floats) -> Floats:
    """Points of the grid of `core`, by coordinates from -1 to 1 along the sample's principal axes.

    0 is the geometric median, and the cube reaches every point of the sample.
    """
    median = best_center(sample, 1.0)
    axes = np.linalg.svd(sample - median, full_matrices=False)[2][: coordinates.shape[-1]]
    extents = abs((sample - median) @ axes.T).max(axis=0)
    return np.asarray(median + (coordinates * extents) @ axes)
