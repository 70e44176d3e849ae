"""The commands of the modeling layer: run, gap and backends."""

import json
import math
from pathlib import Path
from typing import Any

import click

from cbopt.cli import options
from cbopt.cli.options import flag
from cbopt.errors import BackendError, InputError, ModelError
from cbopt.io.options import ReadOptions

# Version 2 has every field of version 1, and adds tolerance, note and exact_objective.
SOLUTION_FORMAT = {"format": "cbopt-solution", "version": 2}
_CONFLICT_SECONDS = 10.0  # without --time-limit; a MILP's can take far longer than its solve
_SETTINGS = ("time_limit", "gap", "threads", "seed", "warm_start", "log", "options", "duals")


@options.command()
@click.argument("file")
@flag("--relax", is_flag=True, help="Solve the LP relaxation.")
@flag("--export", metavar="X.lp", help="Also write the model, as .lp or .mps.")
@flag("--gap", type=float, help="The relative gap at which to stop.")
@flag("--log", is_flag=True, help="Show the solver's log.")
@flag("-o", "--output", metavar="OUT.json", help="Write the solution with its values.")
@flag("--proof", metavar="X.vipr", help="Write a VIPR certificate. It needs --backend exact.")
@options.as_json
@options.solving
def run(
    file: str,
    relax: bool,
    export: str | None,
    output: str | None,
    proof: str | None,
    as_json: bool,
    solving: dict[str, Any],
    **settings: Any,
) -> None:
    """Solve a problem file (.toml), or an .lp or .mps model.

    For an infeasible model, it shows the rows and bounds that cannot hold together.
    """
    from cbopt.cli import display
    from cbopt.cli.outputs import INTERRUPTED
    from cbopt.control.storage import atomic_path, check_writable
    from cbopt.io.problem_files import read_problem
    from cbopt.modeling import Model
    from cbopt.result import plain

    problem = read_problem(file) if Path(file).suffix.lower() == ".toml" else None
    if output and Path(output).suffix.lower() != ".json":
        raise InputError(f"-o takes a name that ends in .json, unlike {output}.")
    if proof and solving.get("backend") != "exact":
        raise InputError("--proof needs --backend exact.")
    paths = [path for path in (export, output, proof) if path]
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise InputError("--export, -o and --proof must name different files.")
    for path in paths:
        check_writable(path, problem.files if problem else [file])
    if problem and "slack" in problem.objective and solving["time_limit"] is not None:
        solving["time_limit"] /= 2  # for each of its two solves
    model = problem.model(**solving) if problem else Model.read(file)
    model = model.relax() if relax else model
    expected = problem.expected if problem and (problem.relax or not relax) else None
    if export:
        model.write(export)
    solution = display.watched(model.solve, **settings, **solving)

    slack = 1e-6 * abs(expected or 0) + 1e-12
    agrees = expected is None or not (
        solution.bound > expected + slack or solution.objective < expected - slack
    )
    facts = {
        name: getattr(solution, name)
        for name in ("status", "stop_reason", "objective", "bound", "gap", "backend", "runtime")
    }
    facts |= {"tolerance": solution.tolerance, "note": solution.note or None}
    is_exact = solution.backend == "exact" and solution.has_values
    facts["exact_objective"] = str(solution.exact_objective) if is_exact else None
    values = {name: solution[name] for name in model.variables} if solution.has_values else None
    text = json.dumps(plain(SOLUTION_FORMAT | facts | {"expected": expected, "values": values}))
    if output:
        with atomic_path(output) as draft:
            draft.write_text(text + "\n", encoding="utf-8")
    if as_json:
        click.echo(text)
    else:
        for line in [*repr(model).splitlines(), ""]:
            display.say(line)
        objective = "none" if math.isnan(solution.objective) else f"{solution.objective:.10g}"
        if is_exact and facts["exact_objective"] != objective:
            objective += f", exactly {solution.exact_objective}"
        display.say(f"Objective  {objective}", style="bold")
        display.say(f"Bound      {solution.bound:.10g}")
        for later in model._then if solution.has_values else ():
            display.say(f"Then       {solution[later]:.10g}")
        tolerance = f"tolerance {solution.tolerance:g}" if solution.tolerance else "no tolerance"
        display.say(
            f"Status     {solution.status} ({solution.stop_reason.replace('_', ' ')}, "
            f"{solution.runtime:.2f} s on {solution.backend}, {tolerance})"
        )
        if solution.note:
            display.say(f"Note       {solution.note}")
        if expected is not None:
            display.say(
                f"Expected   {expected:.10g}" + ("" if agrees else ", which this CONTRADICTS")
            )
        if solution.status == "infeasible":
            limit = solving.get("time_limit")
            seconds = _CONFLICT_SECONDS if limit is None else max(limit - solution.runtime, 0)
            _show_conflict(model, solving.get("backend") or "highs", seconds)
    if proof:  # last, so that an answer without a proof is still shown
        solution.write_proof(proof)
    if solution.stop_reason == "interrupted" or not agrees:
        raise SystemExit(INTERRUPTED if agrees else 1)


