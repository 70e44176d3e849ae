"""Which axis of a labelled expression each axis of another operand belongs to."""

from typing import Any, NamedTuple

from cbopt.arrays import Ints
from cbopt.errors import ModelError
from cbopt.modeling.axes import Axis, Layout, entry_labels, same_set
from cbopt.modeling.matching import Matcher, Purpose, in_level_order
from cbopt.problem.labels import is_default


class Seat(NamedTuple):
    """Where an operand's axis lies in the result, and its entry for each place; -1 for none."""

    axis: int
    order: Ints | None = None
    levels: tuple[int, ...] = ()  # of a MultiIndex, if it meets only some

    @property
    def is_spread(self) -> bool:
        """Whether it is a MultiIndex whose levels lie along several axes."""
        return self.order is not None and self.order.ndim > 1


def find_seats(host: Layout, guest: Layout, matcher: Matcher) -> list[Seat] | None:
    """A seat for each axis of the guest, by name or else by labels; None if there are not any."""
    ours: list[Any] = list(host.axes)
    theirs: list[Any] = list(guest.axes)
    if len(theirs) == 1 and (spread := _spread(host, theirs[0], matcher)) is not None:
        return [spread]
    if len(theirs) == 1 and _is_plain_column(theirs[0], ours[-1]):
        return None
    seats = [_seat_by_name(ours, axis) for axis in theirs]
    for at, axis in enumerate(theirs):
        if seats[at] is None and (fitting := _seats_by_labels(ours, seats, axis)):
            if len(fitting) > 1 and len(fitting) != seats.count(None):
                raise ModelError(
                    f"{matcher.guest_name} fits several axes of the other side; name the one that "
                    "is meant, as in series.rename_axis('name')."
                )
            seats[at] = fitting[0]
    strangers = [axis for axis, seat in zip(theirs, seats, strict=True) if seat is None]
    free = _free(ours, seats)
    are_distinct = all(axis.title for axis in [*strangers, *(ours[seat.axis] for seat in free)])
    # Sums over the heads and over the tails of arcs lie along one axis, even with no node in both.
    are_groups = all(axis.is_grouped for axis in (*ours, *theirs))
    may_multiply = matcher.purpose is Purpose.SCALE or (
        matcher.purpose is Purpose.ADD and not (matcher.is_data or are_groups)
    )
    if not (free and strangers) or (may_multiply and are_distinct):
        spare = [Seat(len(ours) + at) for at in range(len(strangers))]
    elif len(strangers) < len(theirs) and len(strangers) <= 1:
        spare = free[-1:]  # where labels that differ are refused by name
    else:
        return None
    return [seat or spare.pop(0) for seat in seats]


def _is_plain_column(guest: Axis, host: Axis) -> bool:
    """Whether the guest's labels just count the rows of the table that gave the host's tuples."""
    is_alongside = len(host.names) > 1 and len(host) == len(guest)
    return is_alongside and not guest.title and is_default(guest.labels)


def _free(axes: list[Axis], seats: list[Seat | None]) -> list[Seat]:
    return [seat for seat in _all_seats(axes) if not any(_clash(seat, it) for it in seats)]


def _all_seats(axes: list[Axis]) -> list[Seat]:
    whole = [Seat(at) for at in range(len(axes))]
    deep = [(at, len(axis.names)) for at, axis in enumerate(axes) if len(axis.names) > 1]
    return whole + [Seat(at, levels=(level,)) for at, depth in deep for level in range(depth)]


def _clash(seat: Seat, other: Seat | None) -> bool:
    if other is None or other.axis != seat.axis:
        return False
    return not (seat.levels and other.levels) or bool(set(seat.levels) & set(other.levels))


def _seat_by_name(axes: list[Axis], guest: Axis) -> Seat | None:
    wanted = guest.names
    holders = [at for at, axis in enumerate(axes) if set(wanted) <= set(axis.names)]
    if None in wanted or len(holders) != 1:
        return None
    names = axes[holders[0]].names
    levels = () if len(wanted) == len(names) else tuple(map(names.index, wanted))
    return Seat(holders[0], levels=levels)


def _seats_by_labels(axes: list[Axis], taken: list[Seat | None], guest: Axis) -> list[Seat]:
    """The seats that have the guest's labels, or failing that, some of them."""
    theirs, exact, overlapping = guest.labels, [], []
    for seat in _free(axes, taken):
        ours = labels_at(axes[seat.axis], seat.levels)
        if (
            ours is None
            or ours.nlevels != theirs.nlevels
            or not (shared := ours.isin(theirs)).any()
        ):
            continue
        overlapping.append(seat)
        is_sparse = bool(seat.levels) or axes[seat.axis].is_grouped
        if same_set(ours, theirs) or (is_sparse and shared.all()):
            exact.append(seat)
    if len(overlapping) == taken.count(None) > 1:
        return overlapping  # in order, so that a table that lacks a row is not read transposed
    return exact or overlapping[:1]


def labels_at(axis: Axis, levels: tuple[int, ...]) -> Any:
    labels = axis.labels
    if not levels:
        return labels
    labels = labels.droplevel([it for it in range(labels.nlevels) if it not in levels])
    return labels if len(levels) == 1 else labels.reorder_levels([axis.names[it] for it in levels])


def _spread(host: Layout, guest: Axis, matcher: Matcher) -> Seat | None:
    """The seat of a long Series whose levels are separate axes of the host."""
    theirs = guest.labels
    names = [[None] if axis is None else axis.names for axis in host.axes]
    singles = [at for at, own in enumerate(names) if len(own) == 1]
    named = [at for at in singles if names[at][0] in set(theirs.names) - {None}]
    covered = named if len(named) == theirs.nlevels or len(singles) < len(host.axes) else singles
    if not matcher.is_data or not 1 < theirs.nlevels == len(covered):
        return None
    shape = tuple(host.shape[at] for at in covered)
    cells = entry_labels(tuple(host.axes[at] for at in covered), shape)
    found = matcher.looked_up(cells, Axis.of(theirs, is_grouped=True))
    if (extra := ~in_level_order(theirs, cells).isin(cells)).any():
        raise ModelError(f"{matcher.guest_name} has the extra label {theirs[extra].tolist()[0]!r}.")
    lengths = [length if at in covered else 1 for at, length in enumerate(host.shape)]
    return Seat(covered[0], found.reshape(lengths))
