"""The neighbours of `Connected` as kernels take them."""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Ints, frozen
from cbopt.control.kernels import kernel_helper
from cbopt.problem.rules import Rules


class Graph(NamedTuple):
    """The arcs from point j are those from `starts[j]` to `starts[j + 1]`."""

    starts: Ints
    tails: Ints
    heads: Ints

    @classmethod
    def of(cls, rules: Rules) -> "Graph":
        """Without the rule, it has no points."""
        if rules.pairs is None:
            return cls(*(frozen(np.zeros(size, np.int64)) for size in (1, 0, 0)))
        return cls.among(rules.pairs, rules.scope.rows)

    @classmethod
    def among(cls, pairs: Ints, count: int) -> "Graph":
        arcs = np.vstack([pairs, pairs[:, ::-1]])
        tails, heads = arcs[np.argsort(arcs[:, 0], kind="stable")].T
        starts = np.searchsorted(tails, np.arange(count + 1))
        return cls(frozen(starts), frozen(tails), frozen(heads))


@kernel_helper
def can_connect(graph: Graph, labels: Ints) -> bool:
    """Whether each group's members can still be joined, through points whose label is -1."""
    count = len(graph.starts) - 1
    if count == 0:
        return True
    reached_by, stack = np.full(count, -1), np.empty(count, np.int64)
    for first in range(count):
        group, size = labels[first], 1
        if group < 0 or reached_by[first] == group:
            continue
        for earlier in range(first):
            if labels[earlier] == group:
                return False
        reached_by[first], stack[0] = group, first
        while size:
            size -= 1
            point = stack[size]
            for arc in range(graph.starts[point], graph.starts[point + 1]):
                other = graph.heads[arc]
                if reached_by[other] != group and (labels[other] < 0 or labels[other] == group):
                    reached_by[other], stack[size], size = group, other, size + 1
    return True
