"""Reading a proof. Nothing in it is believed."""

from collections.abc import Iterable, Sequence
from itertools import islice

from cbopt.verification.checker.instance import FlawError, Number, need

CLOSE, BRANCH, PRICE, WEIGH, SWEEP, ASSIGN, PACK, SHARE, LIST = range(9)  # steps for a cost matrix


class Advice:
    """A proof's whole steps, and the fractions that they take in turn, each as a pair. Or the text
    of a proof for an integer program."""

    def __init__(self, steps: Sequence[int], numbers: Iterable[Sequence[int]], vipr: str = ""):
        self.steps, self.read, self.numbers, self.vipr = steps, 0, iter(numbers), vipr

    def index(self, limit: int) -> int:
        need(self.read < len(self.steps), "it ends before every case is closed")
        self.read += 1
        self.need(0 <= self.steps[self.read - 1] < limit, "an index is out of range")
        return self.steps[self.read - 1]

    def scaled(self, count: int, scale: Number) -> list[int]:
        """The next numbers times `scale`, rounded down. Any numbers are valid advice."""
        up, down = scale.as_integer_ratio()
        values = [top * up // (bottom * down) for top, bottom in islice(self.numbers, count)]
        self.need(len(values) == count, "some of its evidence is missing")
        return values

    def proportions(self, count: int) -> list[int]:
        """The next numbers, of which only the ratios matter, as integers from 1 to 2^60."""
        values = self.scaled(count, 1 << 1100)
        excess = max(max(values).bit_length() - 60, 0)
        return [max(value >> excess, 1) for value in values]

    def finish(self) -> None:
        is_read = self.read == len(self.steps) and next(self.numbers, None) is None
        need(is_read, "it goes on after its last leaf")

    def need(self, condition: object, flaw: str) -> None:
        if not condition:
            raise FlawError(f"{flaw}, at entry {self.read - 1:,} of its steps")
