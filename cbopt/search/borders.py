"""Annealing under `Connected`: points cross borders, and every group stays in one piece.

The energy is that of `annealing`, plus a tension on the length of the borders. A move is priced
first, and only one that would be taken is tested for what it cuts off.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.control.kernels import below, kernel, kernel_in_place, must_stop
from cbopt.search.annealing import (
    LARGEST_RISE,
    TOLERANCES,
    Stage,
    adapt,
    count_faults,
    record,
)
from cbopt.search.choices import LOAD, LOWER, PENALTY, PRICE, TOTAL, UPPER, pooled_excess
from cbopt.search.graph import Graph

_CHAIN_LINKS = 3
_STEPS_PER_ARC, _FEWEST_STEPS = 2, 100  # between two updates of the penalties
_HORIZON = 48  # points that are looked at, from each side, for a way round the one that leaves
_MOST_MOVED = 128  # in one step, with all that is carried along
_MOVED, _LISTED, _STRANDED, _STAMP, _CUT = range(5)

# A call would copy every array of its tuples.
_inlined = partial(kernel, _nrt=False, forceinline=True, no_cpython_wrapper=True)


class Terrain(NamedTuple):
    """What each point adds to each group. A cost of `ceiling` or more forbids the pair."""

    costs: Floats
    demands: Floats
    columns: Ints
    ceiling: float
    tension: float  # the energy of a pair of neighbours in different groups
    edge_cost: float  # what such a pair adds to a summed objective
    held: int  # a point that must stay in its group, or -1


class Walk(NamedTuple):
    """One chain's labels, and its room to work."""

    labels: Ints
    best: Ints
    ledger: Floats
    state: Ints
    flag: Ints  # to stop
    listed: Ints  # the points that may be on a border
    is_listed: Bools
    arcs: Ints  # those that cross a border, by the group that they leave
    firsts: Ints  # where each group's arcs begin
    moves: Ints  # of this step: a point, the groups that it left and joined, the edges that it cut
    marks: Ints
    queue: Ints
    ceilings: Floats  # of the penalties
    counts: Ints  # of moves, of listed points, of points in forbidden groups; last mark; cut edges

    @classmethod
    def of(cls, graph: Graph, labels: Ints, ledger: Floats, state: Ints, flag: Ints) -> "Walk":
        def numbers(*shape: int) -> Ints:
            return np.zeros(shape, np.int64)

        count = len(labels)
        return cls(
            labels,
            labels.copy(),
            ledger,
            state,
            flag,
            numbers(count),
            np.zeros(count, bool),
            numbers(len(graph.heads)),
            numbers(len(ledger) + 2),
            numbers(_MOST_MOVED + _HORIZON + _CHAIN_LINKS, 4),
            numbers(count),
            numbers(count),
            np.zeros(ledger.shape[:2]),
            numbers(5),
        )


@kernel_in_place
def anneal_borders(graph: Graph, terrain: Terrain, walk: Walk, stage: Stage, goal: float) -> float:
    """Like `anneal_stage`. It adds the totals up itself, and leaves its record in `walk.best`."""
    labels, ledger, counts, state = walk.labels, walk.ledger, walk.counts, walk.state
    _begin(graph, terrain, walk)
    k, steps = len(ledger), stage.steps
    faults = count_faults(ledger, 0, k, stage, goal) + counts[_STRANDED]
    cut = terrain.edge_cost * counts[_CUT]
    goal = record(ledger, stage, goal, faults, cut, labels, walk.best)[0]
    while steps > 0 and _list_arcs(graph, walk):
        epoch, stamp = max(_STEPS_PER_ARC * walk.firsts[k], _FEWEST_STEPS), counts[_STAMP]
        for _ in range(epoch):
            allowance = stage.temperature * TOLERANCES[below(state, 1024)]
            links = _draw_chain(graph, terrain, walk, stage.pull, allowance)
            if links and _carry_out(graph, terrain, walk, stage.pull, allowance, links):
                faults = counts[_STRANDED]
                for group in range(k):
                    faults = faults or count_faults(ledger, group, group + 1, stage, goal)
                cut = terrain.edge_cost * counts[_CUT]
                goal = record(ledger, stage, goal, faults, cut, labels, walk.best)[0]
        adapt(ledger, stage, walk.ceilings)
        searches = (counts[_STAMP] - stamp) // 2  # round a hub, one step can take many
        steps = 0 if must_stop(walk.flag) else steps - epoch - searches
    return goal


