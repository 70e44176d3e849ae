"""Why a model is infeasible, in the names and labels that it was written in."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cbopt.arrays import Bools, Ints
from cbopt.backends.base import Settings
from cbopt.backends.form import MatrixForm
from cbopt.backends.guard import solve_form
from cbopt.backends.infeasibility import ConflictSearch, InfeasibleSet
from cbopt.backends.registry import find_backend
from cbopt.control import Run
from cbopt.errors import BackendError, ModelError
from cbopt.modeling.cases import solve_by_cases
from cbopt.modeling.constructs import Construct, Indicators
from cbopt.modeling.display import counted
from cbopt.modeling.logic import Logic
from cbopt.modeling.naming import Block
from cbopt.modeling.terms import Terms
from cbopt.status import Status, why_stopped

Members = dict[str, list[Any]]

_SHOWN_PER_BLOCK, _SHOWN_LINES = 12, 60
_SHOWN_ARGUMENTS = 4
_LARGEST_M = 1e6  # with a larger one, a solver's word that a trial is infeasible cannot be trusted


@dataclass(frozen=True, repr=False)
class Conflict:
    """Rows and bounds that cannot all hold, though without any one of them the rest can.

    Each field maps a block's name to its members that take part: a label or a position for each,
    or a tuple of them for several axes. `bounds` joins `lower` and `upper`. Whole numbers stay
    whole throughout, and binaries 0 or 1. If the search was cut short, `is_irreducible` is false:
    the set is still infeasible, but may have members to spare.

    >>> x = (model := Model()).continuous("x", 2, upper=[9, 1])
    >>> _ = model.add("need", x >= 2)
    >>> model.conflict().constraints, model.conflict().upper
    ({'need': [1]}, {'x': [1]})
    """

    constraints: Members
    bounds: Members
    lower: Members
    upper: Members
    is_irreducible: bool
    _text: str

    def __repr__(self) -> str:
        return self._text


class _Part(NamedTuple):
    """The members of one block, and their places in the form."""

    block: Block
    places: Ints
    members: list[Any]
    construct: Construct | None = None  # if so, the places are among its entries


class _SearchWithConstructs(ConflictSearch):
    """Each entry of a construct is one member, and has a stand-in row over its variables.

    Every trial is reformulated anew, since a big M must not outlive the bound that it came from.
    """

    def __init__(
        self, model: Logic, form: MatrixForm, constructs: list[Construct], run: Run
    ) -> None:
        self.model, self.constructs, self.height = model, constructs, len(form.row_lower)
        binary, parts = _binaries(model), []
        for each in constructs:
            terms = each.terms.merged(each.starts)
            parts.append(terms.plus(Terms.single(each.subject)) if len(each.subject) else terms)
            binary[each.subject] |= isinstance(each, Indicators)
        _, columns, starts = Terms.stacked(parts)
        zeros = np.zeros(len(starts) - 1)
        uses = sparse.csr_array((np.ones(len(columns)), columns, starts), (len(zeros), len(binary)))
        limits = {
            name: np.append(getattr(form, name), zeros) for name in ("row_lower", "row_upper")
        }
        matrix = sparse.vstack([form.matrix, uses], "csr")
        super().__init__(replace(form, matrix=matrix, **limits), binary, run)

    def entries(self, rows: Ints) -> list[Construct]:
        """The constructs, cut down to the entries whose stand-ins are among these rows."""
        chosen, first = [], self.height
        for each in self.constructs:
            chosen.append(
                each.at(rows[(first <= rows) & (rows < first + len(each.numbers))] - first)
            )
            first += len(each.numbers)
        return chosen

    def _status(self, members: Bools, run: Run) -> Status:
        rows, form = self._split(members)[0], self._relaxed(members)
        plain = form.part(
            rows & (np.arange(len(rows)) < self.height), np.ones(len(form.cost), bool)
        )
        step = self.model._reformulated(
            plain,
            self.entries(np.flatnonzero(rows)),
            in_integers="lp" not in find_backend(run.backend).solves,
            largest_m=_LARGEST_M,
        )
        found = solve_by_cases(step, lambda it: solve_form(it, Settings(), run))
        return Status.NO_SOLUTION if found is None else found.status

    def _proposal(self) -> None:
        return None

    def _is_vertex(self) -> bool:
        return False


def find_conflict(model: Logic, run: Run) -> Conflict:
    form, constructs = model._stated()
    search = (
        _SearchWithConstructs(model, form, constructs, run)
        if constructs
        else ConflictSearch(form, _binaries(model), run)
    )
    run.show("checking feasibility")
    if (status := search.status()) is Status.NO_SOLUTION:
        reason = why_stopped(run.deadline).replace("_", " ") if run.stopped else "numerical trouble"
        raise BackendError(f"{run.backend} did not decide if the model is feasible ({reason}).")
    if status is not Status.INFEASIBLE:
        raise ModelError(f"The model {model.name!r} is feasible, so it has no conflict.")
    found = search.reduce()
    rows = _by_block([block.block(name) for name, block in model._rows.items()], found.rows)
    for each in search.entries(found.rows) if isinstance(search, _SearchWithConstructs) else ():
        if count := len(each.numbers):
            rows.append(_Part(each.block, np.arange(count), each.block.members(each.numbers), each))
    blocks = [variables._block for variables in model._variables.values()]
    bounds, lower, upper = (
        _by_block(blocks, places)
        for places in (np.union1d(found.lower, found.upper), found.lower, found.upper)
    )
    text = _as_text(model, search.form, found, rows, bounds)
    return Conflict(
        _named(rows), _named(bounds), _named(lower), _named(upper), found.is_irreducible, text
    )


def _named(parts: list[_Part]) -> Members:
    named: Members = {}
    for part in parts:
        named.setdefault(part.block.name, []).extend(part.members)
    return named


def _binaries(model: Logic) -> Bools:
    """The variables that were declared binary, and a file's integers from 0 to 1."""
    blocks, domains = model._variables.values(), model._domains
    counts = [len(variables._columns) for variables in blocks]
    is_declared = np.array([it.kind == "binary" for it in blocks], bool).repeat(counts)
    is_read = np.array([it._block.names is not None for it in blocks], bool).repeat(counts)
    return domains.integer & (is_declared | (is_read & (domains.lower == 0) & (domains.upper == 1)))


