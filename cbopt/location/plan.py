"""The best choice of sites and the best bound so far."""

import math
from dataclasses import dataclass, field

import numpy as np

from cbopt.certificates import Certificate
from cbopt.certificates.schedules import cost_unit, just_below
from cbopt.control import Run
from cbopt.costs import column_loads
from cbopt.status import bound_meets
from cbopt.validation import Floats, Ints, frozen


@dataclass(eq=False)
class Plan:
    costs: Floats
    k: int
    fixed: Ints
    run: Run
    sites: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    labels: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    loads: Floats = field(default_factory=lambda: np.zeros(0))
    certificate: Certificate = field(default_factory=Certificate)

    def __post_init__(self) -> None:
        self.unit = cost_unit(self.costs)

    @property
    def objective(self) -> float:
        return float(self.loads.max()) if len(self.loads) else math.inf

    @property
    def target(self) -> float:
        """The largest load that counts as beating the objective."""
        return just_below(self.objective, self.unit)

    @property
    def closed(self) -> bool:
        return bound_meets(self.objective, self.certificate.best_bound)

    def columns(self, sites: Ints) -> Floats:
        return frozen(self.costs[:, sites])

    def offer(self, sites: Ints, labels: Ints) -> None:
        loads = column_loads(self.columns(sites), labels)
        if loads.max() < self.objective:
            order = np.argsort(sites)
            self.sites, self.labels, self.loads = (
                sites[order],
                np.argsort(order)[labels],
                loads[order],
            )
            self.run.report("locating", self.objective)

    def prove(self, certificate: Certificate) -> None:
        self.certificate = self.certificate.merged(certificate)
        self.run.report("locating", lower_bound=min(self.certificate.best_bound, self.objective))

    def padded(self, sites: Ints) -> Ints:
        """Exactly k sites: the fixed ones, then `sites`, then any others."""
        candidates = np.concatenate([self.fixed, sites, np.arange(self.k)]).astype(np.int64)
        return np.array(list(dict.fromkeys(candidates.tolist()))[: self.k])
