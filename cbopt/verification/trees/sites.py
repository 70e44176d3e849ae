"""No k sites serve every client with loads of `target` or less.

A further site never hurts, so exactly k open. A case is the sites that must open and those that
may, and it is closed once no k sites agree with both.
"""

import numpy as np

from cbopt.arrays import Bools, Floats, Ints, row_blocks
from cbopt.certificates.proof import Step
from cbopt.certificates.schedules import cost_unit, rounded_down
from cbopt.certificates.site_knapsacks import collectable_shares
from cbopt.verification.trees.reader import Reader
from cbopt.verification.trees.schedules import refute_schedules


def refute_sites(costs: Floats, k: int, fixed: Ints, target: float, reader: Reader) -> None:
    (clients, count), sites = costs.shape, np.arange(costs.shape[1])
    target = rounded_down(target, cost_unit(costs))
    by_site = np.ascontiguousarray(np.where(costs <= target, costs, np.inf).T)
    cases = [(np.isin(sites, fixed), np.ones(count, bool))]
    while cases:
        must, may = cases.pop()
        must = must | (may & (np.count_nonzero(may) == k))
        is_closed = not np.count_nonzero(must) <= k <= np.count_nonzero(may) or (must > may).any()
        match step := reader.step():
            case Step.BRANCH:
                site = sites == reader.index(count)
                cases += [(must, may & ~site), (must | site, may)]
                reader.check_depth(len(cases), k + 1, 2 * count)
            case Step.PRICE | Step.PACK:
                room = float(reader.numbers()) if step == Step.PACK else target
                prices = reader.numbers(clients)
                if room < target:
                    raise reader.flaw("its knapsacks are smaller than the target")
                if not is_closed:
                    gains, wanted = (
                        _knapsacks(costs.T[may], prices, room)
                        if step == Step.PACK
                        else _discounts(by_site[may], prices, k * target)
                    )
                    must, may = _narrowed(must, may, k, gains, wanted)
                cases.append((must, may))
            case Step.SWEEP | Step.ASSIGN:  # all sites but one are known, so try the last one
                kept, may = reader.indices(k - 1, count), may.copy()
                if not is_closed and (len(set(kept)) < k - 1 or not must[kept].all()):
                    raise reader.flaw("a step takes sites as open that need not be")
                if step == Step.SWEEP:
                    last = _swept(by_site, kept, may, target, reader)
                else:
                    last = reader.indices(1, count)
                    refute_schedules(costs[:, np.append(kept, last)], target, reader)
                may[last] = False
                may[kept] = not is_closed  # none of them can be the last one too
                cases.append((must, may & (not is_closed)))
            case Step.CLOSE:
                if not is_closed:
                    raise reader.flaw("a leaf is not closed: some sites are still possible")
            case _:
                raise reader.flaw("a step is not one for sites")


def _discounts(by_site: Floats, prices: Floats, total: float) -> tuple[Floats, float]:
    """Clients pay at least their prices, less the discounts max(0, price - cost) of the open
    sites. So those must bring the sum of the prices down to `total`."""
    discounts = np.maximum(prices - by_site, 0).sum(axis=1)
    return discounts, prices.sum() - total - 1e-12 * abs(prices).sum()


def _knapsacks(by_site: Floats, prices: Floats, room: float) -> tuple[Floats, float]:
    """The open sites collect all the prices, and none collects more than its best knapsack."""
    return np.array(list(collectable_shares(by_site, prices, room))), 1 - 1e-9


def _narrowed(
    must: Bools, may: Bools, k: int, possible_gains: Floats, wanted: float
) -> tuple[Bools, Bools]:
    """The gains of the open sites must reach `wanted`, which leaves only so much to spare."""
    must, may = must.copy(), may.copy()
    gains, free = np.zeros(len(may)), np.flatnonzero(may & ~must)
    gains[may] = possible_gains
    ranked, needed = free[np.argsort(-gains[free])], k - np.count_nonzero(must)
    best, rest = ranked[:needed], ranked[needed:]
    if (spare := gains[must].sum() + gains[best].sum() - wanted) < 0:
        return must, np.zeros_like(may)
    may[rest] = gains[best].min(initial=np.inf) - gains[rest] <= spare
    must[best] = gains[best] - gains[rest].max(initial=0) > spare
    return must, may


def _swept(by_site: Floats, kept: Ints, may: Bools, target: float, reader: Reader) -> Ints:
    """The last sites with which a weighted mean of the loads is above the target: the plain mean,
    or for the sites that are listed, a mean by their multipliers."""
    k, (count, clients), target = len(kept) + 1, by_site.shape, target * (1 + 1e-12)
    nearest, last = by_site[kept].min(axis=0, initial=np.inf), np.flatnonzero(may)
    refuted = [last[np.minimum(nearest, by_site[last]).sum(axis=1) > k * target]]
    listed = reader.indices(reader.index(count + 1), count)
    multipliers = np.maximum(reader.numbers(len(listed), k), 1e-300)
    multipliers = np.maximum(multipliers / multipliers.sum(axis=1, keepdims=True), 1e-300)
    for rows in row_blocks(len(listed), k * clients):
        of_kept = (multipliers[rows, :-1, None] * by_site[kept]).min(axis=1, initial=np.inf)
        of_last = multipliers[rows, -1:] * by_site[listed[rows]]
        refuted.append(listed[rows][np.minimum(of_kept, of_last).sum(axis=1) > target])
    return np.concatenate(refuted)
