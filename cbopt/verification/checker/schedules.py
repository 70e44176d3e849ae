"""Proofs for given machines. They ignore capacities and connectedness, as they may, since a rule
only takes solutions away."""

from fractions import Fraction
from math import ceil
from typing import Any

from cbopt.verification.checker.advice import BRANCH, CLOSE, LIST, PRICE, SHARE, WEIGH, Advice
from cbopt.verification.checker.instance import Instance, Number, Table, need, unit_of
from cbopt.verification.checker.knapsacks import best_of_both, packings_of

Case = list[list[int]]  # for each job, the machines that are left to it


def refute_schedules(instance: Instance, bound: Number, advice: Advice) -> None:
    need(instance.problem == "assign", "this proof is for schedules")
    Schedules(*below(instance.rows, bound)).refute(advice)


def below(costs: Table, bound: Number) -> tuple[Table, Number]:
    """Forbid the pairs that reach the bound alone. With no bound, no cost matters."""
    if bound is None:
        return [[None if c is None else 0 for c in row] for row in costs], 1
    bound = bound.numerator if bound.denominator == 1 else bound  # integers are much quicker
    return [[c if c is not None and c < bound else None for c in row] for row in costs], bound


def in_integers(costs: Table, bound: Number, scale: Fraction) -> tuple[list[list[Any]], int]:
    """The costs times `scale`, rounded down, and a target. A load below `bound` becomes a whole
    number below bound x scale, so it is at most the target. That holds for any scale, and one that
    makes every cost whole loses nothing."""
    up, down = scale.as_integer_ratio()

    def scaled(cost: Number) -> int:
        top, bottom = cost.as_integer_ratio()
        return int(top * up // (bottom * down))

    whole = [[None if c is None else scaled(c) for c in row] for row in costs]
    return whole, ceil(bound * scale) - 1


class Schedules:
    """No schedule fits the target. A case is closed once it has no schedule, and each step either
    splits a case or drops pairs that none of its schedules uses."""

    def __init__(self, costs: Table, bound: Number) -> None:
        self.scale = 1 / unit_of(c for row in costs for c in row)
        self.costs, self.target = in_integers(costs, bound, self.scale)
        self.machines = range(len(costs[0]))

    def refute(self, advice: Advice) -> None:
        jobs, count, columns = len(self.costs), len(self.machines), [*zip(*self.costs, strict=True)]
        # Machines of one kind have the same costs, and no branch has told them apart.
        kinds = [columns.index(column) for column in columns]
        cases = [([[i for i in self.machines if row[i] is not None] for row in self.costs], kinds)]
        while cases:
            case, kinds = cases.pop()
            (case, rooms), step = self.fitted(case), advice.index(9)
            if step == CLOSE:
                advice.need(not case, "a leaf is not closed: each job still has a machine")
            elif step == BRANCH:
                # The job is on no machine of this kind. Or it is on one, and since those are
                # interchangeable, it may as well be on this one.
                job, machine = advice.index(jobs), advice.index(count)
                elsewhere, here, told_apart = case.copy(), case.copy(), kinds.copy()
                if case:
                    elsewhere[job] = [i for i in case[job] if kinds[i] != kinds[machine]]
                    here[job] = [i for i in case[job] if i == machine]
                told_apart[machine] = max(kinds) + 1
                cases += [(elsewhere, kinds), (here, told_apart)]
                advice.need(len(cases) <= jobs + 1, "the tree is deeper than any search makes it")
            elif step == WEIGH:
                cases.append((self.weighed(case, advice.proportions(count)), kinds))
            elif step == PRICE:
                cases.append((self.priced(case, rooms, advice.proportions(jobs)), kinds))
            elif step == LIST:
                advice.need(not (case and self.can_all_fit(case, rooms)), "a leaf is not closed")
                cases.append(([], kinds))
            else:
                advice.need(step == SHARE, "a step is not one for schedules")
                pair = sorted({advice.index(count), advice.index(count)})
                advice.need(
                    not (case and self.can_share(case, rooms, pair)), "a leaf is not closed"
                )
                cases.append(([], kinds))

    def fitted(self, case: Case) -> tuple[Case, list[int]]:
        """A job with one machine is placed, and the others must fit the rooms that this leaves.
        The case becomes empty if it is closed."""
        while case and all(case):
            rooms = [self.target for _ in self.machines]
            for costs, left in zip(self.costs, case, strict=True):
                if len(left) == 1:
                    rooms[left[0]] -= costs[left[0]]
            if min(rooms) < 0:
                break
            fitting = [
                left if len(left) == 1 else [i for i in left if costs[i] <= rooms[i]]
                for costs, left in zip(self.costs, case, strict=True)
            ]
            if fitting == case:
                return case, rooms
            case = fitting
        return [], []

    def weighed(self, case: Case, multipliers: list[int]) -> Case:
        """A weighted mean of the loads is at most the target, which leaves only so much to spare
        beyond each job's least weighted cost."""
        paid = [{i: multipliers[i] * self.costs[j][i] for i in it} for j, it in enumerate(case)]
        least = [min(each.values()) for each in paid]
        spare = self.target * sum(multipliers) - sum(least)
        return [[i for i in it if it[i] - least[j] <= spare] for j, it in enumerate(paid)]

    def priced(self, case: Case, rooms: list[int], prices: list[int]) -> Case:
        """A schedule collects the price of each job that is not placed, and no machine collects
        more than its best knapsack. So a pair is dropped if the best knapsacks fall short once
        that machine must take the job, and every other must leave it."""
        free = [j for j, left in enumerate(case) if len(left) > 1]
        spare, knapsacks = -sum(prices[j] for j in free), []
        for i, room in enumerate(rooms):
            jobs = [j for j in free if i in case[j]]
            # Sizes that are rounded down to any grid still fit, so the choice is only about speed.
            # A large room gets some thousands of cells. Each is a power of two in the costs' own
            # unit, and so divides the search's cell: whatever that refuted is refuted here.
            cell = Fraction(room, 3000) / self.scale
            cell = Fraction(2) ** (cell.numerator.bit_length() - cell.denominator.bit_length())
            up, down = (1, 1) if room <= 20_000 else (cell * self.scale).as_integer_ratio()
            items = [(self.costs[j][i] * down // up, prices[j]) for j in jobs]
            room = room * down // up
            knapsacks.append((jobs, items, room, before := list(packings_of(items, room))))
            spare += before[-1][-1][1]
        if spare < 0:
            return []
        taking, leaving = {}, {}  # what a machine's best knapsack loses by that
        for i, (jobs, items, room, before) in enumerate(knapsacks):
            best, after = before[-1][-1][1], list(packings_of(items[::-1], room))
            for at, (job, (size, price)) in enumerate(zip(jobs, items, strict=True)):
                others = before[at], after[-2 - at]
                taking[job, i] = best - price - best_of_both(*others, room - size)
                # If a best packing leaves the job already, nothing is lost by having to.
                leaving[job, i] = 0 if taking[job, i] else best - best_of_both(*others, room)
        case = case.copy()
        for j in free:
            all_leave = sum(leaving[j, i] for i in case[j])
            case[j] = [i for i in case[j] if all_leave - leaving[j, i] + taking[j, i] <= spare]
        return case

    def can_share(self, case: Case, rooms: list[int], pair: list[int]) -> bool:
        """Whether two machines can share the jobs that are left to just them: the first packs
        those that relieve the second most."""
        one, other = pair[0], pair[-1]
        shared = [self.costs[j] for j, left in enumerate(case) if left == [one, other]]
        need(len(shared) <= 32, "two machines share more jobs than any search lets them")
        items = [(costs[one], costs[other]) for costs in shared]
        (*_, left), (*_, right) = (packings_of(items[at::2], rooms[one]) for at in (0, 1))
        relief = best_of_both(left, right, rooms[one])
        return bool(sum(gain for _, gain in items) - relief <= rooms[other])

    def can_all_fit(self, case: Case, rooms: list[int]) -> bool:
        """Fill the machines in turn. For each set of the jobs that are not placed, keep the least
        load on this machine with which the machines so far can take just that set."""
        free = [j for j, left in enumerate(case) if len(left) > 1]
        need(len(free) <= 18, "it lists more jobs than any search does")
        taken = {0: 0}  # a set has a bit for each job
        for i, room in enumerate(rooms):
            for bit, cost in (
                (1 << at, self.costs[j][i]) for at, j in enumerate(free) if i in case[j]
            ):
                for jobs, load in [it for it in taken.items() if it[1] + cost <= room]:
                    if not jobs & bit and load + cost < taken.get(jobs | bit, room + 1):
                        taken[jobs | bit] = load + cost
            # The other jobs must fit in the later rooms together, each at its least cost there.
            room = sum(rooms[i + 1 :])
            later = [[self.costs[j][m] for m in case[j] if m > i] for j in free]
            least = [(1 << at, min(costs, default=room + 1)) for at, costs in enumerate(later)]
            taken = {it: 0 for it in taken if sum([c for bit, c in least if not it & bit]) <= room}
        return bool(taken)
