"""What a model declares: named blocks of variables and rows, and an objective."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from scipy import sparse

from cbopt.arrays import Bools, Floats, Ints
from cbopt.backends.form import MatrixForm
from cbopt.backends.resuming import Identity
from cbopt.errors import ModelError, TooLargeError
from cbopt.modeling.algebra import Data
from cbopt.modeling.axes import Origin, declared
from cbopt.modeling.constraints import Constraint, Rows
from cbopt.modeling.constructs import Construct
from cbopt.modeling.domains import Domains, GrowingDomains
from cbopt.modeling.expressions import Expression
from cbopt.modeling.interop import prepare_pandas
from cbopt.modeling.links import NO_LINKS, Links, adopt, check_leaders, settle
from cbopt.modeling.naming import Block, Family, refuse
from cbopt.modeling.notation import LETTERS
from cbopt.modeling.operands import EXACT_BELOW, fit
from cbopt.modeling.representations import constant_expression
from cbopt.modeling.terms import Terms
from cbopt.modeling.variables import Kind, Variables
from cbopt.problem.validation import MAX_MATRIX_ENTRIES

EXISTS = np.broadcast_to(True, ())


class Declaration:
    """The part of `Model` that its display, files and solutions read."""

    _leaders = NO_LINKS  # of the expressions whose order of labels the model's own have followed
    _then: tuple[Expression, ...] = ()  # the objectives of lower rank
    _is_relaxed = False
    _unfixed = np.zeros((2, 0))  # by column, the bounds that `fix` replaced, or else NaN

    def __init__(self, name: str = "model") -> None:
        self.name = name
        self._family = Family()
        self._variables: dict[str, Variables] = {}
        self._rows: dict[str, Rows] = {}
        self._constructs: dict[str, Construct] = {}
        self._semi: dict[str, Ints] = {}  # by block, the columns that may also be 0
        self._growing = GrowingDomains()
        self._width = 0
        self._objective = constant_expression(self._family, 0.0)
        self._costs, self._constant = Terms.empty(1), 0.0  # the objective's terms and constant
        self._sign = 1.0  # -1 to maximise
        prepare_pandas()

    @property
    def variables(self) -> Mapping[str, Variables]:
        """The blocks of variables by name, in a mapping that cannot be changed."""
        prepare_pandas()
        return MappingProxyType(dict(self._variables))

    @property
    def constraints(self) -> Mapping[str, Constraint]:
        """The blocks of rows by name, with their edits so far."""
        return MappingProxyType({name: block.constraint for name, block in self._rows.items()})

    @property
    def objective(self) -> Expression:
        """The expression last given to `minimize` or `maximize`, or else 0."""
        return self._objective

    def continuous(
        self,
        name: str,
        shape: Any = (),
        *,
        lower: Any = 0.0,
        upper: Any = math.inf,
        mask: Any = True,
        indices: str = LETTERS,
        semi: bool = False,
    ) -> Variables:
        """Add a block of real variables, and return it.

        Args:
            name: A name that no other block of variables has.
            shape: For each axis a length, a pandas index, a range or a list of labels. A MultiIndex
                is one axis, of just its tuples. By default there is a single variable.
            lower, upper: The bounds, which broadcast to the shape.
            mask: Where variables exist. Other entries count as 0.
            indices: The letters by which the model's display calls unnamed axes.
            semi: Whether each variable may also be 0, outside its bounds.

        Raises:
            ModelError: The name is taken, labels repeat, or a bound or the mask does not fit.
            TooLargeError: The block would not fit in memory.

        >>> Model().continuous("ship", [pd.Index(["a", "b"], name="plant"), 3], upper=10)
        <ship[plant,j], shape (2, 3)>
        """
        block = self._add_variables(name, "continuous", shape, lower, upper, mask, indices)
        return self._as_semi(block) if semi else block

    def integer(
        self,
        name: str,
        shape: Any = (),
        *,
        lower: Any = 0.0,
        upper: Any = math.inf,
        mask: Any = True,
        indices: str = LETTERS,
        semi: bool = False,
    ) -> Variables:
        """Add and return whole-number variables, with the arguments and errors of `continuous`.

        >>> Model().integer("trucks", 4, upper=9).kind
        'integer'
        """
        block = self._add_variables(name, "integer", shape, lower, upper, mask, indices)
        return self._as_semi(block) if semi else block

    def binary(
        self, name: str, shape: Any = (), *, mask: Any = True, indices: str = LETTERS
    ) -> Variables:
        """Add and return variables that are 0 or 1, with the arguments and errors of `continuous`.

        >>> Model().binary("x", (5, 2), indices="ji")
        <x[j,i], shape (5, 2)>
        """
        return self._add_variables(name, "binary", shape, 0.0, 1.0, mask, indices)

    def minimize(self, objective: Expression | float, then: Any = ()) -> None:
        """Make one expression or number the objective, to be made least.

        `then` lists further ones, each made least while those before it are held. They replace any
        earlier objectives. An array, or another model's variables, raise `ModelError`.

        >>> x = (model := Model()).continuous("x", 2, lower=1)
        >>> model.minimize([3, 4] @ x)
        >>> model.solve().objective
        7.0
        """
        self._set_objective(objective, 1.0, then)

    def maximize(self, objective: Expression | float, then: Any = ()) -> None:
        """Like `minimize`, but the objective is to be made greatest.

        >>> (model := Model()).maximize(model.binary("x", 3).sum())
        >>> model.solve().objective
        3.0
        """
        self._set_objective(objective, -1.0, then)

    def copy(self) -> Self:
        """A model that can grow apart from this one. The variables made so far work in both.

        >>> _ = (model := Model()).copy().binary("extra")
        >>> list(model.variables)
        []
        """
        twin = object.__new__(type(self))
        vars(twin).update(self.__getstate__())
        twin._variables, twin._rows = dict(self._variables), dict(self._rows)
        twin._constructs, twin._semi = dict(self._constructs), dict(self._semi)
        twin._domains = self._domains
        return twin

    __copy__ = copy

    def __getstate__(self) -> dict[str, Any]:
        return dict(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_constructs": {}, "_semi": {}} | state)  # old pickles have neither

    def relax(self) -> Self:
        """The LP relaxation: a copy in which every variable is continuous within its bounds.

        >>> (model := Model()).maximize(model.integer("x", upper=2.5))
        >>> model.relax().solve().objective
        2.5
        """
        relaxed = self.copy()
        relaxed._domains = self._domains._replace(integer=np.zeros(self._width, bool))
        relaxed._is_relaxed = True
        return relaxed

    def _matrix_form(self) -> MatrixForm:
        """The rows and bounds as they were given, with no regard for constructs."""
        check_leaders(self._leaders)
        blocks, domains = list(self._rows.values()), self._domains
        coefficients, columns, starts = Terms.stacked([block.terms for block in blocks])
        # The arrays of a lone block are its own, and must be copied, since SciPy sorts in place.
        is_shared = len(blocks) == 1
        entries = (
            coefficients.copy() if is_shared else coefficients,
            self._places(columns).astype(np.int32, copy=is_shared),
            starts.astype(np.int32),
        )
        matrix = sparse.csr_array(entries, shape=(len(starts) - 1, self._width))
        matrix.sum_duplicates()
        if not matrix.data.all():
            matrix.eliminate_zeros()
        costs = np.bincount(
            self._places(self._costs.columns), self._costs.coefficients, self._width
        )
        if not (np.isfinite(matrix.data).all() and np.isfinite(costs).all()):
            raise ModelError(f"A coefficient of {self.name!r} has grown too large for a float.")
        return MatrixForm(
            cost=self._sign * costs + 0.0,
            matrix=matrix,
            row_lower=joined([block.existing(block.constraint._lower) for block in blocks]),
            row_upper=joined([block.existing(block.constraint._upper) for block in blocks]),
            lower=domains.lower.copy(),
            upper=domains.upper.copy(),
            integer=domains.integer.copy(),
        )

    @property
    def _domains(self) -> Domains:
        return self._growing.joined()

    @_domains.setter
    def _domains(self, domains: Domains) -> None:
        self._growing, self._width = GrowingDomains(domains), len(domains.columns)

    def _add_variables(
        self,
        name: str,
        kind: Kind,
        shape: Any,
        lower: Any,
        upper: Any,
        mask: Any,
        indices: str,
        names: list[str] | None = None,
    ) -> Variables:
        check_new_name(name, "variable", self._variables)
        if not (isinstance(indices, str) and indices.isalpha()):
            raise ModelError(f"indices must be letters, one for each axis, not {indices!r}.")
        is_single = type(shape) is tuple and not shape and mask is True
        if is_single and _is_plain(lower, -math.inf) and _is_plain(upper, math.inf):
            return self._add_variable(name, kind, lower, upper)
        layout = declared(shape, name)
        if (size := math.prod(layout.shape)) > MAX_MATRIX_ENTRIES:
            raise TooLargeError(f"{name!r} would hold {size:,} variables, too many to fit.")
        given = []
        for value, dtype, what in (
            (mask, bool, "mask"),
            (lower, float, "lower bound"),
            (upper, float, "upper bound"),
        ):
            array, alignment = fit(value, layout, dtype, f"{what} of {name!r}")
            given.append(array)
            self._adopt(alignment.links)  # now, so that the bounds follow the order of the mask
        mask, lower, upper = given
        faults = mask & ~((lower < math.inf) & (upper > -math.inf))
        refuse(faults, layout, f"A bound of {name!r} is NaN, or infinite on the wrong side")
        mask.flags.writeable = False
        prepare_pandas()
        titles = [
            it.title if it is not None and it.origin >= Origin.KEPT else "" for it in layout.axes
        ]
        letters = [title or indices[at : at + 1] for at, title in enumerate(titles)]
        variables = Variables(self._family, Block(name, mask, layout.axes, names), kind, letters)
        columns = variables._linear.terms.columns
        integer = np.full(len(columns), kind != "continuous")
        self._growing.add(Domains(columns, existing(lower, mask), existing(upper, mask), integer))
        self._width += len(columns)
        self._variables[name] = variables
        return variables

    def _add_variable(self, name: str, kind: Kind, lower: float, upper: float) -> Variables:
        """One variable, without the arrays that a block needs, since loops make many."""
        self._variables[name] = variable = Variables(
            self._family, Block(name, EXISTS, ()), kind, ""
        )
        self._growing.add_one(variable._columns.start, lower, upper, kind != "continuous")
        self._width += 1
        return variable

    def _as_semi(self, block: Variables) -> Variables:
        self._semi[block.name] = np.array(block._columns, int)
        return block

    def _set_objective(self, objective: Expression | float, sign: float, then: Any = ()) -> None:
        later = [then] if isinstance(then, Expression | float | int) else then or ()
        objectives = [self._checked_objective(it) for it in (objective, *later)]
        self._adopt(NO_LINKS.union(*(it._links for it in objectives)))
        self._objective, self._then, self._sign = objectives[0], tuple(objectives[1:]), sign
        self._costs, constant = self._objective._parts()
        self._constant = constant.item()

    def _checked_objective(self, objective: Expression | float) -> Expression:
        if not isinstance(objective, Expression):
            value = Data.of(objective, "b").constant
            if value.size != 1 or not np.isfinite(value).all():
                raise ModelError("An objective is one expression or one finite number.")
            objective = constant_expression(self._family, value.item())
        self._check_own(objective, objective._parts()[0])
        if objective.size != 1:
            raise ModelError(
                f"An objective is one expression, not {objective.shape}; sum it first."
            )
        return objective

    def _name_of(self, place: int) -> str:
        block, member = self._family.variable(int(self._domains.columns[place]))
        return block.title(member)

    def _identity(self) -> Identity:
        rows = [each.first + each.mask.ravel().nonzero()[0] for each in self._rows.values()]
        return Identity(np.concatenate([np.zeros(0, int), *rows]), self._domains.columns)

    def _adopt(self, links: Links) -> None:
        if links:
            adopt(links)
            self._leaders |= {link.leader for link in links if link.leader}

    def _check_own(self, item: Expression | Constraint, terms: Terms) -> None:
        is_complete = self._width == self._family.column_count
        if item._owner is not self._family or not (
            is_complete or (self._places(terms.columns) >= 0).all()
        ):
            raise ModelError(
                f"{item!r} has variables from another model than {self.name!r}, or removed ones."
            )

    def _places(self, columns: Ints) -> Ints:
        """Positions in this model of variables numbered across all its copies; -1 if absent."""
        return (
            columns if self._width == self._family.column_count else self._domains.places(columns)
        )

    def _expression(self, key: Expression | str) -> Expression:
        """An expression of this model, or a block or a file's variable by its name."""
        if isinstance(key, Expression):
            self._check_own(key, key._parts()[0])
            settle(key._links)
            return key
        if isinstance(key, str):
            if key in self._variables:
                return self._variables[key]
            for variables in self._variables.values():
                if (names := variables._block.names) and key in names:
                    return variables[names.index(key)]
        raise ModelError(f"The model has no variables named {key!r:.80}.")

    def _find_rows(self, key: Constraint | str) -> tuple[str, int | None]:
        """The name of a block of rows, and a position in it if `key` names one row of a file."""
        if isinstance(key, str):
            if key in self._rows:
                return key, None
            for name, block in self._rows.items():
                if block.names and key in block.names and block.mask[at := block.names.index(key)]:
                    return name, at
        elif isinstance(key, Constraint):
            related = [
                it for it, rows in self._rows.items() if rows.constraint._identity is key._identity
            ]
            if related:
                return next(
                    (it for it in related if self._rows[it].constraint is key), related[0]
                ), None
        raise ModelError(f"The model has no constraint block {key!r}.")


def existing(values: Floats, mask: Bools) -> Floats:
    return values.ravel() if mask.all() else values[mask]


def _is_plain(bound: Any, absent: float) -> bool:
    """Whether a bound is one number that needs no check."""
    return type(bound) in (int, float) and (abs(bound) < EXACT_BELOW or bound == absent)


def check_new_name(name: str, kind: str, *taken: Mapping[str, Any]) -> None:
    if not isinstance(name, str) or not name:
        raise ModelError(f"A {kind} block needs a name as its first argument, not {name!r}.")
    for names in taken:
        if name in names:
            raise ModelError(f"The model already has a {kind} block named {name!r}.")


def joined(parts: list[Floats]) -> Floats:
    return np.concatenate([np.zeros(0), *parts])
