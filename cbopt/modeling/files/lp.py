"""LP files, in CPLEX's format and its dialects."""

import math
import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import chain
from operator import itemgetter

import numpy as np

from cbopt.errors import CboptError
from cbopt.modeling.files.content import FUNCTIONS, Draft, Function

_KEYWORDS = {
    "maximize": r"max(imi[sz]e|imum)?",
    "minimize": r"min(imi[sz]e|imum)?",
    "rows": r"subject\s+to|such\s+that|s\.?t\.?",
    "bounds": r"bounds?",
    "integers": r"gen(erals?)?|integers?",
    "binaries": r"bin(ary|aries)?",
    "semi": r"semi-continuous|semis?",
    "sets": r"sos[12]?",
    "lazy constraints or user cuts": r"lazy\s+constraints|user\s+cuts",
    "general constraints": r"general\s+constraints|genconstrs|pwl(obj)?",
    "end": r"end",
}
_BLANK = r"[^\S\n]"  # white space within a line
# A keyword begins a line. If a colon, a comparison or "free" follows it, it is a name instead.
_KEYWORD = re.compile(
    rf"\n({_BLANK}*+)(?=[begilmpsu])("
    + "|".join(sorted(_KEYWORDS.values(), key=lambda it: "constraints" not in it))
    + rf")(?:{_BLANK}*:{_BLANK}*$|(?!\S)(?!{_BLANK}*(?:[:<>=]|free\b)))\s*",
    re.IGNORECASE | re.MULTILINE,
)
# A table may have columns named min and max, so that word alone does not make a model.
BEGINNING = re.compile(
    rf"(?:\s|\\.*)*+(?:{_KEYWORDS['maximize']}|{_KEYWORDS['minimize']})"
    rf"(?::?{_BLANK}*[\n\\]\s*(?![\d.]+\s*\n)|\s+\S+\s*:|\s(?s:.*?)\n\s*(?:{_KEYWORDS['rows']}|end)\b)",
    re.IGNORECASE,
)
_SENSE = r"<=?|>=?|=[<>=]?"
_SIGNS = r"[-+][-+\s]*+"
_NUMBER = r"(?>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_INFINITY = r"(?i:inf(?:inity)?)(?![^\s<>=])"
_MIRRORED = str.maketrans("<>", "><")


class _Grammar:
    """A pattern for each part of a statement. Each also takes the white space that follows it."""

    def __init__(self, label: str, name: str, number: str) -> None:
        value = rf"({_SIGNS})?({number}|{_INFINITY})"
        variable = rf"(?>{name})(?!\s*:)"
        self.label = re.compile(rf"({label})\s*")
        self.name = re.compile(rf"({name})\s*")
        self.term = re.compile(rf"({_SIGNS})?(?:({number})\s*+(?:\*\s+|\*\b)?)?({variable})?\s*")
        self.right_side = re.compile(rf"({_SENSE})\s*{value}(\s*)")
        # Only a variable after it tells the limit in "2 <= x" from the empty row "2 <= 3".
        self.left_side = re.compile(
            rf"{value}\s*({_SENSE})\s*(?=(?:[-+*]|{number}|{_BLANK})*+(?!{_INFINITY}){variable})"
        )
        self.switch = re.compile(rf"({name})\s*=\s*([01])(?:\.0*)?\s*->\s*")
        self.free = re.compile(r"(?i:free)(?!\S)\s*")


_STANDARD = _Grammar(
    label=r"[^\s:<>=]++\s*:",
    name=r"[^\s\d.:<>=+*^\[\]-](?:[^\s:<>=+*^\[\]-]++|\[[^\]\s]*\])*+",
    number=_NUMBER,
)
# Gurobi puts spaces between all its tokens, and lets a name hold almost anything.
_GUROBI = _Grammar(
    label=r"\S+\s*:(?!\S)",
    name=rf"(?![][*^](?!\S)|{_NUMBER}(?!\S)|\S*:(?!\S))[^\s<>=+:-]\S*",
    number=rf"{_NUMBER}(?!\S)",
)

