"""The bound that a certificate's evidence proves for a problem, whatever the certificate says."""

import math

import numpy as np

from cbopt.arrays import Floats
from cbopt.certificates.certificate import Certificate
from cbopt.errors import InputError
from cbopt.verification import box_knapsacks, matrix_bounds, total_bounds
from cbopt.verification.counting import shows_no_solution
from cbopt.verification.facts import Facts
from cbopt.verification.knapsacks import Limits
from cbopt.verification.trees import ROUNDING, as_tree, flaw_in


def proved_bound(facts: Facts, certificate: Certificate) -> float:
    if certificate.kind == "none":
        return 0.0
    if certificate.kind == "counting":
        return math.inf if shows_no_solution(facts) else 0.0
    if facts.kind == "bicriteria":
        raise InputError(f"no {certificate.kind} certificate fits bicriteria")
    try:
        with np.errstate(over="raise", invalid="raise"):
            return (_of_points if facts.has_points else _of_matrix)(facts, certificate)
    except FloatingPointError:
        raise InputError("its certificate's numbers overflow") from None


def _evidence(certificate: Certificate, name: str, *shape: int) -> Floats:
    values = np.asarray(certificate.evidence[name], float)
    if values.shape != shape or not np.isfinite(values).all():
        raise InputError(f"its certificate's {name} are not {math.prod(shape)} finite numbers")
    return values


def _of_matrix(facts: Facts, certificate: Certificate) -> float:
    kind, duals = certificate.kind, np.zeros((facts.width, 0))
    if kind in ("tolls", "site_tolls", "site_knapsacks_with_tolls"):
        duals = _evidence(certificate, "tolls", facts.width, len(facts.bands))
    match facts.kind, kind:
        case _, "largest_job" if not facts.is_held:
            cost = certificate.bound * (1 - 1e-12)
            return cost if matrix_bounds.has_job_of(facts, cost) else 0.0
        case _, "largest_job":
            return matrix_bounds.largest_job(facts)
        case "assign", "weights" | "tolls":
            multipliers = _evidence(certificate, "weights", facts.k)
            is_priced = "move_price" in certificate.evidence
            move_price = float(_evidence(certificate, "move_price")) if is_priced else 0.0
            return matrix_bounds.weighted_mean(facts, multipliers, duals, move_price)
        case "locate", "prices" | "site_tolls":
            prices = _evidence(certificate, "prices", facts.count)
            return matrix_bounds.mean_by_prices(facts, prices, duals)
        case "locate", "site_knapsacks_with_tolls":
            prices = _evidence(certificate, "prices", facts.count)
            return matrix_bounds.by_knapsacks(
                facts, prices, duals, certificate.bound * (1 - ROUNDING)
            )
        case ("assign", "knapsacks") | ("locate", "site_knapsacks"):
            _evidence(certificate, "prices", facts.count)
            tree, bound = as_tree(certificate), certificate.bound
            is_proved = tree and 0 < bound < math.inf and not flaw_in(tree, facts, bound)
            return bound * (1 - ROUNDING) if is_proved else 0.0
    raise InputError(f"no {kind} certificate fits {facts.kind}")


def _of_points(facts: Facts, certificate: Certificate) -> float:
    def evidence(name: str, *shape: int) -> Floats:
        return _evidence(certificate, name, *shape)

    (count, dimension), k, stored = facts.points.shape, facts.k, certificate.evidence
    # Some cluster carries at least its share of any total. Without shares, each has a share of 1.
    service, shares = float(facts.service.sum()), facts.shares()
    match certificate.kind:
        case "service":  # and some cluster has the largest service cost
            return float(max(service / shares.sum(), facts.service.max() / shares.max()))
        case "box_knapsacks" | "box_knapsacks_with_room" if facts.p <= 2:
            width, leaves = np.size(stored["axes"]) // dimension, len(stored["targets"])
            axes = evidence("axes", dimension, min(width, box_knapsacks.MOST_AXES))
            splits = evidence("splits", len(stored["splits"]), 3)
            parts = evidence("prices", leaves, count), evidence("shares", leaves, k)
            refutations = zip(evidence("targets", leaves), *parts, strict=True)
            most = 10 * float(evidence("boxes")) + 1000  # the search's knapsacks are its own
            limits = None
            if certificate.kind == "box_knapsacks_with_room":
                limits = Limits.of(facts.bands[int(evidence("capacity"))], int(evidence("bulky")))
            load = box_knapsacks.refuted_load(facts, axes, splits, refutations, most, limits)
            return float(load / shares.max())
        case "spectral" if facts.is_of_means:
            total = total_bounds.spectral(facts)
        case "semidefinite" if facts.is_of_means:
            factor = evidence("factor", count, np.size(stored["factor"]) // count)
            groups, caps = evidence("groups", count), evidence("caps", count)
            total = total_bounds.semidefinite(facts, groups, caps, factor)
        case "medoids":
            groups, prices = evidence("groups", count), evidence("prices", count)
            total = total_bounds.medoids(facts, groups, prices)
        case "boxes" | "boxes_with_room" if dimension <= 3:
            has_room = certificate.kind == "boxes_with_room"
            band = facts.bands[int(evidence("capacity"))] if has_room else None
            total = shares.sum() * certificate.bound * (1 - ROUNDING) - service
            prices, most = evidence("prices", count), 2 * float(evidence("subdivisions")) + 100
            total *= total > 0 and total_bounds.boxes_prove(facts, total, prices, most, band)
        case _:
            raise InputError(f"no {certificate.kind} certificate fits this problem")
    return float((max(total, 0.0) + service) / shares.sum())
