"""LP files, in CPLEX's format and its dialects."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cbopt.errors import CboptError
from cbopt.modeling.files.content import Content, Draft, safe_name, written

_KEYWORDS = {
    "maximize": r"max(imi[sz]e|imum)?",
    "minimize": r"min(imi[sz]e|imum)?",
    "rows": r"subject\s+to|such\s+that|s\.?t\.?",
    "bounds": r"bounds?",
    "integers": r"gen(erals?)?|integers?",
    "binaries": r"bin(ary|aries)?",
    "semi-continuous variables": r"semi-continuous|semis?",
    "special ordered sets (SOS)": r"sos[12]?",
    "lazy constraints or user cuts": r"lazy\s+constraints|user\s+cuts",
    "general constraints": r"general\s+constraints|genconstrs|pwl(obj)?",
    "end": r"end",
}
_KEYWORD = re.compile(
    r"(\s*)("
    + "|".join(sorted(_KEYWORDS.values(), key=lambda it: "constraints" not in it))
    + r")(?:\s*:\s*$|(?=\s|$)(?!\s*([:<>=]|free\b)))",
    re.IGNORECASE,
)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SIGNS = r"(?P<sense><=?|>=?|=[<>=]?)|(?P<arrow>->)|(?P<sign>[-+])|(?P<colon>:)"
_NAME = r"[^\s\d.:<>=+*^\[\]-](?:[^\s:<>=+*^\[\]-]|\[[^\]\s]*\])*"
_TOKEN = re.compile(rf"{_SIGNS}|(?P<number>{_NUMBER})|(?P<name>{_NAME})|(?P<other>\S)")
# Gurobi parts its tokens by spaces, and lets a name hold almost anything.
_SPACED_TOKEN = re.compile(
    rf"(?P<label>\S+):(?!\S)|{_SIGNS}|(?P<number>{_NUMBER})(?!\S)|(?P<other>[][*^])(?!\S)|(?P<name>\S+)"
)
_LINE_WIDTH = 200  # some readers stop at 255 characters


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


def parse(text: str, draft: Draft) -> None:
    sections = _sections(text, draft)
    if not sections or sections[0][0] not in ("maximize", "minimize"):
        raise draft.damaged("it does not begin with Minimize or Maximize")
    if sections[-1][0] != "end":
        raise draft.damaged("it ends without End, so it may be cut short")
    for name, tokens in sections:
        reader = _Reader(tokens, draft)
        if name in ("maximize", "minimize"):
            draft.sign = -1.0 if name == "maximize" else 1.0
            reader.objective()
        elif name in ("rows", "bounds", "integers", "binaries"):
            while reader.peek().kind:
                getattr(reader, name)()
        elif name != "end" and tokens:
            raise draft.unsupported(name)
        elif tokens:
            raise reader.unexpected("nothing after End")


def _sections(text: str, draft: Draft) -> list[tuple[str, list[_Token]]]:
    pattern = _SPACED_TOKEN if "LP format - for model browsing" in text[:1000] else _TOKEN
    text = re.sub(r"\\\*.*?\*\\", lambda found: "\n" * found[0].count("\n"), text, flags=re.DOTALL)
    lines = [line.partition("\\")[0] for line in text.split("\n")]
    last_line = max((at for at, line in enumerate(lines, 1) if line.strip()), default=0)
    sections: list[tuple[str, list[_Token]]] = []
    names: set[str] = set()
    style = None
    for draft.line, line in enumerate(lines, 1):
        if found := _KEYWORD.match(line):
            word, tokens = found[2], sections[-1][1] if sections else []
            style = style or _style(found)
            after = tokens[-1].kind if tokens else ""
            # A variable may be called "bin" or "end". The file's own way of writing keywords tells.
            is_doubtful = word in names or (
                after == "number"
                and len(tokens) > 1
                and tokens[-2].kind != "sense"
                and sections[-1][0] != "bounds"
            )
            is_last = draft.line == last_line and word.lower() == "end"
            if (
                word in names
                and _style(found) == style
                and sections[-1][0] in ("integers", "binaries")
                and not is_last
            ):
                raise draft.damaged(
                    f"{word!r} is both a variable and a keyword; rename the variable"
                )
            if is_last or (
                after not in ("sign", "sense") and (not is_doubtful or _style(found) == style)
            ):
                name = next(
                    it for it, text in _KEYWORDS.items() if re.fullmatch(text, word, re.IGNORECASE)
                )
                if name in ("maximize", "minimize") and sections:
                    raise draft.damaged(f"{word!r} is a keyword, and the objective has been given")
                sections.append((name, []))
                line = line[found.end() :]
        tokens = [
            _Token(it.lastgroup or "", it[it.lastgroup or 0], draft.line)
            for it in pattern.finditer(line)
        ]
        if tokens and not sections:
            return []
        if tokens:
            sections[-1][1].extend(tokens)
            names.update(
                it.text
                for it, then in pairwise([*tokens, tokens[0]])
                if it.kind == "name" and then.kind != "colon"
            )
    return sections


def _style(keyword: re.Match[str]) -> tuple[int, bool]:
    return len(keyword[1]), keyword[2][0].isupper()


class _Reader:
    """The statements of one section."""

    def __init__(self, tokens: list[_Token], draft: Draft) -> None:
        self.tokens, self.at, self.draft = tokens, 0, draft

    def peek(self, ahead: int = 0) -> _Token:
        at = self.at + ahead
        return (
            self.tokens[at]
            if at < len(self.tokens)
            else _Token("", "the section's end", self.tokens[-1].line if self.tokens else 0)
        )

    def take(self, kind: str) -> str:
        if (token := self.peek()).kind != kind:
            raise self.unexpected({"sense": "<=, >= or ="}.get(kind, f"a {kind}"))
        self.at += 1
        return token.text

    def unexpected(self, wanted: str) -> CboptError:
        token = self.peek()
        if token.kind == "arrow" or token.text in ("[", "^"):
            return self.draft.unsupported(
                "indicator constraints" if token.kind == "arrow" else "quadratic terms"
            )
        self.draft.line = token.line
        return self.draft.damaged(f"expected {wanted}, and found {token.text}")

    def objective(self) -> None:
        if "".join(token.text for token in self.tokens[:3]).lower().startswith("multi-objectives"):
            raise self.draft.unsupported("several objectives")
        self._label()
        terms, self.draft.constant = self._terms()
        for column, value in terms:
            self.draft.cost[column] += value
        if self.peek().kind:
            raise self.unexpected("+ or -")

    def rows(self) -> None:
        name = self._label() or f"R{len(self.draft.row_names) + 1}"
        limits = [-math.inf, math.inf]
        if self._starts_with_limit():
            value = self._value()
            _restrict(limits, _flipped(self.take("sense")), value)
        terms, constant = self._terms()
        if self.peek().kind == "sense" or limits == [-math.inf, math.inf]:
            _restrict(limits, self.take("sense"), self._value())
        following = self.peek()
        if following.kind == "arrow" or (
            following.kind and following.line == self.peek(-1).line and not self._is_label()
        ):
            raise self.unexpected("the end of the row, with every variable on its left")
        row = self.draft.add_row(name, limits[0] - constant, limits[1] - constant)
        self.draft.entries += [(row, column, value) for column, value in terms]

    def bounds(self) -> None:
        before = (
            (self._value(), _flipped(self.take("sense"))) if self._starts_with_limit() else None
        )
        column = self.draft.column(self.take("name"))
        limits = [self.draft.lower[column], self.draft.upper[column]]
        if before:
            _restrict(limits, before[1], before[0])
        if not before and self.peek().text.lower() == "free":
            limits, self.at = [-math.inf, math.inf], self.at + 1
        elif not before or self.peek().kind == "sense":
            _restrict(limits, self.take("sense"), self._value())
        self.draft.lower[column], self.draft.upper[column] = limits

    def integers(self) -> int:
        column = self.draft.column(self.take("name"))
        self.draft.integer[column] = True
        return column

    def binaries(self) -> None:
        draft, column = self.draft, self.integers()
        draft.lower[column], draft.upper[column] = (
            max(draft.lower[column], 0),
            min(draft.upper[column], 1),
        )

    def _is_label(self) -> bool:
        return self.peek().kind == "label" or self.peek(1).kind == "colon"

    def _label(self) -> str:
        if not self._is_label():
            return ""
        token = self.peek()
        self.at += 1 if token.kind == "label" else 2
        return token.text

    def _starts_with_limit(self) -> bool:
        signs = int(self.peek().kind == "sign")
        token, after = self.peek(signs), self.peek(signs + 2)
        is_value = token.kind == "number" or token.text.lower() in ("inf", "infinity")
        names_follow = "name" in (
            after.kind,
            *(self.peek(signs + n).kind for n in (3, 4) if self.peek(signs + n).line == after.line),
        )
        return is_value and self.peek(signs + 1).kind == "sense" and names_follow

    def _sign(self) -> float:
        sign = 1.0
        while self.peek().kind == "sign":
            sign *= -1 if self.take("sign") == "-" else 1
        return sign

    def _value(self) -> float:
        sign = self._sign()
        return sign * float(
            self.take("name" if self.peek().text.lower() in ("inf", "infinity") else "number")
        )

    def _terms(self) -> tuple[list[tuple[int, float]], float]:
        terms, constant, start = [], 0.0, self.at
        while self.peek().kind == "sign" or (
            self.at == start and self.peek().kind in ("number", "name")
        ):
            value, has_number = self._sign(), self.peek().kind == "number"
            if has_number:
                value *= float(self.take("number"))
                self.at += self.peek().text == "*"
            if has_number and (self.peek().kind != "name" or self._is_label()):
                constant += value
            else:
                terms.append((self.draft.column(self.take("name")), value))
        return terms, constant


def _flipped(sense: str) -> str:
    return sense.translate(str.maketrans("<>", "><"))


def _restrict(limits: list[float], sense: str, value: float) -> None:
    if "<" not in sense:
        limits[0] = value
    if ">" not in sense:
        limits[1] = value


def lines(content: Content) -> Iterator[str]:
    form, (columns, rows) = content.form, content.safe_names(r"[^\w.,()#@]")
    yield from (f"\\ {safe_name(content.name)}", "Minimize" if content.sign > 0 else "Maximize")
    # Every variable is listed, so that all readers give them the same order.
    terms = list(map(_term, form.cost, columns))
    yield from _wrapped(" obj:", terms)
    yield "Subject To"
    taken = set(rows)
    for row, (start, end) in enumerate(pairwise(form.matrix.indptr)):
        names = [columns[at] for at in form.matrix.indices[start:end]]
        terms = list(map(_term, form.matrix.data[start:end], names)) or [_term(0, columns[0])]
        for number, side in enumerate(_sides(form.row_lower[row], form.row_upper[row])):
            name = rows[row]
            while number and name in taken:  # not every reader takes a range as one row
                name += "_upper"
            yield from _wrapped(f" {name}:", [*terms, side])
    yield "Bounds"
    for name, lower, upper in zip(columns, form.lower, form.upper, strict=True):
        if (lower, upper) == (-math.inf, math.inf):
            yield f" {name} free"
        elif (lower, upper) != (0, math.inf):
            yield f" {written(lower)} <= {name}" + f" <= {written(upper)}" * bool(upper < math.inf)
    if not form.is_lp:
        yield "Generals"
        yield from _wrapped("", [columns[at] for at in np.flatnonzero(form.integer)])
    yield "End"


def _term(value: float, name: str) -> str:
    return f"{'-' if value < 0 else '+'} {written(abs(value))} {name}"


def _sides(lower: float, upper: float) -> list[str]:
    if lower == upper:
        return [f"= {written(lower)}"]
    sides = [
        f"{sense} {written(it)}"
        for sense, it in ((">=", lower), ("<=", upper))
        if math.isfinite(it)
    ]
    return sides or ["<= 1e+30"]


def _wrapped(line: str, pieces: list[str]) -> Iterator[str]:
    for piece in pieces:
        if len(line) + len(piece) > _LINE_WIDTH and line.strip():
            yield line
            line = " "
        line += f" {piece}"
    yield line
