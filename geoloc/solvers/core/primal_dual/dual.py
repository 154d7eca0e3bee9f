"""The bound at one node, and the step sizes that keep its iteration stable."""

from typing import NamedTuple

import numpy as np

from geoloc.solvers.core.branch_and_bound import if_changed
from geoloc.solvers.core.primal_dual.lists import Relaxation
from geoloc.solvers.core.primal_dual.rounds import BOUND, STEP, Iterate, Limits, advance
from geoloc.solvers.core.primal_dual.shares import Shares

_ROUNDS = 12  # between changes of scale
_LAG = 0.2  # a row that lacks this share on average gets a larger scale
_SIDE_STEP = 0.8  # the side constraints' pull on the shares, against the rows'; 4 oscillates
_NEAR_LIMIT = 0.3  # of its largest coefficient; a constraint this close may soon have a multiplier


class Start(NamedTuple):
    """Multipliers of the rows, side constraints and groups; the rows' scales; the sites' shares."""

    multipliers: np.ndarray
    scale: np.ndarray
    share: np.ndarray


class Schedule(NamedTuple):
    step_size: float  # at first
    cooling: float  # the factor on it in each round


class Dual:
    """The best bound so far for some ranges of counts. Only a relaxation's newest can climb."""

    def __init__(
        self, relaxation: Relaxation, ranges: np.ndarray, start: Start, schedule: Schedule
    ) -> None:
        model, ranges = relaxation.model, ranges.astype(np.int64)
        self.relaxation, self._ranges, self._rows = relaxation, ranges, len(model.demand)
        size, sums, values = len(model.fixed), model.summed, start.multipliers.copy()
        low, high = ranges[:, :size]
        free, share = np.flatnonzero(low < high), np.append(np.clip(start.share, low, high), 1.0)
        self._limits = Limits(
            side=model.side,
            fixed=model.fixed,
            demand=model.demand[: None if model.loaded else 0],
            capacity=model.capacity,
            parent=relaxation.groups.parent,
            ranges=ranges,
            free=free,
            owners=model.owners.reshape(len(model.sums), self._rows),
            terms=model.terms,
            apart=model.apart,
            squared=model.power == 2,
        )
        self._now = now = Iterate(
            multipliers=values,
            scale=np.append(start.scale, np.zeros(len(values) - self._rows)),
            slope=np.zeros(len(values)),
            share=share,
            reduced=np.zeros((sums + 1, size + 1)),
            mass=np.zeros(size + 1),
            load=np.zeros(size + 1),
            marginal=np.zeros((len(model.sums), self._rows)),
            best=np.append(values, np.zeros(size)),
            state=np.array([-np.inf, schedule.step_size, np.nan, schedule.cooling]),
        )
        last, inertia = np.zeros(len(free)), np.ones(len(free))
        self._shares = Shares(share[free], last, inertia, np.arange(len(free)))
        self._groups = self._rows + len(model.limits)  # where their multipliers begin
        self.share, self.reduced = share[:-1], now.best[len(values) :]
        self.price = now.best[self._groups :][:size]
        self.work, self._climbs, self._weighed = 0, 0, 0.0
        counted = low.sum() <= ranges[1, -1] and high.sum() >= ranges[0, -1]
        if not (counted and relaxation.restrict(low, high)):
            now.state[BOUND] = np.inf

    @property
    def bound(self) -> float:
        return float(self._now.state[BOUND])

    @property
    def step_size(self) -> float:
        return float(self._now.state[STEP])

    @property
    def start(self) -> Start:
        """Where a related problem can start from."""
        best, scale = self._now.best[: -len(self.share)], self._now.scale[: self._rows]
        return Start(best.copy(), scale.copy(), self.share.copy())

    @property
    def chosen(self) -> np.ndarray:
        """The sites of least reduced cost."""
        chosen, free = self._ranges[0, : len(self.share)] > 0, self._limits.free
        count = np.clip((self.reduced[free] < 0).sum(), *(self._ranges[:, -1] - chosen.sum()))
        chosen[free[np.argsort(self.reduced[free], kind="stable")[:count]]] = True
        return chosen

    def likeliest(self) -> np.ndarray:
        """The positions of the sites with the largest shares, as many as those add up to."""
        count = np.clip(round(self.share.sum()), *self._ranges[:, -1])
        return np.sort(np.argsort(-self.share, kind="stable")[:count])

    def if_changed(self) -> np.ndarray:
        return if_changed(self.bound, self.reduced, self.chosen, self._ranges)

    def climb(self, cutoff: float) -> None:
        """Some rounds with the same scales."""
        if self.bound >= cutoff:
            return
        now, rows, lists = self._now, self._rows, self.relaxation.scratch
        scale = now.scale[:rows]
        if self._climbs % 4 == 0 or scale.sum() > 1.1 * self._weighed:
            now.mass[:], self._weighed = 0.0, scale.sum()
            advance(lists, self._limits, now, self._shares, 0, cutoff)
            self._set_steps()
        self._climbs += 1
        before = now.multipliers[: rows + len(now.reduced) - 1].copy()
        reach = advance(lists, self._limits, now, self._shares, _ROUNDS, cutoff)
        moved = now.multipliers[: len(before)] - before
        own = moved[:rows] - (moved[rows + self._limits.owners] * now.marginal).sum(axis=0)
        # A multiplier that has run one way all along has further to go than its scale supposed.
        scale[np.abs(own) > _LAG * reach * scale] *= 3
        self.work += _ROUNDS * (lists.starts[-1] // 3 + 20 * (rows + len(self.share))) + 300_000

    def _set_steps(self) -> None:
        """Set how fast each site's share moves, and from that the other multipliers' steps."""
        now, free, model = self._now, self._limits.free, self.relaxation.model
        if model.loaded:  # the price of a unit of demand moves as the multipliers of its rows do
            some = 0.1 * now.load.mean() + 1e-300
            usual = now.scale[: self._rows].sum() / model.demand.sum()
            own = ((now.mass + usual * some) / (now.load + some))[:-1]
            now.scale[self._groups :][: len(own)] = own * ~model.unlimited
        if not len(free):
            return
        mass = now.mass[free]
        least = 0.02 * np.median(mass[mass > 0]) if mass.any() else now.scale[: self._rows].mean()
        self._shares.inertia[:] = mass + least + model.fixed[free].std()
        mobility = np.zeros(len(self.share))
        mobility[free] = (now.share[free] + 0.3 / len(free)) / self._shares.inertia
        low, high = self._ranges[:, len(self.share) : -1]
        sizes = self.relaxation.groups.sizes[len(self.share) : -1]
        limited = len(self.share) + np.flatnonzero((low > 0) | (high < sizes))
        steps = _SIDE_STEP / self._responses(mobility, self.relaxation.groups.members[limited])
        sides, groups = np.split(steps, [len(model.limits)])
        now.scale[self._rows : self._groups], now.scale[self._groups + limited] = sides, groups

    def _responses(self, mobility: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """How far each side constraint, and each group's count, moves for a unit of multiplier."""
        now, free, model = self._now, self._limits.free, self.relaxation.model
        matrix, squares, own = self.relaxation.rows
        sums = own + now.reduced[1:, :-1]
        on_sites = slice(self._rows + len(sums), self._groups)
        # Constraints that are near their limits on the same sites all push those sites together.
        near = (now.multipliers[on_sites] > 0) | (now.slope[on_sites] > -_NEAR_LIMIT)
        crowd = np.maximum(groups.sum(axis=0) + len(sums) + (near @ squares if len(near) else 0), 1)
        mean = np.concatenate([rows @ mobility for rows in (sums, matrix, groups)])
        square, crowded = (
            np.concatenate([rows @ weight for rows in (sums**2, squares, groups)])
            for weight in (mobility, mobility * crowd)
        )
        if self._ranges[0, -1] == self._ranges[1, -1]:  # only the differences between sites count
            crowded *= 1 - np.minimum(mean**2 / mobility.sum() / np.maximum(square, 1e-300), 1)
        # Where few shares are in play, a step should move about one more site and no more.
        largest = (sums[:, free] ** 2).max(axis=1)
        for k in np.flatnonzero(largest == 0):
            largest[k] = (model.sizes[k] * (model.owners == k).sum() / model.low or 1.0) ** 2
        excess = np.append(now.slope[on_sites], np.ones(len(groups)))
        floor = np.append(0.01 * largest, 0.3 * np.clip(excess**2, 1e-5, 1))
        return crowded + floor * mobility.sum() / (now.share[free].sum() + 0.3)
