"""The search for a proof by box knapsacks: branch and price, always on the case of least bound."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.certificates import Certificate
from cbopt.certificates.box_knapsacks import MAX_POWER, Projection, Regions
from cbopt.certificates.free_centers import Room, tightest_capacity
from cbopt.clustering.bounds.blends import bulky_points
from cbopt.clustering.bounds.cases import (
    LEAST_SOFTNESS,
    Case,
    ProofBudget,
    round_count,
    trial_count,
)
from cbopt.clustering.bounds.columns import Columns
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.finishing import finish
from cbopt.control import Run
from cbopt.control.blas import one_blas_thread
from cbopt.problem import PointProblem
from cbopt.status import TOLERANCE

DEFAULT_GAP = 0.9 * TOLERANCE
DEFAULT_WORK = 1e7  # entries of knapsacks; about two seconds
_WORK_PER_SECOND = 6e6
_ROOT_WORK = 15  # in knapsacks for each trial of each round: what the first case takes
_MOST_POINTS, _MOST_COLUMNS = 5_000, 500
_MOST_PRICES = 1_000_000  # in all the cases
_ALWAYS_AXES, _MOST_AXES = 4, 10  # each axis more takes about three times the boxes
_SLIGHT_LOSS, _MOST_LOSS = 0.005, 0.1  # of the total cost, with the axes that are left out
_LEAST_PROVING_WORK = 3e6
_SPLITTING_SOFTNESS = 0.0015


class KnapsackSetup(NamedTuple):
    axes: Floats
    work: float

    @classmethod
    @one_blas_thread()
    def within(
        cls, problem: PointProblem, partition: Partition, run: Run, work: float = DEFAULT_WORK
    ) -> "KnapsackSetup | None":
        """The principal axes that hold nearly all the cost, if few do and the effort suffices.
        `work` is the effort without a time limit."""
        (count, dimension), k, p = problem.parts.shape, problem.k, problem.geometry.p
        needed = _ROOT_WORK * round_count(count, k) * trial_count(k) * count
        is_small = problem.data is not None and count <= _MOST_POINTS and dimension <= _MOST_COLUMNS
        has_one_target = problem.objective.shares is None
        if not (is_small and has_one_target and p <= MAX_POWER and partition.objective > 0):
            return None
        if needed > (_WORK_PER_SECOND * run.remaining if run.timed else work):
            return None
        points, weights = problem.points.astype(np.float64), problem.weights
        offsets = points - np.average(points, axis=0, weights=weights)
        offsets /= max(abs(offsets).max(), 1e-300)
        axes = np.linalg.eigh((offsets.T * weights) @ offsets)[1][:, ::-1]
        if dimension > _ALWAYS_AXES:
            own = (points - partition.centers[partition.parts.all_labels()]) @ axes[:, :_MOST_AXES]
            losses = 1 - weights @ np.cumsum(own**2, axis=1) ** (p / 2) / partition.loads.sum()
            if losses[-1] > _MOST_LOSS:
                return None
            axes = axes[:, : np.count_nonzero(losses[:-1] > _SLIGHT_LOSS) + 1]
        return cls(axes, np.inf if run.timed else work)


@one_blas_thread()
def by_knapsacks(
    problem: PointProblem,
    best: Partition,
    known: float,
    setup: KnapsackSetup,
    run: Run,
    gap: float = DEFAULT_GAP,
) -> tuple[Partition, Certificate]:
    """The best partition met, without regard to rules, and a proof of more than `known` if any.

    It aims at a bound within `gap` of that partition. The proof heeds the tightest capacity.
    """
    capacity = tightest_capacity(problem)
    room = None if capacity is None else Room.of(problem.rules.limits, capacity)
    projection = Projection.of(problem, setup.axes, room)
    objective = problem.loads(best.parts.all_labels(), best.centers).max()
    effort = ProofBudget(projection, run, run.rng(31), objective * (1 - gap), setup.work)
    root = _first_case(projection, best, known)
    cases, boldness = [root], 1.0
    run.report("bounding")
    while not effort.is_spent and len(cases) * len(root.prices) < _MOST_PRICES:
        case = min(cases, key=lambda each: each.bound)
        run.report("bounding", lower_bound=case.bound)
        if case.bound >= effort.goal:
            break
        last_target = case.target
        case.reprice(effort)
        # Boxes multiply as the target nears what the prices allow, so aim lower after a failure.
        aim = case.target - (1 - boldness) * max(case.target - case.bound, 0)
        has_ended = case.prove(effort, aim, max(_LEAST_PROVING_WORK, effort.work / 2))
        boldness = min(1.5 * boldness, 1.0) if has_ended else boldness / 2
        if case.bound >= effort.goal:
            case.drop_columns()
        elif _has_stalled(case, last_target, effort.goal):
            if cover := case.columns.cover(case.prices, projection.k, effort.goal, effort.rng, run):
                effort.goal = cover.loads.max() * (1 - gap)
                best = _better(problem, best, cover.members, run)
                continue
            case.divide()
            if case.cases:
                cases = [each for each in cases if each is not case] + case.cases
                case.drop_columns()
            elif case.softness == LEAST_SOFTNESS:
                break
    certificate = _certificate(root, setup.axes)
    if room and certificate.bound:
        more = {"capacity": float(capacity or 0), "bulky": float(len(bulky_points(room)))}
        evidence = {**certificate.evidence, **more}
        certificate = Certificate("box_knapsacks_with_room", certificate.bound, evidence)
    return best, certificate


def _first_case(projection: Projection, partition: Partition, known: float) -> Case:
    """In a round cluster, a point's price is about its own cost plus the mean one."""
    whole, k = Regions.whole(projection), projection.k
    members = partition.parts.all_labels() == np.arange(k)[:, None]
    starts = projection.points[members.argmax(axis=1)]
    means = Columns.fitted(projection._replace(p=2), whole, members, starts, np.zeros(k, int))
    columns = Columns.fitted(projection, whole, members, means.centers, means.regions)
    # Where clusters are tiny beside the gaps between them, rounding leaves the columns no load.
    load = max(columns.loads.mean(), 1e-6 * partition.objective)
    masses = np.maximum(members @ projection.weights, 1e-300)
    per_point = projection.weights / np.maximum(masses[:, None], projection.weights)
    prices = (projection.sizes(columns.centers).clip(0) + load * per_point).min(axis=0)
    target = max(0.9 * load, known, 1e-3 * partition.objective)
    return Case(whole, columns, prices * (k / prices.sum()), target, known)


