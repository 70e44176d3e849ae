"""The exact solver against brute force in rationals. Every certificate is checked too."""

import math
import os
import pickle
import random
from dataclasses import replace
from fractions import Fraction
from itertools import combinations, count, product

import pytest
from vipr_checker import InvalidProofError, check, check_against

from cbopt import BackendError
from cbopt.backends import Claim, Settings
from cbopt.backends.exact import RationalForm, solve_exactly

SEEDS = range(int(os.environ.get("CBOPT_EXACT_SEEDS", 25)))
SCALES = [0, 10**6, 2**53, 2**70, Fraction(1, 3)]


def proved(form, sign=1, start=None, **settings):
    """The answer, once its certificate is found to state the same of the same model."""
    answer = solve_exactly(form, Settings(sign=sign, **settings), start)
    stated = check_against(answer.vipr(), form, sign)
    if answer.claim is Claim.INFEASIBLE:
        assert (stated.claim, answer.bound) == ("infeas", math.inf)
    else:
        objective = math.inf if answer.values is None else answer.objective
        assert stated.claim[::sign] == (sign * answer.bound, sign * objective)
    return answer


def assert_optimum(answer, best):
    assert (answer.claim, answer.bound) == (
        Claim.INFEASIBLE if best == math.inf else Claim.SOLVED,
        best,
    )
    assert answer.objective == (None if best == math.inf else best)


def schedule(costs, whole_goal=False, sizes=None, room=None):
    """The makespan model. The goal is the last variable."""
    jobs, machines = range(len(costs)), range(len(costs[0]))
    goal = len(jobs) * len(machines)
    rows = [{j * len(machines) + i: 1 for i in machines} for j in jobs]
    rows += [{j * len(machines) + i: costs[j][i] for j in jobs} | {goal: -1} for i in machines]
    upper = [1] * len(jobs) + [0] * len(machines)
    if sizes:
        rows += [{j * len(machines) + i: sizes[j] for j in jobs} for i in machines]
        upper += [room] * len(machines)
    lower = [1] * len(jobs) + [None] * (len(rows) - len(jobs))
    bounds = ([0] * (goal + 1), [1] * goal + [None])
    return RationalForm([0] * goal + [1], rows, lower, upper, *bounds, [True] * goal + [whole_goal])


def generated_schedule(jobs, machines, seed):
    rng = random.Random(seed)
    return schedule([[rng.randint(1, 99) for _ in range(machines)] for _ in range(jobs)])


def generated_form(rng, scale, width, whole):
    """Three rows whose coefficients nearly tie, each met or nearly met by some point."""

    def number():
        return rng.choice([-1, 0, 1, 1]) * scale + rng.randint(-4, 4)

    rows = [{j: number() for j in range(width) if rng.random() < 0.8} for _ in range(3)]
    point, lower, upper = [rng.randint(-1, 2) for _ in range(width)], [], []
    for row in rows:
        level = sum(a * point[j] for j, a in row.items()) + Fraction(rng.randint(-2, 2), 2)
        sides = [(level, None), (None, level), (level, level), (level - 1, level + 2), (None, None)]
        least, most = rng.choices(sides, [4, 4, 1, 2, 1])[0]
        lower, upper = [*lower, least], [*upper, most]
    cost = [number() for _ in range(width)]
    if rng.random() < 0.3:
        cost = [0] * (width - 1) + [cost[-1]]
    integer, constant = [j < whole for j in range(width)], rng.choice([0, 0, -7, Fraction(1, 3)])
    return RationalForm(cost, rows, lower, upper, [-1] * width, [2] * width, integer, constant)


