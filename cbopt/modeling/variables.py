"""Blocks of variables."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from cbopt.arrays import Array, Bools
from cbopt.modeling.linear import Linear
from cbopt.modeling.links import NO_LINKS
from cbopt.modeling.naming import Block, Family
from cbopt.modeling.notation import Notation
from cbopt.modeling.representations import ExpressionArray, Scalar
from cbopt.modeling.terms import Terms, starts_of

Kind = Literal["continuous", "integer", "binary"]


class Variables(ExpressionArray):
    """A named block of variables, as `Model.continuous`, `integer` and `binary` return it.

    Attributes:
        name: The block's name in its model.
        kind: "continuous", "integer" or "binary", as it was declared.
        mask: A read-only array of the entries that exist. The others count as 0.

    >>> x = Model().binary("x", 3, mask=[True, False, True])
    >>> x.name, x.kind, x.mask.tolist()
    ('x', 'binary', [True, False, True])
    """

    __slots__ = ("_block", "_columns", "_kind", "_letters", "_made")

    def __init__(self, owner: Family, block: Block, kind: Kind, letters: Sequence[str]) -> None:
        count = int(np.count_nonzero(block.mask)) if block.axes else int(block.mask.item())
        self._owner, self._rows = owner, {}
        self._block, self._kind, self._letters = block, kind, letters
        self._columns = owner.add_columns(block, count)
        self._made: Linear | None = None

    @property
    def _linear(self) -> Linear:
        # The arrays are made on first use, since a single variable in a loop never needs them.
        if self._made is None:
            name, mask, axes, _ = self._block
            columns: Array = np.arange(self._columns.start, self._columns.stop, dtype=np.int32)
            terms = Terms(np.ones(len(columns)), columns, starts_of(mask.ravel()))
            notation = Notation.symbol(name, mask.ndim, letters=self._letters)
            self._made = Linear(terms, np.zeros(mask.shape), axes, notation)
        return self._made

    @property
    def name(self) -> str:
        return self._block.name

    @property
    def kind(self) -> Kind:
        return self._kind

    @property
    def mask(self) -> Bools:
        return self._block.mask

    def _single(self) -> "Scalar | None":
        if self._block.axes or not self._columns:
            return None
        return Scalar(self._owner, [self._columns.start, 1.0], 2, 0.0, NO_LINKS)
