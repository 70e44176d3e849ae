"""Limits on each group's summed demand."""

from dataclasses import KW_ONLY, dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from cbopt.arrays import Floats, Ints, frozen, sums_by, whole_unit
from cbopt.errors import InputError
from cbopt.problem.amounts import Tally
from cbopt.problem.labels import aligned_table
from cbopt.problem.rules.rule import (
    Grouping,
    Rule,
    Scope,
    Usage,
    Violation,
    amount,
    per_column,
    rounding_allowance,
    violation_of,
    with_fractions,
    with_infinities,
)
from cbopt.problem.validation import as_amount, as_numbers
from cbopt.rationals import as_given, rational, rationals

if TYPE_CHECKING:
    from cbopt.modeling import Model


class Limits(NamedTuple):
    """Capacities as searches and bounds take them, one along each array's last axis.

    A group's summed demand lies between `lower` and `upper` exactly when it meets the rule.
    """

    demands: Floats  # by row and column; one column stands for all. No rows for data in parts.
    lower: Floats  # by column
    upper: Floats

    @property
    def width(self) -> int:
        return self.lower.shape[1]

    def at(self, columns: Ints) -> "Limits":
        demands = self.demands if self.demands.shape[1] == 1 else frozen(self.demands[:, columns])
        return Limits(demands, self.lower[columns], self.upper[columns])


@dataclass(frozen=True, eq=False, repr=False)
class Capacity(Rule):
    """Bounds each group's summed demand. With a lower limit, all k groups exist.

    Args:
        demand: 1 for each point unless given: a number per point, or a matrix of point by centre.
            For a Dask frame or a folder, a column's name.
        at_most, at_least: One number, or one per centre.
        within: A band about the mean; 0.05 allows 5% more or less.
        name: What tables, plots and messages call the demand.

    Raises:
        InputError: No limit is given. A solving call raises it if the demands or the limits do
            not fit its data.

    Example:
        >>> rule = cbopt.Capacity(at_most=2)
        >>> cbopt.cluster([0, 1, 2, 9], 2, rules=rule).sizes.tolist()
        [2, 2]
    """

    demand: Any = None
    _: KW_ONLY
    at_most: Any = None
    at_least: Any = None
    within: float | None = None
    name: str | None = None

    kind = "capacity"

    def __post_init__(self) -> None:
        if self.at_most is None and self.at_least is None and self.within is None:
            raise InputError("Capacity needs a limit: at_most, at_least or within.")

    def checked(self, scope: Scope) -> Self:
        own = self.demand if isinstance(self.demand, str) else getattr(self.demand, "name", None)
        default = "size" if self.demand is None else own if isinstance(own, str) else "demand"
        rule = replace(
            self,
            demand=_checked_demand(self.demand, scope),
            at_most=_checked_limit(self.at_most, "at_most", scope),
            at_least=_checked_limit(self.at_least, "at_least", scope),
            within=None if self.within is None else as_amount(self.within, "within"),
            name=str(self.name or default),
        )
        if rule.within is not None and rule._is_matrix:
            raise InputError("within needs one demand per point: a matrix of them has no one mean.")
        if not (rule.at_least is None or rule.at_most is None) and np.any(
            rule.at_least > rule.at_most
        ):
            raise InputError("Capacity's at_least is above its at_most.")
        return rule

    def band(self, scope: Scope) -> tuple[Floats, Floats]:
        """The least and the most for each column, as declared."""
        lower, upper = (np.full(scope.columns, each, float) for each in self._declared)
        if self.within is None:
            return lower, upper
        return _narrowed(lower, upper, self._total(scope, np.min) / scope.k, float(self.within))

    def exact_limits(self, scope: Scope) -> Limits:
        """With no rounding and no slack: a demand for each row and column, and the band."""
        demands = rationals(self.demands(scope) if self.demand is None else self.demand)
        demands = demands.reshape(scope.rows, -1)
        lower, upper = (np.broadcast_to(rationals(it), scope.columns) for it in self._declared)
        if self.within is not None:
            mean = Fraction(demands.sum(), scope.k)
            lower, upper = _narrowed(lower, upper, mean, rational(self.within))
        return Limits(np.broadcast_to(demands, (scope.rows, scope.columns)), lower, upper)

    def attainable_band(self, scope: Scope) -> tuple[Floats, Floats]:
        """The band with its slack, drawn in to the sums that whole demands can make."""
        lower, upper = self.band(scope)
        lower, upper = lower - rounding_allowance(lower), upper + rounding_allowance(upper)
        if not (unit := self._unit(scope)):
            return lower, upper
        return unit * np.ceil(lower / unit), unit * np.floor(upper / unit)

    def leeway(self, scope: Scope) -> float:
        """By what share the average limit lies from the mean demand, on the nearer side."""
        (lower, upper), mean = self.band(scope), self._total(scope, np.mean) / scope.k
        return float(min(upper.mean() / mean - 1, 1 - lower.mean() / mean)) if mean else np.inf

    def demands(self, scope: Scope) -> Floats:
        """By row and column, where one column may stand for all."""
        if self.demand is None:
            return np.ones((scope.rows, 1))
        return np.asarray(self.demand.reshape(scope.rows, -1), float)

    def usage(self, scope: Scope, grouping: Grouping) -> Usage:
        labels, columns, _ = grouping
        own = None if self.demand is None else np.asarray(self.demand, float)
        if own is not None and self._is_matrix:
            own = own[np.arange(len(labels)), columns[labels]]
        return self.usage_of(sums_by(labels, own, len(columns)), scope, columns)

    def usage_of(self, used: Floats, scope: Scope, columns: Ints) -> Usage:
        lower, upper = self.band(scope)
        return Usage(str(self.name), used.astype(np.float64), lower[columns], upper[columns])

    def violation(self, scope: Scope, grouping: Grouping) -> Violation | None:
        if (count := len(grouping.columns)) < scope.k and self.band(scope)[0].any():
            return Violation(
                1.0, f"Capacity has a lower limit, so needs {scope.groups}, not {count}"
            )
        return violation_of(self, self.usage(scope, grouping), scope, grouping.columns)

    def add_rows(self, scope: Scope, model: "Model", name: str) -> None:
        """lower[i] y[i] <= sum_j d[j,i] x[j,i] <= upper[i] y[i], where y is 1 for given centres."""
        lower, upper = (self.attainable_band if self._unit(scope) else self.band)(scope)
        used = (self.demands(scope) * model.variables["x"]).sum(axis=0)
        opened: Any = model.variables.get("y", 1.0)
        if (is_limited := upper < np.inf).any():
            most = np.where(is_limited, upper, 0.0)
            model.add(f"{name}_at_most", used <= most * opened, mask=is_limited)
        if self.band(scope)[0].any():
            model.add(f"{name}_at_least", used >= lower * opened, mask=lower > 0)
            if "y" in model.variables:
                model.add(f"{name}_all_open", opened.sum() >= scope.k)

    def obstacle(self, scope: Scope, pins: Ints | None) -> str:
        lower, upper = self.attainable_band(scope)
        least, most = self._total(scope, np.min), self._total(scope, np.max)
        what = f"there are {amount(least)} {scope.row_noun}s"
        if self.demand is not None:
            what = f"{self.name} totals {'at least ' * self._is_matrix}{amount(least)}"
        one = scope.k == 1
        if least > (room := _best_sum(upper, scope)) * (1 + 1e-12):
            return f"{what}, and {scope.groups} hold{'s' * one} {amount(room)}"
        if most < (need := -_best_sum(-lower, scope)) * (1 - 1e-12):
            what = f"{self.name} totals at most {amount(most)}" if self._is_matrix else what
            return f"{what}, and {scope.groups} need{'s' * one} {amount(need)}"
        if not isinstance(self.demand, np.ndarray) and pins is None:
            return ""
        demands = self.demands(scope)
        fits = (demands <= (upper if self._is_matrix else upper.max())).any(axis=1)
        if not fits.all():
            row = np.argmin(fits)
            alone = f"{self.name} {amount(demands[row].min())}"
            return f"{scope.row(row)} has {alone} alone, which no {scope.noun} holds"
        if pins is None:
            return ""
        rows = np.flatnonzero(pins >= 0)
        used = np.bincount(pins[rows], demands[rows, pins[rows] * self._is_matrix], scope.columns)
        if used[at := np.argmax(used - upper)] > upper[at]:
            return (
                f"the pins give {scope.column(at)} {self.name} {amount(used[at])}, and it holds "
                f"{amount(upper[at])}"
            )
        return ""

    def stored(self) -> dict[str, Any]:
        # Demands in parts are too many to store, so only their column's name is.
        return super().stored() | ({"demand": self.name} if isinstance(self.demand, Tally) else {})

    @classmethod
    def restored(cls, arguments: dict[str, Any]) -> Self:
        arguments = with_fractions(arguments, "at_most", "at_least", "within")
        if arguments.get("at_most", 0) is None:
            arguments["at_most"] = np.inf
        for key in ("demand", "at_least", "at_most"):
            if isinstance(arguments.get(key), list):
                arguments[key] = with_infinities(arguments[key])
        return cls(**arguments)

    @property
    def _declared(self) -> tuple[Any, Any]:
        return (
            0.0 if self.at_least is None else self.at_least,
            np.inf if self.at_most is None else self.at_most,
        )

    @property
    def _is_matrix(self) -> bool:
        return isinstance(self.demand, np.ndarray) and self.demand.ndim == 2

    def _total(self, scope: Scope, choose: Any) -> float:
        """Of all the demands. Where a row has one for each column, `choose` picks among them."""
        if self.demand is None or isinstance(self.demand, Tally):
            return float(self.demand.total if self.demand else scope.rows)
        return float((choose(self.demand, axis=1) if self._is_matrix else self.demand).sum())

    def _unit(self, scope: Scope) -> float:
        if self.demand is None or isinstance(self.demand, Tally):
            return self.demand.unit if self.demand else 1.0
        is_rounded = self.demand.dtype == object  # then the floats may be whole by mere rounding
        return 0.0 if is_rounded else whole_unit(self.demands(scope))


