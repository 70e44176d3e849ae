"""What is left of a solver's bound under its native options.

An option can make a solver skip solutions and still say "optimal". So its bound is believed only
under options that are known here: those that limit or steer the search, gaps that the solver's own
bound accounts for, tolerances no looser than usual, and cutoffs, which cap the bound.
"""

import math
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from cbopt.status import TOLERANCE


class _Vocabulary(NamedTuple):
    """Patterns for names, in lower case and apart by spaces."""

    harmless: str = ""
    tolerances: str = ""
    cutoffs: str = ""


_PULP = "msg timelimit gaprel gapabs threads logpath keepfiles path warmstart maxnodes"
_CBC = _Vocabulary(
    "allow allowablegap ratio ratiogap inc increment maxn maxnodes maxso maxsolutions maxit "
    "maxiterations sec seconds threads randoms randomseed randomc randomcbcseed log loglevel "
    "timem timemode presolve preprocess scaling strategy strong strongbranching nodestrategy "
    "cuts cutsonoff *cuts gomory knapsack probing clique passcuts heur heuristics heuristicsonoff "
    "feasibilitypump rins rens proximitysearch",
    "integertolerance primaltolerance dualtolerance",
    "cuto cutof cutoff",
)
_SCIP = _Vocabulary(
    "limits/* display/* randomization/* parallel/* timing/* heuristics/* branching/* "
    "nodeselection/* separating/* presolving/* propagating/* conflict/enable lp/threads "
    "lp/initalgorithm lp/resolvealgorithm lp/pricing lp/scaling lp/presolving misc/usesymmetry",
    "numerics/feastol numerics/dualfeastol",
)
_VOCABULARIES = {
    "highs": _Vocabulary(
        "time_limit threads parallel random_seed presolve solver run_crossover output_flag log_* "
        "mip_rel_gap mip_abs_gap mip_max_* objective_target *_iteration_limit simplex_*strategy "
        "mip_heuristic_* mip_detect_symmetry mip_allow_restart mip_pscost_minreliable "
        "mip_lp_solver mip_report_level mip_min_logging_interval",
        "*_feasibility_tolerance ipm_optimality_tolerance",
        "objective_bound",
    ),
    "cpsat": _Vocabulary(
        "max_time_in_seconds max_deterministic_time max_number_of_conflicts max_memory_in_mb "
        "num_workers num_search_workers random_seed log_* relative_gap_limit absolute_gap_limit "
        "stop_after_first_solution cp_model_presolve cp_model_probing_level linearization_level "
        "symmetry_level cut_level search_branching subsolvers extra_subsolvers ignore_subsolvers "
        "interleave_search optimize_with_core use_lns repair_hint hint_conflict_limit"
    ),
    "cbc": _CBC,
    "pulp_cbc_cmd": _CBC,
    "coin_cmd": _CBC,
    "scip": _SCIP,
    "scip_py": _SCIP,
    "glpk_cmd": _Vocabulary(
        "--mipgap --tmlim --memlim --seed --cuts --gomory --mir --cover --clique --fpump "
        "--presol --nopresol --intopt --nointopt --first --last --mostf --drtom --pcost --dfs "
        "--bfs --bestp --bestb"
    ),
    "gurobi": _Vocabulary(
        "nodelimit iterationlimit solutionlimit worklimit memlimit softmemlimit bestobjstop "
        "bestbdstop mipgap mipgapabs seed outputflag logfile logtoconsole displayinterval method "
        "nodemethod crossover presolve presparsify aggregate symmetry mipfocus heuristics rins "
        "norelheur* improvestart* cuts *cuts cutpasses varbranch branchdir numericfocus "
        "integralityfocus scaleflag concurrentmip nodefile* env envoptions manageenv",
        "feasibilitytol intfeastol optimalitytol",
        "cutoff",
    ),
    "cplex_py": _Vocabulary(
        "mip.limits.* mip.strategy.* mip.cuts.* mip.display mip.interval emphasis.* lpmethod "
        "mip.tolerances.mipgap mip.tolerances.absmipgap randomseed parallel dettimelimit workmem "
        "preprocessing.presolve preprocessing.symmetry simplex.limits.iterations",
        "mip.tolerances.integrality simplex.tolerances.feasibility simplex.tolerances.optimality",
        "mip.tolerances.uppercutoff mip.tolerances.lowercutoff",
    ),
    "xpress_py": _Vocabulary(
        "maxnode maxtime maxmipsol lpiterlimit miprelstop mipabsstop randomseed outputlog miplog "
        "presolve cutstrategy heuremphasis heurfreq heurstra covercuts gomcuts nodeselection "
        "defaultalg scaling symmetry",
        "feastol miptol optimalitytol",
        "mipabscutoff",
    ),
}


class Narrowing(NamedTuple):
    """The options that may have cut off the optimum, and the cap on the form's bound."""

    unknown: list[str]
    cap: float


def narrowing(backend: str, options: Mapping[str, Any], sign: float) -> Narrowing:
    """`sign` is -1 where the solver maximises."""
    solver = backend.removeprefix("pulp:").lower()
    harmless, tolerances, cutoffs = _VOCABULARIES.get(solver, _Vocabulary())
    if backend.startswith("pulp:"):
        harmless += f" {_PULP}"
    unknown, cap = [], math.inf
    for name, value in _named_values(options):
        number = _number(value)
        if _matches(name, cutoffs) and not math.isnan(number):
            cap = min(cap, number, sign * number)  # some solvers minimise whatever the sense
        elif not (_matches(name, harmless) or (_matches(name, tolerances) and number <= TOLERANCE)):
            unknown.append(name)
    return Narrowing(unknown, -math.inf if unknown else cap)


def _named_values(options: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """PuLP's `options` is itself a list: of "name=value", "name value", or names and values."""
    for name, value in options.items():
        if name != "options" or not isinstance(value, list | tuple):
            yield name, value
            continue
        parts = (part for it in value for part in (it if isinstance(it, list | tuple) else [it]))
        words = [word for part in parts for word in str(part).replace("=", " ").split()]
        while words:
            word = words.pop(0)
            is_switch = not words or words[0].startswith("--")
            yield word, None if is_switch else words.pop(0)


def _matches(name: str, patterns: str) -> bool:
    return any(fnmatchcase(name.lower(), pattern) for pattern in patterns.split())


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
