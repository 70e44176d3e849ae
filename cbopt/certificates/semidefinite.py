"""Peng and Wei's semidefinite bound on the total cost of k means, with weights.

Let s be the roots of the weights, and C[i,j] = s[i] s[j] |x[i] - x[j]|^2 / 2. A partition is the
projection Z = the sum over its clusters A of s[A] s[A]' / |s[A]|^2, and costs <C, Z>. No entry of Z
is negative, so it costs at least <M, Z> for any M <= C. Z keeps q = s / |s| and k - 1 directions
beside it, so that is at least q'Mq plus the k - 1 least eigenvalues of M beside q.

M has a number for each pair, which is too many to store, so it is built from a few for each point.
Half a squared distance is capped at caps[i] + caps[j], and max(0, -FF') is taken off, for a thin F.
"""

import numpy as np

from cbopt.arrays import Floats

MAX_GROUP = 2_000  # points; a group takes an eigendecomposition, of nearly a second at this size
_MARGIN = 1e-11  # of a matrix's norm; rounding moves an eigenvalue by at most about 1e-16 n of it


def group_bound(points: Floats, weights: Floats, k: int, caps: Floats, factor: Floats) -> float:
    """No k centres serve these points, of positive weights, for less in total."""
    if not k < len(points) <= MAX_GROUP:
        return 0.0
    q = np.sqrt(weights / weights.sum())
    matrix = capped_costs(points, weights, caps) + np.minimum(factor @ factor.T, 0)
    along, norm = matrix @ q, abs(matrix).sum(axis=1).max()
    if not np.isfinite(norm):
        return 0.0
    # Project q out, and give it an eigenvalue above all the others.
    shift = np.outer(along - (q @ along + norm) / 2 * q, q)
    least = np.linalg.eigvalsh(matrix - shift - shift.T)[: k - 1]
    return max(float(q @ along + least.sum() - _MARGIN * k * norm), 0.0)


def capped_costs(points: Floats, weights: Floats, caps: Floats) -> Floats:
    """C under the caps, less the most that rounding can have added to an entry."""
    offsets = np.subtract(points, np.median(points, axis=0), dtype=np.float64)
    halves = np.einsum("ij,ij->i", offsets, offsets) * (0.5 - 1e-15 * (points.shape[1] + 4))
    costs = np.maximum(halves[:, None] + halves - offsets @ offsets.T, 0)
    roots = np.sqrt(weights)
    return np.asarray(np.minimum(costs, caps[:, None] + caps) * roots[:, None] * roots)