@_inlined
def _begin(graph: Graph, terrain: Terrain, walk: Walk) -> None:
    labels, ledger, counts = walk.labels, walk.ledger, walk.counts
    for group in range(len(ledger)):
        for amount in range(ledger.shape[1]):
            ledger[group, amount, TOTAL] = 0.0
            walk.ceilings[group, amount] = LARGEST_RISE * ledger[group, amount, PENALTY]
    counts[_MOVED], counts[_LISTED], counts[_STRANDED], counts[_CUT] = 0, len(labels), 0, 0
    for arc in range(len(graph.heads)):
        counts[_CUT] += labels[graph.tails[arc]] < labels[graph.heads[arc]]
    for point in range(len(labels)):
        _add(terrain, walk, 0.0, point, labels[point], 1)
        walk.listed[point], walk.is_listed[point] = point, True


@_inlined
def _list_arcs(graph: Graph, walk: Walk) -> int:
    """Sort the arcs that cross a border by group, and count them. Inner points leave the list."""
    labels, firsts, listed, kept = walk.labels, walk.firsts, walk.listed, 0
    for at in range(len(firsts)):
        firsts[at] = 0
    for at in range(walk.counts[_LISTED]):
        point, crossing = listed[at], 0
        for arc in range(graph.starts[point], graph.starts[point + 1]):
            crossing += labels[graph.heads[arc]] != labels[point]
        firsts[labels[point] + 2] += crossing
        listed[kept], walk.is_listed[point] = point, crossing > 0
        kept += crossing > 0
    for at in range(1, len(firsts)):
        firsts[at] += firsts[at - 1]
    for at in range(kept):
        point = listed[at]
        for arc in range(graph.starts[point], graph.starts[point + 1]):
            if labels[graph.heads[arc]] != labels[point]:
                walk.arcs[firsts[labels[point] + 1]] = arc
                firsts[labels[point] + 1] += 1
    walk.counts[_LISTED] = kept
    return kept


@_inlined
def _draw_chain(graph: Graph, terrain: Terrain, walk: Walk, pull: float, allowance: float) -> int:
    """Each point pushes one out of the group that it joins, until the change is within allowance.

    Returns the number of moves, or 0. They are left in `walk.moves`, and are not made.
    """
    labels, firsts, links = walk.labels, walk.firsts, 0
    low, high, group, change = 0, firsts[len(walk.ledger)], -1, 0.0
    while links == 0 and walk.counts[_MOVED] < _CHAIN_LINKS and low < high:
        arc = walk.arcs[low + below(walk.state, high - low)]
        point, target = graph.tails[arc], labels[graph.heads[arc]]
        if labels[point] == target or (group >= 0 and labels[point] != group):
            break
        change += _move(graph, terrain, walk, pull, point, target)
        links = walk.counts[_MOVED] if change < allowance else 0
        low, high, group = firsts[target], firsts[target + 1], target
    _undo(terrain, walk)
    return links


@_inlined
def _carry_out(
    graph: Graph, terrain: Terrain, walk: Walk, pull: float, allowance: float, links: int
) -> bool:
    """Make a chain's moves, each with what it cuts off, unless that costs too much or splits."""
    labels, moves, counts, change = walk.labels, walk.moves, walk.counts, 0.0
    planned = len(moves) - links
    for link in range(links):
        for column in range(3):
            moves[planned + link, column] = moves[link, column]
    for link in range(planned, len(moves)):
        point, source, target = moves[link, 0], moves[link, 1], moves[link, 2]
        if labels[point] != source or not _may_move(graph, terrain, walk, point, target):
            change = np.inf
        # The point goes first, and then each piece that it leaves behind, until one remains.
        walk.queue[0], leaving = point, 1
        while leaving and change < np.inf:
            if leaving < 0 or counts[_MOVED] >= _MOST_MOVED:
                change = np.inf
                break
            for at in range(leaving):
                change += _move(graph, terrain, walk, pull, walk.queue[at], target)
            leaving = _cut_off(graph, walk, point, source)
    for amount in range(1, walk.ledger.shape[1] if allowance == 0 else 0):
        change = np.inf if pooled_excess(walk.ledger, amount) > 0 else change  # as in `annealing`
    if not change < allowance:
        _undo(terrain, walk)
        return False
    for at in range(counts[_MOVED]):
        for arc in range(graph.starts[moves[at, 0]], graph.starts[moves[at, 0] + 1]):
            for point in (graph.tails[arc], graph.heads[arc]):
                if not walk.is_listed[point]:
                    walk.listed[counts[_LISTED]], walk.is_listed[point] = point, True
                    counts[_LISTED] += 1
    counts[_MOVED] = 0
    return True


