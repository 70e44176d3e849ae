"""The best choice of sites and the best bound so far."""

import numpy as np

from cbopt.arrays import Ints
from cbopt.assignment.ruled.incumbent import ColumnIncumbent


class SiteIncumbent(ColumnIncumbent):
    def padded(self, sites: Ints) -> Ints:
        """Exactly k sites: the fixed ones, then `sites`, then any others."""
        k = self.problem.k
        candidates = np.concatenate([self.problem.fixed, sites, np.arange(k)]).astype(np.int64)
        return np.array(list(dict.fromkeys(candidates.tolist()))[:k])
