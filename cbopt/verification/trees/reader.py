"""Take a proof's steps and numbers in turn, refusing any that are missing or out of range."""

import math

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.certificates.proof import Proof, Step

_MAX_OPEN_BYTES = 10**9


class FlawError(Exception):
    """The proof does not hold."""


class Reader:
    def __init__(self, proof: Proof) -> None:
        self._steps, self._numbers = np.asarray(proof.steps), np.asarray(proof.numbers, float)
        self._steps_read = self._numbers_read = 0
        if self._steps.dtype.kind != "i" or self._steps.ndim != 1 or self._numbers.ndim != 1:
            raise FlawError("it is not a list of whole steps and a list of numbers")
        if not np.isfinite(self._numbers).all():
            raise FlawError("it has a number that is not finite")

    def step(self) -> Step:
        return Step(self.index(len(Step)))

    def index(self, limit: int) -> int:
        return int(self.indices(1, limit)[0])

    def indices(self, count: int, limit: int) -> Ints:
        """Whole numbers from 0 to limit - 1."""
        values = self._steps[self._steps_read : self._steps_read + count]
        self._steps_read += count
        if len(values) < count:
            raise FlawError("it ends before every case is closed")
        if not all(0 <= value < limit for value in values.tolist()):
            raise self.flaw("an index is out of range")
        return values

    def table(self, columns: int) -> Ints:
        """All the steps, for a caller that checks their range itself."""
        if len(self._steps) == 0 or len(self._steps) % columns:
            raise FlawError("its list of nodes is cut short")
        self._steps_read = len(self._steps)
        return self._steps.reshape(-1, columns)

    def numbers(self, *shape: int) -> Floats:
        count = math.prod(shape)
        values = self._numbers[self._numbers_read : self._numbers_read + count]
        self._numbers_read += count
        if len(values) < count:
            raise FlawError("some of its evidence is missing")
        return values.reshape(shape)

    def check_depth(self, open_cases: int, most: int, bytes_each: int) -> None:
        if open_cases > min(most, _MAX_OPEN_BYTES // bytes_each):
            raise self.flaw("the tree is deeper than any search makes it")

    def flaw(self, text: str) -> FlawError:
        return FlawError(f"{text}, at entry {self._steps_read - 1:,} of its steps")

    def finish(self) -> None:
        if (self._steps_read, self._numbers_read) != (len(self._steps), len(self._numbers)):
            raise FlawError("it goes on after its last leaf")
