"""The choices that tune the search for free centres. `effort` decides how much of it is done."""

import math
from typing import NamedTuple

import numpy as np


class Schedule(NamedTuple):
    """The course of one descent. A stage ranks the centres anew, and then makes some rounds of
    moves. The stiffness says how strongly a heavy cluster repels points, and grows by stages."""

    stages: int
    rounds: int
    first_stiffness: float
    last_stiffness: float
    gain: float = 1.0  # how fast multipliers follow the loads, per square root of the stiffness
    damping: float = 0.07  # without it, multipliers swing in slow waves across many clusters
    trust: float = 0.5  # the power of the multipliers by which centres are ranked
    indivisible: float = 0.2  # a point whose two costs add up to this share of a load stays whole
    bulky: float = math.inf  # a move that adds this share of a load may not overload a cluster
    extra_stages: int = 0  # the most that follow while they gain, or while the loads are uneven
    unevenness: float = math.inf  # the excess of the heaviest load that counts as uneven
    sure_stages: int = 1  # these are made even after the time limit
    rounds_off: bool = False  # whether some split points go to their lesser side, to keep the sums

    def varied(self, rng: np.random.Generator) -> "Schedule":
        """Heavy points end up in other places under other settings, so trials draw their own."""
        return self._replace(
            first_stiffness=self.first_stiffness * (1, 2.5)[rng.integers(2)],
            indivisible=self.indivisible / (1, 4, 20)[rng.integers(3)],
            bulky=(0.3, math.inf)[rng.integers(2)],
        )


# From new centres. It starts soft, so that they can drift far.
EXPLORING = Schedule(
    stages=8, rounds=4, first_stiffness=1.5, last_stiffness=30.0, gain=1.5, bulky=0.3
)
# From a good layout. It starts stiffer, so that the layout is kept.
RESUMING = EXPLORING._replace(first_stiffness=6.0)
# After a relocation, on all the cells or within one region.
TRIAL = EXPLORING._replace(rounds=3)
REGION_TRIAL = Schedule(stages=5, rounds=3, first_stiffness=2.0, last_stiffness=30.0)
# From the cells to the sample, where the multipliers are nearly right already.
REFINING = Schedule(
    stages=6,
    rounds=4,
    first_stiffness=10.0,
    last_stiffness=100.0,
    trust=0.75,
    bulky=0.1,
    extra_stages=20,
    rounds_off=True,
)
# From the main directions to all dimensions.
LIFTING = REFINING._replace(stages=2, first_stiffness=50.0, extra_stages=4)
# Soft and undamped, so that the multipliers alone, which label unseen points, carry the balance.
CALIBRATING = REFINING._replace(
    stages=2, rounds=5, last_stiffness=10.0, damping=0.0, extra_stages=0
)
# On the band of doubtful points, until the loads of all the points are level.
LEVELLING = REFINING._replace(
    stages=4,
    last_stiffness=1000.0,
    damping=0.0,
    indivisible=0.004,
    extra_stages=8,
    unevenness=3e-4,
    sure_stages=3,
)


class RelocationParameters(NamedTuple):
    """How a centre is chosen to move, and where it goes."""

    slack: float = 0.2  # a cluster with a lower multiplier cannot pass load on to its neighbours
    overflow_penalty: float = 3.0  # for each unit of load that such a cluster has no room for
    excessive: float = 1.04  # a cluster above this many usual loads likely needs another centre
    greed: float = 10.0  # the exponent by which the heaviest cluster is preferred as a target
    clusters_per_move: int = 50  # a trial may move one more centre for every so many clusters
    noise: float = 0.5  # the spread of the random factors on losses and gains, as logarithms
    wild_noise: float = 3.0  # the same in a few trials, which try what seems unpromising
    wild_share: float = 0.25
    nearby_share: float = 0.3  # of the single moves, which stay within the centre's own cluster
    discouragement: float = 1.5  # a centre looks so much worse each time that it has been tried


class BandParameters(NamedTuple):
    """Which points are in doubt when a sample's clustering is extended to all of them."""

    errors: float = 2.0  # the share of each cluster, in standard errors of a sampled load
    widest: float = 0.3  # the most that this share may be
    bulky: float = 1e-3  # a point with this share of a load is in doubt wherever it lies
    detour: float = 3.0  # and so is one that costs this many times what it would at its rival
    disappointing: float = 1.015  # a band that ends so far above the sample's load was too narrow
    rounds: int = 3  # the most bands that are gathered


RELOCATION, BAND = RelocationParameters(), BandParameters()
