"""Between a model and what its file holds."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from cbopt.backends.form import MatrixForm
from cbopt.errors import ModelError
from cbopt.modeling.axes import Origin
from cbopt.modeling.constraints import Constraint
from cbopt.modeling.constructs import Construct, Extremum, Indicators, OrderedSets, Piecewise, Semi
from cbopt.modeling.declaration import Declaration
from cbopt.modeling.files.content import Content, Function, Sections, safe_name, without_accents
from cbopt.modeling.linear import Linear
from cbopt.modeling.logic import Logic
from cbopt.modeling.naming import Block, member_parts
from cbopt.modeling.notation import LETTERS, Notation
from cbopt.modeling.terms import Terms, starts_of


def file_names(model: Declaration, form: MatrixForm) -> tuple[list[str], list[str]]:
    """The names of the form's columns and rows, among them those that stand for constructs."""
    columns = _entry_names([variables._block for variables in model._variables.values()])
    rows = _entry_names([rows.block(name) for name, rows in model._rows.items()])
    columns += [f"_aux{at}" for at in range(len(columns), len(form.cost))]
    return columns, rows + [f"_link{at}" for at in range(len(rows), len(form.row_lower))]


def content_of(model: Logic) -> Content:
    """Constructs get their own sections where every reader agrees on those, and else rows."""
    if model._then:
        warnings.warn("A model file holds only the first objective.", stacklevel=3)
    (form, constructs), sections, rest = model._stated(), Sections(), []
    for each in constructs:
        is_native = np.zeros(len(each.numbers), bool)
        if not model._is_relaxed:
            is_native = _move_to_sections(each, form, sections)
        rest.append(each.at(np.flatnonzero(~is_native)))
    # The big Ms must allow for 0, so semi-continuous variables get their lower bounds afterwards.
    shared = [column for _, _, weights in sections.sets for column in weights]
    form, semi = model._reformulated(form, rest, shared=shared).form, list(sections.semi)
    form.lower[semi] = model._domains.lower[semi]
    form = replace(form, cost=model._sign * form.cost)
    return Content(
        model.name, form, model._sign, model._constant, *file_names(model, form), sections
    )


def _move_to_sections(each: Construct, form: MatrixForm, sections: Sections) -> Any:
    """Enter what a file can state of a construct, and say which of its entries those are."""
    is_native = np.zeros(len(each.numbers), bool)
    if isinstance(each, Semi):
        is_native = each.terms.coefficients > 0
        sections.semi.update(each.subject[is_native].tolist())
    elif isinstance(each, Indicators):
        is_free = (form.lower[each.subject] == 0) & (form.upper[each.subject] == 1)
        is_simple = (np.isinf(each.lower) != np.isinf(each.upper)) | (each.lower == each.upper)
        each = each.at(np.flatnonzero(is_native := is_free & is_simple & (each.terms.lengths > 0)))
        form.row_lower[each.rows], form.row_upper[each.rows] = each.lower, each.upper
        switches = zip(each.subject.tolist(), each.active.astype(int).tolist(), strict=True)
        sections.switches.update(zip(each.rows.tolist(), switches, strict=True))
    elif isinstance(each, OrderedSets):
        for at, name in enumerate(_entry_names([each.block])):
            terms = each.at(np.array([at])).terms
            weights = {it: 1.0 + place for place, it in enumerate(terms.columns.tolist())}
            # A file cannot keep the place of a variable that does not exist, or repeat one.
            is_native[at] = len(weights) == len(terms.lengths if each.order > 1 else terms.columns)
            sections.sets += [(name, each.order, weights)] * bool(is_native[at] and weights)
    return is_native


