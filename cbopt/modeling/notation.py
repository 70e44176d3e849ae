"""The mathematics of an expression, kept beside its matrix so that a model can show itself.

A notation is a list of tokens. An integer token is an index: axis -1, -2, ... of the expression
while it is free, or a number from 0 up once a sum has bound it. Letters are chosen only when it is
printed, so the same axis has the same letter in every term.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbopt.arrays import Floats

Token = int | tuple[str, str]  # an index, or the same mark as (text, LaTeX)

LETTERS = "ijlmnrstuvw"
_MAX_TOKENS = 200  # a sum built in a loop is not worth spelling out
_GREEK = {"alpha", "beta", "gamma", "delta", "lambda", "mu", "sigma", "tau", "theta"}
_OPERATORS = {"<=": r"\le", ">=": r"\ge", "==": "=", "+": "+", "-": "-"}


def latex_name(name: str) -> str:
    """A user's name as inert LaTeX: only letters, digits and spaces survive."""
    if name in _GREEK:
        return f"\\{name} "
    plain = re.sub(r"[^A-Za-z0-9 ]", " ", name)
    return plain if len(plain) == 1 else rf"\text{{{plain}}}"


@dataclass(frozen=True)
class Notation:
    tokens: tuple[Token, ...]
    ndim: int
    is_sum: bool = False  # of terms, so that it needs brackets in a product
    wishes: tuple[tuple[Token, str], ...] = ()  # the letters that variables have for their axes

    @classmethod
    def symbol(
        cls, name: str, ndim: int, shape: tuple[int, ...] | None = None, letters: str = ""
    ) -> "Notation":
        axes = [axis for axis in range(-ndim, 0) if shape is None or shape[axis] > 1]
        indices: list[Token] = [token for axis in axes for token in ((",", ""), axis)][1:]
        subscript = (("[", "_{"), *indices, ("]", "}")) if axes else ()
        wishes = tuple(zip(axes, letters, strict=False))
        return cls(((name, latex_name(name)), *subscript), ndim, wishes=wishes)

    @classmethod
    def constant(cls, value: Floats, letter: str = "b") -> "Notation":
        if value.size == 1:
            return cls(((f"{value.item():g}",) * 2,), value.ndim)
        return cls.symbol(letter, value.ndim, value.shape)

    def opaque(self, ndim: int) -> "Notation":
        return Notation.symbol("expression", ndim)

    def scaled(self, factor: Floats) -> "Notation":
        coefficient = Notation.constant(factor, "c")
        tokens = (*coefficient.tokens, (" ", r"\,"), *self._bracketed())
        return Notation(tokens, max(self.ndim, factor.ndim), wishes=self.wishes)

    def joined(self, operator: str, other: "Notation") -> "Notation":
        ndim = max(self.ndim, other.ndim)
        if len(self.tokens) + len(other.tokens) > _MAX_TOKENS and operator in "+-":
            return self.opaque(ndim)
        right = other._bracketed() if operator == "-" else other.tokens
        mark = (f" {operator} ", f" {_OPERATORS[operator]} ")
        return Notation((*self.tokens, mark, *right), ndim, True, self.wishes + other.wishes)

    def transposed(self) -> "Notation":
        return self._renamed(
            {axis: -self.ndim - 1 - axis for axis in range(-self.ndim, 0)}, self.ndim
        )

    def summed(self, axes: tuple[int, ...], keepdims: bool) -> "Notation":
        if not axes:
            return self
        first = 1 + max((token for token in self.tokens if isinstance(token, int)), default=-1)
        bound = {axis - self.ndim: max(first, 0) + n for n, axis in enumerate(sorted(axes)[::-1])}
        kept = [axis for axis in range(-self.ndim, 0) if keepdims or axis not in bound]
        renaming: dict[int, Token] = {axis: n - len(kept) for n, axis in enumerate(kept)}
        inner = self._renamed(renaming | bound, len(kept))
        indices = [token for axis in sorted(bound) for token in ((",", ","), bound[axis])][1:]
        tokens = (("sum(", r"\sum_{"), *indices, (") ", "} "), *inner._bracketed())
        return Notation(tokens, len(kept), wishes=inner.wishes)

    def indexed(self, key: Any, ndim: int) -> "Notation":
        parts = list(key) if isinstance(key, tuple) else [key]
        if not all(part is None or isinstance(part, int | np.integer | slice) for part in parts):
            return self._renamed(dict.fromkeys(range(-self.ndim, 0), ("*", r"\ast ")), ndim)
        renaming: dict[int, Token] = {}
        old, new = -self.ndim, -ndim
        for part in parts:
            if isinstance(part, slice):
                whole = part == slice(None)
                renaming[old] = new if whole else (f"{part.start or ''}:{part.stop or ''}",) * 2
            elif part is not None:
                renaming[old] = (str(part), str(part))
            old += part is not None
            new += part is None or isinstance(part, slice)
        return self._renamed(renaming, ndim)

    def text(self) -> str:
        return self._printed(lambda mark: mark[0])

    def latex(self) -> str:
        return self._printed(lambda mark: mark[1])

    def free_letters(self) -> str:
        free = sorted({token for token in self.tokens if isinstance(token, int) and token < 0})
        return ", ".join(self._letter(axis) for axis in free)

    def _printed(self, choose: Callable[[tuple[str, str]], str]) -> str:
        return "".join(self._letter(t) if isinstance(t, int) else choose(t) for t in self.tokens)

    def _letter(self, index: int) -> str:
        letters: dict[Token, str] = {}
        for token, letter in self.wishes:
            if isinstance(token, int) and letter not in letters.values():
                letters.setdefault(token, letter)
        for token in self.tokens:
            if isinstance(token, int) and token not in letters:
                letters[token] = next((a for a in LETTERS if a not in letters.values()), "z")
        return letters[index]

    def _bracketed(self) -> tuple[Token, ...]:
        return (("(", "("), *self.tokens, (")", ")")) if self.is_sum else self.tokens

    def _renamed(self, renaming: Any, ndim: int) -> "Notation":
        tokens = tuple(renaming.get(t, t) if isinstance(t, int) else t for t in self.tokens)
        wishes = tuple((renaming.get(token, token), letter) for token, letter in self.wishes)
        return Notation(tokens, ndim, self.is_sum, wishes)