# Most of a large file is plain: it has spaces between its tokens, ordinary names, and numbers too
# short to be rounded. Such text is read in batches, which is several times as fast.
_PLAIN_NUMBER = r"(?:0\.0*+\d{1,17}+|\d{1,15}+(?:\.\d*+)?+(?<![\d.]{19}))(?:e-\d++|e\+0\d)?+"
_PLAIN_NAME = r"[A-Za-z_][!#-),./0-9;?-Z_-~]*+(?:\[[\w,]*+\])?+"
_PLAIN_TERM = rf"\s*+(?:{_PLAIN_NUMBER}\s++)?+{_PLAIN_NAME}\s++"
_PLAIN_SUM = re.compile(rf"[-+]?{_PLAIN_TERM}(?:[-+]{_PLAIN_TERM}){{0,5000}}+(?!:)")
_PLAIN_VALUE = rf"([-+]?{_PLAIN_NUMBER})"
_PLAIN_ROW = re.compile(
    rf"({_PLAIN_NAME}):\s++({_PLAIN_SUM.pattern})([<>]?=)\s++{_PLAIN_VALUE} *+\n\s*+"
)
_PLAIN_BOUND = re.compile(rf"(?:{_PLAIN_VALUE} <= )?({_PLAIN_NAME}) <= {_PLAIN_VALUE} *+\n\s*+")
_PLAIN_NAMES = re.compile(rf"(?:{_PLAIN_NAME}\s++){{1,5000}}+")
_PARTS_OF_TERM = re.compile(r"([-+]?)\s*+(\d\S*+|)\s*+(\S++)\s++")
_SET = re.compile(r"(?:([^\s:]+)\s*:(?!:)\s*)?[Ss]([12])\s*::\s*")
_MEMBER = re.compile(rf"([^\s:]+)\s*:\s*([-+]?{_NUMBER})\s*")
_FUNCTION = re.compile(
    rf"(\S+)\s+=\s+({'|'.join(FUNCTIONS)})\s+\(\s(.*?)\s\)\s*(?::((?:\s*\([^)]*\))+))?\s*",
    re.DOTALL,
)
_BATCH = 30_000  # characters


def parse(text: str, source: str) -> Draft:
    grammar = _GUROBI if "LP format - for model browsing" in text[:1000] else _STANDARD
    # A comment runs from a backslash to the end of its line, even if it is written as \* ... *\.
    return _Parser("\n" + re.sub(r"\\.*", "", text), grammar, Draft(source)).parse()


