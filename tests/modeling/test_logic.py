"""Constructs, lazy rows, ranks, many solutions and ranges, against brute force."""

import itertools
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import cbopt
from cbopt import Model, ModelError

FREE = [it for it in cbopt.available_backends() if it != "glop"]
POINTS = np.array(list(itertools.product(range(-2, 4), repeat=3)))
XS, YS = [-2, 0, 1, 3], [3, -1, 2, 4]
DEFINED = {
    "abs": (lambda m, x: m.abs("y", x - 1).sum(), lambda v: abs(v - 1).sum()),
    "max": (lambda m, x: m.maximum("y", x), max),
    "min": (lambda m, x: m.minimum("y", [x, 1], axis=0).sum(), lambda v: np.minimum(v, 1).sum()),
    "line": (lambda m, x: m.piecewise("y", x, XS, YS).sum(), lambda v: np.interp(v, XS, YS).sum()),
    "nested": (lambda m, x: m.minimum("y", m.abs("z", x)), lambda v: abs(v).min()),
}


def small(seed):
    rng, model = np.random.default_rng(seed), Model()
    x, (cost, row) = model.integer("x", 3, lower=-2, upper=3), rng.integers(-3, 4, (2, 3))
    model.add(row @ x <= 2)
    return model, x, cost, POINTS[POINTS @ row <= 2]


def everywhere(model, folder):
    """The optimum on each backend, and from each kind of file."""
    for name in ("m.lp", "m.mps"):
        model.write(folder / name)
        yield Model.read(folder / name).solve().objective
    for solution in map(model.solve, FREE):
        assert solution.status == "optimal"
        yield solution.objective


@pytest.mark.parametrize("sign", [2, -2])
@pytest.mark.parametrize("kind", DEFINED)
def test_a_definition_equals_brute_force(kind, sign, tmp_path):
    (model, x, cost, points), (build, value) = small(len(kind) + sign), DEFINED[kind]
    model.minimize(cost @ x + sign * (y := build(model, x)))
    best = min(cost @ it + sign * value(it) for it in points)
    assert all(it == pytest.approx(best, abs=1e-6) for it in everywhere(model, tmp_path))
    model.minimize(cost @ x)
    for solution in map(model.solve, ("highs", "exact")):
        assert solution[y] == value(solution[x])


@pytest.mark.parametrize("seed", range(3))
def test_indicators_sets_and_semi_equal_brute_force(seed, tmp_path):
    model, x, cost, points = small(seed)
    b, s = model.binary("b"), model.integer("s", lower=2, upper=4, semi=True)
    model.add(x.sum() <= 0, when=b)
    model.add(x[0] == 1, when=1 - b)
    model.add(s >= x[1])
    model.sos("set", x, order=(order := 1 + seed % 2))
    model.minimize(cost @ x + s + b)
    best = min(
        cost @ v + s + b
        for v, b, s in itertools.product(points, (0, 1), (0, 2, 3, 4))
        if (v.sum() <= 0 if b else v[0] == 1) and s >= v[1]
        if not v.any() or np.ptp(np.flatnonzero(v)) < order
    )
    assert all(it == pytest.approx(best, abs=1e-6) for it in everywhere(model, tmp_path))


def test_a_convex_use_stays_an_lp_and_a_missing_bound_is_named():
    x = (model := Model()).continuous("x", ["a", "b"], lower=-np.inf)
    miss = model.abs("miss", x - pd.Series({"b": 5, "a": 1}))
    need = model.add(x.sum() == 2)
    model.minimize(model.piecewise("cost", model.maximum("worst", miss), [0, 1, 9], [0, 1, 25]))
    solution = model.solve()
    assert (solution.objective, solution.dual(need)) == pytest.approx((4, -1.5))
    assert solution[miss].to_dict() == pytest.approx({"a": 2, "b": 2})
    assert "worst == max(i) miss[i]" in repr(model)
    model.maximize(miss.sum())
    with pytest.raises(ModelError, match=r"miss\[a\] needs a big M, but x\[a\]"):
        model.solve()


@pytest.mark.parametrize("backend", ["highs", "scip", "exact"])
def test_a_huge_big_m_is_not_defeated(backend):
    x, b = (model := Model()).continuous("x", 2, upper=1e10), model.binary("b", 2)
    model.add(x <= 0, when=1 - b)
    model.add(x.sum() >= 1)
    model.minimize([1, 2] @ x + [100, 90] @ b)
    assert model.solve(backend).objective == 92


