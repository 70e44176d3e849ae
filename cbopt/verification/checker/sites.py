"""Proofs for a choice of sites. Their leaves are proofs for given machines."""

from fractions import Fraction
from itertools import accumulate

from cbopt.verification.checker.advice import ASSIGN, BRANCH, CLOSE, PACK, PRICE, SWEEP, Advice
from cbopt.verification.checker.instance import Instance, Number, Table, need, unit_of
from cbopt.verification.checker.knapsacks import Packings, packings_of
from cbopt.verification.checker.schedules import Schedules, below, in_integers

Choice = tuple[set[int], set[int]]  # the sites that must open, and those that may


def refute_sites(instance: Instance, bound: Number, advice: Advice) -> None:
    need(instance.problem == "locate", "this proof is for sites")
    Sites(*below(instance.rows, bound), instance.k).refute(instance.fixed, advice)


class Sites:
    """No k sites serve every client within the target. A case is a choice, and it is closed once
    no k sites agree with it."""

    def __init__(self, costs: Table, bound: Number, k: int) -> None:
        self.costs, self.bound, self.k = costs, bound, k
        # Where the costs have no common unit of a handy size, they are rounded down a little.
        unit = unit_of((c for row in costs for c in row), most_bits=200) or Fraction(bound, 1 << 99)
        whole, target = in_integers(costs, bound, 1 / unit)
        # A further factor leaves room for prices between the units.
        self.scale, self.target = (1 << 48) / unit, target << 48
        forbidden = (self.target + 1) * k << 61  # dearer than the target, under any multipliers
        columns = zip(*whole, strict=True)
        self.by_site = [[forbidden if c is None else c << 48 for c in it] for it in columns]
        self.knapsacks: dict[int, tuple[Table, int]] = {}  # by site: its sizes, and its room

    def refute(self, fixed: set[int], advice: Advice) -> None:
        k, count, clients = self.k, len(self.by_site), len(self.costs)
        is_servable = all(any(c is not None for c in row) for row in self.costs)
        cases = [(fixed, set(range(count * is_servable)))]
        while cases:
            (must, may), step = cases.pop(), advice.index(9)
            is_closed = not (len(must) <= k <= len(may) and must <= may)
            must, may = (must, set()) if is_closed else (may if len(may) == k else must, may)
            if step == CLOSE:
                advice.need(is_closed, "a leaf is not closed: some sites are still possible")
            elif step == BRANCH:
                site = advice.index(count)
                cases += [(must, may - {site}), (must | {site}, may)]
                advice.need(len(cases) <= k + 1, "the tree is deeper than any search makes it")
            elif step == PRICE:
                cases.append(self.priced(must, may, advice.scaled(clients, self.scale)))
            elif step == PACK:
                advice.scaled(1, 0)  # the search's own target, which is of no concern here
                cases.append(self.packed(must, may, advice.proportions(clients)))
            else:
                # All sites but one are known, and these steps rule out sites as the last one.
                advice.need(step in (SWEEP, ASSIGN), "a step is not one for sites")
                kept = [advice.index(count) for _ in range(k - 1)]
                is_known = len(set(kept)) == k - 1 and set(kept) <= must
                advice.need(is_closed or is_known, "a step takes sites as open that need not be")
                if step == SWEEP:
                    ruled_out = self.swept(kept, may, advice)
                else:
                    ruled_out = {last := advice.index(count)}
                    columns = [[row[i] for i in (*kept, last)] for row in self.costs]
                    Schedules(columns, self.bound).refute(advice)
                cases.append((must, may - (ruled_out - set(kept))))

    def priced(self, must: set[int], may: set[int], prices: list[int]) -> Choice:
        """A client pays at least its price, less the discounts max(0, price - cost) of the open
        sites. The total is at most k targets, so the discounts must make up the difference."""
        discounts = {
            i: sum([u - c for u, c in zip(prices, self.by_site[i], strict=True) if u > c])
            for i in may
        }
        return self.narrowed(must, discounts, sum(prices) - self.k * self.target)

    def packed(self, must: set[int], may: set[int], prices: list[int]) -> Choice:
        """The open sites collect all the prices, and none collects more than its best knapsack."""

        def gain(site: int, roughly: bool) -> int:
            if site not in self.knapsacks:  # unrounded, or a load equal to the bound would fit
                column = [row[site] for row in self.costs]
                self.knapsacks[site] = in_integers([column], self.bound, 1 / unit_of(column))
            (sizes,), room = self.knapsacks[site]
            items = [item for item in zip(sizes, prices, strict=True) if item[0] is not None]
            return most_gain(items, room, roughly)

        total = sum(prices)
        gains = {site: gain(site, roughly=True) for site in may}
        for done, site in enumerate(sorted(may, key=lambda i: (i not in must, -gains[i]))):
            # Exact gains are slow to find, so look now and then whether the case is closed already.
            if done % self.k == 0 and not self.narrowed(must, gains, total)[1]:
                break
            gains[site] = gain(site, roughly=False)
        return self.narrowed(must, gains, total)

    def narrowed(self, must: set[int], gains: dict[int, int], wanted: int) -> Choice:
        """The open sites' gains must reach `wanted`, so the best choice has only so much to spare.
        A site stays closed, or must open, if the other way would give up more than that."""
        ranked, needed = sorted(gains.keys() - must, key=lambda i: -gains[i]), self.k - len(must)
        best, rest = ranked[:needed], ranked[needed:]
        if not gains or (spare := sum(gains[i] for i in (*must, *best)) - wanted) < 0:
            return must, set()
        forced = {i for i in best if not rest or gains[i] - gains[rest[0]] > spare}
        possible = {i for i in rest if best and gains[best[-1]] - gains[i] <= spare}
        return must | forced, must | set(best) | possible

    def swept(self, kept: list[int], may: set[int], advice: Advice) -> set[int]:
        """The last sites with which a mean of the loads is above the target, even if each client
        goes where it adds least: the plain mean, or a weighted one for sites that are listed."""

        def least(paid: list[int], site: int, factor: int) -> list[int]:
            pairs = zip(paid, self.by_site[site], strict=True)
            return [a if a < (b := factor * c) else b for a, c in pairs]

        nearest = unserved = [(self.target + 1) * self.k << 61] * len(self.costs)
        for site in kept:
            nearest = least(nearest, site, 1)
        ruled_out = {i for i in may if sum(least(nearest, i, 1)) > self.k * self.target}
        count = len(self.by_site)
        for last in [advice.index(count) for _ in range(advice.index(count + 1))]:
            paid, multipliers = unserved, advice.proportions(self.k)
            for site, multiplier in zip((*kept, last), multipliers, strict=True):
                paid = least(paid, site, multiplier)
            if sum(paid) > self.target * sum(multipliers):
                ruled_out.add(last)
        return ruled_out