def _has_stalled(case: Case, last_target: float, goal: float) -> bool:
    """Whether neither better prices nor smaller boxes would close much of its gap."""
    gap = goal - case.target
    is_slow = case.target - last_target < 0.15 * gap and case.target - case.bound < 0.5 * gap
    is_settled = case.softness == LEAST_SOFTNESS or (
        case.softness <= _SPLITTING_SOFTNESS and is_slow
    )
    return is_settled and case.leaders is not None


def _better(problem: PointProblem, best: Partition, members: Bools, run: Run) -> Partition:
    if not problem.is_plain:
        return best
    found = finish(Partition.labelled(problem, members.argmax(axis=0)).recentered(run), run)
    return min(best, found, key=lambda partition: partition.objective)


def _certificate(root: Case, axes: Floats) -> Certificate:
    if (bound := _proved(root)) <= 0:
        return Certificate()
    needed = list(_needed(root, bound))
    leaves = [(case, case.refutation) for case, is_leaf in needed if is_leaf and case.refutation]
    shares = np.ones((len(leaves), root.regions.counts.sum()))
    for row, (_, refutation) in zip(shares, leaves, strict=True):
        row[: len(refutation.shares)] = refutation.shares
    evidence = {
        "axes": axes,
        "splits": np.array([(-1, -1, 0) if leaf else case.split for case, leaf in needed], float),
        "targets": np.array([refutation.target for _, refutation in leaves]),
        "prices": np.array([refutation.prices for _, refutation in leaves]),
        "shares": shares,
        "boxes": float(sum(case.boxes for case, _ in leaves)),
    }
    return Certificate("box_knapsacks", bound, evidence)


def _proved(case: Case) -> float:
    own = case.refutation.target if case.refutation else 0.0
    return float(max(own, min(map(_proved, case.cases), default=0.0)))


def _needed(case: Case, bound: float) -> Iterator[tuple[Case, bool]]:
    """The least of the tree that proves `bound`, depth first, and whether each case is a leaf."""
    is_leaf = case.refutation is not None and case.refutation.target >= bound
    yield case, is_leaf
    for each in () if is_leaf else case.cases:
        yield from _needed(each, bound)
