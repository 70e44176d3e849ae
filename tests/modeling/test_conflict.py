"""A conflict is infeasible, and without any one member it is not. SciPy is the judge of both."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from cbopt import Model, ModelError, available_backends
from cbopt.backends import infeasibility
from cbopt.backends.registry import find_backend


def assert_irreducible(conflict, form, box=(-np.inf, np.inf), rows=None, columns=None):
    """For one block `rows` over one block `x`, whose members are positions unless named."""
    members = [
        ("row", rows.index(it) if rows else it) for it in conflict.constraints.get("rows", [])
    ]
    for side in ("lower", "upper"):
        members += [
            (side, columns.index(it) if columns else it)
            for it in getattr(conflict, side).get("x", [])
        ]

    def is_feasible(kept):
        chosen = [at for kind, at in kept if kind == "row"]
        bounds = {
            "lower": np.full(len(form.cost), box[0]),
            "upper": np.full(len(form.cost), box[1]),
        }
        for kind, at in kept:
            if kind != "row":
                bounds[kind][at] = getattr(form, kind)[at]
        limits = LinearConstraint(
            form.matrix[chosen], form.row_lower[chosen], form.row_upper[chosen]
        )
        found = milp(
            0 * form.cost,
            constraints=limits,
            bounds=Bounds(*bounds.values()),
            integrality=form.integer,
        )
        assert found.status in (0, 2)
        return found.status == 0

    assert conflict.is_irreducible
    assert not is_feasible(members)
    for member in members:
        assert is_feasible([other for other in members if other != member]), member


def infeasible_models(kind, count):
    rng = np.random.default_rng(3)
    while count:
        model = Model()
        if kind == "binary":
            x = model.binary("x", 6)
            model.fix(x[0], 1)
        else:
            x = getattr(model, kind)(
                "x", 6, lower=rng.integers(-2, 1, 6), upper=rng.integers(1, 4, 6)
            )
        matrix = rng.integers(-3, 4, (9, 6)) * (rng.random((9, 6)) < 0.45)
        model.add("rows", matrix @ x <= rng.integers(-2, 4, 9) + 0.5)
        model.maximize(x.sum())
        if model.solve().status == "infeasible":
            count -= 1
            yield model


@pytest.mark.parametrize(
    ("backend", "kind"),
    [
        (backend, kind)
        for backend in available_backends()
        for kind in ("continuous", "integer", "binary")
        if ("lp" if kind == "continuous" else "milp") in find_backend(backend).solves
    ],
)
def test_random_conflicts_are_irreducible_on_every_backend(backend, kind):
    for model in infeasible_models(kind, 12 if backend == "highs" else 2):
        box = (0.0, 1.0) if kind == "binary" else (-np.inf, np.inf)
        assert_irreducible(model.conflict(backend), model.compile(), box)


def test_the_search_needs_no_proposal(monkeypatch):
    monkeypatch.setattr(infeasibility.ConflictSearch, "_proposal", lambda self: None)
    for model in infeasible_models("continuous", 12):
        assert_irreducible(model.conflict(), model.compile())


def test_a_conflict_that_only_whole_numbers_cause():
    model = Model()
    x = model.binary("x", 5)
    edges = np.array([[0, 1], [1, 2], [2, 3], [1, 3], [3, 4]])
    model.add("differ", x[edges].sum(axis=1) == 1)
    assert model.relax().solve().status == "optimal"
    conflict = model.conflict()
    assert (conflict.constraints, conflict.bounds) == ({"differ": [1, 2, 3]}, {})  # the triangle
    assert "stay whole" in repr(conflict)


def test_a_conflict_speaks_in_labels():
    lanes = pd.MultiIndex.from_tuples(
        [("Bath", "v"), ("York", "v"), ("York", "w")], names=["plant", "market"]
    )
    model = Model("freight")
    ship = model.continuous("ship", lanes)
    model.add("supply", ship.sum("market") <= pd.Series({"York": 4, "Bath": 50}))
    model.add("demand", ship.sum("plant") >= pd.Series({"w": 5, "v": 1}))
    conflict = model.conflict()
    assert conflict.constraints == {"supply": ["York"], "demand": ["w"]}
    assert conflict.bounds == conflict.lower == {"ship": [("York", "v")]}
    assert repr(conflict).splitlines()[:4] == [
        "Conflict in 'freight': 2 constraints and 1 bound cannot hold together.",
        "  supply[York]  ship[York,v] + ship[York,w] <= 4",
        "  demand[w]     ship[York,w] >= 5",
        "  bound         ship[York,v] >= 0",
    ]


def test_crossed_bounds_and_an_empty_row():
    model = Model()
    x = model.integer("x", (2, 2), mask=[[True, True], [False, False]])
    model.add("each", x.sum(axis=1) >= 1)
    assert model.conflict().constraints == {"each": [1]}
    model.remove("each")
    model.set_bounds(x[0, 1], 0.2, 0.8)
    conflict = model.conflict()
    assert conflict.lower == conflict.upper == conflict.bounds == {"x": [(0, 1)]}


def test_a_large_lp_conflict_takes_a_few_solves(monkeypatch):
    model, solves, solve_form = Model(), [], infeasibility.solve_form
    x = model.continuous("x", (50, 50))
    model.add("supply", x.sum(axis=1) <= 1)
    model.add("demand", x.sum(axis=0) >= 1.01)
    monkeypatch.setattr(
        infeasibility, "solve_form", lambda *it: solves.append(1) or solve_form(*it)
    )
    conflict = model.conflict()
    assert conflict.constraints == {"supply": list(range(50)), "demand": list(range(50))}
    assert len(solves) < 5
    assert "38 more of supply" in repr(conflict)


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    model = next(infeasible_models("binary", 1))
    monkeypatch.setattr(
        infeasibility.ConflictSearch, "_proposal", lambda self: self.run.deadline.halt()
    )
    conflict = model.conflict()
    assert not conflict.is_irreducible
    assert conflict.constraints == {"rows": list(range(9))}
    assert "cut short" in repr(conflict)


def test_a_feasible_or_unbounded_model_has_none():
    model = Model()
    model.maximize(model.continuous("x"))
    with pytest.raises(ModelError, match="is feasible"):
        model.conflict()


def test_the_command_shows_a_files_conflict_in_its_own_names(cli, tmp_path):
    rows = " well: a + b <= 20\n town: a + c >= 30\n farm: b + d >= 5\n"
    (tmp_path / "net.lp").write_text(f"Minimize\n a\nSubject To\n{rows}Bounds\n c <= 2\nEnd\n")
    model = Model.read(tmp_path / "net.lp")
    assert_irreducible(
        model.conflict(), model.compile(), rows=["well", "town"], columns=list("abcd")
    )
    shown = cli("run", "net.lp").output
    assert all(text in shown for text in ("town   a + c >= 30", "bound  c <= 2"))
    assert "farm" not in shown