def brute_force(form):
    """Every integer point, beside every vertex in the last two variables if they are continuous."""
    whole, best = sum(form.integer), math.inf
    rows = [*form.rows, *({j: 1} for j in range(len(form.cost)))]
    limits = ([*form.row_lower, *form.lower], [*form.row_upper, *form.upper])
    ranges = list(zip(rows, *limits, strict=True))
    for head in product(range(-1, 3), repeat=whole):
        tails = [()]
        if whole < len(form.cost):
            lines = {
                (
                    row.get(whole, 0),
                    row.get(whole + 1, 0),
                    side - sum(row.get(j, 0) * x for j, x in enumerate(head)),
                )
                for row, *sides in ranges
                for side in sides
                if side is not None
            }
            tails = {
                (Fraction(p * d - b * q, det), Fraction(a * q - p * c, det))
                for (a, b, p), (c, d, q) in combinations(lines, 2)
                if (det := a * d - b * c)
            }
        for point in ((*head, *tail) for tail in tails):
            value = sum(a * x for a, x in zip(form.cost, point, strict=True)) + form.constant
            if value < best and all(
                (least is None or least <= level) and (most is None or level <= most)
                for row, least, most in ranges
                for level in [sum(a * point[j] for j, a in row.items())]
            ):
                best = value
    return best


def with_bounds_as_rows(form):
    width, free = len(form.cost), [None] * len(form.cost)
    return replace(
        form,
        rows=[*form.rows, *({j: 3} for j in range(width))],
        row_lower=[*form.row_lower, *[-3] * width],
        row_upper=[*form.row_upper, *[6] * width],
        lower=free,
        upper=free,
    )


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize(("width", "whole"), [(2, 0), (4, 2), (4, 4)])
def test_generated_models_with_near_ties(scale, width, whole):
    for seed in SEEDS:
        rng = random.Random(seed)
        form = generated_form(rng, scale, width, whole)
        posed = with_bounds_as_rows(form) if seed % 3 == 0 else form
        assert_optimum(proved(posed, rng.choice([1, -1])), brute_force(form))