def most_gain(items: Packings, room: int, roughly: bool) -> int:
    """The gain of the best packing; or more, if it is wanted roughly or is too hard to find."""
    items = sorted(items, key=lambda item: (item[0] << 128) // item[1])
    filled = list(accumulate((size for size, _ in items), initial=0))
    count = sum(each <= room for each in filled) - 1
    greedy = sum(gain for _, gain in items[:count])
    if count == len(items):
        return greedy
    # Charge for room at the gain per size of the first item left out, and multiply all by that
    # size. No packing gains more than the charge for all the room, plus every positive surplus.
    # It falls short of that ceiling by each surplus whose sign it does not follow.
    size, gain = items[count]
    surpluses = [g * size - s * gain for s, g in items]
    ceiling = gain * room + sum(each for each in surpluses if each > 0)
    if roughly:
        return ceiling // size
    slack, secured, doubtful = ceiling - greedy * size, 0, []
    for item, surplus in zip(items, surpluses, strict=True):
        if surplus > slack:
            room, secured = room - item[0], secured + item[1]
        elif surplus >= -slack:
            doubtful.append(item)
    for packings in packings_of(doubtful, room):
        if room < 0 or len(packings) > 300_000:
            return ceiling // size
    return max(greedy, secured + packings[-1][1])
