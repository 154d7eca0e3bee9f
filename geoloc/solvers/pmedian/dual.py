"""The Lagrangian bound, the multipliers that raise it, and the sites that it decides.

With a multiplier u_i <= cap_i on serving each row, a site has the reduced cost
rho_j = fixed_j - sum_i max(0, u_i - c_ij). Whatever the multipliers, sum(u) plus the best choice
of sites by rho is a lower bound.
"""

import itertools

import numpy as np

from geoloc._clock import Deadline
from geoloc._native import in_threads
from geoloc.solvers.core.primal_dual.shares import Shares, move_shares
from geoloc.solvers.pmedian.instance import Instance
from geoloc.solvers.pmedian.primal_dual import Bids, move_multipliers

_FIRST_STEP = 0.1
_ROUNDS = 12  # between changes of scale
_LAG = 0.2  # a row that lacks this share on average gets a larger scale
_LEAST_STEP = 1e-4
_COOLING = 0.97  # of the step, each round
_STEPS_PER_BLOCK = 1_000_000  # enough to be worth a thread
_MOST_BLOCKS = 8


class Dual:
    """The best multipliers found for one instance. Row i's moves in units of ``scale[i]``."""

    def __init__(
        self,
        instance: Instance,
        multipliers: np.ndarray,
        scale: np.ndarray,
        share: np.ndarray,
        step: float,
    ) -> None:
        self.instance, self.scale, self.share, self.step = instance, scale, share, step
        self.bound = -np.inf
        self.multipliers = np.minimum(multipliers, instance.cap)  # those that gave the bound
        self.reduced_cost = np.zeros(len(share))  # rho at those multipliers
        self.steps = 0  # the work done
        self._moving = self.multipliers.copy()
        self._last_reduced_cost = np.full(len(share), np.nan)
        self._order = np.arange(len(share))
        self._level = np.nan  # the reduced cost at which a share stays as it is

    @classmethod
    def from_plan(
        cls, instance: Instance, plan: np.ndarray, known: np.ndarray | None = None
    ) -> "Dual":
        """Start at ``known`` multipliers, or at ones that even out the plan's reduced costs."""
        first = instance.first_open(plan)
        second = instance.first_open(plan, np.minimum(first + 1, instance.starts[1:]))
        begin, end = instance.starts[:-1], instance.starts[1:]
        least, last = instance.cost_at(begin), instance.cost_at(np.maximum(end - 1, begin))
        # A cap may be a huge penalty, which says nothing about the row's surroundings.
        most = np.minimum(instance.cap, np.where(last > least, 3 * last - 2 * least, np.inf))
        multipliers, far = instance.cost_at(first), np.minimum(instance.cost_at(second), most)
        spacing = (most - least) / np.maximum(end - begin, 1)
        scale = far - least + np.minimum(spacing, np.where(far > least, far - least, np.inf))
        served = np.flatnonzero(first < end)
        if len(served):
            site, room = instance.sites[first[served]], np.maximum(far - multipliers, 0)[served]
            loss = np.bincount(site, room, len(plan))
            level = 0.6 * np.median((loss - instance.fixed)[plan])
            if instance.low < plan.sum() < instance.high:
                level = 0.0
            rise = (np.clip(level + instance.fixed, 0, loss) / np.where(loss > 0, loss, 1))[site]
            rise *= room
            # Where costs grow steeply, the second site says little about the right multiplier.
            spent = (multipliers - least).sum() + np.abs(instance.fixed[plan]).sum()
            multipliers[served] += rise * (spent / rise.sum() if 0 < spent < rise.sum() else 1)
            if (typical := (multipliers - least).mean()) > 0:
                scale = np.minimum(scale, 3 * (multipliers - least) + 0.01 * typical)
        share = np.full(len(plan), max(plan.sum(), 1) / max(len(plan), 1))
        if known is not None:
            return cls(instance, known, scale, share, _FIRST_STEP / 3)
        return cls(instance, multipliers, scale, share, _FIRST_STEP)

    def ascend(self, rounds: int, *, enough: float, deadline: Deadline) -> None:
        """Move multipliers and shares in turn, and stop early at a bound that is ``enough``."""
        for done in range(0, rounds, _ROUNDS):
            if not self._leg(min(_ROUNDS, rounds - done), enough, deadline):
                break

    def _leg(self, rounds: int, enough: float, deadline: Deadline) -> bool:
        """Some rounds with the same scales. Returns whether all were run."""
        instance, multipliers, share = self.instance, self._moving, self.share
        bids = Bids(
            instance.starts, instance.sites, instance.costs, instance.cap, self.scale, multipliers
        )
        # The blocks do not depend on the number of cores, so neither does the rounding.
        count = min(instance.size // _STEPS_PER_BLOCK + 1, _MOST_BLOCKS)
        edges = np.searchsorted(instance.starts, np.arange(count) * (len(instance.sites) / count))
        spans = list(itertools.pairwise([*edges.tolist(), len(multipliers)]))
        sums, before, reach = np.zeros((count, 2, len(share))), multipliers.copy(), 0.0

        def move(block: int) -> tuple[float, int]:
            return move_multipliers(bids, share, sums[block], spans[block], self.step, not reach)

        for _ in range(rounds):
            moved = in_threads(move, range(count))
            if not reach:
                inertia = sums[:, 1].sum(axis=0)
                masses = np.sort(inertia[inertia > 0])
                inertia += 0.02 * masses[len(masses) // 2] if len(masses) else 1.0
            reduced_cost = instance.fixed + (sums[0, 0] if count == 1 else sums[:, 0].sum(axis=0))
            shares = Shares(share, self._last_reduced_cost, inertia, self._order)
            value, self._level = move_shares(
                shares, reduced_cost, (instance.low, instance.high), self.step, self._level
            )
            value += instance.constant + sum(total for total, _ in moved)
            self.steps += sum(steps for _, steps in moved) + 20 * len(share) + 8000
            if value > self.bound:
                self.bound, self.reduced_cost, self.multipliers = (
                    value,
                    reduced_cost,
                    multipliers.copy(),
                )
            reach += self.step
            self.step = max(_COOLING * self.step, _LEAST_STEP)
            if self.bound >= enough or deadline.passed:
                return False
        # A multiplier that has run one way all along has further to go than its scale supposed.
        lagging = np.abs(multipliers - before) > _LAG * reach * self.scale
        self.scale = np.where(lagging, 3 * self.scale, self.scale)
        return True

    def choice(self) -> tuple[np.ndarray, np.ndarray]:
        """The sites chosen at the best multipliers, and what reversing each adds to the bound."""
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
        return Dual(part, self.multipliers[rows], self.scale[rows], share, step)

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
            limit=self.multipliers + room,
            penalty=np.where(chosen, 0.0, penalty),
        )
