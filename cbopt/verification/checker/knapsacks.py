"""Knapsacks, by listing packings. An item is a size and a gain, and so is a packing."""

from collections.abc import Iterable, Iterator
from itertools import accumulate

Packings = list[tuple[int, int]]


def with_item(packings: Packings, item: tuple[int, int], room: int) -> Packings:
    """The packings with and without the item, by size, less those that a smaller one matches."""
    (size, gain), kept = item, [(0, -1)]
    for each in sorted(packings + [(s + size, g + gain) for s, g in packings if s + size <= room]):
        if each[1] > kept[-1][1]:
            if each[0] == kept[-1][0]:
                kept.pop()
            kept.append(each)
    return kept


def packings_of(items: Iterable[tuple[int, int]], room: int) -> Iterator[Packings]:
    """Those of no item, of the first item, of the first two, and so on."""
    return accumulate(items, lambda known, item: with_item(known, item, room), initial=[(0, 0)])


def best_of_both(left: Packings, right: Packings, room: int) -> int:
    """The most that a packing from each list gains together."""
    best, at = 0, len(right) - 1
    for size, gain in left:
        if size > room:
            break
        while size + right[at][0] > room:
            at -= 1
        best = max(best, gain + right[at][1])
    return best
