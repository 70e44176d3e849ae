"""Edits, and the solves that go on from them. SciPy solves each edited LP afresh."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from cbopt import BackendError, Model, ModelError
from cbopt.backends import highs, resuming

STATUSES = {0: "optimal", 2: "infeasible", 3: "unbounded"}


class Twins:
    """A covering LP, kept both as a model and as dense arrays."""

    def __init__(self, rng):
        self.rng, self.model, self.count = rng, Model(), 0
        self.columns, self.rows = {}, {}  # name: [cost, lower, upper]; name: [side, {name: column}]
        self.sign, self.constant = 1, 0.0
        for edit in [self.add_column] * 4 + [self.add_rows] * 2:
            edit()

    def name(self):
        self.count += 1
        return f"n{self.count}"

    def pick(self, among):
        return str(self.rng.choice(list(among)))

    def coefficients(self):
        return self.rng.integers(0, 4, 3).astype(float)

    def add_column(self):
        self.columns[name := self.name()] = [self.rng.uniform(1, 5), 0.0, np.inf]
        self.model.continuous(name)
        for rows in self.rows:
            self.extend(rows, name)

    def extend(self, rows=None, name=None):
        rows, name = rows or self.pick(self.rows), name or self.pick(self.columns)
        column, terms = self.coefficients(), self.rows[rows][1]
        terms[name] = terms.get(name, 0) + column
        self.model.extend(rows, column * self.model.variables[name])

    def add_rows(self):
        terms, side = (
            {name: self.coefficients() for name in self.columns},
            self.rng.uniform(1, 9, 3),
        )
        self.rows[name := self.name()] = [side, terms]
        left = sum(column * self.model.variables[it] for it, column in terms.items())
        self.model.add(name, left + 2 >= side + 2)

    def set_rhs(self):
        side = self.rng.uniform(1, 9, 3) * 10.0 ** self.rng.choice([-4, 0, 0, 5])
        self.rows[name := self.pick(self.rows)][0] = side
        self.model.set_rhs(name, side + 2)

    def set_bounds(self):
        bounds = [self.rng.choice([0, 1, -np.inf]), self.rng.choice([1, 2, np.inf, np.inf])]
        self.columns[name := self.pick(self.columns)][1:] = bounds
        self.model.set_bounds(name, *bounds)

    def remove(self):
        among = self.rows if self.rng.random() < 0.5 else self.columns
        if len(among) > 1:
            del among[name := self.pick(among)]
            self.model.remove(name)

    def turn(self):
        self.sign, self.constant = -self.sign, self.rng.choice([0.0, 7.0])

    def solved(self):
        total = sum(it[0] * self.model.variables[name] for name, it in self.columns.items())
        state = self.model.minimize if self.sign > 0 else self.model.maximize
        state(self.sign * (total + self.constant))
        cost, lower, upper = np.array(list(self.columns.values())).T
        matrix = np.hstack(
            [[terms[name] for name in self.columns] for _, terms in self.rows.values()]
        ).T
        rows = LinearConstraint(matrix, np.concatenate([side for side, _ in self.rows.values()]))
        options = {"presolve": False}
        return self.model.solve(), milp(
            cost, constraints=rows, bounds=Bounds(lower, upper), options=options
        )


@pytest.mark.parametrize("seed", range(8))
def test_any_run_of_edits_agrees_with_a_fresh_solve(seed):
    twins = Twins(np.random.default_rng(seed))
    edits = ["add_column", "add_rows", "extend", "set_rhs", "set_bounds", "remove", "turn"]
    for _ in range(50):
        for edit in twins.rng.choice(edits, twins.rng.integers(1, 3)):
            getattr(twins, edit)()
        solution, fresh = twins.solved()
        assert solution.status == STATUSES[fresh.status]
        if fresh.status == 0:
            assert twins.sign * solution.objective == pytest.approx(fresh.fun + twins.constant)


def covering(rng, rows=60, columns=150):
    model = Model()
    x = model.continuous("x", columns)
    model.add("cover", (rng.random((rows, columns)) ** 4 + 0.001) @ x >= 1)
    model.minimize(rng.uniform(1, 2, columns) @ x)
    return model, x


@pytest.mark.parametrize("rows", [60, 210], ids=["in this process", "first in a child"])
@pytest.mark.parametrize(
    "edit",
    [
        lambda m, x, used: m.fix(x[used], 0),
        lambda m, x, used: m.set_rhs("cover", 1.01),
        lambda m, x, used: m.add("cut", x[used] <= 0),
        lambda m, x, used: m.extend("cover", 0.001 * x[used]),
        lambda m, x, used: m.remove("spare"),
        lambda m, x, used: m.extend("cover", 0.2 * m.continuous("new", upper=0.01)),
    ],
)
def test_a_solve_after_an_edit_goes_on_from_the_basis(edit, rows, rng):
    model, x = covering(rng, rows)
    model.add("spare", x.sum() <= 1000)
    values = model.solve()[x]
    edit(model, x, int(np.where(values > 0, values, np.inf).argmin()))
    warm, cold = model.solve(), model.copy().solve("glop")
    assert warm.objective == pytest.approx(cold.objective)
    assert warm.iterations <= 12
    assert model.solve().iterations == 0


@pytest.mark.parametrize("work", [400_000, 1], ids=["after a few pivots", "at once"])
def test_a_long_resumed_solve_moves_to_a_child_with_its_basis(work, rng, monkeypatch):
    monkeypatch.setattr(resuming, "_WORK_HERE", work)
    starts, solve = [], resuming.solve_in_child
    monkeypatch.setattr(
        resuming, "solve_in_child", lambda *it: starts.append(it[0].start) or solve(*it)
    )
    model, x = covering(rng, 210)
    model.fix(x[model.solve()[x].argsort()[-5:]], 0)
    assert model.solve().objective == pytest.approx(model.copy().solve("glop").objective)
    assert [start is None for start in starts] == [True, False]
    assert model.solve().iterations == 0


def test_a_resumed_answer_is_rechecked_like_any_other(rng, monkeypatch):
    model, _ = covering(rng)
    before = model.solve().objective
    monkeypatch.setattr(resuming, "_change_vectors", lambda *_: None)  # HiGHS misses the edit
    model.set_rhs("cover", 2)
    assert model.solve().objective == pytest.approx(2 * before)


def test_a_number_that_highs_would_misread_is_refused_after_an_edit_too(rng):
    model, x = covering(rng)
    model.solve()
    model.set_bounds(x[0], upper=1e300)
    with pytest.raises(BackendError, match="orders of magnitude"):
        model.solve()


def test_resuming_leaves_the_callers_own_highs_its_threads(rng):
    model, _ = covering(rng)

    def alternate():
        model.solve(), model.solve()
        own = highs.quiet_highs()
        highs.load(own, model.compile())
        own.setOptionValue("threads", 2)
        return own.run().name, model.solve().status

    with ThreadPoolExecutor(1) as unused_thread:
        assert unused_thread.submit(alternate).result() == ("kOk", "optimal")


@pytest.fixture
def shop():
    goods = pd.Index(["tea", "jam", "oil"], name="good")
    model = Model()
    buy = model.continuous("buy", goods, upper=9)
    model.add("need", buy + 1 >= pd.Series({"oil": 4, "tea": 2, "jam": 3}))
    model.minimize(pd.Series({"jam": 10, "oil": 100, "tea": 1}) @ buy)
    return model, buy


def test_edits_follow_labels(shop):
    model, buy = shop
    need = model.constraints["need"]
    model.set_rhs("need", pd.Series({"jam": 6, "oil": 1, "tea": 8}))
    model.fix(buy.loc[["oil", "tea"]], pd.Series({"tea": 8, "oil": 2}))
    gift = model.continuous("gift", upper=1)
    model.extend(need, pd.Series({"oil": 0, "tea": 0, "jam": 3}) * gift + 1)
    solution = model.solve()
    assert solution[buy].to_dict() == {"tea": 8, "jam": 1, "oil": 2}
    assert solution.slack(need).to_dict() == {"tea": 2, "jam": 0, "oil": 3}
    assert solution.dual(need)["jam"] == 10


def test_copies_and_earlier_solutions_never_see_an_edit(shop):
    model, buy = shop
    twin, earlier = model.copy(), model.solve()
    model.set_bounds(buy, lower=5)
    model.set_rhs("need", 7)
    model.extend("need", model.continuous("free"))
    assert model.solve().objective == 555
    model.remove("need")
    model.remove(buy)
    assert model.solve(warm_start=earlier).objective == 0
    for solution in (earlier, twin.solve()):
        assert (solution.objective, solution[buy].tolist()) == (321, [1, 2, 3])
        assert solution.dual("need").tolist() == [1, 10, 100]
        assert not solution.slack("need").any()


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda m, x: m.set_bounds(x), "needs lower="),
        (lambda m, x: m.set_bounds(x, lower=5, upper=[1, np.nan, 1]), r"NaN.* at \[jam\]"),
        (lambda m, x: m.set_bounds(2 * x, upper=1), "no selection"),
        (lambda m, x: m.fix(x.sum(), 1), "no selection"),
        (lambda m, x: m.fix(x[[0, 0]], [1, 2]), "twice"),
        (lambda m, x: m.fix(x, np.inf), "infinite"),
        (lambda m, x: m.fix(x, pd.Series({"tea": 1})), "lacks the label 'jam'"),
        (lambda m, x: m.fix(Model().binary("z"), 1), "another model"),
        (lambda m, x: m.fix("flag", 2), "is binary"),
        (lambda m, x: m.fix("gaps", [1, 1]), "No variable exists"),
        (lambda m, x: m.fix(m.variables["gaps"][1], 1), "No variable exists"),
        (lambda m, x: m.set_rhs("need", [1, 2]), "broadcast"),
        (lambda m, x: m.set_rhs("need", np.nan), "NaN"),
        (lambda m, x: m.set_rhs("need", np.inf), "can meet"),
        (lambda m, x: m.set_rhs("need", x), "must be numbers"),
        (lambda m, x: m.set_rhs("nede", 1), "no constraint block 'nede'"),
        (lambda m, x: m.extend("need", 3), "set_rhs changes constants"),
        (lambda m, x: m.extend("need", np.ones((2, 3)) * x), "must broadcast"),
        (lambda m, x: m.extend("need", x.loc[["tea", "jam"]]), "lacks the label 'oil'"),
        (lambda m, x: m.remove(x[0]), "whole block"),
    ],
)
def test_a_refused_edit_changes_nothing(misuse, message, shop):
    model, buy = shop
    model.binary("flag")
    model.continuous("gaps", 2, mask=[True, False])
    before = repr(model), repr(vars(model.compile()))
    with pytest.raises(ModelError, match=message):
        misuse(model, buy)
    assert (repr(model), repr(vars(model.compile()))) == before


def test_a_files_rows_and_variables_are_edited_by_their_own_names(tmp_path):
    text = "Maximize\n a + 2 b\nSubject To\n both: a + b <= 4\n floor: a >= 1\n top: b <= 2\nEnd\n"
    (tmp_path / "model.lp").write_text(text)
    model, found = Model.read(tmp_path / "model.lp"), []
    for edit in (
        lambda: model.remove("floor"),
        lambda: model.set_rhs("top", 5),
        lambda: model.set_bounds("b", upper=3),
        lambda: model.extend("both", model.variables["x"][1]),
    ):
        edit()
        found.append(model.solve().objective)
    assert found == [6, 8, 7, 4]
    assert model.solve().slack("both") == 0
