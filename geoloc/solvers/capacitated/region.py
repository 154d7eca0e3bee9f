"""Some rows and the sites that serve them: their flows, and the ways to move those sites."""

from dataclasses import dataclass

import numpy as np

from geoloc._clock import Deadline
from geoloc._native import kernel
from geoloc.solvers.capacitated.assignment import assign
from geoloc.solvers.capacitated.transport import transport
from geoloc.solvers.core.model import Model
from geoloc.solvers.core.side import Side, flip

_PENALTIES = 3.0 ** np.arange(-5, 8)  # on breaking a side constraint, in shares of a site's cost


@kernel
def _moved_costs(
    cost: np.ndarray, demand: np.ndarray, rows: np.ndarray, flow: np.ndarray, totals: np.ndarray
) -> None:
    """Add what each open site's flows would cost at every site."""
    for k in range(len(totals)):
        total = totals[k]
        for at in range(len(rows)):
            if flow[k, at] > 0:
                amount, line = demand[rows[at]], cost[rows[at]]
                part = flow[k, at] / amount if amount > 0 else 1.0
                for j in range(len(total)):
                    total[j] += part * line[j]


@kernel
def _relocate(
    totals: np.ndarray,
    sites: np.ndarray,
    taken: np.ndarray,
    side: Side,
    excess: np.ndarray,
    penalty: float,
) -> None:
    """Move each site to the free one where it costs least, with any violation penalised."""
    for k in range(len(sites)):
        total, best = totals[k], sites[k]
        flip(side, best, -1.0, excess)
        least = total[best] - 1e-10 * abs(total[best]) + penalty * flip(side, best, 1.0, excess)
        flip(side, best, -1.0, excess)
        for j in range(len(total)):
            if total[j] < least + 2 * penalty and not taken[j]:
                paid = total[j] + penalty * flip(side, j, 1.0, excess)
                flip(side, j, -1.0, excess)
                if paid < least:
                    best, least = j, paid
        flip(side, best, 1.0, excess)
        taken[sites[k]] = False
        sites[k], taken[best] = best, True


@kernel
def _savings(
    cost: np.ndarray,
    demand: np.ndarray,
    rows: np.ndarray,
    paid: np.ndarray,
    saving: np.ndarray,
    load: np.ndarray,
) -> None:
    """What each site would save the rows that pay more elsewhere, and the load they would bring."""
    for at in range(len(rows)):
        mine, amount, line = paid[at], demand[rows[at]], cost[rows[at]]
        for j in range(len(saving)):
            saving[j] += max(mine - line[j], 0.0)
            load[j] += amount if mine > line[j] else 0.0


@dataclass(frozen=True)
class Layout:
    """Open sites with their capacity prices, each row's main site, and the value of it all.

    ``flows`` has rows, sites and shares, if some rows are split.
    """

    sites: np.ndarray
    price: np.ndarray
    site: np.ndarray
    value: float
    flows: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None


@dataclass(frozen=True)
class Split:
    """Sites with the best split flows for some rows. ``value`` includes their fixed costs.

    It is beyond that of any plan if the sites break a side constraint.
    """

    sites: np.ndarray
    price: np.ndarray
    flow: np.ndarray
    block: np.ndarray
    value: float