def fill(model: Logic, content: Content) -> None:
    """Give an empty model the content of a file."""
    form, sections, names = content.form, content.sections, content.column_names
    x = model._add_variables(
        "x", "continuous", len(names), form.lower, form.upper, True, LETTERS, names
    )
    model._domains = model._domains._replace(integer=form.integer)
    row = Notation.product(Notation.symbol("c", 2), x._linear.notation, is_left=True)
    notation = Notation.symbol("l", 1).joined("<=", row).joined("<=", Notation.symbol("u", 1))
    terms = Terms(form.matrix.data, form.matrix.indices, form.matrix.indptr.astype(np.intp))
    rows = Constraint(x._owner, terms, form.row_lower, form.row_upper, notation, (None,))
    model.add("rows", rows, when=x._derived(_conditions(content)) if sections.switches else None)
    model._rows["rows"] = model._rows["rows"]._replace(names=content.row_names)
    model._set_objective(x @ form.cost + content.constant, content.sign)
    if sections.semi:
        model._semi["x"] = np.array(sorted(sections.semi))
    used, entangled = set(sections.semi), set()
    for function in sections.functions:
        used.update(function.columns)
        entangled |= used & {function.result}
        used.add(function.result)
    constructs = [_definition(it, content, it.result in entangled) for it in sections.functions]
    for name, order, weights in sections.sets:
        columns = sorted(weights, key=weights.__getitem__)
        fields = _one_entry(name, f"sos{order}", columns, [], names)
        constructs.append(OrderedSets(**fields, subject=np.zeros(0, int), order=order))
    for each in constructs:
        name = each.block.name
        while name in model._constructs or name in ("x", "rows"):
            name += "_"
        model._constructs[name] = replace(each, block=each.block._replace(name=name))


def _conditions(content: Content) -> Linear:
    """For each row, its switch, or 1 minus that, or just 1."""
    rows = sorted(content.sections.switches)
    columns, values = np.array([content.sections.switches[row] for row in rows]).T
    constant, has_switch = np.ones(len(content.row_names)), np.zeros(len(content.row_names), int)
    constant[rows], has_switch[rows] = 1 - values, 1
    terms = Terms(2.0 * values - 1, columns, starts_of(has_switch))
    return Linear(terms, constant, (None,), Notation.entry("its indicator, if any", []))


def _one_entry(name: str, kind: str, columns: list[int], numbers: list[float], names: Any) -> Any:
    """The fields of a construct whose arguments are some variables and some numbers."""
    count = len(columns) + len(numbers)
    named = [Notation.entry(names[at], []) for at in columns[: 1 if kind == "abs" else 4]]
    shown = Notation.listed(
        [*named, *map(Notation.number, numbers)][:4], 1 if kind == "abs" else count
    )
    return {
        "block": Block(name, np.array(True), ()),
        "notation": shown.applied(kind),
        "terms": Terms.stacked([Terms.single(np.array(columns, int)), Terms.empty(len(numbers))]),
        "constant": np.append(np.zeros(len(columns)), numbers),
        "starts": np.array([0, count]),
        "numbers": np.zeros(1, int),
    }


def _definition(function: Function, content: Content, is_entangled: bool) -> Construct:
    (name, kind, result, columns, numbers), names = function, content.column_names
    if result < 0 or not columns or (kind in ("ABS", "PWL") and len(columns) > 1):
        raise ModelError(f"The general constraint {name} lacks a variable, or has too many.")
    arguments = (columns * (1 + (kind == "ABS")), [] if kind == "PWL" else numbers)
    fields = _one_entry(name, kind.lower(), *arguments, names)
    fields["notation"] = Notation.entry(names[result], []).joined("==", fields["notation"])
    fields |= {"subject": np.array([result]), "is_entangled": is_entangled}
    if kind == "ABS":
        fields["terms"] = fields["terms"].scaled(np.array([1.0, -1.0]))
    if kind != "PWL":
        return Extremum(**fields, kind=kind.lower())
    # In a file, the first and the last piece go on as far as the variable's bounds.
    xs, ys = numbers[::2], numbers[1::2]
    ends = content.form.lower[columns[0]], content.form.upper[columns[0]]
    if not (len(xs) == len(ys) > 1 and (np.diff(xs) > 0).all() and np.isfinite(ends).all()):
        raise ModelError(f"{name} needs a line without jumps, and bounds on {names[columns[0]]}.")
    for at, inner, end in ((0, 1, min(ends[0], xs[0])), (-1, -2, max(ends[1], xs[-1]))):
        ys[at] += (end - xs[at]) * (ys[at] - ys[inner]) / (xs[at] - xs[inner])
        xs[at] = end
    return Piecewise(**fields, xs=np.array([xs]), ys=np.array([ys]))


def _entry_names(blocks: list[Block]) -> list[str]:
    """x_3_7 for x[3, 7], x_Leeds_York for labels, or the names that a file gave."""
    names: list[str] = []
    for block in blocks:
        members, stem = block.members(slice(None), least=Origin.KEPT), safe_name(block.name)
        if block.names is None:
            members = [
                safe_name(without_accents("_".join([stem, *member_parts(it)]))) for it in members
            ]
        names += members
    return names
