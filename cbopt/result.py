"""The one result type, and its file format."""

import html
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from fractions import Fraction
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cbopt._version import __version__
from cbopt.arrays import Floats, Ints
from cbopt.certificates import Certificate
from cbopt.certificates.proof import Proof
from cbopt.control import Progress
from cbopt.control.storage import PathLike, atomic_path
from cbopt.errors import InputError
from cbopt.problem.labels import as_pandas, row_labels
from cbopt.problem.rules import Moves, Rule, Usage, restored
from cbopt.problem.rules.rule import with_infinities
from cbopt.rationals import as_text, from_text
from cbopt.status import TOLERANCE, Status, StopReason, relative_gap, tolerance_in_words

if TYPE_CHECKING:
    import pandas as pd

FORMAT = "cbopt-result"
FORMAT_VERSION = 3
# What each version added, with the values that files of earlier versions imply.
_ADDED_IN: dict[int, dict[str, Any]] = {
    2: {"rules": [], "usage": [], "service": None},
    3: {"exact_objective": None, "tolerance": TOLERANCE},
}

_ARRAY_TYPES = {
    "labels": np.int64,
    "loads": np.float64,
    "centers": np.float64,
    "sites": np.int64,
    "weights": np.float64,
    "service": np.float64,
}
_OF_PROOFS = ("proof", "why_no_proof", "exact_bound")  # in a file only where they say something
_SHOWN_GROUPS = 30


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A split into groups, and how far from optimal it can be.

    Attributes:
        problem: "cluster", "assign", "locate" or "bicriteria".
        labels: Each point's group, from 0. They index `loads`, `centers` and `sites`.
        loads: Each group's cost, recomputed from the labels and the data.
        objective: `loads.max()`, or the largest load over its share; infinite without a solution.
        lower_bound: No solution has a lower objective. It is proved, or it is 0.
        exact_objective: The heaviest load as a `Fraction`. It is None where loads are irrational,
            and outside method="exact" where the fraction would take long to add up.
        status: `optimal` only if the bound meets the objective, to within `tolerance`.
        tolerance: 0 where `optimal` leaves no room for a lighter load: with method="exact" on a
            cost matrix or with p = 2, and on costs that are multiples of a unit. Otherwise 1e-6,
            as a share of the objective.
        certificate: The evidence for the bound, which `verify` rechecks. Its `caveat` says if a
            search left no proof.
        runtime: Seconds, compiling aside.
        centers: Coordinates, where centres are free.
        sites: Columns of the cost matrix, where centres are given or chosen.
        weights: The point weights that the call was given, if any.
        parameters: The arguments that define the problem and the method.
        details: What the method has to add, such as counts of its work.
        history: The objective and the bound over time.
        fingerprint: A digest of the data, by which `verify` notices other data.
        rules: The rules that the call was given, with their arrays in the order of the data.
        usage: For each capacity and reach: its `name`, and each group's `used`, `at_least` and
            `at_most`.
        service: The service costs that `cluster` was given, if any.
        stop_reason: Why the work ended, such as `proved`, `completed` or `time_limit`.
        one_fewer: With k=None, the result for one group fewer. If its status is `infeasible`, that
            is proved impossible.

    Example:
        >>> result = cbopt.assign([[2, 5], [3, 6], [6, 1]])
        >>> result.loads.tolist(), result.sizes.tolist(), result.gap
        ([5.0, 1.0], [2, 1], 0.0)
    """

    problem: str
    labels: Ints
    loads: Floats
    objective: float
    lower_bound: float
    status: Status
    stop_reason: StopReason
    certificate: Certificate
    runtime: float
    centers: Floats | None = None
    sites: Ints | None = None
    weights: Floats | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)
    history: tuple[Progress, ...] = ()
    fingerprint: float | None = None
    rules: tuple[Rule, ...] = ()
    usage: tuple[Usage, ...] = ()
    service: Floats | None = None
    exact_objective: Fraction | None = None
    tolerance: float = TOLERANCE
    one_fewer: "Result | None" = None

    @property
    def total(self) -> float:
        """The sum of the loads; infinite without a solution."""
        return float(self.loads.sum()) if len(self.loads) else math.inf

    @property
    def moves(self) -> int | None:
        """Under `Moves`, how many points leave today's group."""
        return self.details.get("moves")

    @property
    def cut_edges(self) -> int | None:
        """Under `Connected`, how many pairs of neighbours are in different groups."""
        return self.details.get("cut_edges")

    @property
    def names(self) -> tuple[Any, ...]:
        """Of the groups: today's under `Moves`, or those of the sites, or else their numbers."""
        numbers = range(len(self.loads)) if self.sites is None else self.sites.tolist()
        is_free = self.centers is not None
        named = self.details.get("site_ids", range(len(self.loads)) if is_free else numbers)
        return tuple(self.details.get("group_names", named))

    @property
    def shares(self) -> Floats | None:
        """Each group's share, if the call was given any."""
        if (stated := self.parameters.get("shares")) is None:
            return None
        shares = with_infinities(stated).astype(float)
        return shares[: len(self.loads)] if self.sites is None else shares[self.sites]

    @property
    def gap(self) -> float:
        """(objective - lower_bound) / objective."""
        return relative_gap(self.objective, self.lower_bound)

    @property
    def reason(self) -> str:
        """Why the rules leave no solution, or none was found; "" if there is one."""
        return str(self.details.get("reason", ""))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was decided on the caller's behalf, such as links to islands."""
        return tuple(map(str, self.details.get("notes", ())))

    @property
    def sizes(self) -> Ints:
        """The number of points in each group."""
        if "sizes" in self.details:  # counted already, where the labels are too many to fetch
            return np.array(self.details["sizes"])
        return np.asarray(np.bincount(self.labels, minlength=len(self.loads)))

    def to_frame(self, per: str = "group") -> "pd.DataFrame":
        """A row per "group", with its size, load, use of each limit and centre; or per "point".

        Points and sites go by the caller's own names, where the data had any.
        """
        import pandas as pd

        sites = self.sites
        if "site_ids" in self.details:
            sites = _as_index(self.details["site_ids"]).to_flat_index().to_numpy()
        if per == "point":
            index = _as_index(self.details.get("client_ids", pd.RangeIndex(len(self.labels))))
            named = {} if sites is None else {"site": sites[self.labels]}
            if "group_names" in self.details:
                named["name"] = np.array(self.names, object)[self.labels]
            for rule in self.rules:
                if isinstance(rule, Moves) and len(self.labels):
                    named["current"] = np.array(rule.current.groups.cells, object)
            frame = pd.DataFrame({"label": self.labels, **named}, index[: len(self.labels)])
            return frame.rename_axis("point") if index.names == [None] else frame
        if per != "group":
            raise InputError(f"per must be group or point, not {per!r}.")
        columns: dict[str, Any] = {"size": self.sizes, "load": self.loads}
        if sites is not None:
            columns["site"] = sites
        if "group_names" in self.details:
            columns["name"] = list(self.names)
        if self.shares is not None:
            columns["share"] = self.shares
        for usage in self.usage:
            name = usage.name
            while name in columns and not np.array_equal(columns[name], usage.used):
                name += "_"
            columns[name] = columns.get(name, usage.used)
            # Several rules on one demand share its columns, which hold the tighter limit.
            if usage.at_least.any():
                key = f"{name}_at_least"
                columns[key] = np.maximum(usage.at_least, columns.get(key, 0.0))
            if np.isfinite(usage.at_most).any():
                key = f"{name}_at_most"
                columns[key] = np.minimum(usage.at_most, columns.get(key, np.inf))
        if self.centers is not None:
            on_globe = self.parameters.get("metric") == "haversine"
            for axis, values in enumerate(self.centers.T):
                columns[("latitude", "longitude")[axis] if on_globe else f"center_{axis}"] = values
        return pd.DataFrame(columns).rename_axis("group")

    def to_json(self) -> str:
        """The text of a result file: strict JSON, with null for an infinite number."""
        header = {"format": FORMAT, "version": FORMAT_VERSION, "written_by": __version__}
        return json.dumps(header | plain(self), allow_nan=False)

    def save(self, path: PathLike) -> None:
        with atomic_path(path) as draft:
            draft.write_text(self.to_json() + "\n", encoding="utf-8")

    def write_proof(self, folder: PathLike, data: Any) -> None:
        """Write a folder in which `python -I -S check.py` proves this result with bare Python.

        It holds the instance, the solution and the proof as text. The script prints the optimum
        as a fraction, or "infeasible", and exits with 0 only if that is proved.

        Args:
            folder: It is made if need be, and must hold nothing but an earlier proof.
            data: The points or the cost matrix that were solved.

        Raises:
            InputError: The result does not verify, or has no exact proof; the message says why.
        """
        import_module("cbopt.verification.export").write_proof(self, Path(folder), data)

    @classmethod
    def load(cls, path: PathLike) -> "Result":
        try:
            content = json.loads(Path(path).read_bytes())
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        except (ValueError, RecursionError):
            content = None
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise InputError(f"{path} is not a cbopt result file.")
        if content.get("version") not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{path} is a version {content.get('version')} result, and this cbopt reads "
                f"versions up to {FORMAT_VERSION}; upgrade cbopt."
            )
        for version, added in _ADDED_IN.items():
            content |= added if content["version"] < version else {}
        try:
            return cls(**_restored(content))
        except (KeyError, TypeError, ValueError, OverflowError, AttributeError) as error:
            raise InputError(f"{path} is damaged ({type(error).__name__}: {error}).") from None

    def __repr__(self) -> str:
        return f"Result({self._headline()})"

    def _repr_html_(self) -> str:
        table = self.to_frame().to_html(
            max_rows=_SHOWN_GROUPS, max_cols=12, float_format="{:.6g}".format
        )
        notes = "".join(f"\n<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<p><b>Result</b>: {html.escape(self._headline())}</p>\n{table}{notes}"

    def _headline(self) -> str:
        caveat = ", no proof kept" * bool(self.certificate.caveat)
        if self.reason:
            return f"{self.problem}, {self.status}{caveat}: {self.reason}"
        bound = f"lower_bound={self.lower_bound:.8g}, gap={self.gap:.3%}"
        within = tolerance_in_words(self.tolerance) * (self.status == Status.OPTIMAL)
        return (
            f"{self.problem}, {self.status}{within}, {len(self.loads)} groups, "
            f"objective={self.objective:.8g}, "
            f"{bound if self.lower_bound > 0 or self.objective == 0 else 'no bound'}{caveat}"
        )


def plain(value: Any) -> Any:
    """`value` in the types of JSON."""
    if isinstance(value, Result):
        content = {each.name: getattr(value, each.name) for each in fields(value)}
        return plain(content | {"gap": value.gap, "total": value.total})
    if isinstance(value, Certificate):
        return plain({key: it for key, it in vars(value).items() if key not in _OF_PROOFS or it})
    if isinstance(value, Rule | Proof):
        return plain(value.stored())
    if isinstance(value, Usage):
        return plain(value._asdict())
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Fraction):
        return as_text(value)  # which no reader of JSON rounds
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if hasattr(value, "get_indexer"):  # a pandas index can hold anything
        return plain(value.tolist())
    if hasattr(value, "shape"):
        array = np.asarray(value)
        if array.dtype == object:
            return plain(array.tolist())
        if array.dtype.kind == "f" and not (is_finite := np.isfinite(array)).all():
            array = np.where(is_finite, array.astype(object), np.array(None))
        return array.tolist()
    return value if value is None or isinstance(value, str | int) else str(value)