def _show_conflict(model: Any, backend: str, seconds: float) -> None:
    from cbopt.cli import display

    try:
        text = repr(display.watched(model.conflict, backend, time_limit=seconds))
    except (BackendError, ModelError) as error:
        text = f"No conflict can be shown: {error}"
    for line in ["", *text.splitlines()]:
        display.say(line)


@options.command()
@click.argument("file", required=False)
@flag("-k", type=int, help="The number of sites to open. Without it, FILE's columns are machines.")
@flag("--sites", metavar="FILE", help="Candidate sites, where FILE holds points.")
@flag("-p", type=float, help="Cost is distance^p.  [default: 1]")
@options.as_json
@options.solving
@options.reading(costs=True, rules=False, second=("sites",))
def gap(
    file: str | None,
    k: int | None,
    sites: str | None,
    p: float | None,
    as_json: bool,
    reading: ReadOptions,
    solving: dict[str, Any],
) -> None:
    """Compare LP relaxations: the plain, the strengthened and the configuration LP.

    FILE is whatever locate or assign reads, or a problem file (.toml).

    Without FILE, it solves the k + 1 points on which the ILP is k + 1 times its LP. The exact
    backend then proves each value, starting from the chosen backend's solution.
    """
    from cbopt.cli.relaxations import costs_of, show_relaxations

    if file is not None:
        show_relaxations(*costs_of(file, k, sites, p, reading), as_json, solving)
    elif k is None:
        raise InputError("Give a FILE, or -k for the paper's instance of k + 1 points.")
    elif sites or p is not None or reading != ReadOptions() or solving["time_limit"] is not None:
        raise InputError("Without a FILE, gap takes only -k, --backend and --json.")
    else:
        _show_gap_instance(k, solving["backend"], as_json)


def _show_gap_instance(k: int, backend: str, as_json: bool) -> None:
    from cbopt import formulations
    from cbopt.backends.registry import find_backend
    from cbopt.cli import display

    solves = find_backend(backend).solves
    for_ilp, for_lp = (backend if kind in solves else "highs" for kind in ("milp", "lp"))
    if len(solves) == 1:
        only = "LP" if "lp" in solves else "ILP"
        display.say(f"{backend} solves only the {only}; highs solves the rest.", aside=True)
    costs = formulations.gap_instance(k)
    plain, strong = (
        formulations.facility_location(costs, k, strengthen=each) for each in (False, True)
    )
    values = []
    for model, solver in ((plain, for_ilp), (plain.relax(), for_lp), (strong.relax(), for_lp)):
        solution = model.solve(solver)
        if solution.status == "optimal" and solver != "exact":
            solution = model.solve("exact", warm_start=solution)
        if solution.status != "optimal":
            raise click.Abort
        values.append(solution.exact_objective)
    ilp, lp, strong_lp = values
    if as_json:
        facts = {"ilp": ilp, "lp": lp, "ratio": ilp / lp}
        facts |= {"strengthened_lp": strong_lp, "strengthened_ratio": ilp / strong_lp}
        printed: dict[str, Any] = {"k": k} | {name: float(it) for name, it in facts.items()}
        if backend == "exact":
            printed["exact"] = {name: str(it) for name, it in facts.items()}
        click.echo(json.dumps(printed))
        return
    display.say(f"{k + 1} points at distance 1 from each other, k = {k}")
    rows = [
        (name, str(ilp), str(value), str(ilp / value))
        for name, value in (("as printed", lp), ("strengthened", strong_lp))
    ]
    display.show_table(["formulation", "ILP", "LP", "ratio"], rows)
    display.say("Each value is proved in rationals, with no tolerance.")


@options.command()
@options.as_json
def backends(as_json: bool) -> None:
    """List the solvers, what each can do, and how to get the rest."""
    from cbopt.backends.registry import every_backend
    from cbopt.cli import display

    listed: list[dict[str, Any]] = [
        {
            "name": each.name,
            "available": each.is_available(),
            "solves": sorted(each.solves),
            "supports": [name for name in _SETTINGS if name in each.supports],
            "note": each.note if each.is_available() else each.install_hint,
        }
        for each in every_backend()
    ]
    if as_json:
        click.echo(json.dumps(listed))
        return
    rows = [
        (name, "yes" if available else "no", ", ".join(solves).upper(), _lacking(supports))
        for name, available, solves, supports, _ in (each.values() for each in listed)
    ]
    display.show_table(["backend", "installed", "solves", "lacks"], rows, text_columns=range(4))
    display.say("")
    for each in listed:
        if each["note"]:
            display.say(f"{each['name']}: {each['note']}")
    display.say("pulp:NAME appears here for any solver that PuLP finds, such as Gurobi or CPLEX.")


def _lacking(supported: Any) -> str:
    return ", ".join(name for name in _SETTINGS if name not in supported) or "-"
