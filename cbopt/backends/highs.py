"""HiGHS, through highspy."""

import math
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from typing import Any

import numpy as np

from cbopt.backends.base import Answer, Backend, Claim, Settings
from cbopt.backends.form import MatrixForm
from cbopt.backends.news import News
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
CAREFUL = {
    "presolve": "off",
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
}
_TOO_WIDE = (
    "highs cannot represent this model: its numbers span too many orders of magnitude "
    "(it drops coefficients below 1e-12 and reads 1e20 as infinite)."
)
_ENUMERATION = 1 << 16  # a rule of presolve with which 1.16.1 cuts off feasible binary solutions
_QUICK_LP_ENTRIES = 30_000
_FEASIBLE_POINT = 2  # HighsInfo.primal_solution_status


class Highs(Backend):
    name = "highs"
    supports = frozenset(
        {"time_limit", "gap", "threads", "seed", "warm_start", "log", "options", "duals"}
    )
    install_hint = "pip install 'highspy>=1.16'"
    isolated = True
    reports_incumbents = True

    def is_available(self) -> bool:
        return find_spec("highspy") is not None

    def is_quick(self, form: MatrixForm) -> bool:
        return is_quick(form)

    def solve(self, form: MatrixForm, settings: Settings) -> Answer:
        highs = prepared(form, settings)
        run_afresh(highs)
        return read_highs(highs, form, settings.sign)


def prepared(form: MatrixForm, settings: Settings) -> Any:
    highs = _configured(settings)
    load(highs, form, settings.sign)
    if settings.warm_start is not None and not form.is_lp:
        columns = np.arange(len(form.cost), dtype=np.int32)
        highs.setSolution(len(columns), columns, settings.warm_start)
    return highs


def run_afresh(highs: Any) -> None:
    """HiGHS ties its scheduler to the thread that first solves, and then refuses any other thread
    count. A new thread for each solve gets a new scheduler."""
    with ThreadPoolExecutor(1) as fresh_thread:
        fresh_thread.submit(highs.run).result()


def is_quick(form: MatrixForm) -> bool:
    """Whether solving it ends sooner than a child process starts."""
    return form.is_lp and form.matrix.nnz <= _QUICK_LP_ENTRIES


def read_highs(highs: Any, form: MatrixForm, sign: float) -> Answer:
    claim = _CLAIMS.get(highs.getModelStatus().name, Claim.FAILED)
    info, solution = highs.getInfo(), highs.getSolution()
    if not info.valid:
        return Answer(claim)
    # Without an incumbent HiGHS still hands back a vector of zeros.
    has_point = info.primal_solution_status == _FEASIBLE_POINT
    iterations = max(info.simplex_iteration_count, 0) + max(info.ipm_iteration_count, 0)
    values = np.array(solution.col_value) if has_point else None
    if not form.is_lp:
        nodes = info.mip_node_count if info.mip_node_count >= 0 else None
        return Answer(claim, values, sign * info.mip_dual_bound, None, nodes, iterations)
    if claim is not Claim.SOLVED:
        return Answer(claim, values, iterations=iterations)
    duals = sign * np.array(solution.row_dual)
    return Answer(claim, values, sign * info.objective_function_value, duals, None, iterations)


def quiet_highs() -> Any:
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("large_matrix_value", 1e300)
    highs.setOptionValue("presolve_rule_off", _ENUMERATION)
    return highs


def load(highs: Any, form: MatrixForm, sign: float = 1.0) -> None:
    """Pass `form` to HiGHS, unless it would drop or reinterpret a number."""
    import highspy

    check_limits(form)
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
    if status == highspy.HighsStatus.kError or highs.getNumNz() != matrix.nnz:
        raise BackendError(_TOO_WIDE)


def check_limits(form: MatrixForm) -> None:
    sizes = abs(np.concatenate([form.cost, form.lower, form.upper, form.row_lower, form.row_upper]))
    if ((sizes >= 1e20) & (sizes < math.inf)).any():
        raise BackendError(_TOO_WIDE)


def options_for(settings: Settings) -> dict[str, Any]:
    return {
        "output_flag": settings.log is not None,
        "time_limit": math.inf if settings.time_limit is None else float(settings.time_limit),
        "mip_rel_gap": float(settings.gap),
        "mip_abs_gap": 0.0,
        "threads": settings.threads,
        "random_seed": settings.seed,
        **(CAREFUL if settings.careful else {}),
        **settings.options,
    }


def set_options(highs: Any, options: dict[str, Any]) -> None:
    import highspy

    for name, value in options.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise BackendError(f"highs does not accept the option {name} = {value!r}.")


def _configured(settings: Settings) -> Any:
    highs = quiet_highs()
    set_options(highs, options_for(settings))
    if log := settings.log:
        highs.cbLogging.subscribe(lambda event: log(event.message))
    if should_stop := settings.should_stop:
        for callback in (highs.cbMipInterrupt, highs.cbIpmInterrupt):
            callback.subscribe(lambda event: event.interrupt(should_stop()))
    if settings.on_incumbent:
        subscribe(highs, News(settings, settings.sign))
    return highs


def subscribe(highs: Any, news: News) -> None:
    highs.cbMipImprovingSolution.subscribe(
        lambda event: news.solution(event.data_out.mip_solution, event.data_out.mip_dual_bound)
    )
    if news.wants_bounds:
        highs.cbMipInterrupt.subscribe(lambda event: news.bound(event.data_out.mip_dual_bound))
