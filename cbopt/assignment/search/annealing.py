"""Simulated annealing over ejection chains, aimed at a makespan below the best known.

The energy is sum_i w[i] (pull * load[i] + overload[i]). Its first term keeps jobs near their
weighted-cheapest machines, which is what leaves room for the second to reach 0.

It is the annealing of `cbopt.search` for the case with no demands and no centres to move. That case
has a kernel of its own because a step then takes under half as long, which the schedules need.
"""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.assignment.incumbent import JobCore, ScheduleIncumbent, reduced_costs
from cbopt.certificates.schedules import rounded_up
from cbopt.control import Run
from cbopt.control.kernels import below, kernel, kernel_helper, must_stop, random_state
from cbopt.search.annealing import TOLERANCES

_CORE_JOBS_PER_MACHINE = 100
_LONGEST_CYCLE = 20_000_000
_COOLING = 6.0
_CHAIN_LINKS = 4


class Cycle(NamedTuple):
    """The settings of one cooling cycle. Instances differ in what they need, so they are varied."""

    heat: float = 1.0
    pull: float = 0.15
    breadth: float = 2.5  # candidate machines per job
    learning: float = 0.0  # how fast the multiplier of an overloaded machine grows
    ambition: float = 0.7  # how far from the best makespan toward the bound the target is set

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "Cycle":
        heat, pull, breadth = np.exp(rng.uniform(np.log([0.3, 0.04, 1.7]), np.log([1.5, 0.4, 9])))
        return cls(heat, pull, breadth).varied(rng)

    def varied(self, rng: np.random.Generator) -> "Cycle":
        heat, pull, breadth = np.exp(rng.normal(0, [0.35, 0.6, 0.35])) * self[:3]
        return Cycle(
            float(np.clip(heat, 0.1, 10)),
            float(np.clip(pull, 0.02, 1)),
            float(np.clip(breadth, 1.3, 12)),
            float(rng.choice([self.learning, 0.0, 0.002, 0.01])),
            float(rng.choice([self.ambition, 0.0, 0.4, 0.8])),
        )


def anneal(
    incumbent: ScheduleIncumbent, run: Run, *, steps: float = math.inf, stream: int = 0
) -> None:
    """Improve the schedule in cycles of growing length, for `steps` or until the run stops."""
    if incumbent.closed or run.stopped:
        return
    rng = run.rng(1, stream)
    machines = incumbent.problem.costs.shape[1]
    core = incumbent.core(_CORE_JOBS_PER_MACHINE * machines)
    if len(core.jobs) == 0:
        return
    multipliers = incumbent.relaxation.multipliers * machines
    regret = reduced_costs(core.costs, multipliers)
    ranked = np.sort(regret[np.isfinite(regret)])
    favoured, record, cycle, labels = Cycle(), math.inf, 0, core.all_labels[core.jobs]
    length = 20.0 * len(core.jobs)
    while steps > 0 and not incumbent.closed and not run.stopped:
        settings = favoured
        if cycle >= 2:
            settings = favoured.varied(rng) if rng.random() < 0.6 else Cycle.drawn(rng)
        # Cooling cannot change how many large jobs a machine holds, but another rounding can.
        restarts = cycle % 2 == 1
        earlier, labels = labels, _rounded_at_random(incumbent, core, rng) if restarts else labels
        goal, gap = incumbent.goal, incumbent.goal - incumbent.relaxation.bound
        cut = ranked[min(int(settings.breadth * len(labels)), len(ranked) - 1)]
        offered = (regret <= min(cut, gap * machines) + 1e-9 * gap) & (core.costs < goal)
        offered[np.arange(len(labels)), labels] = True
        best, aim = labels.copy(), goal - settings.ambition * (goal - incumbent.bound)
        temperature = settings.heat * _temperature(gap, ranked, len(labels), incumbent.unit)
        moves = _Neighbourhood.among(offered, core, multipliers)
        targets = _Targets(goal, rounded_up(aim, incumbent.unit), incumbent.unit)
        cooling = _Cooling(
            temperature, settings.pull, settings.learning, int(min(length, steps)) + 1
        )
        overload = _cool(moves, targets, cooling, labels, best, random_state(rng), run.flag)
        incumbent.offer(core.completed(best))
        if incumbent.goal < goal:
            favoured, record = settings, math.inf
        elif overload <= record:
            favoured, record = settings, overload
        else:
            record *= 1.15  # it fades, so that one lucky cycle does not fix the settings for good
            labels = earlier
        steps, cycle = steps - length, cycle + 1
        length = min(length * (1.6 if length < _LONGEST_CYCLE / 50 else 1.06), _LONGEST_CYCLE)


def _rounded_at_random(
    incumbent: ScheduleIncumbent, core: JobCore, rng: np.random.Generator
) -> Ints:
    relaxation = incumbent.relaxation
    labels, shares = relaxation.labels[core.jobs], relaxation.split_shares
    draws = shares / rng.exponential(size=shares.shape)
    labels[np.searchsorted(core.jobs, relaxation.split_jobs)] = draws.argmax(axis=1)
    return np.asarray(labels)


def _temperature(gap: float, ranked: Floats, jobs: int, unit: float) -> float:
    """Hot enough to reach a job's second choice, but not so hot that the gap is lost in noise."""
    second_choice = ranked[min(2 * jobs, len(ranked) - 1)]
    scale = min(gap, second_choice) if second_choice > 1e-3 * gap else gap
    return float(max(0.15 * scale, 0.6 * unit))


