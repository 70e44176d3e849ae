"""The best way for two machines to share jobs, by meeting in the middle (Horowitz and Sahni).

This is the problem PARTITION, on which bounds say nothing and a tree would list every subset.
"""

from typing import Any

import numpy as np

from cbopt.arrays import Bools, Ints

MAX_SHARED_JOBS = 32  # each half then has at most 65,536 ways


def best_sharing(costs: Any, loads: Any) -> Bools:
    """Which jobs go to the second machine. Python's integers work as well as floats.

    Args:
        costs: A row per job, with its cost on either machine.
        loads: What each machine carries already.
    """
    half = len(costs) // 2
    left, left_choices = _undominated_loads(costs[:half], loads)
    right, right_choices = _undominated_loads(costs[half:], loads * 0)
    # Along the right list one load rises and the other falls, so the best is where they cross.
    crossings = np.searchsorted(right[:, 0] - right[:, 1], left[:, 1] - left[:, 0])
    partners = np.clip([crossings - 1, crossings], 0, len(right) - 1)
    makespans = (left + right[partners]).max(axis=2)
    side, at = np.unravel_index(np.argmin(makespans), makespans.shape)
    choices = left_choices[at] | right_choices[partners[side, at]] << half
    return np.asarray(choices >> np.arange(len(costs)) & 1 == 1)


def _undominated_loads(costs: Any, start: Any) -> tuple[Any, Ints]:
    """The pairs of loads that no other pair beats on both machines, by the first load. With each
    comes a bit per job, which is 1 for the second machine."""
    loads, choices = start[None], np.zeros(1, np.int64)
    for job, row in enumerate(costs):
        loads = np.vstack([loads + row * [0, 1], loads + row * [1, 0]])
        choices = np.concatenate([choices | 1 << job, choices])
        order = np.argsort(loads[:, 0], kind="stable")
        second = loads[order, 1]
        kept = order[np.append(True, second[1:] < np.minimum.accumulate(second)[:-1])]
        loads, choices = loads[kept], choices[kept]
    return loads, choices
