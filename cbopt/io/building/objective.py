"""What is made least, from its flags: `then`, `slack`, `max_load` and `shares`."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from cbopt.errors import InputError
from cbopt.io.building.rules import Costs, as_distance
from cbopt.io.formats.quantities import quantity
from cbopt.io.inference.schema import as_share, flagged_amount
from cbopt.io.source import Source
from cbopt.problem.rules import Moves, Rule, Scope


def objective_of(source: Source, costs: Costs, *, are_distances: bool) -> dict[str, Any]:
    """The arguments that flags give. Loads have a unit only if the costs `are_distances`."""
    options = source.options
    if options.then == "moves" and not options.current:
        raise InputError("--then moves needs today's plan; name its column with --current.")
    if options.then == "cut_edges" and not (options.connected or options.neighbours):
        raise InputError("--then cut_edges needs --connected or --neighbours.")
    arguments: dict[str, Any] = {"then": options.then} if options.then else {}
    if options.slack is not None:
        arguments["slack"] = as_share(options.slack, "--slack", options)
    if options.max_load is not None:
        arguments["max_load"] = _max_load(source, options.max_load, costs, are_distances)
    if options.shares is not None:
        arguments["shares"] = _shares(source, options.shares, costs)
    return arguments


def shares_by_label(shares: list[float], rules: list[Rule], k: int) -> list[float]:
    """Shares are listed as the summary lists the clusters, which under `Moves` is by name."""
    if len(shares) != k:
        raise InputError(f"--shares lists {len(shares):,} numbers, and k is {k:,}.")
    for rule in rules:
        if isinstance(rule, Moves):
            if len(today := rule.current.names) > k:
                raise InputError(
                    f"--shares cannot say whose each share is, since some of today's "
                    f"{len(today):,} groups must close; empty their cells of --current."
                )
            scope = Scope(kind="cluster", rows=len(today), columns=k, k=k, points=np.empty(0))
            names = Moves(list(today)).checked(scope).cluster_names(scope)
            return [shares[at] for at in np.argsort(listing_order(names, today))]
    return shares


def listing_order(names: Sequence[Any], today: Sequence[Any]) -> list[int]:
    """The groups by name, with "zone 2" before "zone 10". New ones with text names come last."""

    def key(at: int) -> tuple[Any, ...]:
        if not isinstance(name := names[at], str):
            return False, name
        return True, name not in today, re.sub(r"\d+", lambda it: it[0].zfill(20), name.casefold())

    return sorted(range(len(names)), key=key)


def _max_load(source: Source, given: float | str, costs: Costs, are_distances: bool) -> Any:
    amount = flagged_amount(given, "--max-load", source.options)
    if not amount.values >= 0:
        raise InputError(f"--max-load takes a number of 0 or more, such as 500, not {given!r}.")
    if amount.unit and not are_distances:
        raise InputError(
            f"Loads are weighted or powered distances here, so --max-load takes no unit: {given}."
        )
    most = as_distance(source, given, "--max-load", costs.unit) if are_distances else amount.values
    is_long = str(given).isdecimal() and most == amount.values and most >= 2**53
    return int(given) if is_long else most


def _shares(source: Source, given: str, costs: Costs) -> list[float]:
    shares = [quantity(each.strip(), ".").value for each in given.split(",")]
    if any(map(math.isnan, shares)) or (len(shares) == 1 and costs.sites):
        if costs.sites is None:
            raise InputError(
                f"--shares takes a list, such as 2,1,1, not {given!r}; only a long table, or one "
                "of sites or centres, can have a column of shares."
            )
        return list(costs.sites.limits(given, "--shares").values.tolist())
    if costs.names is not None and len(shares) != len(costs.names):
        raise InputError(
            f"--shares lists {len(shares):,} numbers, and needs one for each of the "
            f"{len(costs.names):,} sites or machines."
        )
    return shares
