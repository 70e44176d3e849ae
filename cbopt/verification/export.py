"""Write a result's proof as a folder that a referee reads and runs with bare Python."""

import ast
import inspect
import json
import math
from collections.abc import Callable
from fractions import Fraction
from importlib import import_module
from pathlib import Path
from typing import Any

from cbopt.certificates.proof import Proof
from cbopt.control.storage import atomic_path
from cbopt.errors import InputError
from cbopt.rationals import as_text
from cbopt.result import Result
from cbopt.verification.audit import Audit
from cbopt.verification.claim import Given
from cbopt.verification.facts import exactly
from cbopt.verification.trees import checker_for, statement

_CHECKER = "cbopt.verification.checker"
_SCRIPT = f"{_CHECKER}.script"
_FILES = ("check.py", "instance.json", "solution.json", "proof.txt", "proof.vipr", "README.md")
_README = """\
# A proof for cost-balanced clustering

Run `python -I -S check.py` with Python 3.10 or later. It needs nothing else. It prints the least
possible heaviest load as a fraction, or `infeasible`, and exits with 0 only if that is proved.

| file | content |
|---|---|
| `instance.json` | The problem. Check that it is the one that you mean. |
| `solution.json` | The open groups, and the group of each row. Both are empty if there is none. \
Under `max_load`, `bound` is then a load above it that no solution is lighter than. |
| `check.py` | The checker. Its comments give the argument, and nothing else has to be trusted. |
| `{proof}` | Where to split the solutions into cases, and which numbers to try. |

A number is an integer or a text such as "1/3". `null` forbids a pair, or is no limit. Rows, columns
and clusters count from 0.

| key | meaning |
|---|---|
| `problem`, `k` | `assign`, `locate` or `cluster`, and the number of groups. |
| `rows` | Each row's costs by column; for `cluster`, its coordinates. |
| `weights`, `service` | For `cluster`: what multiplies each squared distance, and what is added. |
| `fixed`, `pins` | The columns that must open; rows, each with the group that it must be in. |
| `capacities` | Each group's summed `demands` (one to a row, or one for each group) lie \
between `at_least` and `at_most`, and within the share `within` of their mean. |
| `reaches` | No row is farther than `limit` from its centre: by `distances`, or else by the \
costs; for `cluster`, from the mean. |
| `neighbours` | The edges of a graph in which each group is one piece. |
| `together`, `apart` | Sets of rows that share a group, or are all in different ones. |
| `moves` | `at_most` so many rows leave their group of `today` (`null` for a new row). Each of \
those groups goes on in its entry of `homes`. One without a home closes, unless a cluster that is \
nobody's home takes it over. |
| `shares` | What each group's load is divided by. |
| `max_load` | No load over its share may be above this. |
"""


def write_proof(result: Result, folder: Path, data: Any) -> None:
    write_folder(Audit(result, data, Given()), folder)


def write_folder(audit: Audit, folder: Path) -> None:
    result = audit.result
    if folder.exists() and not (
        folder.is_dir() and {each.name for each in folder.iterdir()} <= {*_FILES, "__pycache__"}
    ):
        raise InputError(f"{folder} holds something other than a proof; name a new folder.")
    if not audit.report.exact or audit.bounds is None or audit.bounds.exact_proof is None:
        raise InputError(f"This result has no exact proof: {_why_not(audit)}")
    proof, groups = audit.bounds.exact_proof, [] if result.sites is None else result.sites.tolist()
    groups = groups or list(range(len(result.loads)))
    labels = [groups[label] for label in result.labels.tolist()]
    name = "proof.vipr" if proof.vipr else "proof.txt"
    stated, solution = statement(audit.facts), dict[str, Any](groups=groups, labels=labels)
    if not labels and audit.bounds.exact_bound != math.inf:
        stated["max_load"] = exactly(audit.facts.problem.objective.max_load)
        solution["bound"] = audit.bounds.exact_bound
    files = {
        "check.py": _script(checker_for(proof, audit.facts)),
        "instance.json": _readable(stated),
        "solution.json": _readable(solution),
        name: proof.vipr or _steps(proof),
        "README.md": _README.format(proof=name),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for old in _FILES:  # so that a failure cannot leave a mix of two proofs
            (folder / old).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror}.") from None
    for name, text in reversed(files.items()):  # the script comes last, and marks it as whole
        with atomic_path(folder / name) as draft:
            draft.write_text(text + "\n", encoding="utf-8")


