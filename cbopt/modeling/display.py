"""A model as text for the terminal, and as mathematics for a notebook."""

from itertools import islice

import numpy as np

from cbopt.arrays import Floats
from cbopt.modeling.axes import Origin
from cbopt.modeling.declaration import Declaration
from cbopt.modeling.domains import Domains
from cbopt.modeling.naming import member_text
from cbopt.modeling.notation import latex_name, literal
from cbopt.modeling.variables import Variables

_SHOWN_BLOCKS = 40  # a model that is written in loops has a block for each row, too many to show
_SHOWN_LABELS = 5
_ALIGNED_WIDTH = 72  # the column of counts ignores longer lines, so as to stay on the screen


def as_text(model: Declaration) -> str:
    lines = [(_verb(model), model.objective._linear.notation.text(), "")]
    lines += [("then", it._linear.notation.text(), "") for it in model._then]
    for name, rows in islice(model._rows.items(), _SHOWN_BLOCKS):
        lines.append((name, rows.shown().text(), counted(rows.size, "row")))
    lines += [("...", more, "") for more in _more(len(model._rows), "constraints")]
    for name, each in islice(model._constructs.items(), _SHOWN_BLOCKS):
        lines.append((name, each.notation.text(), counted(len(each.numbers), "construct")))
    lines += [("...", more, "") for more in _more(len(model._constructs), "constructs")]
    for variables, domains in _shown_variables(model):
        domain = f"{variables._linear.notation.text()} in [{', '.join(_bounds(domains))}]"
        domain += _or_zero(model, variables)
        lines.append((_kind(variables, domains), domain, counted(len(domains.lower), "variable")))
    lines += [("...", more, "") for more in _more(len(model._variables), "variables")]
    for title, labels, count in _label_sets(model):
        listed = ", ".join(f"({it})" if "," in title and it != "..." else it for it in labels)
        lines.append((title, listed, counted(count, "label")))
    left = max(len(line[0]) for line in lines)
    middle = max([len(line[1]) for line in lines if len(line[1]) <= _ALIGNED_WIDTH], default=0)
    row_count = sum(rows.size for rows in model._rows.values())
    sizes = f"{counted(model._width, 'variable')}, {counted(row_count, 'constraint')}"
    body = (f"  {a:<{left}}  {b:<{middle}}  {c}".rstrip() for a, b, c in lines)
    return "\n".join([f"Model {model.name!r}: {sizes}", *body])


def as_latex(model: Declaration) -> str:
    lines = [rf"\text{{{_verb(model)}}} & {model.objective._linear.notation.latex()} & &"]
    lines += [rf"\text{{then}} & {it._linear.notation.latex()} & &" for it in model._then]
    for position, (name, rows) in enumerate(islice(model._rows.items(), _SHOWN_BLOCKS)):
        notation = rows.shown()
        lead = r"\text{subject to}" if position == 0 else ""
        scope = rf"\forall\, {letters}" if (letters := notation.free_letters()) else ""
        lines.append(f"{lead} & {notation.latex()} & {scope} & ({latex_name(name)})")
    lines += [rf" & \text{{{more}}} & &" for more in _more(len(model._rows), "constraints")]
    for name, each in islice(model._constructs.items(), _SHOWN_BLOCKS):
        lines.append(f" & {each.notation.latex()} & & ({latex_name(name)})")
    lines += [rf" & \text{{{more}}} & &" for more in _more(len(model._constructs), "constructs")]
    for variables, domains in _shown_variables(model):
        interval = "[" + ", ".join(_bounds(domains)).replace("inf", r"\infty") + "]"
        interval = interval.replace(r"[-\infty", r"(-\infty").replace(r"\infty]", r"\infty)")
        whole = interval + r" \cap \mathbb{Z}"
        binary = r"\{0, 1\}" if _bounds(domains) == ("0", "1") else whole
        sets = {"binary": binary, "integer": whole, "mixed": interval + r"\text{, some whole}"}
        domain = sets.get(_kind(variables, domains), interval)
        domain += rf"\text{{{words}}}" if (words := _or_zero(model, variables)) else ""
        lines.append(rf" & {variables._linear.notation.latex()} \in {domain} & &")
    lines += [rf" & \text{{{more}}} & &" for more in _more(len(model._variables), "variables")]
    for title, labels, _ in _label_sets(model):
        listed = ", ".join(
            r"\dots" if it == "..." else literal(it)[1] if "," not in it else f"({literal(it)[1]})"
            for it in labels
        )
        lines.append(rf" & {literal(title)[1]} \in \{{{listed}\}} & &")
    return "$$\\begin{array}{llll}\n" + " \\\\\n".join(lines) + "\n\\end{array}$$"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _or_zero(model: Declaration, variables: Variables) -> str:
    count = len(model._semi.get(variables.name, ()))
    return "" if not count else " or 0" if count == len(variables._columns) else ", some or 0"


def _verb(model: Declaration) -> str:
    return "minimize" if model._sign > 0 else "maximize"


def _shown_variables(model: Declaration) -> list[tuple[Variables, Domains]]:
    shown = islice(model._variables.values(), _SHOWN_BLOCKS)
    return [(variables, model._domains.of_block(variables._columns)) for variables in shown]


def _more(count: int, noun: str) -> list[str]:
    return [f"{count - _SHOWN_BLOCKS:,} more blocks of {noun}"] if count > _SHOWN_BLOCKS else []


def _label_sets(model: Declaration) -> list[tuple[str, tuple[str, ...], int]]:
    """Each set of labels that variables were declared over: its name, its first few, its size."""
    found: dict[tuple[str, tuple[str, ...], int], None] = {}
    for variables, _ in _shown_variables(model):
        for axis, letter in zip(variables._block.axes, variables._letters, strict=True):
            if axis is not None and axis.origin >= Origin.KEPT:
                first = [member_text(label) for label in axis.labels[:_SHOWN_LABELS].tolist()]
                first += ["..."] * (len(axis) > _SHOWN_LABELS)
                found[letter or "index", tuple(first), len(axis)] = None
    return list(found)


def _kind(variables: Variables, domains: Domains) -> str:
    if not domains.integer.any():
        return "continuous"
    if not domains.integer.all():
        return "mixed"
    return "binary" if variables.kind == "binary" else "integer"


def _bounds(domains: Domains) -> tuple[str, str]:
    def common(values: Floats, otherwise: str) -> str:
        return f"{values[0]:g}" if len(values) and np.all(values == values[0]) else otherwise

    return common(domains.lower, "l"), common(domains.upper, "u")
