"""Costs with the user's own ids, and what an absent cost means."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.io.rules import Rows
from cbopt.problem.costs import cost_matrix
from cbopt.problem.rules import Rule


@dataclass(eq=False)
class Matrix:
    """Costs with the ids of their rows and columns."""

    costs: Floats
    clients: list[str]
    sites: list[str]
    notes: list[str] = field(default_factory=list)
    k: int | None = None  # where the file states one
    places: Floats | None = None  # the sites' coordinates, where they have any
    formula: str = "the file's costs"
    distances: Floats | None = None  # where the costs are not just these
    rows: Rows | None = None
    site_rows: Rows | None = None  # where the sites have a table
    rules: list[Rule] = field(default_factory=list)

    def named_costs(self) -> Any:
        """Under rules, a frame, so that what is said of a client or a site uses its id."""
        if not self.rules:
            return self.costs
        import pandas as pd

        return pd.DataFrame(self.costs, self.clients, self.sites, copy=False)

    @classmethod
    def numbered(cls, costs: Floats, first: int, note: str, k: int | None = None) -> "Matrix":
        clients, sites = ([str(first + at) for at in range(count)] for count in costs.shape)
        return cls(costs, clients, sites, [note], k)

    def columns_of(self, names: list[str]) -> list[int]:
        for name in (names := [name.strip() for name in names]):
            if (count := self.sites.count(name)) != 1:
                raise InputError(
                    f"{name!r} names {count} sites, not one; the ids are like {self.sites[0]!r}."
                )
        return [self.sites.index(name) for name in names]


def weighted(matrix: Matrix, p: float, weights: Floats | None, column: str | None) -> Matrix:
    """weight x cost^p."""
    if (stranded := np.isinf(matrix.costs).all(axis=1)).any():
        raise InputError(
            f"{matrix.clients[np.argmax(stranded)]!r} has no allowed site or machine: every cost "
            "in its row is inf."
        )
    costs = cost_matrix(matrix.costs, p=p, metric="precomputed", weights=weights)
    distances = None if p == 1 and weights is None else matrix.costs
    return replace(matrix, costs=costs, distances=distances, formula=formula(p, "as given", column))


def formula(p: float, metric: str, weight: str | None) -> str:
    return f"p = {p:g}, distances {metric}, " + (
        f"weights from column {weight!r}" if weight else "no weights"
    )


def mirrored(costs: Floats) -> Floats:
    """Between the same places, NaN becomes the cost of the reverse, and 0 on the diagonal."""
    filled = np.where(np.isnan(costs), costs.T, costs)
    np.fill_diagonal(filled, np.nan_to_num(filled.diagonal(), nan=0.0, posinf=np.inf))
    return filled


def only_implied_are_absent(costs: Floats) -> str:
    """What is missing, if it is just the diagonal or one of each two directions; or else ""."""
    absent, off_diagonal = np.isnan(costs), ~np.eye(len(costs), dtype=bool)
    if len(costs) < 2 or absent.diagonal().any() != absent.diagonal().all():
        return ""
    if np.all((absent != absent.T)[off_diagonal]) and len(costs) > 2:
        return "Each pair is given one way only, so it costs the same both ways, and 0 to itself"
    if absent.diagonal().all() and not absent[off_diagonal].any():
        return "No place has a cost to itself, so that is 0"
    return ""