def _as_index(ids: Any) -> "pd.Index":
    import pandas as pd

    if isinstance(ids, pd.Index):
        return ids
    return pd.Index([tuple(each) if isinstance(each, list) else each for each in ids])


def _restored(content: dict[str, Any]) -> dict[str, Any]:
    def number(value: Any) -> float:
        return math.inf if value is None else float(value)

    def fraction(text: Any) -> Fraction | None:
        return None if text is None else from_text(text)

    def array(name: str) -> Any:
        if content[name] is None and name not in ("labels", "loads"):
            return None
        values = np.array(content[name], dtype=np.float64)
        if values.ndim == 0 or (
            _ARRAY_TYPES[name] is np.int64
            and not np.all((abs(values) < 2**53) & (values == np.floor(values)))
        ):
            raise ValueError(f"{name} is not a list of the right numbers")
        return values.astype(_ARRAY_TYPES[name])

    certificate, fewer = content["certificate"], content.get("one_fewer")
    return {
        **{name: array(name) for name in _ARRAY_TYPES},
        **{name: number(content[name]) for name in ("objective", "lower_bound", "runtime")},
        "problem": str(content["problem"]),
        "status": Status(content["status"]),
        "stop_reason": StopReason(content["stop_reason"]),
        "certificate": Certificate(
            str(certificate["kind"]),
            number(certificate["bound"]),
            {name: np.array(value, float) for name, value in certificate["evidence"].items()},
            number(certificate["search_bound"]),
            str(certificate["search"]),
            None if certificate.get("proof") is None else Proof.restored(certificate["proof"]),
            str(certificate.get("why_no_proof", "")),
            fraction(certificate.get("exact_bound")),
        ),
        "exact_objective": fraction(content["exact_objective"]),
        "one_fewer": None if fewer is None else Result(**_restored(fewer)),
        "tolerance": float(content["tolerance"]),
        "parameters": dict(content["parameters"]),
        "details": dict(content["details"]),
        "rules": restored(content["rules"]),
        "usage": tuple(map(_restored_usage, content["usage"])),
        "history": tuple(Progress(str(s), *map(number, rest)) for s, *rest in content["history"]),
        "fingerprint": None if content["fingerprint"] is None else float(content["fingerprint"]),
    }


def _restored_usage(content: dict[str, Any]) -> Usage:
    columns = [with_infinities(content[name]).astype(float) for name in Usage._fields[1:]]
    if any(column.shape != (len(content["used"]),) for column in columns):
        raise ValueError("usage is not a number for each group")
    return Usage(str(content["name"]), *columns)


def solved_order(data: Any, result: Result) -> Ints | None:
    """For a frame or Series with the rows that were solved: where each of those is now."""
    index = row_labels(data)
    if index is None or not index.is_unique:
        return None
    solved = result.details.get("client_ids", range(len(result.labels)))
    if len(solved) != len(index) or (positions := index.get_indexer(_as_index(solved))).min() < 0:
        return None
    return np.asarray(positions)


def in_solved_order(data: Any, result: Result) -> Any:
    """A frame or Series with the rows that were solved, put in the order that they had then."""
    positions = solved_order(data, result)
    return data if positions is None else as_pandas(data).iloc[positions]