def _why_not(audit: Audit) -> str:
    result, certificate = audit.result, audit.result.certificate
    if failed := [check for check in audit.report.checks if not check.ok]:
        return f"it fails the check of its {failed[0].name} ({failed[0].detail})."
    if not audit.facts.has_rational_loads:
        return "only a cost matrix, and means in Euclidean space (p = 2), have rational loads."
    if result.objective > result.details.get("least_load", math.inf):
        return "slack or max_load let its load rise above the least; solve without them."
    if result.status not in ("optimal", "infeasible"):
        return f"its status is {result.status}; solve with method='exact'."
    if certificate.caveat:
        return f"{certificate.caveat} Solve with method='exact'."
    if result.tolerance and result.status == "optimal":
        return "it is optimal only to within 1e-6; solve with method='exact'."
    if result.parameters.get("method") != "exact":
        return f"it rests on floating point ({certificate.kind}); solve with method='exact'."
    return (
        f"its {certificate.kind} certificate is checked in floating point, and has no exact form."
    )


def _script(refute: Callable[..., None]) -> str:
    """The checker's modules that this kind of proof needs, as one file."""
    imports, bodies = dict[str, set[str]](), dict[str, str]()

    def add(name: str) -> None:
        source = inspect.getsource(import_module(name))
        nodes = [it for it in ast.parse(source).body if isinstance(it, ast.Import | ast.ImportFrom)]
        for node in nodes:
            module = getattr(node, "module", "")
            if not module.startswith(_CHECKER):
                imports.setdefault(module, set()).update(each.name for each in node.names)
            elif module not in bodies:
                add(module)
        lines = ["Reading the files."] if name == _SCRIPT else _title(name).splitlines()
        title = "\n".join(f"# {line}".rstrip() for line in lines)
        code = "\n".join(source.splitlines()[nodes[-1].end_lineno :]).strip()
        bodies[name] = f"# {'-' * 98}\n{title}\n\n{code}"

    add(refute.__module__)
    add(_SCRIPT)
    head = [f"import {name}" for name in sorted(imports.pop(""))]
    head += [
        f"from {it} import {', '.join(sorted(names))}" for it, names in sorted(imports.items())
    ]
    last = f'if __name__ == "__main__":\n    main({refute.__name__})'
    return "\n\n".join([f'"""{_title(_SCRIPT)}\n"""', "\n".join(head), *bodies.values(), last])


def _title(module: str) -> str:
    return str(import_module(module).__doc__).strip()


def _readable(value: Any, indent: str = "") -> str:
    """JSON with a line for each row."""
    inner = indent + "  "
    if isinstance(value, dict):
        lines = (f'{inner}"{key}": {_readable(each, inner)}' for key, each in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], list | dict):
        return "[\n" + ",\n".join(inner + _readable(it, inner) for it in value) + f"\n{indent}]"
    if isinstance(value, list):
        return f"[{', '.join(map(_readable, value))}]"
    if isinstance(value, Fraction):
        return as_text(value) if value.denominator == 1 else f'"{as_text(value)}"'
    return json.dumps(value)


def _steps(proof: Proof) -> str:
    steps, numbers = proof.steps.tolist(), list(map(Fraction, proof.numbers.tolist()))
    lines = []
    for heading, values, width in (("steps", steps, 30), ("numbers", numbers, 5)):
        rows = (values[at : at + width] for at in range(0, len(values), width))
        lines += [heading, *(" ".join(map(str, row)) for row in rows)]
    return "\n".join(lines)
