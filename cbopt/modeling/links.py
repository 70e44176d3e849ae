"""How a block that was declared by its lengths comes by labels.

An expression that pairs such a block with a Series records that as a link. The block adopts the
labels only when a model takes the expression. Until then, and only while that expression is in use,
other operands are put in its order, so that `a @ x + b @ x` has one order. An expression that was
thrown away has no effect.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

from cbopt.errors import ModelError
from cbopt.modeling.axes import Axis, Labelling
from cbopt.problem.labels import is_default


@dataclass(eq=False)
class Link:
    axis: Axis  # which has no labels
    other: Axis  # which it met
    leader: "Link | None" = None  # the link of an earlier expression, whose order this one follows
    is_taken: bool = False  # by a model

    @classmethod
    def of(cls, axis: Axis, other: Axis) -> "Link":
        """A link that later expressions can find for as long as some expression holds it."""
        if axis.picks is not None:
            return cls(axis, other)
        ours, theirs = axis.labelling.root, other.labelling.root
        link: Link = ours.pending.setdefault(theirs, cls(axis, other))
        if theirs.labels is None:
            theirs.pending.setdefault(ours, link)
        return link


Links = frozenset[Link]
NO_LINKS: Links = frozenset()


def following(axis: Axis) -> tuple[Axis, Links]:
    """An unlabelled axis with the labels that an earlier expression has in store for it, if any."""
    waiting = [axis.labelling.root]
    for labelling in waiting if waiting[0].labels is None else ():
        for other, leader in labelling.pending.items():
            if other.root.labels is not None:
                link = Link(Axis(axis.labelling), Axis(other), leader)
                return replace(axis, labelling=other), frozenset([link])
            if other.root not in waiting:
                waiting.append(other.root)
    return axis, NO_LINKS


def check_leaders(leaders: Links) -> None:
    """Warn if an expression that no model took has decided the order of a block."""
    for leader in leaders:
        if not leader.is_taken:
            labels = leader.other.labels if leader.axis.labels is None else leader.axis.labels
            warnings.warn(
                f"A block that was declared by its lengths has the order {_listed(labels)}, from "
                "an expression that is not in the model; declare the block with an index.",
                stacklevel=1,
            )


def adopt(links: Links) -> None:
    """Give unlabelled blocks the labels that they met. A refusal changes none of them."""
    if links:
        joined, hints = settle(links)
        for labelling, root in joined.items():
            labelling._joined = root
        for labelling in joined:
            if labelling.root.labels is None:
                labelling.root.pending.update(labelling.pending)
        for link in links:
            link.is_taken = True
        for labelling, known in hints.items():
            labelling.hints = known


def settle(links: Links) -> tuple[dict[Labelling, Labelling], dict[Labelling, dict[int, Any]]]:
    """The labellings that `adopt` would join, and their hints. It refuses links that disagree."""
    joined: dict[Labelling, Labelling] = {}
    hints: dict[Labelling, dict[int, Any]] = {}

    def root(axis: Axis) -> Labelling:
        found = axis.labelling.root
        while found in joined:
            found = joined[found]
        return found

    def add_hints(labelling: Labelling, new: dict[int, Any]) -> None:
        if labelling.labels is None:
            _check_hints(known := hints.get(labelling, labelling.hints), new)
            hints[labelling] = new | known
        elif not is_default(labelling.labels):
            _check_hints(new, dict(enumerate(labelling.labels)))

    for link in sorted(links, key=lambda it: it.axis.picks is not None):
        axis, other = link.axis, link.other
        ours, theirs = root(axis), root(other)
        if axis.picks is not None:
            add_hints(ours, dict(zip(axis.positions, other.labels, strict=True)))
        elif ours is not theirs:
            old, new = (ours, theirs) if ours.gives_way_to(theirs.labels) else (theirs, ours)
            if old.gives_way_to(new.labels):
                joined[old] = new
                if known := hints.get(old, old.hints):
                    add_hints(new, known)
            elif not old.labels.equals(new.labels):
                raise _disagreement(old.labels, new.labels)
    return joined, hints


def _check_hints(old: dict[int, Any], new: dict[int, Any]) -> None:
    """Refuse labels in another order. Shifted ones may be a lag, and draw only a warning."""
    shared = sorted(old.keys() & new.keys())
    if any(old[at] != new[at] for at in shared):
        positions = {label: at for at, label in new.items()}
        moved = [positions[old[at]] for at in shared if old[at] in positions]
        if moved != sorted(moved):
            raise _disagreement([old[at] for at in shared], [new[at] for at in shared])
        warnings.warn(
            "Labels are paired by position, because a slice of the block has met other labels; "
            "pass an array to say that this is meant.",
            stacklevel=1,
        )


def _disagreement(labels: Any, others: Any) -> ModelError:
    first, second = sorted(map(_listed, (labels, others)))
    return ModelError(
        f"A block that was declared by its lengths meets the labels {first}, and also other labels "
        f"or another order: {second}. Declare the block with an index, or pass arrays to pair by "
        "position."
    )


def _listed(labels: Any) -> str:
    return ", ".join(map(repr, list(labels[:4]))) + ", ..." * (len(labels) > 4)