def _by_block(blocks: Iterable[Block], places: Ints) -> list[_Part]:
    parts, first = [], 0
    for block in blocks:
        end = first + int(np.count_nonzero(block.mask))
        if len(own := places[slice(*places.searchsorted([first, end]))]):
            parts.append(_Part(block, own, block.members(own - first)))
        first = end
    return parts


def _spelled(model: Logic, construct: Construct, entry: int) -> str:
    each, arguments = construct.at(np.array([entry])), []
    for at, constant in enumerate(each.constant[:_SHOWN_ARGUMENTS]):
        coefficients, places, _ = each.terms.take(np.array([at]))
        columns = model._domains.columns[places].tolist()
        arguments.append(model._family.spelled(columns, coefficients.tolist(), constant).text())
    arguments += ["..."] * (len(each.constant) > _SHOWN_ARGUMENTS)
    return each.spelled(arguments, model._name_of(each.subject[0]) if len(each.subject) else "")


def _as_text(
    model: Logic,
    form: MatrixForm,
    found: InfeasibleSet,
    rows: list[_Part],
    bounds: list[_Part],
) -> str:
    def row(place: int) -> str:
        entries = form.matrix[[place]]
        columns = model._domains.columns[entries.indices].tolist()
        limits = (form.row_lower[place], form.row_upper[place])
        return model._family.spelled_row(columns, entries.data.tolist(), *limits).text()

    def bound(place: int) -> str:
        lower = form.lower[place] if place in found.lower else -math.inf
        upper = form.upper[place] if place in found.upper else math.inf
        column = [model._domains.columns[place]]
        return model._family.spelled_row(column, [1.0], lower, upper).text()

    lines = []
    for parts, spell in ((rows, row), (bounds, bound)):
        own = []
        for block, places, members, construct in parts[:_SHOWN_LINES]:
            for place, member in zip(places[:_SHOWN_PER_BLOCK], members, strict=False):
                title = block.title(member) if spell is row else "bound"
                text = _spelled(model, construct, place) if construct else spell(place)
                own.append((title, text))
            if (more := len(places) - _SHOWN_PER_BLOCK) > 0:
                own.append(("...", f"{more:,} more of {block.name}"))
        is_cut = len(own) > _SHOWN_LINES or len(parts) > _SHOWN_LINES
        lines += own[:_SHOWN_LINES] + [("...", "more, in .constraints and .bounds")] * is_cut
    sizes = ((len(found.rows), "constraint"), (len(found.lower) + len(found.upper), "bound"))
    subject = " and ".join(counted(*size) for size in sizes if size[0])
    is_whole = form.integer[np.r_[form.matrix[found.rows].indices, found.lower, found.upper]].any()
    given = " while integers stay whole and binaries 0 or 1" if is_whole else ""
    width = max(len(title) for title, _ in lines)
    verdict = (
        "Without any one of them, the rest can."
        if found.is_irreducible
        else "The search was cut short, so some of them may not be needed."
    )
    return "\n".join(
        [
            f"Conflict in {model.name!r}: {subject} cannot hold together{given}.",
            *(f"  {title:<{width}}  {text}" for title, text in lines),
            verdict,
        ]
    )
