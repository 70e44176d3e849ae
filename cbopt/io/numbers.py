"""Numbers as people write them: decimal commas, grouped thousands, typographic minus signs."""

import math
import re

_MISSING = {"", "-", "--", "?", ".", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "\\n"}
_PLAIN_SIGNS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
)
_INFINITE = {
    "inf": math.inf,
    "+inf": math.inf,
    "infinity": math.inf,
    "\u221e": math.inf,
    "-inf": -math.inf,
}


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{grouping} ']\d{{2,3}})*[{grouping} ']\d{{3}})"
    return re.compile(rf"[-+]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse(cell: str, decimal: str) -> float:
    """The cell's value with this decimal mark, or NaN."""
    text = cell.translate(_PLAIN_SIGNS).strip()
    if _PATTERNS[decimal].fullmatch(text):
        return float(re.sub(r"[ '.]" if decimal == "," else r"[ ',]", "", text).replace(",", "."))
    return _INFINITE.get(text.lower(), math.nan)


def is_number(cell: str) -> bool:
    return not (math.isnan(parse(cell, ".")) and math.isnan(parse(cell, ",")))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING
