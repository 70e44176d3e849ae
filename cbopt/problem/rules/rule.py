"""What every rule can do, and the words in which it is asked."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.problem.geometry import Geometry
from cbopt.problem.labels import aligned, is_default, row_labels
from cbopt.problem.pairs import Costs
from cbopt.rationals import as_given, from_text

if TYPE_CHECKING:
    from cbopt.modeling import Model

_NOUNS = {"cluster": ("point", "cluster"), "assign": ("job", "machine")}


@dataclass(frozen=True, eq=False, kw_only=True)
class Scope:
    """What a rule may know of its problem. A column is a machine, a site or a cluster's number."""

    kind: str
    rows: int
    columns: int
    k: int
    row_names: Any = None
    column_names: Any = None
    costs: Costs | None = None  # where centres are columns
    fixed: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    geometry: Geometry | None = None  # where centres are free
    points: Floats | None = None  # None for data in parts, as are the weights
    weights: Floats | None = None
    shapes: Any = None  # where the points stand for polygons
    is_exact: bool = False  # limits then have no slack
    given_costs: Any = None  # `costs` as the caller's exact numbers, if those were rounded

    @property
    def row_noun(self) -> str:
        return _NOUNS.get(self.kind, ("client",))[0]

    @property
    def noun(self) -> str:
        return _NOUNS.get(self.kind, ("site",))[-1]

    @property
    def groups(self) -> str:
        """Such as "10 sites"."""
        return f"{self.k:,} {self.noun}{'s' * (self.k != 1)}"

    def row(self, at: Any) -> str:
        return f"{self.row_noun} {_name(self.row_names, at)}"

    def column(self, at: Any) -> str:
        return f"{self.noun} {_name(self.column_names, at)}"


class Grouping(NamedTuple):
    """A solution, as a rule sees it."""

    labels: Ints
    columns: Ints  # of each group
    centers: Floats | None = None  # in Euclidean space, where they are free


class Usage(NamedTuple):
    """How much each group uses of what a rule limits."""

    name: str
    used: Floats
    at_least: Floats
    at_most: Floats  # inf where there is no limit

    @property
    def excess(self) -> Floats:
        """How far each group is outside its limits, or 0."""
        is_over = self.used > self.at_most + rounding_allowance(self.at_most)
        is_under = self.used < self.at_least - rounding_allowance(self.at_least)
        with np.errstate(invalid="ignore"):
            over, under = self.used - self.at_most, self.at_least - self.used
        return np.where(is_over, over, np.where(is_under, under, 0.0))


class Violation(NamedTuple):
    """A rule that does not hold. The smaller of two is the nearer miss."""

    size: float  # the worst excess, as a share of its limit
    text: str


@dataclass(frozen=True, eq=False, repr=False)
class Rule(ABC):
    """A declaration. All methods but `checked` expect the rule that `checked` returned."""

    kind: ClassVar[str]  # its name in files

    @abstractmethod
    def checked(self, scope: Scope) -> Self:
        """The same rule, validated, with read-only arrays in the order of the problem's own."""

    @abstractmethod
    def violation(self, scope: Scope, grouping: Grouping) -> Violation | None:
        """The last word on a solution, for every engine and for `verify`."""

    def breach(self, scope: Scope, grouping: Grouping) -> Violation | None:
        """`violation`, under the name that it was released with."""
        return self.violation(scope, grouping)

    def usage(self, scope: Scope, grouping: Grouping) -> Usage | None:
        """What tables and plots show of the rule."""
        return None

    def counts(self, scope: Scope, grouping: Grouping) -> dict[str, int]:
        """What the rule counts in a solution, by the name under which `then` makes it least."""
        return {}

    def count_in(self, scope: Scope, model: "Model") -> Any:
        """That count as an expression in the model's block x."""
        raise NotImplementedError

    def allowed_pairs(self, scope: Scope) -> Bools | None:
        """The pairs of a cost matrix that are left, if forbidding the rest is all the rule does."""
        return None

    def only_forbids_pairs(self, scope: Scope) -> bool:
        """Whether it has `allowed_pairs`, which may be too many to make."""
        return self.allowed_pairs(scope) is not None

    def restricted(self, costs: Costs) -> Costs:
        """Costs that are not held, with only the allowed pairs."""
        return costs

    def add_rows(self, scope: Scope, model: "Model", name: str) -> None:
        """What `allowed_pairs` leaves unsaid, for a model with the block x, and y if sites open."""
        if self.allowed_pairs(scope) is None:
            raise NotImplementedError(f"{type(self).__name__} has no formulation.")

    def obstacle(self, scope: Scope, pins: Ints | None) -> str:
        """Why no solution can exist, if counting shows it. `pins` has a column or -1 per row."""
        return ""

    def notes(self, scope: Scope) -> list[str]:
        """What `checked` decided on the caller's behalf."""
        return []

    def stored(self) -> dict[str, Any]:
        """The rule as files hold it: its kind, and its arguments."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {"kind": self.kind} | {key: it for key, it in values.items() if it is not None}

    @classmethod
    def restored(cls, arguments: dict[str, Any]) -> Self:
        return cls(**arguments)

    def __repr__(self) -> str:
        arguments = (f"{key}={_brief(it)}" for key, it in self.stored().items() if key != "kind")
        return f"{type(self).__name__}({', '.join(arguments)})"


def violation_of(rule: Rule, usage: Usage, scope: Scope, columns: Ints) -> Violation | None:
    """The group that is farthest outside its limits, if any is."""
    excess = usage.excess
    if not excess.any():
        return None
    is_over = usage.used > usage.at_most
    limits = np.where(is_over, usage.at_most, usage.at_least)
    shares = excess / np.where(limits > 0, limits, 1.0)
    worst, others = np.argmax(shares), np.count_nonzero(excess) - 1
    return Violation(
        float(shares[worst]),
        f"{type(rule).__name__} is missed by {amount(excess[worst])}: "
        f"{scope.column(columns[worst])} has {usage.name} {amount(usage.used[worst])}, and "
        f"{'may have at most' if is_over[worst] else 'needs at least'} {amount(limits[worst])}"
        + f" ({others:,} more miss it too)"
        * bool(others),
    )


def per_column(values: Any, scope: Scope, name: str) -> Any:
    """A Series in the order of the columns. Clusters go by today's names, or by their numbers."""
    names = scope.column_names
    if row_labels(values) is not None and scope.costs is None:
        import pandas as pd

        is_numbered = names is None or set(row_labels(values)) == set(range(scope.k)) != set(names)
        names = pd.RangeIndex(scope.k) if is_numbered else pd.Index(names)
    return aligned(values, names if hasattr(names, "equals") else None, name)


def differences(pairs: Ints, rows: int) -> Any:
    """The sparse matrix that takes, for each pair, the second row from the first."""
    from scipy.sparse import csr_array

    places = np.arange(len(pairs)).repeat(2), pairs.ravel()
    return csr_array((np.tile([1.0, -1.0], len(pairs)), places), (len(pairs), rows))


def rounding_allowance(limit: Any) -> Any:
    """By how much a sum of floats may miss a limit, so that 0.1 + 0.2 fits in 0.3. It is a
    billionth of the limit, but no whole number passes a whole limit of up to 12 digits."""
    return np.minimum(1e-9 * limit, np.maximum(0.25, 1e-13 * limit))


def amount(value: Any) -> str:
    value = float(value)
    return f"{value:,.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:,.7g}"


def with_infinities(values: Any) -> Floats:
    """Stored numbers, in which null stands for inf, and text for a number that no float holds."""
    if np.array(values).dtype.kind not in "iuf":
        values = np.frompyfunc(_stored_number, 1, 1)(np.array(values, object))
    return np.asarray(as_given(values, np.array(values, dtype=np.float64)))


def _stored_number(value: Any) -> Any:
    return np.inf if value is None else from_text(value) if isinstance(value, str) else value


def with_fractions(arguments: dict[str, Any], *keys: str) -> dict[str, Any]:
    """Stored arguments, with a fraction for each of these that is the text of one."""
    texts = {key: it for key in keys if isinstance(it := arguments.get(key), str)}
    return arguments | {key: from_text(text) for key, text in texts.items() if text[:1].isdigit()}


def _name(names: Any, at: Any) -> str:
    return str(at) if is_default(names) else repr(next(iter(names[at:])))


def _brief(value: Any) -> str:
    if shape := getattr(value, "shape", ()):
        return f"<{' x '.join(map(str, shape))} numbers>"
    return f"{float(value):.10g}" if isinstance(value, float | Fraction) else repr(value)