def _narrowed(lower: Floats, upper: Floats, mean: Any, within: Any) -> tuple[Floats, Floats]:
    return np.maximum(lower, mean * (1 - within)), np.minimum(upper, mean * (1 + within))


def _best_sum(values: Floats, scope: Scope) -> float:
    """The largest sum over k columns that include the fixed ones."""
    others = np.sort(np.delete(values, scope.fixed))[::-1]
    return float(values[scope.fixed].sum() + others[: scope.k - len(scope.fixed)].sum())


def _checked_demand(values: Any, scope: Scope) -> Any:
    if values is None or (isinstance(values, Tally) and scope.points is scope.costs is None):
        return values
    if isinstance(values, str | Tally):
        raise InputError(
            f"Capacity's demand is the name {getattr(values, 'name', values)!r}, which only a Dask "
            "frame or a folder can look up; give the column itself."
        )
    table = aligned_table(values, scope.row_names, scope.column_names, "demand")
    demand = as_numbers(table, "demand")
    if demand.shape == (scope.rows, 1) and scope.columns > 1:
        demand = demand[:, 0]
    if demand.shape not in ((scope.rows,), (scope.rows, scope.columns)):
        raise InputError(
            f"demand must hold one number per row ({scope.rows}), or one per row and "
            f"{scope.noun} ({scope.rows} x {scope.columns}), not {demand.shape}."
            + " A limit goes by name, as in Capacity(at_most=10)."
            * (demand.ndim == 0)
        )
    if not (is_valid := (demand >= 0) & (demand < 1e300 / scope.rows)).all():
        at = tuple(np.argwhere(~is_valid)[0])
        raise InputError(f"demand must be finite and 0 or more, but row {at[0]} has {demand[at]}.")
    # A result keeps it, and the caller's array may change.
    return as_given(table, frozen(demand.copy()))


def _checked_limit(values: Any, name: str, scope: Scope) -> Any:
    if values is None:
        return None
    if isinstance(values, str | bool):
        raise InputError(f"{name} must be a number, or one per {scope.noun}, not {values!r}.")
    values = per_column(values, scope, name)
    limits = as_numbers(values, name)
    if limits.shape not in ((), (scope.columns,)):
        raise InputError(
            f"{name} must be one number, or one per {scope.noun} ({scope.columns}), not "
            f"{limits.shape}."
        )
    if not (is_valid := (limits >= 0) & ((limits < np.inf) | (name == "at_most"))).all():
        finite = "finite and " * (name == "at_least")
        raise InputError(f"{name} must be {finite}0 or more, not {limits[~is_valid].flat[0]}.")
    return as_given(values, frozen(limits.copy()) if limits.ndim else float(limits))
