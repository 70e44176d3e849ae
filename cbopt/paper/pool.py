"""A pool of the enumerator's centres, for the ILP of Appendix A to choose from."""

import numpy as np

from cbopt.arrays import Floats
from cbopt.control import Run
from cbopt.paper.algorithm_2 import MeanTree
from cbopt.paper.guided import best_legs

_SITES_PER_CENTER = 3  # the ILP's time grows steeply with the pool
_DRAWING_SHARE = 0.3  # of a time limit


def pooled_centers(tree: MeanTree, tuples: int, run: Run) -> Floats:
    """At least k sites, each of them a centre of one of that many tuples."""
    if tree.plan.order == "guided":
        return _varied(tree, tuples, run.phase(_DRAWING_SHARE))
    drawn = np.vstack([centers for walk in tree.walks() for centers in tree.tuples(walk)])
    pool = np.unique(drawn, axis=0)
    return pool if len(pool) >= tree.plan.k else drawn[: tree.plan.k]


def _varied(tree: MeanTree, tuples: int, run: Run) -> Floats:
    """The best tuple's centres, and then those of other good tuples that differ most from all that
    are in the pool already. Near copies would only give the solver ties to break."""
    best, *others = (leg.best_tuple for leg in best_legs(tree, tuples, run)[0])
    pool, candidates = list(best), np.vstack([best, *others])
    gaps = np.min([np.linalg.norm(candidates - site, axis=1) for site in best], axis=0)
    while len(pool) < _SITES_PER_CENTER * len(best) and gaps.any():
        pool.append(candidates[gaps.argmax()])
        gaps = np.minimum(gaps, np.linalg.norm(candidates - pool[-1], axis=1))
    return np.array(pool)
