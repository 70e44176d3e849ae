"""A table for LaTeX with booktabs. Any text compiles, in any engine and font encoding."""

import re
import unicodedata

_ROWS_ON_A_PAGE = 40
_COMMANDS = {
    **{each: "\\" + each for each in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # after a row's end, these two would be read as its arguments
    "*": "{*}",
    "\u2013": "--",
    "\u2014": "---",
    "\u2019": "'",
    **{
        letter: f"\\{name}{{}}"
        for letter, name in zip("ßøØæÆœŒłŁ\u0131", "ss o O ae AE oe OE l L i".split(), strict=True)  # noqa: SIM905
    },
    **{"≤": r"$\le$", "≥": r"$\ge$", "\u00d7": r"$\times$", "±": r"$\pm$", "∞": r"$\infty$"},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_GREEK = re.compile(
    r"GREEK (?:SMALL LETTER (?!OMICRON)(\w+)|CAPITAL LETTER (GAMMA|DELTA|THETA|LAMDA|XI|PI|SIGMA"
    r"|PHI|PSI|OMEGA))"
)


def table(
    header: list[str], rows: list[list[str]], names: int, caption: str, notes: dict[str, str]
) -> str:
    """The first `names` columns are text. One that is too wide for the page is scaled to fit."""
    columns = "@{}" + "l" * names + "r" * (len(header) - names) + "@{}"
    pages = [rows[at : at + _ROWS_ON_A_PAGE] for at in range(0, len(rows), _ROWS_ON_A_PAGE)]
    lines = [r"% Needs \usepackage{booktabs}. With graphicx too, a wide table is scaled to fit."]
    defined = " ".join(rf"\emph{{{title}}}: {escaped(note)}." for title, note in notes.items())
    footer = rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {defined}}}"
    for page in pages:
        lines += [
            r"\begin{table}",
            r"\centering\small\setlength{\tabcolsep}{4pt}",
            rf"\caption{{{escaped(caption) if page is pages[0] else 'Continued.'}}}\smallskip",
            rf"\sbox0{{\begin{{tabular}}{{{columns}}}",
            *(r"\toprule", _line(header), r"\midrule", *_body(page), r"\bottomrule"),
            r"\end{tabular}}",
            r"\ifdefined\resizebox\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}"
            r"\fi\fi",
            r"\makebox[\linewidth]{\usebox0}",
            *[footer] * (page is pages[-1]),
            r"\end{table}",
        ]
    return "\n".join([*lines, ""])


def escaped(text: str) -> str:
    """A character that plain LaTeX cannot set becomes its code point, such as [U+4E2D]."""
    text = re.sub(r"\s", " ", unicodedata.normalize("NFC", text))
    pieces = list(map(_character, text))
    return "".join(
        piece + "{}" * (piece == after and piece in "-,'")  # else a pair would be a ligature
        for piece, after in zip(pieces, [*pieces[1:], ""], strict=False)
    )


def _character(character: str) -> str:
    if character in _COMMANDS:
        return _COMMANDS[character]
    if " " <= character <= "~":
        return character
    if greek := _GREEK.fullmatch(unicodedata.name(character, "")):
        name = greek[1].lower() if greek[1] else greek[2].title()
        if "\u0391" <= character <= "\u03c9":
            return f"$\\{name.replace('amda', 'ambda')}$"
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[}}U+{ord(character):04X}]"


def _body(rows: list[list[str]]) -> list[str]:
    """The first column's name is given once for each run of rows, with a space between runs."""
    lines, is_grouped = [], len({row[0] for row in rows}) < len(rows)
    for before, row in zip([None, *rows], rows, strict=False):
        is_same = before is not None and before[0] == row[0]
        lines += [r"\addlinespace"] * (is_grouped and before is not None and not is_same)
        lines.append(_line(["" if is_same else row[0], *row[1:]]))
    return lines


def _line(cells: list[str]) -> str:
    return " & ".join(map(escaped, cells)) + r" \\"
