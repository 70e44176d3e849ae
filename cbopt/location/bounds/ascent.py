"""Subgradient ascent on the clients' prices, for every form of the price bound.

The caller works out the bound at the trial prices, and by how much each client is unserved by the
sites that it opens. As in the volume algorithm, the next trial is a step from the best prices so
far, along a running mean of those subgradients.
"""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats
from cbopt.assignment.bounds.knapsacks import shortened
from cbopt.control.kernels import kernel

BEST, _PACE, _STALLED, _STEPS = range(4)
_FEW_STEPS, _FEW_DIGITS = 20, 12  # prices after so few steps are right to fewer binary digits


class Ascent(NamedTuple):
    prices: Floats  # the best so far
    trial: Floats
    direction: Floats
    scales: Floats  # prices can differ by orders of magnitude, so each has its own length of step
    state: Floats  # the best bound, and what `step` keeps for itself
    aim: float  # the total of a known solution, or any bound that is enough
    steps: int  # about how many there will be


@kernel
def ascent_from(prices: Floats, scales: Floats, aim: float, steps: int) -> Ascent:
    """It keeps the best prices in the array that it is given."""
    state = np.zeros(4)
    state[BEST], state[_PACE] = -np.inf, 0.5
    return Ascent(prices, prices.copy(), np.zeros(len(prices)), scales, state, aim, steps)


@kernel
def step(ascent: Ascent, bound: float, unserved: Floats) -> bool:
    """Take note of the trial's bound, and make the next trial. False once there is no use in it."""
    prices, trial, direction, scales, state, aim, steps = ascent
    if bound > state[BEST]:
        state[BEST], state[_STALLED], state[_PACE] = bound, 0, min(state[_PACE] * 1.1, 2.0)
        for client in range(len(prices)):
            prices[client] = trial[client]
    else:
        state[_STALLED] += 1
        state[_PACE] *= 0.6 if state[_STALLED] % max(steps // 25, 2) == 0 else 1.0
    state[_STEPS] += 1
    blend, norm = max(0.15, 1 / state[_STEPS]), 0.0
    for client in range(len(prices)):
        direction[client] += blend * (unserved[client] - direction[client])
        norm += scales[client] * direction[client] ** 2
    if state[BEST] > aim or norm < 1e-12 or state[_PACE] < 1e-4:
        return False
    length = state[_PACE] * (1.005 * aim - state[BEST]) / max(norm, 0.5)
    digits = _FEW_DIGITS if steps <= _FEW_STEPS else 40
    for client in range(len(prices)):
        moved = prices[client] + length * scales[client] * direction[client]
        trial[client] = shortened(moved, digits)
    return True