class _Parser:
    """Reads the text from left to right. `at` is the position of the next token."""

    def __init__(self, text: str, grammar: _Grammar, draft: Draft) -> None:
        self.text, self.grammar, self.draft = text, grammar, draft
        self.keywords = {found.start(2): found for found in _keyword_lines(text)}
        self.keyword_starts = [*self.keywords, len(text)]
        self.at, self.section = len(text) - len(text.lstrip()), ""

    def parse(self) -> Draft:
        if (sense := self._next_section()) not in ("maximize", "minimize"):
            raise self._damaged("it does not begin with Minimize or Maximize")
        if not any(found[2].lower() == "end" for found in self.keywords.values()):
            self.at = len(self.text.rstrip())
            raise self._damaged("it ends without End, so it may be cut short")
        self.draft.sign = -1.0 if sense == "maximize" else 1.0
        self._objective()
        readers = {"rows": self._rows, "bounds": self._bounds}
        readers |= dict.fromkeys(("integers", "binaries"), self._integers)
        readers |= {"semi": self._semi, "sets": self._set, "general constraints": self._function}
        while self.at < len(self.text):
            if self.at in self.keywords and self._is_keyword(self.at):
                if self._next_section() in ("maximize", "minimize"):
                    raise self._damaged("it has a second objective, or a variable named like one")
            elif self.section in readers:
                readers[self.section]()
            elif self.section in ("end", sense):
                raise self._unexpected("+ or -" if self.section == sense else "nothing after End")
            else:
                raise self.draft.unsupported(self.section)
        if self.section != "end":
            raise self._damaged("it ends without End, so it may be cut short")
        return self.draft

    def _next_section(self) -> str:
        if found := self.keywords.get(self.at):
            self.at = found.end()
            self.section = next(
                name for name, it in _KEYWORDS.items() if re.fullmatch(it, found[2], re.IGNORECASE)
            )
        return self.section

    def _is_keyword(self, at: int, follows_number: bool = False) -> bool:
        """Whether a word such as "bin" or "end" at the start of a line is no variable.

        Where it could be either, it is a keyword if it is indented and capitalised like the first.
        """
        found, first = self.keywords[at], next(iter(self.keywords.values()))
        is_variable = found[2] in self.draft.columns
        is_last = found.end() == len(self.text) and found[2].lower() == "end"
        ends_term = found.end() in self.keywords or self.text.startswith((*"+-<>=",), found.end())
        if is_last or not (ends_term if follows_number else is_variable):
            return True
        is_alike = len(found[1]) == len(first[1]) and found[2][0].isupper() == first[2][0].isupper()
        if is_alike and is_variable and self.section in ("integers", "binaries", "semi"):
            raise self._damaged(f"{found[2]!r} is both a variable and a keyword; rename it")
        return is_alike

    def _objective(self) -> None:
        if self.text[self.at : self.at + 16].lower() == "multi-objectives":
            raise self.draft.unsupported("several objectives")
        if self.at not in self.keywords:
            self._label()
        row, first = self.draft.objective, self.at
        while self.at == first or self.text.startswith(("+", "-"), self.at):
            if not (found := _PLAIN_SUM.match(self.text, self.at, self._end_of_batch())):
                self.draft.constant = self._terms(row)
                break
            self.at = found.end()
            self._add_plain_sums([found[0]], row)

    def _rows(self) -> None:
        if not (batch := self._batch(_PLAIN_ROW)):
            return self._row()
        names, sums, senses, sides = zip(*batch, strict=True)
        self._add_plain_sums(sums, len(self.draft.row_names))
        sense, side = np.array(senses), np.array(sides, float)
        self.draft.row_names += names
        self.draft.row_lower.extend(np.where(sense == "<=", -math.inf, side).tolist())
        self.draft.row_upper.extend(np.where(sense == ">=", math.inf, side).tolist())

    def _bounds(self) -> None:
        if not (batch := self._batch(_PLAIN_BOUND)):
            return self._bound()
        draft = self.draft
        for lower, name, upper in batch:
            draft.upper[column := draft.column(name)] = float(upper)
            if lower:
                draft.lower[column] = float(lower)

    def _integers(self) -> None:
        draft, is_binary = self.draft, self.section == "binaries"
        if found := _PLAIN_NAMES.match(self.text, self.at, self._end_of_batch()):
            self.at = found.end()
        for column in map(draft.column, found[0].split()) if found else [self._variable()]:
            draft.integer[column] = True
            if is_binary and draft.lower[column] < 0:
                draft.lower[column] = 0
            if is_binary and draft.upper[column] > 1:
                draft.upper[column] = 1

    def _semi(self) -> None:
        self.draft.sections.semi.add(self._variable())

    def _set(self) -> None:
        sets = self.draft.sections.sets
        if found := _SET.match(self.text, self.at):
            sets.append((found[1] or f"S{len(sets) + 1}", int(found[2]), {}))
        elif sets and (found := _MEMBER.match(self.text, self.at)):
            sets[-1][2][self.draft.column(found[1])] = float(found[2])
        else:
            raise self._unexpected("S1:: or S2::, or a variable with its weight")
        self.at = found.end()

    def _function(self) -> None:
        draft, functions = self.draft, self.draft.sections.functions
        name = self._label() or f"GC{len(functions)}"
        if not (found := _FUNCTION.match(self.text, self.at)):
            raise draft.unsupported(f"general constraints other than {', '.join(FUNCTIONS)}")
        functions.append(Function(name, FUNCTIONS[found[2]], draft.column(found[1]), [], []))
        for word in [*found[3].split()[::2], *re.findall(r"[^\s(),]+", found[4] or "")]:
            draft.add_argument(word)
        self.at = found.end()

    def _end_of_batch(self) -> int:
        """A batch stops before anything that may be a keyword."""
        return self.keyword_starts[bisect_left(self.keyword_starts, self.at)]

    def _batch(self, statement: re.Pattern[str]) -> list[tuple[str, ...]]:
        """The parts of the next few statements, for as long as they fit this pattern."""
        batch, end, enough = [], self._end_of_batch(), self.at + _BATCH
        while self.at < enough and (found := statement.match(self.text, self.at, end)):
            batch.append(found.groups())
            self.at = found.end()
        return batch

    def _add_plain_sums(self, sums: Sequence[str], first_row: int) -> None:
        draft, rows = self.draft, list(map(_PARTS_OF_TERM.findall, sums))
        terms = list(chain.from_iterable(rows))
        numbers = np.arange(first_row, first_row + len(rows)).repeat(list(map(len, rows)))
        draft.entry_rows.fromlist(numbers.tolist())
        draft.entry_columns.fromlist(
            list(map(draft.columns.__getitem__, map(itemgetter(2), terms)))
        )
        draft.values.fromlist([float(sign + (number or "1")) for sign, number, _ in terms])

    def _row(self) -> None:
        row, limits = len(self.draft.row_names), [-math.inf, math.inf]
        name = self._label() or f"R{row + 1}"
        if switch := self.grammar.switch.match(self.text, self.at):
            self.draft.sections.switches[row] = self.draft.column(switch[1]), int(switch[2])
            self.at = switch.end()
        has_left_side = self._left_side(limits)
        constant = self._terms(row)
        if side := self._right_side(limits):
            if "\n" not in side[4] and not self.grammar.label.match(self.text, self.at):
                raise self._unexpected("the end of the row, with every variable on its left")
        elif not has_left_side:
            raise self._unexpected("+, -, or a comparison with a number")
        self.draft.add_row(name, limits[0] - constant, limits[1] - constant)

    def _bound(self) -> None:
        draft, limits = self.draft, [math.nan, math.nan]
        has_left_side = self._left_side(limits)
        column = self._variable()
        if not self._right_side(limits) and not has_left_side:
            if not (found := self.grammar.free.match(self.text, self.at)):
                raise self._unexpected("free, or a comparison with a number")
            self.at, limits = found.end(), [-math.inf, math.inf]
        if not math.isnan(limits[0]):
            draft.lower[column] = limits[0]
        if not math.isnan(limits[1]):
            draft.upper[column] = limits[1]

    def _label(self) -> str:
        if not (found := self.grammar.label.match(self.text, self.at)):
            return ""
        self.at = found.end()
        return found[1][:-1].rstrip()

    def _variable(self) -> int:
        if not (found := self.grammar.name.match(self.text, self.at)):
            raise self._unexpected("a name")
        self.at = found.end()
        return self.draft.column(found[1])

    def _terms(self, row: int) -> float:
        """Enter a sum's terms in `row`, and return its constant."""
        draft, text, match = self.draft, self.text, self.grammar.term.match
        constant, first = 0.0, (at := self.at)
        while found := match(text, at):
            signs, number, name = found.groups()
            if not signs and at > first:
                break
            end = found.end()
            if name and (number or not signs) and (start := found.start(3)) in self.keywords:
                name, end = (None, start) if self._is_keyword(start, bool(number)) else (name, end)
            value = draft.number(number) if number else 1.0
            if signs and signs.count("-") % 2:
                value = -value
            if name:
                draft.entry_rows.append(row)
                draft.entry_columns.append(draft.columns[name])
                draft.values.append(value)
            elif number:
                constant += value
            elif signs:
                self.at = at if text.startswith("->", at) else end
                raise self._unexpected("a number or a name")
            else:
                break
            at = end
        self.at = at
        return constant

    def _left_side(self, limits: list[float]) -> bool:
        if found := self.grammar.left_side.match(self.text, self.at):
            signs, number, sense = found.groups()
            self._restrict(limits, sense.translate(_MIRRORED), signs, number)
            self.at = found.end()
        return found is not None

    def _right_side(self, limits: list[float]) -> re.Match[str] | None:
        if found := self.grammar.right_side.match(self.text, self.at):
            self._restrict(limits, found[1], found[2], found[3])
            self.at = found.end()
        return found

    def _restrict(self, limits: list[float], sense: str, signs: str | None, number: str) -> None:
        value = self.draft.number(number) * (-1 if signs and signs.count("-") % 2 else 1)
        if "<" not in sense:
            limits[0] = value
        if ">" not in sense:
            limits[1] = value

    def _unexpected(self, wanted: str) -> CboptError:
        found = self.text[self.at : self.at + 40].partition("\n")[0].rstrip()
        if found.startswith("->"):
            return self.draft.unsupported("an indicator other than b = 0 -> or b = 1 ->")
        if found.startswith(("[", "^")):
            return self.draft.unsupported("quadratic terms")
        return self._damaged(f"expected {wanted}, and found {found or 'the end'!r}")

    def _damaged(self, fault: str) -> CboptError:
        self.draft.line = self.text.count("\n", 0, self.at)
        return self.draft.damaged(fault)


def _keyword_lines(text: str) -> Iterator[re.Match[str]]:
    """Each match takes the line break that the next one needs, so `finditer` would miss some."""
    at = 0
    while found := _KEYWORD.search(text, at):
        yield found
        at = found.end(2)
