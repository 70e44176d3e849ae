"""One group's evidence for `certificates.semidefinite`, by accelerated projected gradient.

Z >= 0 becomes the penalty stiffness / 2 x |min(Z, 0)|^2, whose slope is the certificate's
max(0, -FF'). A gradient step then leads from Z to max(Z, 0) - C / stiffness, and projecting that
back needs only its leading eigenvectors. They move little, so a step refines the last ones with a
few thin matrix products, where a step of ADMM would take a whole eigendecomposition.
"""

import numpy as np

from cbopt.arrays import Array, Floats, Ints
from cbopt.control import Run

_STIFFNESS_PER_STEP = 4.0  # in mean loads; too soft a penalty is biased, too stiff a one is slow
_STIFFENING = 0.7  # the share of the effort in which it rises; the rest lets the slope settle
_RIDGE = 1e-6  # lets a basis with dependent columns be factored


def rank_for(k: int) -> int:
    """Optimal solutions have had ranks of two to four times k, with little in the last few."""
    return 2 * k + 8


def relax(costs: Floats, weights: Floats, labels: Ints, k: int, steps: int, run: Run) -> Floats:
    """The certificate's F for the matrix C, starting from a partition."""
    q, answer = np.sqrt(weights / weights.sum()), np.zeros((len(costs), rank_for(k) + 1))
    members = q[:, None] * (labels[:, None] == np.arange(k))
    members /= np.maximum(np.linalg.norm(members, axis=0), 1e-300)
    load = float(np.vdot(members, costs @ members)) / k
    if load <= 1e-12 * costs.max():  # single precision could not resolve it
        return answer
    gains = (costs / -load).astype(np.float32)
    noise = run.rng(22).normal(size=(len(q), rank_for(k) + 1 - k))
    basis = np.linalg.qr(np.column_stack([q, members[:, 1:], noise]))[0].astype(np.float32)
    factor = previous = basis[:, :k]
    moved, zeros = np.empty_like(gains), np.zeros(len(q), np.float32)
    seconds, stiffness = run.remaining, _STIFFNESS_PER_STEP
    for step in range(steps):
        if run.stopped:
            break
        if step < _STIFFENING * steps and run.remaining >= (1 - _STIFFENING) * seconds:
            stiffness += _STIFFNESS_PER_STEP
        momentum = 1 - stiffness**-0.5
        ahead = stiffness * np.hstack([(1 + momentum) * factor, -momentum * previous])
        np.matmul(ahead, np.hstack([factor, previous]).T, out=moved)
        np.maximum(moved, zeros, out=moved)
        moved += gains
        values, basis[:, 1:] = _refined(moved, basis, stiffness)
        shares = np.append(1, _capped_shares(values / stiffness, k - 1)).astype(np.float32)
        previous, factor = factor, (basis * np.sqrt(shares))[:, shares > 0]
    answer[:, : factor.shape[1]] = factor
    return np.asarray(answer * np.sqrt(stiffness * load))


def _refined(matrix: Array, basis: Array, shift: float) -> tuple[Array, Array]:
    """The leading eigenpairs beside the first column, within the span of `basis` and its image.

    The eigenvalues come raised by `shift`, so that a dependent column, which has 0, never leads.
    """
    image = matrix @ basis
    fresh = image[:, 1:] - basis @ (basis.T @ image[:, 1:])
    fresh /= np.sqrt(np.einsum("ij,ij->j", fresh, fresh)) + 1e-4 * shift
    span = np.hstack([basis, fresh])
    exact = span.astype(np.float64)
    overlaps = exact.T @ exact
    whitening = np.linalg.inv(np.linalg.cholesky(overlaps + _RIDGE * np.eye(len(overlaps))))[1:]
    within = span.T @ np.hstack([image, matrix @ fresh]) + shift * overlaps
    values, mixes = np.linalg.eigh(whitening @ within @ whitening.T)
    leading = slice(None, -basis.shape[1], -1)
    return values[leading], span @ (whitening.T @ mixes[:, leading]).astype(np.float32)


def _capped_shares(values: Array, total: int) -> Array:
    """The nearest numbers between 0 and 1 with this total: `values` less a level, clipped."""
    kinks = np.sort(np.concatenate([values, values - 1]))[::-1]
    totals = np.clip(values - kinks[:, None], 0, 1).sum(axis=1)
    return np.asarray(np.clip(values - np.interp(total, totals, kinks), 0, 1))
