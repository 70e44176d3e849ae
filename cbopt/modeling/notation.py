"""The mathematics of an expression, kept beside its matrix so that a model can show itself.

A notation is a list of tokens. An integer token is an index: axis -1, -2, ... of the expression
while it is free, or a number from 0 up once a sum has bound it. Letters are chosen only when it is
printed, so the same axis has the same letter in every term.
"""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats

Token = int | tuple[str, str]  # an index, or the same mark as (text, LaTeX)

LETTERS = "ijlmnrstuvw"
_MAX_TOKENS = 200  # a sum built in a loop is not worth spelling out
_OPAQUE = ("expression", r"\text{expression}")
_GREEK = {"alpha", "beta", "gamma", "delta", "lambda", "mu", "sigma", "tau", "theta"}
_OPERATORS = {"<=": r"\le", ">=": r"\ge", "==": "=", "+": "+", "-": "-"}
_COMPARISONS = {(f" {sense} ", f" {_OPERATORS[sense]} ") for sense in ("<=", ">=", "==")}
_SUM = ("sum(", r"\sum_{")
_DOTS = ("...", r"\dots")


@lru_cache(maxsize=256)
def latex_name(name: str) -> str:
    """A user's name as inert LaTeX: only letters, digits and spaces survive."""
    if name in _GREEK:
        return f"\\{name} "
    plain = re.sub(r"[^A-Za-z0-9 ]", " ", name)
    return plain if len(plain) == 1 else rf"\text{{{plain}}}"


def literal(text: str) -> tuple[str, str]:
    """Labels or names that stand in the place of an index."""
    parts = [
        r"\ast " if part == "*" else part if part.isdecimal() else latex_name(part)
        for part in text.split(",")
    ]
    return text, ",".join(parts)