class _Neighbourhood(NamedTuple):
    """The pairs that a job may move along, grouped by job. A job without a choice has none."""

    jobs: Ints
    machines: Ints
    starts: Ints
    costs: Floats
    fixed_loads: Floats
    multipliers: Floats

    @classmethod
    def among(cls, offered: Floats, core: JobCore, multipliers: Floats) -> "_Neighbourhood":
        jobs, machines = np.nonzero(offered & (offered.sum(axis=1, keepdims=True) > 1))
        starts = np.searchsorted(jobs, np.arange(len(offered) + 1))
        return cls(jobs.copy(), machines.copy(), starts, core.costs, core.fixed_loads, multipliers)


class _Targets(NamedTuple):
    goal: float  # the makespan to beat
    aim: float  # loads above it count as overload
    unit: float


class _Cooling(NamedTuple):
    temperature: float
    pull: float
    learning: float
    steps: int


@kernel
def _cool(
    moves: _Neighbourhood,
    targets: _Targets,
    cooling: _Cooling,
    labels: Ints,
    best: Ints,
    state: Ints,
    flag: Ints,
) -> float:
    """One cycle. It leaves any better schedule in `best`, and returns the least overload seen."""
    (goal, aim, unit), (temperature, pull, learning, steps) = targets, cooling
    costs, multipliers, (jobs, machines) = moves.costs, moves.multipliers, moves.costs.shape
    loads, adapted = moves.fixed_loads.copy(), multipliers.copy()
    members, counts = np.empty((machines, jobs), np.int64), np.zeros(machines, np.int64)
    places = np.empty(jobs, np.int64)
    for job in range(jobs):
        loads[labels[job]] += costs[job, labels[job]]
        if moves.starts[job + 1] > moves.starts[job]:
            places[job] = counts[labels[job]]
            members[labels[job], places[job]] = job
            counts[labels[job]] += 1
    if len(moves.jobs) == 0:
        return np.inf
    chain, stops = np.empty(_CHAIN_LINKS + 1, np.int64), np.empty(_CHAIN_LINKS + 1, np.int64)
    least_overload, margin = np.inf, unit if unit else temperature / _COOLING
    epoch_steps = min(4 * len(moves.jobs), steps // 16 + 1)
    epochs = steps // epoch_steps

    for epoch in range(epochs):
        if must_stop(flag):
            break
        heat, target = temperature * _COOLING ** (-epoch / epochs), min(goal - margin, aim)
        _adapt(adapted, multipliers, loads, target, learning)
        for _ in range(epoch_steps):
            pick = below(state, len(moves.jobs))
            job, machine = moves.jobs[pick], moves.machines[pick]
            origin = labels[job]
            if origin == machine:
                continue
            # Each job pushes one out of the machine that it joins, until the chain ends or closes.
            allowance = heat * TOLERANCES[below(state, 1024)]
            emptied = loads[origin] - costs[job, origin]
            allowance -= _energy_change(
                adapted[origin], loads[origin] - target, -costs[job, origin], pull
            )
            chain[0], stops[0], length = job, machine, 0
            for link in range(_CHAIN_LINKS):
                multiplier, excess = adapted[machine], loads[machine] - target
                added = costs[job, machine]
                if _energy_change(multiplier, excess, added, pull) < allowance:
                    length = link + 1
                    break
                if counts[machine] == 0:
                    break
                job = chain[link + 1] = members[machine, below(state, counts[machine])]
                allowance -= _energy_change(multiplier, excess, added - costs[job, machine], pull)
                if (
                    _energy_change(adapted[origin], emptied - target, costs[job, origin], pull)
                    < allowance
                ):
                    stops[link + 1], length = origin, link + 2
                    break
                if pull * multiplier * costs[job, machine] > allowance + 2 * heat:
                    break
                choices = moves.starts[job + 1] - moves.starts[job]
                machine = stops[link + 1] = moves.machines[
                    moves.starts[job] + below(state, choices)
                ]
                revisits = machine == origin
                for earlier in range(link + 1):
                    revisits |= stops[earlier] == machine
                if revisits:
                    break
            if length == 0:
                continue

            for link in range(length):
                job, source, machine = chain[link], labels[chain[link]], stops[link]
                loads[source] -= costs[job, source]
                loads[machine] += costs[job, machine]
                counts[source] -= 1
                last = members[source, counts[source]]
                members[source, places[job]], places[last] = last, places[job]
                members[machine, counts[machine]] = job
                places[job], labels[job] = counts[machine], machine
                counts[machine] += 1
            overload, blocking = 0.0, 0
            for machine in range(machines):
                overload += max(loads[machine] - goal + margin, 0.0)
                blocking += loads[machine] >= goal * (1 - 1e-12)
            least_overload = min(least_overload, overload)
            if blocking == 0:
                goal, least_overload = 0.0, np.inf
                for machine in range(machines):
                    goal = max(goal, loads[machine])
                target = min(goal - margin, aim)
                for job in range(jobs):
                    best[job] = labels[job]
    return least_overload


@kernel_helper
def _energy_change(multiplier: float, excess: float, added: float, pull: float) -> float:
    """The change of energy when a machine that is `excess` over the target takes on `added`."""
    # The floor keeps a machine that the LP leaves slack from being overloaded for free.
    return multiplier * pull * added + max(multiplier, 0.1) * (
        max(excess + added, 0.0) - max(excess, 0.0)
    )


@kernel_helper
def _adapt(
    adapted: Floats, multipliers: Floats, loads: Floats, target: float, learning: float
) -> None:
    total = 0.0
    for machine in range(len(loads)):
        if loads[machine] > target:
            adapted[machine] *= 1 + learning
        adapted[machine] += 0.02 * learning * (multipliers[machine] - adapted[machine])
        total += adapted[machine]
    for machine in range(len(loads)):
        adapted[machine] *= len(loads) / total