@pytest.mark.parametrize("scale", SCALES)
def test_schedules_with_near_ties_and_capacities(scale):
    for seed in SEEDS[: len(SEEDS) // 2]:
        rng, step = random.Random(seed), 1 + seed % 3
        costs = [[scale + step * rng.randint(0, 9) for _ in range(3)] for _ in range(6)]
        sizes, room = [scale + rng.randint(1, 3) for _ in costs], 2 * scale + rng.randint(4, 6)
        best = min(
            (
                max(sum(costs[j][i] for j in group) for i, group in enumerate(groups))
                for labels in product(range(3), repeat=6)
                for groups in [[[j for j in range(6) if labels[j] == i] for i in range(3)]]
                if seed % 2 or all(sum(sizes[j] for j in group) <= room for group in groups)
            ),
            default=math.inf,
        )
        whole_goal = scale % 1 == 0 and rng.random() < 0.5
        form = schedule(costs, whole_goal, None if seed % 2 else sizes, room)
        assert_optimum(proved(form, rng.choice([1, -1])), best)


@pytest.mark.parametrize("scale", SCALES)
def test_a_continuous_maximum_or_minimum_of_whole_sums(scale):
    for seed in SEEDS[: len(SEEDS) // 2]:
        rng = random.Random(seed)
        whole, sign = generated_form(rng, scale, 3, 3), rng.choice([1, -1])
        sums = [
            {j: rng.choice([0, scale]) + 2 * rng.randint(-3, 3) for j in range(3)} for _ in "ab"
        ]
        rows = [row | {4: sign * rng.choice([1, 2, Fraction(1, 3)])} for row in [*sums, {}]]
        form = RationalForm(
            [0, 0, 0, 0, sign * rng.choice([1, Fraction(2, 7)])],
            [whole.rows[0], *rows],
            [whole.row_lower[0], *(Fraction(rng.randint(-9, 9), 4) for _ in sums), -5 * scale - 9],
            [whole.row_upper[0], None, None, rng.choice([None, 1])],
            [-1, -1, -1, 0, rng.choice([None, Fraction(-5, 3)])],
            [2, 2, 2, 0, rng.choice([None, Fraction(7, 2)])],
            [True] * 3 + [False] * 2,
            whole.constant,
        )
        assert_optimum(proved(form, rng.choice([1, -1])), brute_force(form))


def test_without_any_suggestion_exact_pivots_reach_the_same_optimum(monkeypatch):
    monkeypatch.setattr("highspy.Highs.run", lambda _: None)
    for seed in SEEDS:
        form = generated_form(random.Random(seed), 0, 4, 2)
        assert_optimum(proved(form), brute_force(form))


def test_numbers_beyond_the_range_of_floats():
    for scale in (10**400, Fraction(1, 10**400)):
        costs = [[scale * (5 + job), scale * (9 - job) + 1] for job in range(4)]
        best = max(costs[0][0] + costs[1][0], costs[2][1] + costs[3][1])
        assert_optimum(proved(schedule(costs)), best if scale > 1 else 26 * scale)


def test_every_stop_leaves_a_bound_that_is_proved():
    form = generated_schedule(14, 4, seed=1)
    best, bounds = proved(form).objective, set()
    for polls in range(0, 120, 5):
        asked = count()
        answer = proved(form, should_stop=lambda: next(asked) >= polls)  # noqa: B023
        assert answer.bound <= best <= (answer.objective or math.inf)
        assert answer.values is None or answer.bound.denominator == 1
        bounds.add(answer.bound)
    assert len(bounds) > 2


def test_a_start_is_completed_and_an_infeasible_one_is_of_no_effect():
    form = schedule([[2**70, 2**70 + 1], [2**70 + 2, 2**70 + 5]])
    for start in ([1, 0, 0, 1, 0], [1, 0, 0, 1, 2**72], [1, 1, 1, 1, 0]):
        assert_optimum(proved(form, start=start), 2**70 + 2)
    stopped = proved(form, start=[1, 0, 0, 1, 2**70 + 5], should_stop=lambda: True)
    assert (stopped.claim, stopped.objective, stopped.bound) == (Claim.LIMIT, 2**70 + 5, 0)


def test_an_unbounded_relaxation_means_unbounded_only_beside_a_solution():
    def form(parity):
        free = [None] * 3
        return RationalForm(
            [0, 0, -1], [{0: 2, 1: -2}], [parity], [parity], free, free, [True, True, False]
        )

    assert_optimum(proved(form(1)), math.inf)
    answer = solve_exactly(form(4))
    assert (answer.claim, answer.bound) == (Claim.UNBOUNDED, -math.inf)
    with pytest.raises(BackendError, match="unbounded"):
        answer.vipr()


@pytest.mark.parametrize(
    ("form", "best"),
    [
        (RationalForm([], [], [], [], [], [], [], 4), 4),
        (RationalForm([], [{}], [1], [None], [], [], []), math.inf),
        (RationalForm([0], [{0: 2}], [1], [3], [None], [None], [True]), 0),
        (RationalForm([1], [], [], [], [Fraction(1, 3)], [Fraction(2, 3)], [True]), math.inf),
        (RationalForm([1], [{0: 1}], [2], [1], [None], [None], [False]), math.inf),
        (RationalForm([3, 0], [], [], [], [Fraction(1, 2), 0], [None, 1], [False, True]), 1.5),
    ],
)
def test_degenerate_models(form, best):
    assert_optimum(proved(form), best)


def test_an_answer_survives_pickling_with_its_proof():
    answer = solve_exactly(generated_schedule(12, 3, seed=0))
    assert pickle.loads(pickle.dumps(answer)).vipr() == answer.vipr()


def test_the_checker_refuses_what_is_not_proved():
    form = generated_schedule(8, 3, seed=2)
    answer = solve_exactly(form)
    text, best = answer.vipr(), answer.objective
    for old, new in [
        (f"range {best} {best}", f"range {best + 1} {best + 1}"),
        (f"range {best} {best}", f"range {best - 1} {best - 1}"),
        ("row0 E 1", "row0 E 2"),
        ("INT 24\n0 ", "INT 23\n"),
        ("{ asm }", "{ lin 0 }"),
        (" { rnd ", " { lin "),
    ]:
        assert old in text
        with pytest.raises(InvalidProofError):
            check(text.replace(old, new))
    with pytest.raises(InvalidProofError, match="other rows"):
        check_against(text, generated_schedule(8, 3, seed=3))
    without_a_solution = """VER 1.1 VAR 1 x INT 1 0 OBJ min 1 0 1 CON 1 1 b G 0 1 0 1 RTP infeas
        SOL 0 DER 2 cut L -1 OBJ { sol } -1 end G 1 0 { lin 2 0 1 1 -1 } -1"""
    with pytest.raises(InvalidProofError, match="needs a solution"):
        check(without_a_solution)
