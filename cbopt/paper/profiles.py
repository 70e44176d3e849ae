"""The enumerator's constants, and the size of the list that they give."""

import math
from dataclasses import dataclass
from typing import Any

from cbopt.errors import InputError, TooLargeError
from cbopt.problem.validation import as_count, as_real, check_choice

PROFILES = ("practical", "paper")
MAX_UNBUDGETED_TUPLES = 10**7
MAX_SAMPLE = 10**8

_RANDOM_BUDGET = 3_000
_GUIDED_MULTISET = 6  # the mean of so many points can be steered very near to any aim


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
        order: How a budget is drawn from the list. "guided" takes promising tuples first, and
            "random" follows independent paths from the root. They are the defaults of "practical"
            and of "paper".
    """

    base: str = "practical"
    N: int | None = None
    M: int | None = None
    repeats: int | None = None
    budget: float | None = None
    solver: str = "scheme"
    order: str | None = None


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
    order: str = "random"

    @property
    def core_steps(self) -> int:
        """Grid steps from the median outward, along each axis."""
        return math.ceil(1 / self.eps)

    @property
    def is_exhaustive(self) -> bool:
        return self.budget > 0 and self.log10_size <= math.log10(self.budget) + 1e-9

    @property
    def is_guided(self) -> bool:
        """A list that is tried whole needs no guide."""
        return self.order == "guided" and not self.is_exhaustive

    def meets_theorem(self, eps: float) -> bool:
        """Whether listing everything gives Theorem 1.6 for `eps`. Its proof needs accuracy eps / 3.

        Theorem 1.7 leaves its constants open, so no plan is known to meet it.
        """
        sample, multiset = _means_constants(self.k, as_real(eps, "eps", least=1e-6) / 3)
        enough = sample <= self.N and multiset <= self.M and self.repeats >= 2**self.k
        return self.p == 2 and eps <= 1 and enough and self.is_exhaustive

    @property
    def is_endless(self) -> bool:
        return self.budget == math.inf and self.log10_size > math.log10(MAX_UNBUDGETED_TUPLES)

    def check_runnable(self, *, timed: bool = False) -> None:
        if self.is_endless and not timed:
            raise TooLargeError(f"This enumeration cannot end: {self}. Give it a budget.")
        samples = self.k if self.is_guided else 1  # a guided walk holds one for each depth
        if samples * self.N + self.k * self.M > MAX_SAMPLE:
            raise TooLargeError(
                f"One sample of this enumeration cannot fit: {self}. Lower N, or raise eps."
            )

    def __str__(self) -> str:
        budget = (
            f", of which at most {self.budget:,.0f} are drawn in {self.order} order"
            if self.budget < math.inf
            else ""
        )
        return (
            f"N = {self.N:,}, M = {self.M:,} and {self.repeats:,} repeats list "
            f"10^{self.log10_size:.1f} tuples{budget}"
        )


def plan(
    k: int,
    eps: float = 0.1,
    *,
    p: float = 2,
    profile: Any = "practical",
    dimension: int = 2,
    count: int = 1000,
) -> Plan:
    """The constants of an enumeration, and log10 of its list's size.

    Args:
        k, eps, p, profile: As for `cluster`.
        dimension: Of the points. It matters only to the grids of p = 1.
        count: The number of points. It matters only to the default budget of the guided order.

    Raises:
        InputError: p is neither 1 nor 2, or a constant is out of range.
    """
    k, eps = as_count(k, "k"), as_real(eps, "eps", least=1e-6)
    if p not in (1, 2):
        raise InputError(f"The sampling enumerator is defined for p = 2 and p = 1, not {p!r}.")
    profile = profile if isinstance(profile, Profile) else Profile(base=profile)
    check_choice(profile.base, "profile", PROFILES)
    check_choice(profile.solver, "solver", ("scheme", "milp"))
    order = profile.order
    if order is None:
        order = "guided" if profile.base == "practical" else "random"
    check_choice(order, "order", ("guided", "random"))
    if profile.base == "practical" and order == "guided":
        sample, multiset = 12 * k, _GUIDED_MULTISET if p == 2 else 2
        budget = _guided_budget(k, as_count(count, "count"))
    elif profile.base == "practical":
        sample, multiset, budget = 12 * k, 2, float(_RANDOM_BUDGET)
    elif p == 2:
        (sample, multiset), budget = _means_constants(k, eps), math.inf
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
        k, eps, float(p), sample, multiset, repeats, budget, profile.solver, axes, log10_size, order
    )


def _means_constants(k: int, eps: float) -> tuple[int, int]:
    """N and M, from step 1 of Algorithm 1."""
    return _ceil(136448 * k / eps**3), _ceil(100 / eps)


def _guided_budget(k: int, count: int) -> float:
    """Each centre needs a share of changes. Few points need more of them, because each point's
    place then matters, and can afford more. A tuple costs about k x count steps, so that is capped.
    """
    return float(min(k * (60 + 40_000 // (count + 30)), max(10**9 // (k * count), 400)))


def _ceil(value: float) -> int:
    return math.ceil(value * (1 - 1e-15))
