"""A model as text for the terminal, and as mathematics for a notebook."""

from cbopt.arrays import Floats
from cbopt.modeling.declaration import Columns, Declaration
from cbopt.modeling.notation import latex_name


def as_text(model: Declaration) -> str:
    variables = sum(len(block.lower) for block in model._columns.values())
    rows = sum(int(block.mask.sum()) for block in model._rows.values())
    lines = [(_verb(model), model.objective._notation.text(), "")]
    lines += [
        (name, block.constraint._notation.text(), _count(int(block.mask.sum()), "row"))
        for name, block in model._rows.items()
    ]
    for block in model._columns.values():
        domain = f"{block.variables._notation.text()} in [{', '.join(_bounds(block))}]"
        lines.append((_kind(block), domain, _count(len(block.lower), "variable")))
    left, middle = (max(len(line[part]) for line in lines) for part in (0, 1))
    title = f"Model {model.name!r}: {_count(variables, 'variable')}, {_count(rows, 'constraint')}"
    return "\n".join([title, *(f"  {a:<{left}}  {b:<{middle}}  {c}".rstrip() for a, b, c in lines)])


def as_latex(model: Declaration) -> str:
    lines = [rf"\text{{{_verb(model)}}} & {model.objective._notation.latex()} & &"]
    for position, (name, block) in enumerate(model._rows.items()):
        notation = block.constraint._notation
        lead = r"\text{subject to}" if position == 0 else ""
        scope = rf"\forall\, {letters}" if (letters := notation.free_letters()) else ""
        lines.append(f"{lead} & {notation.latex()} & {scope} & ({latex_name(name)})")
    for columns in model._columns.values():
        interval = "[" + ", ".join(_bounds(columns)).replace("inf", r"\infty") + "]"
        interval = interval.replace(r"[-\infty", r"(-\infty").replace(r"\infty]", r"\infty)")
        whole = interval + r" \cap \mathbb{Z}"
        mixed = interval + r"\text{, some whole}"
        domains = {"binary": r"\{0, 1\}", "integer": whole, "mixed": mixed}
        domain = domains.get(_kind(columns), interval)
        lines.append(rf" & {columns.variables._notation.latex()} \in {domain} & &")
    return "$$\\begin{array}{llll}\n" + " \\\\\n".join(lines) + "\n\\end{array}$$"


def _verb(model: Declaration) -> str:
    return "minimize" if model._sign > 0 else "maximize"


def _kind(block: Columns) -> str:
    if not block.integer.any():
        return "continuous"
    if not block.integer.all():
        return "mixed"
    return "binary" if block.variables.kind == "binary" else "integer"


def _bounds(block: Columns) -> tuple[str, str]:
    def common(values: Floats, otherwise: str) -> str:
        return f"{values[0]:g}" if len(values) and (values == values[0]).all() else otherwise

    return common(block.lower, "l"), common(block.upper, "u")


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
