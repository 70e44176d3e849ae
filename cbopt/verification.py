"""`verify`: recheck a result from the data alone, or score labels that another tool made."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from cbopt.certificates import Certificate, fingerprint, free_centers, schedules
from cbopt.certificates.sites import total_cost_bound
from cbopt.costs import Geometry, column_loads
from cbopt.errors import InputError
from cbopt.result import Result
from cbopt.status import Status, bound_meets, relative_gap
from cbopt.validation import Floats, as_costs, as_indices, as_points, as_weights, check_choice

_AGREEMENT = 1e-9
_CENTER_PRECISION_KM = 1e-9  # lost when a centre is written as latitude and longitude


class Check(NamedTuple):
    name: str
    ok: bool
    detail: str


@dataclass(frozen=True)
class Report:
    """What `verify` found.

    Attributes:
        checks: Each thing that was rechecked.
        objective: The heaviest load, recomputed; NaN if the labels allow none.
        lower_bound: The result's bound if every check holds, or else the rechecked part.
        rechecked_bound: The part of the bound that was recomputed here, with no solver.
        search: The search on which the rest of the bound rests, or "".
        best_known: For labels of another tool, the least objective that cbopt found.
    """

    checks: tuple[Check, ...]
    objective: float
    lower_bound: float
    rechecked_bound: float
    search: str = ""
    best_known: float | None = None

    @property
    def ok(self) -> bool:
        return all(check.ok for check in self.checks)

    @property
    def gap(self) -> float:
        """At most this share of the objective could be saved."""
        return relative_gap(self.objective, self.lower_bound)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        lines = [
            f"{'ok    ' if ok else 'FAILED'}  {name}: {detail}" for name, ok, detail in self.checks
        ]
        if self.search:
            lines.append(
                f"Rechecked up to {self.rechecked_bound:.10g}. The rest of the bound, up to "
                f"{self.lower_bound:.10g}, rests on {self.search} and was not rechecked."
            )
        if self.best_known is not None:
            lines.append(self._standing(self.best_known))
        return "\n".join([*lines, "Verified." if self.ok else "NOT verified."])

    def _standing(self, best_known: float) -> str:
        if bound_meets(self.objective, self.lower_bound):
            return "These labels are optimal."
        saving = f"{relative_gap(self.objective, best_known):.2%}"
        if bound_meets(best_known, self.lower_bound):
            return f"The optimum is {best_known:.10g}, which is {saving} lighter."
        found = f"cbopt found {best_known:.10g}, which is {saving} lighter."
        return f"{found} No labels are more than {self.gap:.2%} lighter."


def verify(result: Any, data: Any, *, weights: Any = None, **options: Any) -> Report:
    """Recompute a result's loads and lower bound from `data`, with NumPy and no solver.

    Args:
        result: A `Result`, or one label per row from any other tool. Labels are scored at their
            best centres, and cbopt then solves the same problem to see how good they are.
        data: The points or the cost matrix.
        weights: The points' weights; by default those stored in the result.
        options: For labels only: `problem` ("cluster" unless given; for "assign" and "locate" the
            labels are columns), and arguments of that call, such as `p`, `metric` or `time_limit`.
    """
    if not isinstance(result, Result):
        return _score(result, data, weights, **options)
    if options:
        raise InputError(f"A result records its own problem; remove {', '.join(options)}.")
    audit = _Audit(result, data, result.weights if weights is None else weights)
    checks: list[Check] = []
    try:
        checks.extend(audit.checks())
    except (InputError, KeyError, ValueError, TypeError, IndexError) as error:
        checks.append(Check("structure", False, f"the result does not fit this data: {error}"))
    is_sound = all(check.ok for check in checks)
    lower_bound = result.lower_bound if is_sound else audit.bound
    search = result.certificate.search if lower_bound > audit.bound * (1 + _AGREEMENT) else ""
    return Report(tuple(checks), audit.objective, lower_bound, audit.bound, search)


class _Audit:
    def __init__(self, result: Result, data: Any, weights: Any) -> None:
        self.result, self.objective, self.bound = result, math.nan, 0.0
        self.on_matrix = result.problem in ("assign", "locate") or result.centers is None
        self.data = as_costs(data) if self.on_matrix else as_points(data)
        self.weights = weights
        self.noise = 0.0

    def checks(self) -> Iterator[Check]:
        result = self.result
        if result.fingerprint is not None:
            same = math.isclose(fingerprint(self.data), result.fingerprint, rel_tol=1e-12)
            yield Check(
                "data", same, "it is the data that was solved" if same else "this is other data"
            )
        if len(result.loads) == 0:
            self.objective = math.inf
        else:
            loads = self._loads()
            self.objective = float(loads.max())
            yield Check(
                "labels",
                self.objective < math.inf,
                f"{len(self.data):,} rows in {len(loads)} groups",
            )
            worst = np.argmax(abs(loads - result.loads))
            check = self._compare("loads", result.loads[worst], loads[worst], self.objective)
            yield check._replace(
                detail="each as stated" if check.ok else f"group {worst} has {check.detail}"
            )
        yield self._compare("objective", result.objective, self.objective, self.objective)

        certificate = result.certificate
        proved = self._proved_bound(certificate)
        self.bound = min(proved, self.objective)
        if certificate.kind != "none" or certificate.bound != 0:
            holds = proved >= certificate.bound * (1 - _AGREEMENT)
            yield Check(f"certificate ({certificate.kind})", holds, f"it proves {proved:.10g}")
        supported = min(certificate.best_bound, self.objective)
        yield self._compare("lower bound", result.lower_bound, supported, supported)
        if bound_meets(self.objective, supported):
            earned = Status.OPTIMAL if len(result.loads) else Status.INFEASIBLE
        else:
            earned = Status.FEASIBLE if len(result.loads) else Status.NO_SOLUTION
        is_noise = self.objective <= self.noise
        yield Check(
            "status",
            result.status == earned or is_noise,
            f"{earned}" if result.status == earned else f"{earned}, not the stated {result.status}",
        )

    def _compare(self, name: str, stated: float, found: float, scale: float) -> Check:
        agree = (
            stated == found or abs(stated - found) <= _AGREEMENT * min(scale, 1e300) + self.noise
        )
        return Check(
            name,
            bool(agree),
            f"{found:.10g}" + ("" if agree else f", not the stated {stated:.10g}"),
        )

    def _loads(self) -> Floats:
        result, groups = self.result, len(self.result.loads)
        labels = as_indices(result.labels, groups, "labels")
        if len(labels) != len(self.data):
            raise InputError(f"there are {len(labels):,} labels for {len(self.data):,} rows")
        allowed = self.data.shape[1] if result.problem == "assign" else result.parameters["k"]
        if result.problem == "bicriteria":
            allowed = math.floor((1 + result.parameters["eps"]) * allowed + 1e-9)
        places = result.sites if self.on_matrix else result.centers
        if groups > allowed or places is None or len(places) != groups:
            raise InputError(f"there must be at most {allowed} groups, each with one centre")
        if not self.on_matrix:
            geometry, vectors, weights = self._cloud()
            if geometry.radius:
                self.noise = weights.sum() * _CENTER_PRECISION_KM**geometry.p
            return geometry.loads(vectors, weights, geometry.embed(places, "centers"), labels)
        sites = as_indices(places, self.data.shape[1], "sites")
        if result.problem == "bicriteria":
            return column_loads(self.data[:, sites] ** result.parameters["p"], labels)
        if len(set(sites)) < groups or not set(result.parameters.get("fixed", ())) <= set(sites):
            raise InputError("a site is used twice, or a fixed site is closed")
        return column_loads(self.data, sites[labels])[sites]

    def _cloud(self) -> tuple[Geometry, Floats, Floats]:
        geometry = Geometry.named(self.result.parameters["metric"], self.result.parameters["p"])
        return geometry, geometry.embed(self.data), as_weights(self.weights, len(self.data))

    def _proved_bound(self, certificate: Certificate) -> float:
        evidence = {name: np.asarray(value, float) for name, value in certificate.evidence.items()}
        if not all(np.isfinite(value).all() for value in evidence.values()):
            raise InputError("its certificate holds numbers that are not finite")
        if len(evidence.get("prices", self.data)) != len(self.data):
            raise InputError("its certificate has not one price per row")
        data, parameters = self.data, self.result.parameters
        match self.result.problem, certificate.kind:
            case _, "none":
                return 0.0
            case (("assign" | "locate"), "largest_job"):
                return schedules.largest_job_bound(data)
            case "assign", "weights":
                bound = schedules.weight_bound(data, evidence["weights"].reshape(data.shape[1]))
                return schedules.rounded_up(bound, schedules.cost_unit(data))
            case "assign", "knapsacks":
                target, unit = float(evidence["target"]), schedules.cost_unit(data)
                if not schedules.knapsacks_refute(
                    data, evidence["weights"].reshape(data.shape[1]), evidence["prices"], target
                ):
                    return 0.0
                return (target // unit + 1) * unit if unit else target
            case "locate", "prices":
                total = total_cost_bound(
                    data, evidence["prices"], parameters["k"], parameters["fixed"]
                )
                return schedules.rounded_up(total / parameters["k"], schedules.cost_unit(data))
            case "cluster", kind:
                return _free_center_bound(kind, evidence, *self._cloud(), parameters["k"])
        raise InputError(f"no {certificate.kind} certificate fits {self.result.problem}")


def _free_center_bound(
    kind: str,
    evidence: dict[str, Floats],
    geometry: Geometry,
    points: Floats,
    weights: Floats,
    k: int,
) -> float:
    if kind == "spectral" and geometry.is_means:
        return free_centers.spectral_bound(points, weights, k)
    if kind == "medoids":
        return free_centers.medoid_bound(
            points, weights, geometry, k, evidence["prices"], evidence["groups"]
        )
    if kind == "boxes" and geometry.p >= 1 and points.shape[1] <= free_centers.MAX_BOX_DIMENSION:
        bounds = free_centers.box_bounds(points, weights, geometry, k, evidence["prices"])
        return deque(islice(bounds, int(evidence["subdivisions"])), maxlen=1).pop()[0]
    raise InputError(f"no {kind} certificate fits this geometry")


def _score(
    labels: Any, data: Any, weights: Any, problem: str = "cluster", **options: Any
) -> Report:
    # Imported here, so that rechecking a result loads no compiler and no solver.
    from cbopt.assignment import assign
    from cbopt.clustering.api import cluster, score_labels
    from cbopt.location import locate

    check_choice(problem, "problem", ("cluster", "assign", "locate"))
    table, labels = as_points(data) if problem == "cluster" else as_costs(data), np.asarray(labels)
    if labels.shape != table.shape[:1]:
        raise InputError(f"Give a Result, or one label for each of the {len(table):,} rows.")
    if labels.dtype.kind == "f" and np.isnan(labels).any():
        raise InputError(f"The label in row {np.argmax(np.isnan(labels))} is missing.")
    names, groups = np.unique(
        labels.astype(str) if labels.dtype == object else labels, return_inverse=True
    )
    if problem == "cluster":
        geometry = {name: options[name] for name in ("p", "metric") if name in options}
        objective = float(score_labels(table, groups, weights=weights, **geometry)[1].max())
        best = cluster(table, len(names), weights=weights, init=groups, certify=True, **options)
    else:
        objective = float(column_loads(table, as_indices(labels, table.shape[1], "labels")).max())
        best = (
            assign(table, **options)
            if problem == "assign"
            else locate(table, len(names), **options)
        )
    report = verify(best, table)
    scored = Check(
        "labels", objective < math.inf, f"{len(names)} groups, the heaviest at {objective:.10g}"
    )
    checks = (
        scored,
        *(check for check in report.checks if check.name.startswith("certificate") or not check.ok),
    )
    return Report(
        checks,
        objective,
        min(report.lower_bound, objective),
        report.rechecked_bound,
        report.search,
        min(best.objective, objective),
    )
