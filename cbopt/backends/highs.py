"""HiGHS, through highspy."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from cbopt.backends.base import Answer, Backend, Claim, Settings
from cbopt.backends.form import MatrixForm
from cbopt.errors import BackendError

_CLAIMS = {
    "kOptimal": Claim.SOLVED,
    "kInfeasible": Claim.INFEASIBLE,
    "kUnbounded": Claim.UNBOUNDED,
    "kUnboundedOrInfeasible": Claim.UNBOUNDED,
    "kTimeLimit": Claim.LIMIT,
    "kIterationLimit": Claim.LIMIT,
    "kSolutionLimit": Claim.LIMIT,
    "kObjectiveTarget": Claim.LIMIT,
    "kObjectiveBound": Claim.LIMIT,
    "kInterrupt": Claim.LIMIT,
}
_CAREFUL = {
    "presolve": "off",
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
}
_FEASIBLE_POINT = 2  # HighsInfo.primal_solution_status


class Highs(Backend):
    name = "highs"
    supports = frozenset(
        {"time_limit", "gap", "threads", "seed", "warm_start", "log", "options", "duals"}
    )
    install_hint = "pip install 'highspy>=1.16'"
    isolated = True

    def is_available(self) -> bool:
        return find_spec("highspy") is not None

    def solve(self, form: MatrixForm, settings: Settings) -> Answer:
        highs = _configured(settings)
        load(highs, form, settings.sign)
        if settings.warm_start is not None and not form.is_lp:
            columns = np.arange(len(form.cost), dtype=np.int32)
            highs.setSolution(len(columns), columns, settings.warm_start)
        # HiGHS ties its scheduler to the thread that first solves, and then refuses any other
        # thread count. A new thread for each solve gets a new scheduler.
        with ThreadPoolExecutor(1) as fresh_thread:
            fresh_thread.submit(highs.run).result()

        return read_highs(highs, form, settings.sign)


def read_highs(highs: Any, form: MatrixForm, sign: float) -> Answer:
    claim = _CLAIMS.get(highs.getModelStatus().name, Claim.FAILED)
    info, solution = highs.getInfo(), highs.getSolution()
    if not info.valid:
        return Answer(claim)
    # Without an incumbent HiGHS still hands back a vector of zeros.
    has_point = info.primal_solution_status == _FEASIBLE_POINT
    iterations = max(info.simplex_iteration_count, 0) + max(info.ipm_iteration_count, 0)
    answer = Answer(
        claim, np.array(solution.col_value) if has_point else None, iterations=iterations
    )
    if not form.is_lp:
        return replace(answer, bound=sign * info.mip_dual_bound, nodes=max(info.mip_node_count, 0))
    if claim is not Claim.SOLVED:
        return answer
    duals = sign * np.array(solution.row_dual)
    return replace(answer, bound=sign * info.objective_function_value, duals=duals)


def quiet_highs() -> Any:
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("large_matrix_value", 1e300)
    return highs


def load(highs: Any, form: MatrixForm, sign: float = 1.0) -> None:
    """Pass `form` to HiGHS, unless it would drop or reinterpret a number."""
    import highspy

    limits = np.concatenate([form.cost, form.lower, form.upper, form.row_lower, form.row_upper])
    matrix = form.matrix
    status = highs.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize if sign > 0 else highspy.ObjSense.kMaximize),
        0.0,
        sign * form.cost,
        form.lower,
        form.upper,
        form.row_lower,
        form.row_upper,
        matrix.indptr,
        matrix.indices,
        matrix.data,
        form.integer.astype(np.int32),
    )
    if (
        status == highspy.HighsStatus.kError
        or highs.getNumNz() != matrix.nnz
        or np.any(abs(limits[np.isfinite(limits)]) >= 1e20)
    ):
        raise BackendError(
            "highs cannot represent this model: its numbers span too many orders of magnitude "
            "(it drops coefficients below 1e-12 and reads 1e20 as infinite)."
        )


def _configured(settings: Settings) -> Any:
    import highspy

    highs = quiet_highs()
    options = {
        "output_flag": settings.log is not None,
        "time_limit": math.inf if settings.time_limit is None else float(settings.time_limit),
        "mip_rel_gap": float(settings.gap),
        "mip_abs_gap": 0.0,
        "threads": settings.threads,
        "random_seed": settings.seed,
        **(_CAREFUL if settings.careful else {}),
        **settings.options,
    }
    for name, value in options.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise BackendError(f"highs does not accept the option {name} = {value!r}.")
    if log := settings.log:
        highs.cbLogging.subscribe(lambda event: log(event.message))
    if should_stop := settings.should_stop:
        for callback in (highs.cbMipInterrupt, highs.cbIpmInterrupt):
            callback.subscribe(lambda event: event.interrupt(should_stop()))
    if on_incumbent := settings.on_incumbent:

        def report(event: Any) -> None:
            found = event.data_out
            bound = settings.sign * found.mip_dual_bound
            on_incumbent(Answer(Claim.LIMIT, np.array(found.mip_solution), bound))

        highs.cbMipImprovingSolution.subscribe(report)
    return highs
