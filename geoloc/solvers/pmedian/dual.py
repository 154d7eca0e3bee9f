"""The Lagrangian bound, the prices that raise it, and the sites that it decides.

With a price u_i <= cap_i on serving each row, a site is worth
rho_j = fixed_j - sum_i max(0, u_i - c_ij), and sum(u) plus the best choice of sites by rho is a
lower bound, whatever the prices.
"""

import itertools

import numpy as np

from geoloc._clock import Deadline
from geoloc._native import in_threads
from geoloc.solvers.pmedian.instance import Instance
from geoloc.solvers.pmedian.primal_dual import move_prices, move_shares

_FIRST_STEP = 0.1
_ROUNDS = 12  # between changes of scale
_LAG = 0.2  # a row that lacks this share on average gets a larger scale
_LEAST_STEP = 1e-4
_COOLING = 0.97  # of the step, each round
_STEPS_PER_BLOCK = 1_000_000  # enough to be worth a thread
_MOST_BLOCKS = 8


class Dual:
    """The best prices found for one instance. Row i's price moves in units of ``scale[i]``."""

    def __init__(
        self,
        instance: Instance,
        prices: np.ndarray,
        scale: np.ndarray,
        share: np.ndarray,
        step: float,
    ) -> None:
        self.instance, self.scale, self.share, self.step = instance, scale, share, step
        self.bound = -np.inf
        self.prices = np.minimum(prices, instance.cap)  # those that gave the bound
        self.reduced_cost = np.zeros(len(share))  # rho at those prices
        self.steps = 0  # the work done
        self._moving = self.prices.copy()
        self._last_reduced_cost = np.full(len(share), np.nan)
        self._order = np.arange(len(share))
        self._level = np.nan  # the reduced_cost at which a share stays as it is

    @classmethod
    def from_plan(
        cls, instance: Instance, plan: np.ndarray, known: np.ndarray | None = None
    ) -> "Dual":
        """Start at ``known`` prices, or else at ones that make the plan's sites worth alike."""
        first = instance.first_open(plan)
        second = instance.first_open(plan, np.minimum(first + 1, instance.starts[1:]))
        begin, end = instance.starts[:-1], instance.starts[1:]
        least, last = instance.cost_at(begin), instance.cost_at(np.maximum(end - 1, begin))
        # A cap may be a huge penalty, which says nothing about the row's surroundings.
        most = np.minimum(instance.cap, np.where(last > least, 3 * last - 2 * least, np.inf))
        prices, far = instance.cost_at(first), np.minimum(instance.cost_at(second), most)
        spacing = (most - least) / np.maximum(end - begin, 1)
        scale = far - least + np.minimum(spacing, np.where(far > least, far - least, np.inf))
        served = np.flatnonzero(first < end)
        if len(served):
            site, room = instance.sites[first[served]], np.maximum(far - prices, 0)[served]
            loss = np.bincount(site, room, len(plan))
            level = 0.6 * np.median((loss - instance.fixed)[plan])
            if instance.low < plan.sum() < instance.high:
                level = 0.0
            rise = (np.clip(level + instance.fixed, 0, loss) / np.where(loss > 0, loss, 1))[site]
            rise *= room
            # Where costs grow steeply, the second site says little about the right price.
            spent = (prices - least).sum() + np.abs(instance.fixed[plan]).sum()
            prices[served] += rise * (spent / rise.sum() if 0 < spent < rise.sum() else 1)
            if (typical := (prices - least).mean()) > 0:
                scale = np.minimum(scale, 3 * (prices - least) + 0.01 * typical)
        share = np.full(len(plan), max(plan.sum(), 1) / max(len(plan), 1))
        if known is not None:
            return cls(instance, known, scale, share, _FIRST_STEP / 3)
        return cls(instance, prices, scale, share, _FIRST_STEP)

    def ascend(self, rounds: int, *, enough: float, deadline: Deadline) -> None:
        """Move prices and shares in turn, and stop early at a bound that is ``enough``."""
        for done in range(0, rounds, _ROUNDS):
            if not self._leg(min(_ROUNDS, rounds - done), enough, deadline):
                break

    def _leg(self, rounds: int, enough: float, deadline: Deadline) -> bool:
        """Some rounds with the same scales. Returns whether all were run."""
        instance, prices, share = self.instance, self._moving, self.share
        lists = instance.starts, instance.sites, instance.costs, instance.cap
        # The blocks do not depend on the number of cores, so neither does the rounding.
        count = min(instance.size // _STEPS_PER_BLOCK + 1, _MOST_BLOCKS)
        edges = np.searchsorted(instance.starts, np.arange(count) * (len(instance.sites) / count))
        spans = list(itertools.pairwise([*edges.tolist(), len(prices)]))
        sums = np.empty((count, len(share)))
        mass, before, reach = np.zeros_like(sums), prices.copy(), 0.0

        def move(block: int) -> tuple[float, int]:
            state = self.scale, prices, share, sums[block], mass[block]
            return move_prices(*lists, *state, *spans[block], self.step, not reach)

        for _ in range(rounds):
            moved = in_threads(move, range(count))
            if not reach:
                inertia = mass.sum(axis=0)
                bids = np.sort(inertia[inertia > 0])
                inertia += 0.02 * bids[len(bids) // 2] if len(bids) else 1.0
            reduced_cost = instance.fixed + (sums[0] if count == 1 else sums.sum(axis=0))
            value, self._level = move_shares(
                *(reduced_cost, self._last_reduced_cost, inertia, share, self._order),
                *(instance.low, instance.high, self.step, self._level),
            )
            value += instance.constant + sum(total for total, _ in moved)
            self.steps += sum(steps for _, steps in moved) + 20 * len(share) + 8000
            if value > self.bound:
                self.bound, self.reduced_cost, self.prices = value, reduced_cost, prices.copy()
            reach += self.step
            self.step = max(_COOLING * self.step, _LEAST_STEP)
            if self.bound >= enough or deadline.passed:
                return False
        # A price that has run one way all along has further to go than its scale supposed.
        lagging = np.abs(prices - before) > _LAG * reach * self.scale
        self.scale = np.where(lagging, 3 * self.scale, self.scale)
        return True

    def choice(self) -> tuple[np.ndarray, np.ndarray]:
        """The sites chosen at the best prices, and what reversing each adds to the bound."""
        reduced_cost, low, high = self.reduced_cost, self.instance.low, self.instance.high
        order = np.argsort(reduced_cost, kind="stable")
        count = min(max(int((reduced_cost < 0).sum()), low), high)
        chosen = np.zeros(len(reduced_cost), bool)
        chosen[order[:count]] = True
        last = reduced_cost[order[count - 1]] if count else -np.inf
        following = reduced_cost[order[count]] if count < len(reduced_cost) else np.inf
        displaced = last if count == high else max(last, 0.0)
        replacement = following if count == low else min(following, 0.0)
        return chosen, np.where(chosen, replacement - reduced_cost, reduced_cost - displaced)

    def carried_to(self, part: Instance, step: float, blur: float = 0.0) -> "Dual":
        """A start from here on a reduction of this instance. ``blur`` evens the shares out."""
        rows = np.searchsorted(self.instance.row_ids, part.row_ids)
        share = self.share_in(part)
        share += blur * (max(share.sum(), 1) / max(len(share), 1) - share)
        return Dual(part, self.prices[rows], self.scale[rows], share, step)

    def share_in(self, part: Instance) -> np.ndarray:
        return self.share[np.searchsorted(self.instance.site_ids, part.site_ids)]

    def reduced(self, cutoff: float) -> Instance | None:
        """The instance without the choices that no plan below the cutoff makes."""
        chosen, penalty = self.choice()
        room = cutoff - self.bound
        decided = penalty > room
        return self.instance.reduced(
            decided & chosen,
            decided & ~chosen,
            limit=self.prices + room,
            penalty=np.where(chosen, 0.0, penalty),
        )
