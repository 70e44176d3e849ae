"""The calls that state more than plain rows, and the form that a solver gets for them."""

import math
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from cbopt.backends.form import MatrixForm
from cbopt.errors import ModelError
from cbopt.modeling import algebra
from cbopt.modeling.alignment import Purpose
from cbopt.modeling.axes import Axis
from cbopt.modeling.constraints import Rows
from cbopt.modeling.constructs import Construct, Extremum, Indicators, OrderedSets, Piecewise, Semi
from cbopt.modeling.declaration import check_new_name
from cbopt.modeling.editing import Editable
from cbopt.modeling.expressions import Expression
from cbopt.modeling.linear import Linear
from cbopt.modeling.naming import Block, refuse
from cbopt.modeling.notation import LETTERS, Notation
from cbopt.modeling.operands import fit
from cbopt.modeling.reformulation import Reformulation
from cbopt.modeling.representations import constant_expression
from cbopt.modeling.terms import Terms
from cbopt.modeling.variables import Variables


class Logic(Editable):
    def abs(self, name: str, expression: Expression) -> Variables:
        """Add and return variables that equal the absolute value of `expression`, entry by entry.

        A taken name raises `ModelError`. So does a solve that needs a big M and finds no bound.

        >>> x = (model := Model()).continuous("x", 2, upper=3)
        >>> model.minimize(model.abs("miss", x - [1, 5]).sum())
        >>> model.solve().objective, model.compile().is_lp
        (2.0, True)
        """
        given = self._argument(expression)
        both = Terms.stacked([given.terms, given.terms.negated()])
        pairs = np.arange(2 * given.constant.size).reshape(2, -1).T.ravel()
        constant = np.append(given.constant, -given.constant)[pairs]
        arguments = both.take(pairs), constant, np.arange(given.constant.size + 1) * 2
        return self._define(
            Extremum, name, given, given.notation.applied("abs"), arguments, kind="abs"
        )

    def maximum(self, name: str, expression: Any, axis: Any = None) -> Variables:
        """Add and return variables that equal the greatest entry. The errors are those of `abs`.

        Args:
            name: A name for the new block.
            expression: An expression, or a list of expressions and numbers, which are broadcast
                and stacked along a first axis.
            axis: What to take the maximum over, as in `sum`. By default, everything.

        >>> x = (model := Model()).continuous("x", 2, upper=[1, 5])
        >>> model.maximize(model.maximum("top", [x, 2], axis=0).sum())
        >>> model.solve().objective
        7.0
        """
        return self._extremum("max", name, expression, axis)

    def minimum(self, name: str, expression: Any, axis: Any = None) -> Variables:
        """Like `maximum`, for the least entry.

        >>> x = (model := Model()).continuous("x", 2, upper=[1, 5])
        >>> model.maximize(model.minimum("least", x))
        >>> model.solve().objective
        1.0
        """
        return self._extremum("min", name, expression, axis)

    def piecewise(self, name: str, x: Expression, xs: Any, ys: Any) -> Variables:
        """Add and return variables that equal the broken line through some points, at `x`.

        Args:
            name: A name for the new block.
            x: An expression. It is held between the first and the last of `xs`.
            xs, ys: The points, along their last axis. Any other axes, such as a frame's rows, give
                each entry of `x` its own line.

        Raises:
            ModelError: The name is taken, or the points do not fit, or `xs` does not rise.

        >>> x = (model := Model()).continuous("x", lower=3)
        >>> model.minimize(model.piecewise("cost", x, [0, 2, 6], [0, 8, 12]))
        >>> round(model.solve().objective, 9)
        9.0
        """
        given, tables = self._argument(x), []
        for what, points in (("xs", xs), ("ys", ys)):
            is_frame = hasattr(points, "iloc") and points.ndim == 2
            columns = [it for _, it in points.items()] if is_frame else _last_axis(points, name)
            fitted = [fit(it, given.layout, float, f"{what} of {name!r}") for it in columns]
            given = given.linked(frozenset().union(*(it.links for _, it in fitted)))
            tables.append(np.array([it.ravel() for it, _ in fitted]).T)
        xs, ys = tables
        if xs.shape != ys.shape or xs.ndim != 2 or xs.shape[1] < 2:
            raise ModelError(f"{name!r} needs as many xs as ys, and at least two of each.")
        for is_sound, complaint in (
            (np.isfinite(xs + ys), f"A point of {name!r} is NaN or infinite"),
            (
                np.diff(xs) > 0,
                f"The xs of {name!r} must rise (state a jump with when=), and do not",
            ),
        ):
            refuse(~is_sound.all(axis=1), given.layout, complaint)
        arguments = given.terms, given.constant.ravel(), np.arange(len(xs) + 1)
        notation = given.notation.applied("piecewise")
        return self._define(Piecewise, name, given, notation, arguments, xs=xs, ys=ys)

    def sos(self, name: str, x: Expression, order: int = 1) -> None:
        """Add special ordered sets along the last axis of `x`.

        Args:
            name: A name that no block of rows has.
            x: Variables, or a list of them. They need finite bounds.
            order: With 1, at most one of each set is not 0. With 2, at most two adjacent ones.

        Raises:
            ModelError: The name is taken, `x` is no array of variables, or `order` is not 1 or 2.

        >>> x = (model := Model()).continuous("x", 3, upper=[4, 1, 5])
        >>> model.sos("neighbours", x, order=2)
        >>> model.maximize(x.sum())
        >>> model.solve().objective
        6.0
        """
        check_new_name(name, "constraint", self._rows, self._constructs)
        given = self._argument(x, is_stacked_last=True)
        if order not in (1, 2) or not given.shape or not given.is_selection:
            raise ModelError(f"{name!r} needs an array of variables, and an order of 1 or 2.")
        sets = np.ones(given.shape[:-1], bool)
        self._adopt(given.links)
        self._constructs[name] = OrderedSets(
            block=Block(name, sets, given.axes[:-1]),
            notation=given.notation.applied(f"sos{order}"),
            terms=given.terms,
            constant=given.constant.ravel(),
            starts=np.arange(sets.size + 1) * given.shape[-1],
            numbers=np.arange(sets.size),
            subject=np.zeros(0, int),
            order=int(order),
        )

    def compile(self) -> MatrixForm:
        """The sparse matrix form that backends solve: a minimisation, without the constant.

        The columns and rows that stand for constructs come last. It raises `ModelError` if a
        coefficient has grown too large for a float, or a construct lacks a bound for its big M.

        >>> (model := Model()).maximize([3, 4] @ model.binary("x", 2))
        >>> model.compile().cost.tolist()
        [-3.0, -4.0]
        """
        return self._reformulated(*self._stated()).form

    def _reformulated(
        self, plain: MatrixForm, constructs: list[Construct], **how: Any
    ) -> Reformulation:
        return Reformulation(plain, constructs, self._name_of, is_relaxed=self._is_relaxed, **how)

    def _stated(self) -> tuple[MatrixForm, list[Construct]]:
        """The constructs, and a form in which their rows are free and their variables may be 0."""
        form, first = self._matrix_form(), 0
        stored = sorted(self._constructs.values(), key=lambda it: isinstance(it, OrderedSets))
        constructs = [it.placed(self._places) for it in stored]
        for name, rows in self._rows.items():
            if rows.when is not None:
                constructs.append(each := self._indicators(name, rows, first, form))
                form.row_lower[each.rows], form.row_upper[each.rows] = -np.inf, np.inf
            first += rows.size
        for name, columns in self._semi.items():
            block, places = self._variables[name], self._places(columns)
            least = np.maximum(form.lower[places], -form.upper[places])
            has_gap = (least > 0) & np.isnan(self._bounds_before_fix()[:, columns]).any(axis=0)
            places, count = places[has_gap], int(has_gap.sum())
            semi = Semi(
                block=block._block,
                notation=block._linear.notation,
                terms=Terms.single(places, np.where(form.lower[places] > 0, 1.0, -1.0)),
                constant=np.zeros(count),
                starts=np.arange(count + 1),
                numbers=columns[has_gap] - block._columns.start,
                subject=places,
                least=least[has_gap],
            )
            constructs.append(semi)
            form.lower[places] = np.minimum(form.lower[places], 0.0)
            form.upper[places] = np.maximum(form.upper[places], 0.0)
        return form, constructs

    def _indicators(self, name: str, rows: Rows, first: int, form: MatrixForm) -> Indicators:
        assert rows.when is not None
        conditions = rows.when.terms.take(np.flatnonzero(rows.mask))
        numbers = np.flatnonzero(conditions.lengths)
        self._check_switches(name, switches := self._places(conditions.columns))
        matrix = form.matrix[first + numbers]
        return Indicators(
            block=rows.block(name),
            notation=rows.when.notation,
            terms=Terms(matrix.data, matrix.indices, matrix.indptr.astype(np.intp)),
            constant=np.zeros(len(numbers)),
            starts=np.arange(len(numbers) + 1),
            numbers=numbers,
            subject=switches,
            active=(conditions.coefficients > 0).astype(float),
            lower=form.row_lower[first + numbers],
            upper=form.row_upper[first + numbers],
            rows=first + numbers,
        )

    def _argument(self, given: Any, *, is_stacked_last: bool = False) -> Linear:
        """An expression, or one array of a list's entries."""
        operand = constant_expression(self._family, 0.0)._operand
        if isinstance(given, list | tuple) and given:
            parts, at = list(map(operand, given)), -1 if is_stacked_last else 0
            first, *rest = sorted(parts, key=lambda it: isinstance(it, algebra.Data))
            common = reduce(lambda a, b: algebra.aligned(a, b, Purpose.COMPARE)[0], rest, first)
            parts = [algebra.aligned(common, it, Purpose.COMPARE)[1] for it in parts]
            linear = algebra.concatenated([it.widened(at) for it in parts], at).linked(common.links)
            names = Notation.listed([operand(it).notation for it in given[:4]], len(given))
            linear = replace(linear, notation=names._replace(ndim=len(linear.shape)))
        elif isinstance(given, Expression):
            linear = operand(given)
        else:
            raise ModelError(f"Expected an expression or a list of them, not {given!r:.60}.")
        self._check_own(constant_expression(self._family, 0.0)._derived(linear), linear.terms)
        return linear

    def _extremum(self, kind: str, name: str, expression: Any, axis: Any) -> Variables:
        given = self._argument(expression)
        # A sum of the entries' positions tells which of them belong together.
        groups = replace(given, terms=Terms.single(np.arange(given.constant.size))).summed(axis)
        refuse(~groups.has_terms, groups.layout, f"{name!r} is over no entries")
        _, members, starts = groups.terms
        arguments = given.terms.take(members), given.constant.ravel()[members], starts
        notation = groups.notation.with_sums_called(kind, given.notation)
        return self._define(Extremum, name, groups, notation, arguments, kind=kind)

    def _define(
        self, make: Any, name: str, like: Linear, shown: Notation, arguments: Any, **own: Any
    ) -> Variables:
        check_new_name(name, "constraint", self._rows, self._constructs)
        axes = tuple(
            Axis.unlabelled(length) if axis is None else axis.ungrouped()
            for length, axis in zip(*like.layout, strict=True)
        )
        check_new_name(name, "variable", self._variables)
        self._adopt(like.links)
        result = self._add_variables(name, "continuous", axes, -math.inf, math.inf, True, LETTERS)
        self._constructs[name] = make(
            block=result._block,
            notation=result._linear.notation.joined("==", shown),
            numbers=np.arange(result.size),
            subject=result._linear.terms.columns,
            **dict(zip(("terms", "constant", "starts"), arguments, strict=True)),
            **own,
        )
        return result


def _last_axis(points: Any, name: str) -> list[Any]:
    try:
        return list(np.moveaxis(np.asarray(points), -1, 0))
    except ValueError:
        raise ModelError(f"The points of {name!r} must be arrays of numbers.") from None