class Notation(NamedTuple):
    tokens: tuple[Token, ...]
    ndim: int
    is_sum: bool = False  # a sum of terms needs brackets in a product
    wishes: tuple[tuple[Token, str], ...] = ()  # the letter or name that each index prefers
    ends_in_constant: bool = False  # it is a comparison whose right side has no variables

    @classmethod
    def symbol(
        cls, name: str, ndim: int, shape: tuple[int, ...] | None = None, letters: Sequence[str] = ""
    ) -> "Notation":
        axes = [axis for axis in range(-ndim, 0) if shape is None or shape[axis] > 1]
        comma = (",", "," if any(len(letter) > 1 for letter in letters) else "")
        indices: list[Token] = [token for axis in axes for token in (comma, axis)][1:]
        subscript = (("[", "_{"), *indices, ("]", "}")) if axes else ()
        wishes = tuple([wish for wish in zip(axes, letters, strict=False) if wish[1]])
        return cls(((name, latex_name(name)), *subscript), ndim, wishes=wishes)

    @classmethod
    def number(cls, value: float, ndim: int = 0) -> "Notation":
        text = f"{value + 0.0:.10g}"
        return cls(((text, text.replace("inf", r"\infty")),), ndim)

    @classmethod
    def constant(cls, value: Floats, letter: str = "b") -> "Notation":
        if value.size == 1:
            return cls.number(value.item(), value.ndim)
        return cls.symbol(letter, value.ndim, value.shape)

    @classmethod
    def reciprocal(cls, value: Floats, shown: "Notation") -> "Notation":
        if value.size == 1 and value.item():
            return cls.number(1 / value.item(), value.ndim)
        return shown._replace(tokens=(("1/", "1/"), *shown.tokens))

    @classmethod
    def entry(cls, name: str, labels: list[str]) -> "Notation":
        subscript = (("[", "_{"), literal(",".join(labels)), ("]", "}")) if labels else ()
        return cls(((name, latex_name(name)), *subscript), 0)

    @classmethod
    def spelled(
        cls, terms: list[tuple[float, "Notation"]], more: int, constant: float
    ) -> "Notation":
        """A sum of single variables with their coefficients, `more` unshown ones, and a number."""
        parts = [
            (size, it if abs(size) == 1 else it.scaled(cls.number(abs(size)))) for size, it in terms
        ]
        if more:
            parts.append((1.0, cls(((f"... {more:,} more", r"\dots"),), 0)))
        if constant or not parts:
            parts.append((constant, cls.number(abs(constant))))
        tokens: list[Token] = [("-", "-")] if parts[0][0] < 0 else []
        for at, (size, part) in enumerate(parts):
            tokens += [(" - ", " - ") if size < 0 else (" + ", " + ")] * (at > 0) + [*part.tokens]
        return cls(tuple(tokens), 0, is_sum=len(parts) > 1)

    @classmethod
    def product(cls, left: "Notation", right: "Notation", *, is_left: bool) -> "Notation":
        """left @ right. `is_left` says whether the numbers are on the left."""
        shared = left.ndim - 1
        if right.ndim == 2:
            left = left.moved([axis - 1 for axis in range(-left.ndim, 0)], left.ndim + 1)
        return (right.scaled(left) if is_left else left.scaled(right)).summed((shared,), False)

    @classmethod
    def listed(cls, parts: list["Notation"], count: int) -> "Notation":
        """The first parts of a list of `count`."""
        tokens = [token for part in parts for token in ((", ", ", "), *part.tokens)][1:]
        tokens += [(", ...", r", \dots")] * (count > len(parts))
        wishes = sum((part.wishes for part in parts), ())
        return cls((("[", "["), *tokens, ("]", "]")), 0, wishes=wishes)

    def applied(self, function: str) -> "Notation":
        tokens = ((f"{function}(", rf"\mathrm{{{function}}}("), *self.tokens, (")", ")"))
        return self._replace(tokens=tokens, is_sum=False)

    def with_sums_called(self, function: str, summand: "Notation") -> "Notation":
        """This sum of `summand` as a maximum or a minimum."""
        tokens = list(self.tokens)
        for _ in range(tokens.count(_SUM) - summand.tokens.count(_SUM)):
            tokens[tokens.index(_SUM)] = (f"{function}(", rf"\{function}_{{")
        return self._replace(tokens=tuple(tokens))

    def when(self, condition: "Notation") -> "Notation":
        tokens = (*self.tokens, (" when ", r"\text{ when }"), *condition.tokens)
        return self._replace(tokens=tokens, wishes=self.wishes + condition.wishes)

    @property
    def is_opaque(self) -> bool:
        return self.tokens[0] == _OPAQUE

    def opaque(self, ndim: int) -> "Notation":
        return Notation.symbol(_OPAQUE[0], ndim)

    def scaled(self, coefficient: "Notation") -> "Notation":
        tokens = (*coefficient.tokens, (" ", r"\,"), *self._bracketed())
        ndim = max(self.ndim, coefficient.ndim)
        return Notation(tokens, ndim, wishes=self.wishes + coefficient.wishes)

    def joined(self, operator: str, other: "Notation") -> "Notation":
        ndim = max(self.ndim, other.ndim)
        is_long = self.is_opaque or len(self.tokens) + len(other.tokens) > _MAX_TOKENS
        if is_long and operator in "+-":
            return self.opaque(ndim)
        other = other._apart_from(self)
        right = other._bracketed() if operator == "-" else other.tokens
        mark = (f" {operator} ", f" {_OPERATORS[operator]} ")
        return Notation((*self.tokens, mark, *right), ndim, True, self.wishes + other.wishes)

    def extended(self, added: "Notation") -> "Notation":
        """A comparison with more on its left side. Many additions are shown as dots."""
        at, added = self._comparison(), added._apart_from(self)
        if self.tokens[at - 1] == _DOTS:
            return self
        is_short = len(self.tokens) + len(added.tokens) < _MAX_TOKENS // 5
        more = added.tokens if is_short else (_DOTS,)
        tokens = (*self.tokens[:at], (" + ", " + "), *more, *self.tokens[at:])
        return self._replace(tokens=tokens, wishes=self.wishes + added.wishes)

    def with_right_side(self, constant: "Notation") -> "Notation":
        """A comparison with a new constant. If its right side has variables, it gets a note."""
        at = self._comparison() + 1
        if self.ends_in_constant:
            return self._replace(tokens=(*self.tokens[:at], *constant.tokens))
        return self._noted("with a new constant")

    def without(self, name: str) -> "Notation":
        return self._noted(f"without {name}")._replace(ends_in_constant=False)

    def moved(self, marks: Sequence[Token], ndim: int) -> "Notation":
        """The notation in which each axis is replaced by another axis, or by a fixed mark."""
        return self._renamed(dict(enumerate(marks, -len(marks))), ndim)

    def grouped(self, axis: int, over: str, title: str) -> "Notation":
        """A sum that leaves one entry of `axis` for each group, which goes by `title`."""
        shown = literal(self._letter(axis) if axis in self.tokens else "*")
        inner = self._renamed({axis: shown}, self.ndim)
        tokens = (_SUM, literal(over), (") ", "} "), *inner._bracketed())
        return Notation(tokens, self.ndim, wishes=((axis, title),) * bool(title) + inner.wishes)

    def summed(self, axes: tuple[int, ...], keepdims: bool) -> "Notation":
        if not axes:
            return self
        first = 1 + max((token for token in self.tokens if isinstance(token, int)), default=-1)
        bound = {axis - self.ndim: max(first, 0) + n for n, axis in enumerate(sorted(axes)[::-1])}
        kept = [axis for axis in range(-self.ndim, 0) if keepdims or axis not in bound]
        renaming: dict[int, Token] = {axis: n - len(kept) for n, axis in enumerate(kept)}
        inner = self._renamed(renaming | bound, len(kept))
        indices = [token for axis in sorted(bound) for token in ((",", ","), bound[axis])][1:]
        tokens = (_SUM, *indices, (") ", "} "), *inner._bracketed())
        return Notation(tokens, len(kept), wishes=inner.wishes)

    def indexed(
        self, parts: list[Any], ndim: int, label_at: Callable[[int, int], str]
    ) -> "Notation":
        if not all(part is None or isinstance(part, int | np.integer | slice) for part in parts):
            return self._renamed(dict.fromkeys(range(-self.ndim, 0), ("*", r"\ast ")), ndim)
        renaming: dict[int, Token] = {}
        old, new = -self.ndim, -ndim
        for part in parts:
            if isinstance(part, slice):
                whole = part == slice(None)
                renaming[old] = new if whole else (f"{part.start or ''}:{part.stop or ''}",) * 2
            elif part is not None:
                renaming[old] = literal(label_at(old + self.ndim, part))
            old += part is not None
            new += part is None or isinstance(part, slice)
        return self._renamed(renaming, ndim)

    def text(self) -> str:
        return self._printed(0)

    def latex(self) -> str:
        return self._printed(1)

    def free_letters(self) -> str:
        """The indices that no sum binds, as LaTeX."""
        marks = [*self.tokens, *(token for token, _ in self.wishes)]
        free = sorted({token for token in marks if isinstance(token, int) and token < 0})
        return ", ".join(literal(self._letter(axis))[1] for axis in free)

    def _apart_from(self, other: "Notation") -> "Notation":
        """This with its bound indices renumbered, if the sums in `other` run over other names.

        Otherwise a sum over plants would be printed with the name of a sum over markets.
        """
        ours, theirs = (
            {
                token: name
                for token, name in reversed(it.wishes)
                if isinstance(token, int) and token >= 0
            }
            for it in (self, other)
        )
        if ours == theirs or all(len(name) == 1 for name in (*ours.values(), *theirs.values())):
            return self
        shift = 1 + max((token for token in other.tokens if isinstance(token, int)), default=-1)
        bound = {token for token in self.tokens if isinstance(token, int) and token >= 0}
        return self._renamed({token: token + max(shift, 0) for token in bound}, self.ndim)

    def _comparison(self) -> int:
        return max(at for at, token in enumerate(self.tokens) if token in _COMPARISONS)

    def _noted(self, remark: str) -> "Notation":
        note = (f" ({remark})", rf"\;({latex_name(remark)})")
        is_crowded = note in self.tokens or len(self.tokens) > _MAX_TOKENS
        return self if is_crowded else self._replace(tokens=(*self.tokens, note))

    def _printed(self, form: int) -> str:
        marks = (literal(self._letter(it)) if isinstance(it, int) else it for it in self.tokens)
        return "".join(mark[form] for mark in marks)

    def _letter(self, index: int) -> str:
        letters: dict[Token, str] = {}
        for token, letter in self.wishes:
            if isinstance(token, int) and (len(letter) > 1 or letter not in letters.values()):
                letters.setdefault(token, letter)
        for token in (*self.tokens, index):
            if isinstance(token, int) and token not in letters:
                letters[token] = next((a for a in LETTERS if a not in letters.values()), "z")
        return letters[index]

    def _bracketed(self) -> tuple[Token, ...]:
        return (("(", "("), *self.tokens, (")", ")")) if self.is_sum else self.tokens

    def _renamed(self, renaming: Any, ndim: int) -> "Notation":
        tokens = tuple(renaming.get(t, t) if isinstance(t, int) else t for t in self.tokens)
        wishes = tuple((renaming.get(token, token), letter) for token, letter in self.wishes)
        return Notation(tokens, ndim, self.is_sum, wishes)
