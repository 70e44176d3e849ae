"""What a complete search leaves behind: its tree, and the evidence that closes each leaf.

Searches write proofs and `verification` reads them.
"""

import base64
import zlib
from array import array
from copy import copy
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbopt.arrays import Floats, Ints, frozen

MAX_PROOF_BYTES = 100_000_000  # unpacked

_TYPES: dict[str, np.dtype[Any]] = {"steps": np.dtype("<i4"), "numbers": np.dtype("<f8")}
_BYTES = np.dtype(np.uint8)


class Step(IntEnum):
    """What a proof about a matrix does with its current case. docs/proofs.md has the operands."""

    CLOSE = 0
    BRANCH = 1
    PRICE = 2
    WEIGH = 3
    SWEEP = 4
    ASSIGN = 5
    PACK = 6
    SHARE = 7
    LIST = 8


@dataclass(frozen=True, eq=False)
class Proof:
    """The tree in depth-first order, as whole `steps`, and the `numbers` that they use in turn.
    Or, with neither, the exact backend's certificate as the text `vipr`."""

    steps: Ints
    numbers: Floats
    damage: str = ""  # why a file's proof could not be unpacked
    vipr: str = ""

    @property
    def nbytes(self) -> int:
        return self.steps.nbytes + self.numbers.nbytes + len(self.vipr)

    def stored(self) -> dict[str, str]:
        packed = {name: _packed(getattr(self, name), dtype) for name, dtype in _TYPES.items()}
        text = np.frombuffer(self.vipr.encode(), _BYTES)
        return packed | ({"vipr": _packed(text, _BYTES)} if self.vipr else {})

    @classmethod
    def restored(cls, content: Any) -> "Proof":
        """A damaged proof fails its check, and leaves the rest of the result readable."""
        try:
            steps = _unpacked(content["steps"], _TYPES["steps"], MAX_PROOF_BYTES)
            room = MAX_PROOF_BYTES - steps.nbytes
            numbers = _unpacked(content["numbers"], _TYPES["numbers"], room)
            if "vipr" not in content:
                return cls(steps, numbers)
            text = _unpacked(content["vipr"], _BYTES, room - numbers.nbytes)
            return cls(steps, numbers, vipr=text.tobytes().decode())
        except (KeyError, TypeError, ValueError, zlib.error) as error:
            return cls(np.zeros(0, np.int32), np.zeros(0), f"{type(error).__name__}: {error}")


class ProofWriter:
    """Collects a proof, until there is a reason to keep none."""

    def __init__(self) -> None:
        self._steps, self._numbers = array("i"), array("d")
        self._vipr = self.why_none = ""

    def write(self, steps: ArrayLike, numbers: ArrayLike = ()) -> None:
        if self.why_none:
            return
        self._steps.frombytes(np.asarray(steps, np.int32).tobytes())
        self._numbers.frombytes(np.asarray(numbers, np.float64).tobytes())
        if 4 * len(self._steps) + 8 * len(self._numbers) + len(self._vipr) > MAX_PROOF_BYTES:
            self.give_up(f"it would pass the limit of {MAX_PROOF_BYTES / 1e6:g} MB")

    @classmethod
    def of(cls, steps: ArrayLike = (), numbers: ArrayLike = (), vipr: str = "") -> "ProofWriter":
        """A writer that has a whole proof already."""
        writer = cls()
        writer._vipr = vipr
        writer.write(steps, numbers)
        return writer

    def give_up(self, reason: str) -> None:
        self.why_none = self.why_none or reason
        del self._steps[:], self._numbers[:]

    @property
    def position(self) -> tuple[int, int]:
        return len(self._steps), len(self._numbers)

    def up_to(self, position: tuple[int, int]) -> "ProofWriter":
        """A copy with only what had been written by then."""
        start = copy(self)
        start._steps, start._numbers = self._steps[: position[0]], self._numbers[: position[1]]
        return start

    def finished(self) -> Proof | None:
        if self.why_none:
            return None
        steps, numbers = frozen(np.array(self._steps)), frozen(np.array(self._numbers))
        return Proof(steps, numbers, vipr=self._vipr)


def _packed(values: Any, dtype: np.dtype[Any]) -> str:
    """All the first bytes, then all the second ones, and so on, which deflates far better."""
    planes = np.ascontiguousarray(values, dtype).view(np.uint8).reshape(-1, dtype.itemsize).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 3)).decode()


def _unpacked(text: str, dtype: np.dtype[Any], most_bytes: int) -> Any:
    inflater = zlib.decompressobj()
    content = inflater.decompress(base64.b64decode(text, validate=True), most_bytes + 1)
    if len(content) > most_bytes:
        raise ValueError(f"it is above the limit of {MAX_PROOF_BYTES / 1e6:g} MB")
    if not inflater.eof or len(content) % dtype.itemsize:
        raise ValueError("it is cut short")
    planes = np.frombuffer(content, np.uint8).reshape(dtype.itemsize, -1)
    return frozen(np.ascontiguousarray(planes.T).ravel().view(dtype))
