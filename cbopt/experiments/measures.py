"""The columns that rest on more than the run itself: on other runs, or on a known value."""

import math
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from cbopt.experiments.table import Row
from cbopt.io.runs import history_of, is_pooled, is_relaxed, primal_gaps
from cbopt.status import TOLERANCE

_NOISE = 2 * TOLERANCE
_NOISE_AT_ZERO = 1e-9
_MOST_ROUNDING = 5e-5  # of a published value: five digits


def derive(rows: Iterable[Row]) -> None:
    """Mark contradictions, and fill in the gaps and the primal integral."""
    rivals: dict[tuple[str, str, str], list[Row]] = {}
    relaxations = {}
    for row in rows:
        rivals.setdefault((row["digest"], row["problem"], row["sense"]), []).append(row)
        if not math.isnan(row["lp_value"]):
            relaxations[model_of(row)] = row["lp_value"]
    for group in rivals.values():
        _mark_contradictions(group)
        found = [_minimised(row, "objective") for row in group if not row["contradicted"]]
        best = min(filter(math.isfinite, found), default=math.nan)
        for row in group:
            row["lp_value"] = relaxations.get(model_of(row), math.nan)
            _measure(row, best)


def model_of(row: Row) -> tuple[str, str, str, str]:
    """Runs that agree in this solve one model, and so share its LP relaxation."""
    return row["digest"], row["problem"], row["approach"], row["definition"]


def _measure(row: Row, best: float) -> None:
    known, problem = _minimised(row, "known"), row["problem"]
    if not (is_relaxed(problem) or is_pooled(problem) or math.isnan(known)):
        best = known if row["known_status"] == "optimal" or not best < known else best
    found, lp_value = _minimised(row, "objective"), _minimised(row, "lp_value")
    has_root = math.isfinite(lp_value) and not is_relaxed(problem)
    has_solution = math.isfinite(found) and not is_relaxed(problem)
    row["root_gap"] = -_excess(lp_value, best, _NOISE) + 0.0 if has_root else math.nan
    row["known_gap"] = _excess(found, known, _precision(known)) if has_solution else math.nan
    row["primal_integral"] = _primal_integral(row, best)


def _primal_integral(row: Row, best: float) -> float:
    """Up to the time limit, so that stopping early at a poor solution is no gain."""
    if not row["history"] or row["status"] in ("infeasible", "unbounded"):
        return math.nan
    seconds, objectives, _ = history_of(row["history"]).T
    gaps = primal_gaps(_sign(row) * objectives, best)
    gaps[gaps <= (_precision(best) if best == _minimised(row, "known") else _NOISE)] = 0
    ends = np.minimum([0, *seconds, math.inf], row["time_limit"])
    return float(np.diff(ends) @ np.append(1, gaps))


def _mark_contradictions(group: list[Row]) -> None:
    """A known value says who is wrong. Without one, both sides of a dispute are marked."""
    for row in group:
        row["contradiction"] = _against_known(row)
    open_rows = [row for row in group if not row["contradiction"]]
    bounds, found = (
        [it for row in open_rows if not math.isnan(it := _minimised(row, name))]
        for name in ("bound", "objective")
    )
    highest, least = max(bounds, default=-math.inf), min(found, default=math.inf)
    for row in open_rows:
        if _exceeds(_minimised(row, "bound"), least, _NOISE):
            row["contradiction"] = "its bound rules out another run's solution"
        elif _exceeds(highest, _minimised(row, "objective"), _NOISE):
            row["contradiction"] = "another run's bound rules out its solution"
    for row in group:
        row["contradicted"] = bool(row["contradiction"])


def _against_known(row: Row) -> str:
    status = row["known_status"]
    known = {"infeasible": math.inf, "unbounded": -math.inf}.get(status, _minimised(row, "known"))
    what = {"optimal": "the known optimum", "best": "the best known solution"}.get(status)
    precision, problem = _precision(known), row["problem"]
    if not is_pooled(problem) and _exceeds(_minimised(row, "bound"), known, precision):
        return f"its bound rules out {what}" if what else "the instance is known to be unbounded"
    is_binding = status != "best" and not is_relaxed(problem)
    if is_binding and _exceeds(known, _minimised(row, "objective"), precision):
        return f"its solution beats {what}" if what else "the instance is known to be infeasible"
    return ""


def _precision(known: float) -> float:
    """A published value with decimals may be rounded in its last one."""
    if not math.isfinite(known) or known == round(known):
        return _NOISE
    last_place = 10.0 ** int(Decimal(repr(float(known))).as_tuple().exponent)
    return _NOISE + min(last_place / 2 / abs(known), _MOST_ROUNDING)


def _exceeds(bound: float, value: float, precision: float) -> bool:
    return bound > value and (math.isinf(value) or _excess(bound, value, precision) > 0)


def _excess(value: float, reference: float, precision: float) -> float:
    """(value - reference) / |reference|, or 0 where that is within the precision."""
    if reference == 0:
        return 0.0 if abs(value) <= _NOISE_AT_ZERO else math.copysign(math.inf, value)
    excess = (value - reference) / abs(reference)
    return 0.0 if abs(excess) <= precision else excess


def _minimised(row: Row, name: str) -> float:
    return float(_sign(row) * row[name])


def _sign(row: Row) -> int:
    return -1 if row["sense"] == "max" else 1
