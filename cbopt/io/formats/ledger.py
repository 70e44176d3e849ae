"""Every line of the input is accounted for: it is a row of data, or has another fate on record.

A table cannot be made until each of its file's lines has exactly one entry here, and a row leaves
it only through `Ledger.enter`, which tells the user. A format without lines counts its records.
"""

from enum import IntEnum, auto
from typing import Any

import numpy as np

from cbopt.arrays import Bools, Ints
from cbopt.errors import InputError
from cbopt.io.source import Source


class Fate(IntEnum):
    UNSEEN = 0
    DATA = auto()
    HEADER = auto()
    BLANK = auto()
    CONTINUED = auto()  # the rest of a row that began on an earlier line
    SKIPPED = auto()  # as a flag asks
    TITLE = auto()
    COMMENT = auto()
    TOTAL = auto()
    INCOMPLETE = auto()


# The fates that lose something which the user may have meant as data.
_NOTES = {
    Fate.TITLE: "Skipped {count:,} line{s} above the table in {source}.",
    Fate.COMMENT: "Skipped as a comment in {source}: line {first}{more}.",
    Fate.TOTAL: "Left out as a row of totals: row {first}{more}.",
    Fate.INCOMPLETE: "Dropped {count:,} of {rows:,} rows of {source} with missing or unreadable "
    "values, the first at row {first}.",
}
_OF_ROWS = (Fate.TOTAL, Fate.INCOMPLETE)


class Ledger:
    def __init__(self, source: Source, count: int) -> None:
        self.source, self.fates = source, np.zeros(count, np.uint8)

    @classmethod
    def of_records(cls, source: Source, count: int) -> "Ledger":
        ledger = cls(source, count)
        ledger.fates[:] = Fate.DATA
        return ledger

    def enter(self, lines: Any, fate: Fate) -> None:
        """`lines` count from 1. Only a row of data may get a second fate."""
        if not len(at := np.asarray(lines, np.int64) - 1):
            return
        assert np.isin(self.fates[at], (Fate.UNSEEN, Fate.DATA)).all(), "a line has two fates"
        self.fates[at], count = fate, len(at)
        if fate in _NOTES:
            facts = {"s": "s" * (count > 1), "more": f", and {count - 1:,} more" * (count > 1)}
            rows = np.isin(self.fates, (Fate.DATA, *_OF_ROWS)).sum()
            self.source.note(
                _NOTES[fate].format(
                    source=self.source, count=count, first=at.min() + 1, rows=rows, **facts
                )
            )

    def lines(self, fate: Fate) -> Ints:
        return np.flatnonzero(self.fates == fate) + 1

    def closed(self, rows: int) -> Bools:
        """Which lines are a table's rows, once nothing is left unexplained."""
        is_row, unseen = self.fates == Fate.DATA, self.lines(Fate.UNSEEN)
        if len(unseen) or np.count_nonzero(is_row) != rows:
            where = f"Line {unseen[0]}" if len(unseen) else "A line"
            raise InputError(f"{where} of {self.source} could not be read; save the file anew.")
        return np.asarray(is_row)
