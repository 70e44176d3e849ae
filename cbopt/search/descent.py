"""Sweeps by prices, by turns with fitting the centres. The limits end up nearly met."""

import numpy as np

from cbopt.arrays import Floats
from cbopt.control import Run
from cbopt.control.kernels import random_state
from cbopt.search.choices import LOAD, excess
from cbopt.search.dual_prices import Stiffness, sweep_prices
from cbopt.search.groups import Candidate, Groups

LEAST_MULTIPLIER = 0.02  # of the largest; lighter groups would lose their shape for no real gain
_SWEEPS = 3  # for each list of choices, which takes about as long to make
_LOAD_SHARE = 0.025  # of the demands' stiffness, since limits matter more than level loads
_HELD = 1e-9
_STIFFEST = 150  # beyond it points are held in place, which suits only the last rounds
_STUCK = 0.6  # an excess that a round does not cut to this share needs a stiffer price
_URGENCY_FACTORS, _MOST_URGENCY = (1.8, 0.9), 1e9  # where it is stuck, and where not
_TRIAL_ROUNDS, _SETTLING_ROUNDS = 12, 20


def descend(
    groups: Groups,
    stiffnesses: Floats,
    rng: np.random.Generator,
    run: Run,
    floor: float = LEAST_MULTIPLIER,
) -> None:
    """A round for each stiffness: the relative change of a price per relative change of a total."""
    state, urgencies = random_state(rng), np.ones(groups.prices.shape)
    before = np.full(groups.prices[:, 1:].shape, np.inf)
    for stiffness in stiffnesses:
        groups.list_choices()
        level = max(groups.level, floor * groups.totals[:, LOAD].max()) or 1.0
        rates = stiffness * urgencies * np.append(0, level / groups.sizes / groups.sizes)
        # In a sum all loads count alike, so their multipliers are all but held.
        share = _HELD if groups.is_summed else _LOAD_SHARE
        stiff = Stiffness(share * min(stiffness, _STIFFEST) / level, rates, floor)
        sweep_prices(groups.choices, groups.ledger, stiff, _SWEEPS, groups.labels, state)
        groups.move_centers(0.0, state)
        if run.stopped:
            break
        # Between far regions a price must grow beyond any cost before a point will cross. An
        # excess of a point or two is no sign of that, and is left to the annealing.
        violations, grain = excess(groups.ledger) / groups.sizes, 2 / groups.points_per_group
        is_stuck = violations > np.maximum(_STUCK * before, min(grain, 0.4))
        urgencies[:, 1:] *= np.where(is_stuck, *_URGENCY_FACTORS)
        urgencies, before = np.clip(urgencies, 1.0, _MOST_URGENCY), violations


def stiffness_for(groups: Groups) -> float:
    """The more points share a group, the stiffer the prices that they can follow."""
    return float(np.clip(groups.points_per_group / 6, 3, _STIFFEST))


def settle(groups: Groups, rng: np.random.Generator, run: Run) -> Candidate:
    """Descend from new centres."""
    stiffest = stiffness_for(groups)
    descend(groups, np.geomspace(stiffest / 4, stiffest, _SETTLING_ROUNDS), rng, run)
    return groups.estimated()


def relocate(
    groups: Groups, best: Candidate, trials: int, rng: np.random.Generator, run: Run
) -> Candidate:
    """Shake and descend, time and again, and leave the groups in the best state that was met."""
    stiffnesses = np.full(_TRIAL_ROUNDS, stiffness_for(groups))
    for _ in range(trials):
        if run.stopped:
            break
        groups.resume(best)
        groups.shake(rng)
        descend(groups, stiffnesses, rng, run)
        if groups.estimated().value < 1.1 * best.value:  # promising, so worth finishing
            descend(groups, stiffnesses, rng, run)
            best = min(best, groups.estimated(), key=Candidate.rank)
    groups.resume(best)
    return best