class Region:
    """Some rows, to be served from ``low`` to ``high`` sites that no other rows use."""

    def __init__(
        self,
        model: Model,
        rows: np.ndarray,
        others: np.ndarray,
        rng: np.random.Generator,
        deadline: Deadline,
    ) -> None:
        self.model, self.rows, self.rng, self.deadline = model, rows, rng, deadline
        self.demand = model.demand[rows]
        self.amount = self.demand.sum() * (1 - 1e-13)
        self.low, self.high = max(1, model.low - len(others)), model.high - len(others)
        self.barred = np.zeros(len(model.capacity), bool)
        self.barred[others], self.others = True, others

    def block(self, sites: np.ndarray) -> np.ndarray:
        cost = self.model.cost
        if len(self.rows) == len(cost):
            return cost.take(sites, axis=1)
        return np.ascontiguousarray(cost[self.rows[:, None], sites])

    def split(self, sites: np.ndarray, price: np.ndarray | None, cutoff: float) -> Split:
        block, fixed = self.block(sites), float(self.model.fixed[sites].sum())
        value, price, flow = transport(
            block, self.demand, self.model.capacity[sites], price, cutoff - fixed, self.deadline
        )
        broken = self.model.side.excess(np.append(self.others, sites)).clip(0).sum()
        value += fixed + (1 + broken) * self.model.far * (broken > 0)
        return Split(sites, price, flow, block, value)

    def shared(self, split: Split) -> Layout | None:
        """The plan of these flows, unless they were cut short or use a pair that is not allowed."""
        model, sites, rows = self.model, split.sites, len(self.rows)
        column, row = np.nonzero(split.flow[:, :rows])
        share = split.flow[column, row] / np.where(self.demand > 0, self.demand, 1.0)[row]
        column, row, share = (x[share > 1e-10] for x in (column, row, share))
        load = np.bincount(column, share * self.demand[row], len(sites))
        paid = split.block[row, column]
        if (load > model.capacity[sites] + 1e-10 * self.amount).any() or paid.max() >= model.far:
            return None
        value, main = paid @ share + model.fixed[sites].sum(), split.flow[:, :rows].argmax(axis=0)
        return Layout(sites, split.price, sites[main], value, (row, sites[column], share))

    def recentred(self, sites: np.ndarray, flow: np.ndarray) -> np.ndarray | None:
        """Each site moved to where its flows cost least; None if that gains nothing."""
        model, side, taken = self.model, self.model.side, self.barred.copy()
        taken[sites], slots = True, np.flatnonzero(~model.forced[sites])
        flow, old = flow[slots], sites[slots]
        totals = np.tile(model.fixed, (len(slots), 1))
        _moved_costs(model.cost, model.demand, self.rows, flow, totals)
        if not model.uniform:
            load = np.minimum(flow[:, :-1] @ (self.demand > 0), model.capacity[old])
            totals[model.capacity < load[:, None]] = np.inf
        excess, new = side.excess(np.append(self.others, sites)), old.copy()
        before, broken = totals[np.arange(len(old)), old], excess.clip(0).sum()
        unit = np.abs(before[before < model.far]).sum() / max(len(old), 1) or model.ceiling or 1.0
        # Starting low lets one site break a constraint that another can mend at less cost.
        for penalty in _PENALTIES * unit * self.rng.uniform(1, 3) if len(excess) else [0.0]:
            _relocate(totals, new, taken, side, excess, penalty)
            if not (excess > 1e-13).any():
                break
        after = (excess * (excess > 1e-13)).sum(), totals[np.arange(len(new)), new].sum()
        if after >= (broken, before.sum()) or (new == old).all():
            return None
        sites = sites.copy()
        sites[slots] = new
        return sites

    def settle(self, sites: np.ndarray, price: np.ndarray | None, rounds: int = 20) -> Split:
        """Alternate between flows and sites until neither changes."""
        split = self.split(sites, price, np.inf)
        for _ in range(max(rounds, int(split.value >= self.model.far))):
            if self.deadline.passed or (moved := self.recentred(split.sites, split.flow)) is None:
                break
            split = self.split(moved, split.price, np.inf)
        return split

    def whole(self, split: Split, cutoff: float, sweeps: int, choices: int = 12) -> Layout | None:
        """A plan in whole rows for these sites, if one below ``cutoff`` is found."""
        model, sites, price = self.model, split.sites, split.price
        if split.value >= cutoff:
            return None
        value, column = assign(
            split.block, self.demand, model.capacity[sites], price, split.flow,
            cutoff=cutoff - model.fixed[sites].sum(), room=cutoff - split.value,
            choices=choices, sweeps=sweeps, rng=self.rng, deadline=self.deadline,
        )  # fmt: skip
        if column is None:
            return None
        return Layout(sites, price, sites[column], value + model.fixed[sites].sum())

    def merits(self, sites: np.ndarray, paid: np.ndarray) -> np.ndarray:
        """Roughly what opening each further site would save."""
        model = self.model
        saving, load = np.zeros((2, len(model.capacity)))
        _savings(model.cost, model.demand, self.rows, paid, saving, load)
        # A site that cannot hold them all keeps those who gain most.
        part = np.minimum(model.capacity + 1e-100, load) / (load + 1e-100)
        merit = saving * np.where(load > 0, part * (2 - part), 1) - model.fixed
        merit[self.barred] = -np.inf
        merit[sites] = -np.inf
        return merit

    def enlarge(self, sites: np.ndarray) -> np.ndarray | None:
        """Add and exchange sites until they are enough and hold all demand; None if they can't."""
        model, capacity = self.model, self.model.capacity
        sites = sites.copy()
        while (short := self.amount - capacity[sites].sum()) > 0 or len(sites) < self.low:
            free = ~self.barred
            free[sites] = False
            if not free.any():
                return None
            if len(sites) < self.high:
                paid = self.block(sites).min(axis=1, initial=model.far)
                sites = np.append(sites, self.merits(sites, paid).argmax())
                continue
            slot = np.where(model.forced[sites], np.inf, capacity[sites]).argmin()
            wanted = min(capacity[sites[slot]] + short, capacity[free].max())
            if model.forced[sites[slot]] or wanted <= capacity[sites[slot]]:
                return None
            near = model.cost[self.rows[model.cost[self.rows, sites[slot]].argmin()]]
            sites[slot] = np.where(free & (capacity >= wanted), near, np.inf).argmin()
        return sites

    def shake(self, sites: np.ndarray, price: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Move, add or drop one site, with a bias to the changes that look best."""
        model, rng = self.model, self.rng
        movable = np.flatnonzero(~model.forced[sites])
        draw, slot = rng.random(), -1
        adding = len(sites) < self.high and (draw < 0.2 or not len(movable))
        if not adding and not len(movable):
            return None
        priced = self.block(sites) + self.demand[:, None] * price
        if not adding:
            slot = movable[int(rng.random() * len(movable))]
            if len(sites) > self.low and draw > 0.8:
                sites, price = np.delete(sites, slot), np.delete(price, slot)
                fuller = self.enlarge(sites)
                return None if fuller is None else (fuller, np.resize(price, len(fuller)))
            if rng.random() < 0.6 and len(sites) > 1:  # else its rows do not pull the new site
                priced[:, slot] = np.inf
        merit = self.merits(sites, priced.min(axis=1))
        if rng.random() < 0.3:  # the best of all is often one and the same
            near = model.cost[self.rows[int(rng.random() * len(self.rows))]]
            merit[near > np.partition(near, rank := min(4, len(near) - 1))[rank]] = -np.inf
        rank = min(int(rng.exponential(2.5)), len(merit) - 1)
        site = np.argpartition(-merit, rank)[rank]
        if merit[site] == -np.inf and merit[site := merit.argmax()] == -np.inf:
            return None
        if adding:
            return np.append(sites, site), np.append(price, 0.0)
        sites = sites.copy()
        sites[slot] = site
        fuller = self.enlarge(sites)
        return None if fuller is None else (fuller, np.resize(price, len(fuller)))