@_inlined
def _cut_off(graph: Graph, walk: Walk, point: int, group: int) -> int:
    """What `group` has lost touch with, now that the point has left it.

    0 if its neighbours there are still joined. Or the size of a small piece, which is left in
    `walk.queue`. Or -1, if the answer lies beyond the horizon.
    """
    labels, marks, queue, heads = walk.labels, walk.marks, walk.queue, graph.heads
    around = range(graph.starts[point], graph.starts[point + 1])
    since, answer = walk.counts[_STAMP], 0
    for first in around:
        if labels[heads[first]] != group or marks[heads[first]] > since:
            continue
        walk.counts[_STAMP] += 2
        sought, seen, missing = walk.counts[_STAMP] - 1, walk.counts[_STAMP], -1
        for arc in around:
            if labels[heads[arc]] == group:
                marks[heads[arc]], missing = sought, missing + 1
        queue[0], marks[heads[first]], size, done = heads[first], seen, 1, 0
        while missing and done < size <= _HORIZON:
            for arc in range(graph.starts[queue[done]], graph.starts[queue[done] + 1]):
                other = heads[arc]
                if labels[other] == group and marks[other] != seen:
                    missing -= marks[other] == sought
                    queue[size], marks[other], size = other, seen, size + 1
            done += 1
        if missing == 0:
            return 0
        if done == size:
            return size
        answer = -1
        for arc in around:
            if marks[heads[arc]] == sought:  # a search from there may still find a small piece
                marks[heads[arc]] = since
    return answer


@_inlined
def _may_move(graph: Graph, terrain: Terrain, walk: Walk, point: int, target: int) -> bool:
    """An empty group cannot grow again, so its last point leaves only if it alone is too heavy."""
    source, touches = walk.labels[point], False
    may_leave = terrain.costs[point, terrain.columns[source]] > walk.ledger[source, LOAD, UPPER]
    for arc in range(graph.starts[point], graph.starts[point + 1]):
        touches |= walk.labels[graph.heads[arc]] == target
        may_leave |= walk.labels[graph.heads[arc]] == source
    return touches and may_leave


@_inlined
def _move(
    graph: Graph, terrain: Terrain, walk: Walk, pull: float, point: int, target: int
) -> float:
    """Move a point, and return the change of energy."""
    labels, counts, source = walk.labels, walk.counts, walk.labels[point]
    stranded, lengthening = counts[_STRANDED], 0
    change = _add(terrain, walk, pull, point, source, -1)
    change += _add(terrain, walk, pull, point, target, 1)
    for arc in range(graph.starts[point], graph.starts[point + 1]):
        beside = labels[graph.heads[arc]]
        lengthening += int(beside == source) - int(beside == target)
    at, labels[point] = counts[_MOVED], target
    walk.moves[at, 0], walk.moves[at, 1], walk.moves[at, 2] = point, source, target
    walk.moves[at, 3], counts[_CUT] = lengthening, counts[_CUT] + lengthening
    counts[_MOVED] += 1
    if point == terrain.held:
        return np.inf
    if counts[_STRANDED] != stranded:
        return np.inf if counts[_STRANDED] > stranded else -1e300
    return change + terrain.tension * lengthening


@_inlined
def _undo(terrain: Terrain, walk: Walk) -> None:
    for at in range(walk.counts[_MOVED] - 1, -1, -1):
        point, source = walk.moves[at, 0], walk.moves[at, 1]
        _add(terrain, walk, 0.0, point, walk.labels[point], -1)
        _add(terrain, walk, 0.0, point, source, 1)
        walk.labels[point] = source
        walk.counts[_CUT] -= walk.moves[at, 3]
    walk.counts[_MOVED] = 0


@_inlined
def _add(terrain: Terrain, walk: Walk, pull: float, point: int, group: int, sign: int) -> float:
    """Add a point's amounts to a group's totals, or take them off; return the change of energy."""
    ledger, demands, column, change = walk.ledger, terrain.demands, terrain.columns[group], 0.0
    cost = terrain.costs[point, column]
    if cost >= terrain.ceiling:
        walk.counts[_STRANDED] += sign
        cost = 0.0
    column = column if demands.shape[1] > 1 else 0
    for amount in range(ledger.shape[1]):
        added = sign * (cost if amount == LOAD else demands[point, column, amount - 1])
        before = ledger[group, amount, TOTAL]
        lower, upper = ledger[group, amount, LOWER], ledger[group, amount, UPPER]
        was = max(max(before - upper, lower - before), 0.0)
        now = max(max(before + added - upper, lower - before - added), 0.0)
        change += pull * ledger[group, amount, PRICE] * added
        change += ledger[group, amount, PENALTY] * (now - was)
        ledger[group, amount, TOTAL] = before + added
    return change
