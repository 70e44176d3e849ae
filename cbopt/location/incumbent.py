"""The best choice of sites and the best bound so far."""

from functools import cached_property

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.assignment.matrix_incumbent import MatrixIncumbent
from cbopt.certificates.site_knapsacks import collectable_share
from cbopt.location.search.groups import Sites
from cbopt.location.search.near_groups import site_groups
from cbopt.search.groups import Groups


class SiteIncumbent(MatrixIncumbent):
    prices: Floats | None = None  # those of the price bound, once it is proved

    def collectable(self, site: int, prices: Floats, target: float) -> float:
        """The most that a site collects within `target`, and with a load that beats the best."""
        is_tied = self.exact and float(self.to_beat) <= target
        exactly = (self.exact.numbers[:, site], self.to_beat) if self.exact and is_tied else None
        return collectable_share(self.problem.costs[:, site], prices, target, exactly)

    def groups(self) -> Groups:
        sites = self.padded(self.sites)  # the fixed ones go first
        groups = site_groups(self.problem, self.shared_sites, sites, self.unit)
        groups.labels = np.argsort(sites)[self.labels]
        return groups

    @cached_property
    def shared_sites(self) -> Sites:
        return Sites.of(self.problem)

    def padded(self, sites: Ints) -> Ints:
        """Exactly k sites: the fixed ones, then `sites`, then any others."""
        k = self.problem.k
        candidates = np.concatenate([self.problem.fixed, sites, np.arange(k)]).astype(np.int64)
        return np.array(list(dict.fromkeys(candidates.tolist()))[:k])
