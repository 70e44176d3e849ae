"""Recheck a result from the data alone."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from cbopt.arrays import Floats, column_loads
from cbopt.certificates import Certificate, fingerprint, free_centers, schedules
from cbopt.certificates.sites import total_cost_bound
from cbopt.errors import InputError
from cbopt.problem import Geometry
from cbopt.problem.validation import as_costs, as_indices, as_points, as_weights
from cbopt.result import Result
from cbopt.status import earned_status
from cbopt.verification.report import Check, Report

_AGREEMENT = 1e-9
_CENTER_PRECISION_KM = 1e-9  # lost when a centre is written as latitude and longitude


def recheck(result: Result, data: Any, weights: Any = None) -> Report:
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
            detail = f"{len(self.data):,} rows in {len(loads)} groups"
            yield Check("labels", self.objective < math.inf, detail)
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
        earned = earned_status(self.objective, supported)
        is_noise = self.objective <= self.noise
        detail = (
            f"{earned}" if result.status == earned else f"{earned}, not the stated {result.status}"
        )
        yield Check("status", result.status == earned or is_noise, detail)

    def _compare(self, name: str, stated: float, found: float, scale: float) -> Check:
        agree = (
            stated == found or abs(stated - found) <= _AGREEMENT * min(scale, 1e300) + self.noise
        )
        detail = f"{found:.10g}" + ("" if agree else f", not the stated {stated:.10g}")
        return Check(name, bool(agree), detail)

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
            geometry, vectors, weights = self._points()
            if geometry.radius:
                self.noise = weights.sum() * _CENTER_PRECISION_KM**geometry.p
            return geometry.loads(vectors, weights, geometry.embed(places, "centers"), labels)
        sites = as_indices(places, self.data.shape[1], "sites")
        if result.problem == "bicriteria":
            return column_loads(self.data[:, sites] ** result.parameters["p"], labels)
        if len(set(sites)) < groups or not set(result.parameters.get("fixed", ())) <= set(sites):
            raise InputError("a site is used twice, or a fixed site is closed")
        return column_loads(self.data, sites[labels])[sites]

    def _points(self) -> tuple[Geometry, Floats, Floats]:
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
                bound = schedules.multiplier_bound(data, evidence["weights"].reshape(data.shape[1]))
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
                return _free_center_bound(kind, evidence, *self._points(), parameters["k"])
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
