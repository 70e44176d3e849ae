"""`cbopt gap FILE`: the relaxations of an instance, side by side."""

import json
import math
from pathlib import Path
from typing import Any

import click
import numpy as np

import cbopt
from cbopt.arrays import Floats
from cbopt.cli import display
from cbopt.errors import InputError
from cbopt.io.costs import read_costs
from cbopt.io.options import ReadOptions
from cbopt.io.problem_files import read_problem
from cbopt.result import plain

_TITLES = {
    "lp": "plain LP",
    "strengthened": "strengthened LP",
    "configuration": "configuration LP",
    "best": "best solution found",
}


def costs_of(
    file: str, k: int | None, sites: str | None, p: float | None, reading: ReadOptions
) -> tuple[Floats, int | None]:
    """The file's costs, and the k that was asked for or else the file's own."""
    if Path(file).suffix.lower() == ".toml":
        if sites or p is not None or reading != ReadOptions():
            raise InputError("A problem file says how its data is read, so only -k can change it.")
        problem = read_problem(file)
        for name in problem.objective:
            raise InputError(f"{Path(file).name} has {name}, which the relaxations cannot honour.")
        costs, rules = np.asarray(problem.costs), bool(problem.rules)
        own_k = None if problem.problem == "assign" else problem.k
    else:
        matrix, points = read_costs(
            file, reading, p=1 if p is None else p, sites=sites, is_held=True
        )
        costs, rules, own_k = matrix.costs, bool(matrix.rules), matrix.k
        if points and not sites and k is None and own_k is None:
            raise InputError("Say how many sites to open with -k.")
        for note in matrix.notes:
            display.say(note, aside=True)
    if rules:
        raise InputError(f"{Path(file).name} has rules, which the relaxations cannot honour.")
    return costs, own_k if k is None else k


def show_relaxations(costs: Floats, k: int | None, as_json: bool, solving: dict[str, Any]) -> None:
    values = display.watched(cbopt.relaxations, costs, k, **solving)
    unfinished, best = values.attrs["unfinished"], values["best"]
    if as_json:
        click.echo(json.dumps(plain({"k": k, **values.to_dict(), "unfinished": unfinished})))
        return
    posed = "{:,} jobs and {:,} machines" if k is None else "{:,} clients and {:,} sites, k = {}"
    display.say(posed.format(*costs.shape, k))
    rows = [
        (
            _TITLES[name],
            "at least " * (name in unfinished) + f"{value:,.7g}",
            f"{value / best:.2%}" if 0 < best < math.inf else "-",
        )
        for name, value in values.items()
    ]
    display.show_table(["", "heaviest load", "of the best"], rows)
