"""Check the proof of a complete search: its leaves cover every case, and each is closed.

Nothing in a proof is believed. It only says where to split a case and which prices to try, and
whatever follows from those is computed here, from the data.
"""

import math

import numpy as np

from cbopt.certificates.proof import Proof
from cbopt.problem import MatrixProblem, PointProblem, Problem
from cbopt.verification.trees.partitions import refute_partitions
from cbopt.verification.trees.reader import FlawError, Reader
from cbopt.verification.trees.schedules import refute_schedules
from cbopt.verification.trees.sites import refute_sites

_ROUNDING = 5e-10  # half of what `verify` allows any number; sums of costs may use up the rest


def flaw_in(proof: Proof, problem: Problem, bound: float) -> str:
    """Why the proof does not show that no solution is lighter than `bound`; "" if it does."""
    if proof.damage:
        return f"it is damaged ({proof.damage})"
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            reader = Reader(proof)
            _refute(problem, bound * (1 - _ROUNDING), reader)
            reader.finish()
    except FlawError as flaw:
        return str(flaw)
    except FloatingPointError:
        return "its numbers overflow"
    return ""


def _refute(problem: Problem, target: float, reader: Reader) -> None:
    """Rules only take solutions away, so a proof that ignores some of them still holds."""
    match problem:
        case PointProblem(kind="cluster") if not problem.geometry.radius:
            refute_partitions(problem, target, reader)
        case MatrixProblem(kind="assign") if target < math.inf:
            refute_schedules(problem.costs, target, reader)
        case MatrixProblem(kind="locate"):
            costs = problem.costs
            if target == math.inf:  # only the forbidden pairs matter then
                costs, target = np.where(np.isinf(costs), np.inf, 0.0), 0.0
            refute_sites(costs, problem.k, problem.fixed, target, reader)
        case _:
            raise FlawError("no tree proves such a bound for this problem")
