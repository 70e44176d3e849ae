"""The enumerator's constants, and the size of the list that they give."""

import math
from dataclasses import dataclass
from typing import Any

from cbopt.errors import InputError, TooLargeError
from cbopt.problem.validation import as_count, as_real, check_choice

PROFILES = ("practical", "paper")
MAX_UNBUDGETED_TUPLES = 10**7
MAX_SAMPLE = 10**8

_PRACTICAL_BUDGET = 3_000


@dataclass(frozen=True, kw_only=True)
class Profile:
    """Constants for the enumerator. Those left out come from the named `base`.

    Attributes:
        base: "practical", or "paper" for the constants of Algorithms 1 and 4.
        N: Points sampled at each node of the tree.
        M: The size of the multisets, and the copies of each earlier centre.
        repeats: Independent trees; 2^k in the paper.
        budget: The most tuples to draw; `math.inf` for all. "paper" has none.
        solver: What assigns the points to a tuple: "scheme", or "milp" on the backend.
    """

    base: str = "practical"
    N: int | None = None
    M: int | None = None
    repeats: int | None = None
    budget: float | None = None
    solver: str = "scheme"


@dataclass(frozen=True)
class Plan:
    """What an enumeration will do, known before any work."""

    k: int
    eps: float
    p: float
    N: int
    M: int
    repeats: int
    budget: float
    solver: str
    core_axes: int  # of the grid that `core` lays over a multiset; 0 for means
    log10_size: float

    @property
    def core_steps(self) -> int:
        """Grid steps from the median outward, along each axis."""
        return math.ceil(1 / self.eps)

    @property
    def is_exhaustive(self) -> bool:
        return self.budget > 0 and self.log10_size <= math.log10(self.budget) + 1e-9

    def meets_theorem(self, eps: float) -> bool:
        """Whether listing everything gives Theorem 1.6 for `eps`. Its proof needs accuracy eps / 3.

        Theorem 1.7 leaves its constants open, so no plan is known to meet it.
        """
        needed = plan(self.k, eps / 3, profile="paper")
        enough = self.N >= needed.N and self.M >= needed.M and self.repeats >= needed.repeats
        return self.p == 2 and eps <= 1 and enough and self.is_exhaustive

    @property
    def is_endless(self) -> bool:
        return self.budget == math.inf and self.log10_size > math.log10(MAX_UNBUDGETED_TUPLES)

    def check_runnable(self, *, timed: bool = False) -> None:
        if self.is_endless and not timed:
            raise TooLargeError(f"This enumeration cannot end: {self}. Give it a budget.")
        if self.N + self.k * self.M > MAX_SAMPLE:
            raise TooLargeError(
                f"One sample of this enumeration cannot fit: {self}. Lower N, or raise eps."
            )

    def __str__(self) -> str:
        budget = (
            f", of which at most {self.budget:,.0f} are drawn" if self.budget < math.inf else ""
        )
        return (
            f"N = {self.N:,}, M = {self.M:,} and {self.repeats:,} repeats list "
            f"10^{self.log10_size:.1f} tuples{budget}"
        )


def plan(
    k: int, eps: float = 0.1, *, p: float = 2, profile: Any = "practical", dimension: int = 2
) -> Plan:
    """N, M and log10 of the list's size. `dimension` matters only to the grids of p = 1."""
    k, eps = as_count(k, "k"), as_real(eps, "eps", least=1e-6)
    if p not in (1, 2):
        raise InputError(f"The sampling enumerator is defined for p = 2 and p = 1, not {p!r}.")
    profile = profile if isinstance(profile, Profile) else Profile(base=profile)
    check_choice(profile.base, "profile", PROFILES)
    check_choice(profile.solver, "solver", ("scheme", "milp"))
    if profile.base == "practical":
        sample, multiset, budget = 12 * k, 2, float(_PRACTICAL_BUDGET)
    elif p == 2:
        sample, multiset, budget = _ceil(136448 * k / eps**3), _ceil(100 / eps), math.inf
    else:  # the paper's alpha and beta are only "large enough"; 1 gives the least that they mean
        sample, multiset, budget = _ceil(k / eps**6), _ceil(1 / eps**4), math.inf
    sample = sample if profile.N is None else as_count(profile.N, "N")
    multiset = multiset if profile.M is None else as_count(profile.M, "M")
    repeats = 2**k if profile.repeats is None else as_count(profile.repeats, "repeats")
    if profile.budget is not None:
        budget = (
            profile.budget if profile.budget == math.inf else as_count(profile.budget, "budget")
        )

    axes = min(multiset - 1, as_count(dimension, "dimension")) if p == 1 else 0
    log10_size = math.log10(repeats) + k * axes * math.log10(2 * math.ceil(1 / eps) + 1)
    for depth in range(k):
        pool = sample + depth * multiset
        log10_size += (
            math.lgamma(pool + multiset) - math.lgamma(pool) - math.lgamma(multiset + 1)
        ) / math.log(10)
    return Plan(
        k, eps, float(p), sample, multiset, repeats, budget, profile.solver, axes, log10_size
    )


def _ceil(value: float) -> int:
    return math.ceil(value * (1 - 1e-15))