def test_a_conflict_shows_constructs_and_no_bound_that_only_a_big_m_needs():
    x, b = (model := Model()).continuous("x", lower=-9, upper=9), model.binary("b")
    model.add("near", model.abs("size", x) <= 2)
    model.add("high", x >= 3, when=b)
    model.add("low", x <= -3, when=1 - b)
    conflict = model.conflict()
    assert (set(conflict.constraints), conflict.bounds) == ({"near", "size", "high", "low"}, {})
    assert "size == abs(x)" in repr(conflict)
    assert "x >= 3 when b == 1" in repr(conflict)


def test_general_constraints_are_read(tmp_path):
    (path := tmp_path / "g.lp").write_text(
        "Maximize\n a + m + p\nSubject To\nBounds\n -4 <= x <= 3\nGeneral Constraints\n"
        " g: a = ABS ( x )\n h: m = MIN ( x , 2 )\n i: p = PWL ( x ) : (0, 0) (1, 3) (2, 4)\nEnd\n"
    )
    assert Model.read(path).solve().objective == pytest.approx(3 + 2 + 5)


@pytest.mark.parametrize("backend", FREE)
def test_lazy_rows_ranks_and_many_solutions(backend):
    model, x, cost, points = small(5)
    model.maximize(cost @ x, then=[-x.sum()])

    def separate(solution):
        return (x[i] + x[i - 1] <= 2 for i in range(3) if solution[x[i] + x[i - 1]] > 2)

    best = sorted((cost @ v, -v.sum()) for v in points if (v + np.roll(v, 1)).max() <= 2)[::-1]
    found = model.solutions(3, backend, lazy=separate)
    assert [(it.objective, -it[x].sum()) for it in found] == best[:3]
    assert {it.status for it in found} == {"optimal"}
    assert len(model.constraints) == 1


@pytest.mark.parametrize("backend", ["highs", "exact"])
def test_at_a_limit_only_what_was_passed_is_returned(backend):
    x = (model := Model()).integer("x", upper=10**6)
    model.maximize(x)

    def separate(solution):
        return x <= solution[x] - 1 if solution[x] > 5 else None

    cold = model.solve(backend, lazy=separate, time_limit=0.2)
    assert cold.status == "no_solution" or cold[x] <= 5 < cold.bound
    started = model.solve(backend, lazy=separate, time_limit=0.2, warm_start={x: 4})
    assert (started.objective, started.stop_reason) == (4, "time_limit")
    with pytest.raises(ModelError, match="does not break"):
        model.solve(lazy=lambda _: x >= 0)


def test_an_objective_is_held_exactly():
    x = (model := Model()).continuous("x", 2)
    model.add(1000003 * x.sum() <= 1000000)
    model.maximize(x.sum(), then=-x[0])
    assert list(model.solve("exact").exact(x)) == [0, Fraction(1000000, 1000003)]


@pytest.mark.parametrize("seed", range(6))
def test_the_basis_holds_just_inside_each_range(seed):
    rng, model = np.random.default_rng(seed), Model()
    matrix, sides, cost = rng.integers(0, 3, (4, 5)), rng.integers(2, 5, 4), rng.integers(1, 4, 5)
    x = model.continuous("x", 5, upper=2)
    model.add("room", matrix @ x + 1 <= sides)
    model.maximize(cost @ x)
    first = model.solve()
    for key, given, rates in (("room", sides, first.dual("room")), (x, cost, first[x])):
        for (at, _), end in np.ndenumerate(first.ranging(key).clip(-50, 50)):
            moved, step = model.copy(), 0.999 * (end - given[at]) * np.eye(len(given))[at]
            moved.maximize((cost + step) @ x) if key is x else moved.set_rhs(key, sides + step)
            assert moved.solve().objective == pytest.approx(first.objective + rates @ step)


def test_rows_and_axes_as_a_port_writes_them():
    x = (model := Model()).binary("x", [range(2), ["a", "b"]])
    rows = model.add(sum(x.loc[i, j] for j in "ab" if i < 2) <= 1 for i in range(3))
    model.maximize(x.sum())
    model.fix(x.loc[0], [1 + 1e-7, 1])
    assert (rows.shape, model.solve().status) == ((3,), "infeasible")
    model.unfix(x)
    assert model.solve().objective == 2
    model.add(sum([]) >= 1)
    assert model.solve().status == "infeasible"


def test_a_result_starts_a_ready_formulation():
    costs = pd.DataFrame(
        np.random.default_rng(0).integers(1, 99, (6, 3)), list("abcdef"), list("uvw")
    )
    result = cbopt.assign(costs, method="milp")
    model = cbopt.formulations.makespan(costs.iloc[::-1, ::-1])
    assert model.solve(warm_start=result).history[0].objective == result.objective
