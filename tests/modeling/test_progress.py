import io
import math
import sys

import nbformat
import pytest
from nbclient import NotebookClient

from cbopt import Model, formulations


def knapsack(rng):
    model = Model()
    x = model.binary("x", 25)
    model.add("room", rng.integers(10, 99, (3, 25)) @ x <= 500)
    model.maximize(rng.integers(10, 99, 25) @ x - 5000)
    return model


def test_a_callback_sees_values_in_the_models_own_sense(rng, monkeypatch):
    from cbopt.control import Run

    shown, show = [], Run.show
    monkeypatch.setattr(Run, "show", lambda run, *it: shown.append(it) or show(run, *it))
    steps = []
    solution = knapsack(rng).solve(progress=steps.append)
    assert steps[-1][::2] == ("optimal", solution.objective)
    on_the_way = [it for it in shown[1:-1] if math.isfinite(it[1])]
    assert on_the_way
    assert all(best <= solution.objective <= bound + 1e-6 for _, best, bound in on_the_way)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_true_ends_on_the_outcome_and_a_new_line(is_terminal, rng, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    best = knapsack(rng).solve(progress=True).objective
    assert f"optimal, best {best:g}" in stream.getvalue().splitlines()[-1]
    assert stream.getvalue().endswith("\n")
    assert ("\r" in stream.getvalue()) == is_terminal


def test_a_resumed_solve_and_a_conflict_show_progress_too(capsys):
    model = formulations.makespan([[1, 2]]).relax()
    model.solve()
    model.fix("T", 0)
    model.solve(progress=True)
    assert capsys.readouterr().err.endswith("infeasible\n")
    model.conflict(progress=True)
    assert capsys.readouterr().err.startswith("cbopt")


def test_a_notebook_shows_it_as_ordinary_output():
    code = "import cbopt; _ = cbopt.formulations.makespan([[1, 2]]).relax().solve(progress=True)"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    outputs = NotebookClient(notebook, timeout=120).execute().cells[0].outputs
    assert {output["name"] for output in outputs} == {"stdout"}
    assert "optimal" in "".join(output["text"] for output in outputs)
