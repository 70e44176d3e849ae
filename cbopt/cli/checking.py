"""The command that judges an answer: verify."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cbopt.cli import options
from cbopt.cli.options import flag
from cbopt.errors import InputError
from cbopt.io.options import ReadOptions

if TYPE_CHECKING:
    from cbopt.result import Result
    from cbopt.verification.audit import Audit
    from cbopt.verification.report import Report


@options.command()
@click.argument("files", nargs=-1, required=True, metavar="[RESULT] DATA")
@flag(
    "--sites",
    "--centers",
    "sites",
    metavar="FILE",
    help="The file of sites or centres that the result was made with.",
)
@flag(
    "--labels", metavar="COL", help="Score this column of DATA, made by any tool; give no RESULT."
)
@flag("-p", type=float, default=2, help="With --labels: cost is distance^p.")
@flag("--strict", is_flag=True, help="Fail unless the whole bound is rechecked here.")
@flag(
    "--export",
    metavar="FOLDER",
    help="Write the exact proof, with a script that checks it with bare Python.",
)
@options.as_json
@options.solving
@options.reading(costs=True, ranking=False, second=("sites", "centers"))
def verify(
    files: tuple[str, ...],
    sites: str | None,
    labels: str | None,
    p: float,
    strict: bool,
    export: str | None,
    as_json: bool,
    reading: ReadOptions,
    solving: dict[str, Any],
) -> None:
    """Recheck a result from the data, or score any labels.

    DATA is read as it was for RESULT, unless a flag says otherwise.
    """
    from cbopt.cli import display
    from cbopt.result import plain

    if len(files) != (1 if labels else 2):
        raise InputError("Give RESULT and DATA, or DATA and --labels COL.")
    if labels and export:
        raise InputError("--export needs a RESULT, whose proof it writes.")
    if labels:
        report = _score_column(files[0], labels, p, reading, solving)
    else:
        audit = _recheck(files[0], files[1], sites, reading)
        report = audit.report
    report = report.strictly() if strict else report
    if as_json:
        checks = [check._asdict() for check in report.checks]
        facts = {"ok": report.ok, "gap": report.gap, **vars(report), "checks": checks}
        click.echo(json.dumps(plain(facts)))
    else:
        for line in repr(report).splitlines():
            display.say(line, style="bold red" if line.startswith(("FAILED", "NOT")) else "")
    if not report.ok:
        raise SystemExit(1)
    if export:
        from cbopt.verification.export import write_folder

        write_folder(audit, Path(export))
        display.say(f"Wrote {export}; there, run: python -I -S check.py", aside=True)


def _recheck(result_path: str, path: str, sites: str | None, reading: ReadOptions) -> "Audit":
    from cbopt.cli import display
    from cbopt.result import Result

    result = Result.load(result_path)
    if (stored := ReadOptions.restored(result.details.get("reading", {}))) is None:
        raise InputError(f"{result_path} is damaged: it does not say how its data was read.")
    reading = replace(stored, **reading.given())
    if "reader" in result.details:
        return _recheck_as(reading, result, path, sites)
    # An earlier reader asked less and converted nothing, so its result may need its reading.
    earlier = replace(reading, as_written=True, as_released=True)
    audit = None
    with suppress(InputError):
        if (audit := _recheck_as(reading, result, path, sites)).report.ok:
            return audit
    if not (second := _recheck_as(earlier, result, path, sites)).report.ok:
        return audit or second
    display.say(
        f"Warning: {result_path} holds only for {path} as an earlier release read it. It is now "
        "read otherwise, so solve it again and see the notes.",
        aside=True,
    )
    problem = f"{second.report.problem}, read as an earlier release did"
    second.report = replace(second.report, problem=problem)
    return second


def _recheck_as(reading: ReadOptions, result: "Result", path: str, sites: str | None) -> "Audit":
    import numpy as np

    from cbopt.api.plans import stores_distances
    from cbopt.io.costs import read_costs
    from cbopt.io.points import objective_arguments, read_points, rule_arguments
    from cbopt.verification.audit import Audit
    from cbopt.verification.claim import Given

    has_flags = "reading" in result.details
    on_matrix = (
        result.problem in ("assign", "locate") or result.parameters.get("metric") == "precomputed"
    )
    if not on_matrix or "pool" in result.details:
        points = read_points(path, reading, in_full=True)
        _say(points.table.notes, reading)
        source = f"weights from column {reading.weight!r}" if reading.weight else "no --weight"
        weights = np.ones(len(points.coordinates)) if points.weights is None else points.weights
        rules, service = rule_arguments(points, result.parameters.get("p", 1)).values()
        given = Given(weights, source, _rules_to_check(rules, result, has_flags), service)
        audit = Audit(result, points.data, given)
        stated = result.parameters.get("metric", "euclidean")
        if has_flags and stated != points.metric:
            fault = f"the data reads as {points.metric}, not as {stated}"
            audit.report = audit.report.failing("metric", fault)
        if reading.shares:
            p, k = result.parameters.get("p", 1), result.parameters.get("k")
            _check_shares(audit, objective_arguments(points, p, rules, k)["shares"])
        return audit
    if result.details.get("has_sites_file") and not sites:
        raise InputError(
            "This result was made with a file of sites or centres; pass it with --sites."
        )
    p, may_be_points = result.details.get("p", 1), result.problem == "locate"
    was_matrix = has_flags and result.details.get("reader") in (None, 2)
    is_held = was_matrix or result.problem == "bicriteria" or stores_distances(result)
    matrix, _ = read_costs(
        path, reading, p=p, sites=sites, may_be_points=may_be_points, in_full=True, is_held=is_held
    )
    _say(matrix.notes, reading)
    audit = Audit(
        result, matrix.data, Given(rules=_rules_to_check(matrix.rules, result, has_flags))
    )
    report = audit.report = replace(
        audit.report, problem=f"{audit.report.problem}, with {matrix.formula}"
    )
    if report.ok and "reading" in result.details and result.sites is not None:
        ids = {
            "site_ids": [matrix.sites[site] for site in result.sites],
            "client_ids": matrix.clients,
        }
        if any(result.details.get(key, names) != names for key, names in ids.items()):
            fault = "its names of sites or clients are not those of the data"
            audit.report = report.failing("ids", fault)
    if reading.shares:
        _check_shares(audit, matrix.objective["shares"])
    return audit


def _check_shares(audit: "Audit", shares: list[float]) -> None:
    if audit.result.parameters.get("shares") != shares:
        fault = "the result was not solved with the shares of --shares"
        audit.report = audit.report.failing("shares", fault)


def _say(notes: list[str], reading: ReadOptions) -> None:
    """The reading was told when the result was made, but a proof must not hide a rounding."""
    from cbopt.cli import display

    for note in notes:
        if reading.explain or "is rounded" in note:
            display.say(note, aside=True)


def _rules_to_check(flagged: list[Any], result: "Result", has_flags: bool) -> list[Any] | None:
    """Those of the flags. A result of the Python API has no flags, and then its own must do."""
    if not any(rule.kind == "moves" for rule in result.rules):  # --current was only compared with
        flagged = [rule for rule in flagged if rule.kind != "moves" or rule.at_most is not None]
    return flagged if flagged or (has_flags and result.rules) else None


def _score_column(
    path: str, column: str, p: float, reading: ReadOptions, solving: dict[str, Any]
) -> "Report":
    import numpy as np

    from cbopt.api.verify import verify
    from cbopt.cli import display
    from cbopt.io.journeys import check_road_flags
    from cbopt.io.points import objective_arguments, read_points, rule_arguments

    check_road_flags(reading, has_rows=False)
    points = read_points(path, reading, labels=column, in_full=True)
    labels = np.array(points.rows.every_group(column, "--labels"))
    arguments = points.arguments | rule_arguments(points, p) | solving
    arguments |= objective_arguments(points, p, arguments["rules"], len(set(labels)))
    for note in points.table.notes:
        display.say(note, aside=True)
    if all(map(str.isdecimal, labels)):  # as numbers, so that 10 follows 9 as a pin expects
        numbers = np.array(list(map(float, labels)))
        labels = numbers if len(set(numbers)) == len(set(labels)) else labels
    return display.watched(verify, labels, points.data, p=p, **arguments)
