"""Check that a solution is optimal, or that there is none. Run: python -I -S check.py

The problem is to split rows into k groups so that the heaviest group's load is least.

    assign    A row is a job, with its cost on each machine. A load is the sum of a machine's costs.
    locate    The same, but only k of the columns (sites) open, and the `fixed` ones must.
    cluster   A row is a point. A load is the sum of weight x squared distance to the cluster's
              weighted mean, plus the members' service costs.

With `shares`, each group's load counts as divided by its share. With `max_load`, the claim is that
no solution keeps every load within it, since none is lighter than the `bound` of solution.json.

The argument has two halves. `heaviest_load` shows that solution.json meets the rules of
instance.json, and measures it. The function named in the last line shows that no solution has
every load below that bound, or with no bound, that there is no solution. It takes the proof only as
advice on where to split the solutions into cases and which numbers to try. Whatever follows from
the advice is computed here, so no advice can prove a false claim.

All arithmetic is in integers and fractions. Rows and columns count from 0.
"""

import json
import sys
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any

from cbopt.verification.checker.advice import Advice
from cbopt.verification.checker.instance import FlawError, Instance, Number, heaviest_load, need


def with_fractions(value: Any) -> Any:
    """A text such as "1/3" is a fraction, however deep it lies in a file."""
    if isinstance(value, dict):
        return {key: it if key == "problem" else with_fractions(it) for key, it in value.items()}
    if isinstance(value, list):
        return [with_fractions(each) for each in value]
    return Fraction(value) if isinstance(value, str) else value


def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    need(len(dict(pairs)) == len(pairs), "a key is given twice")
    return dict(pairs)


def proved(folder: Path, refute: Callable[[Instance, Number, Advice], None]) -> str:
    def read(name: str) -> Any:
        text = (folder / name).read_text()
        exactly: dict[str, Any] = {"parse_float": Fraction, "parse_constant": Fraction}
        return with_fractions(json.loads(text, object_pairs_hook=once_each, **exactly))

    stated, solution = read("instance.json"), read("solution.json")
    max_load, bound = stated.pop("max_load", None), solution.pop("bound", None)
    instance = Instance(stated)
    if solution["labels"]:
        bound = heaviest_load(instance, **solution)
        need(max_load is None or bound <= max_load, "the solution breaks max_load")
    elif bound is not None:
        need(max_load is not None and bound > max_load, "the bound is not above max_load")
    if bound != 0:  # no load is below 0
        if (folder / "proof.vipr").exists():
            advice = Advice([], [], (folder / "proof.vipr").read_text())
        else:
            steps, _, numbers = (folder / "proof.txt").read_text().partition("numbers")
            pairs = ([*map(int, each.split("/")), 1][:2] for each in numbers.split())
            advice = Advice([int(each) for each in steps.removeprefix("steps").split()], pairs)
        refute(instance, bound, advice)
        advice.finish()
    return str(bound) if solution["labels"] else "infeasible"


def main(refute: Callable[[Instance, Number, Advice], None]) -> None:
    getattr(sys, "set_int_max_str_digits", int)(0)  # by default, Python refuses very long numbers
    try:
        print(proved(Path(__file__).parent, refute))
    except (FlawError, ArithmeticError, LookupError, OSError, TypeError, ValueError) as error:
        sys.exit(f"NOT proved: {error}")
