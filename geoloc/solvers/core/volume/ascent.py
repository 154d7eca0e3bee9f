"""The Lagrangian bound of a `Model`: its pairs, its multipliers, and what reduced costs decide."""

from dataclasses import dataclass, replace

import numpy as np

from geoloc.solvers.core.branch_and_bound import if_changed
from geoloc.solvers.core.model import Model
from geoloc.solvers.core.search import Multipliers
from geoloc.solvers.core.volume import steps
from geoloc.solvers.core.volume.subproblem import Choice, Subproblem

_FIRST_STEP, _WARM_STEP = 0.1, 0.15  # shares of the way to the target
_REVIVAL = 6.0  # an ascent starts with this many times the step size that its parent ended on
_LEAST_STEP = 0.001
_WARM_TURNS = 15  # the steps that a mean which was handed on counts for


@dataclass(frozen=True, eq=False)
class Pairs:
    """The pairs in play, in order of site. ``costs`` has their own, and then those in each sum."""

    site: np.ndarray
    row: np.ndarray
    costs: np.ndarray

    @classmethod
    def of(cls, model: Model, mask: np.ndarray) -> "Pairs":
        """Those of a mask of rows by sites."""
        site, row = np.divmod(np.flatnonzero(mask.T), len(mask))
        costs = np.array([table[row, site] for table in (model.cost, *model.sums)])
        return cls(site, row.astype(np.uint32), costs)

    def keep(self, mask: np.ndarray) -> "Pairs":
        kept = np.flatnonzero(mask)
        return replace(
            self, site=self.site[kept], row=self.row[kept], costs=self.costs.take(kept, 1)
        )


class Ascent:
    """The best bound so far for some pairs and ranges of counts, and the means to raise it.

    Attributes
    ----------
    price, reduced, chosen
        At the best multipliers: the price of a unit of each site's load, its reduced cost, which
        is never too high, and whether it is chosen.
    share
        How often each site was chosen lately.
    """

    def __init__(
        self,
        model: Model,
        pairs: Pairs,
        groups: tuple[np.ndarray, np.ndarray],
        start: Multipliers,
        scale: np.ndarray,
        caps: np.ndarray | None = None,
    ) -> None:
        """`groups` has each group's parent, and the least and most open sites of each."""
        self.model, self._parent, self.ranges = model, groups[0], groups[1].astype(np.int64)
        self._vectors = np.zeros((5, len(scale)))
        self._vectors[0], self._vectors[4] = start.values, scale
        self._sites = np.zeros((4, len(start.price)))
        self._sites[0] = start.price
        self._state = np.array([-np.inf, _FIRST_STEP, 0, 0, 1])
        if len(start.direction):
            self._vectors[2], self._sites[3] = start.direction, start.share
            self._state[[steps.STEP_SIZE, steps.TURN]] = (
                min(_REVIVAL * start.step_size, _WARM_STEP) + _LEAST_STEP,
                _WARM_TURNS,
            )
        self.price, self.reduced, _, self.share = self._sites
        self.scale = self._vectors[4]
        self.use(pairs, caps)

    def use(self, pairs: Pairs, caps: np.ndarray | None = None) -> None:
        """Go on with other pairs. `caps` is the least that any other costs its row, in each sum."""
        model, (low, high) = self.model, self.ranges
        rows, size = len(model.demand), len(model.fixed)
        if caps is None:
            caps = np.zeros((len(pairs.costs), rows))
            caps[0] = np.inf
        # A row never pays more than at a site that is surely open and has room for all.
        sure = np.flatnonzero((model.unlimited & (low[:size] > 0))[pairs.site])
        self._way_out = np.full(rows, -1)
        if len(sure):
            priced = self._priced(pairs.costs[:, sure])
            order = np.argsort(-priced, kind="stable")
            sure = sure[order[priced[order] <= self._priced(caps)[pairs.row[sure[order]]]]]
            caps = caps.copy()
            caps[:, pairs.row[sure]] = pairs.costs[:, sure]  # the last, and cheapest, stays
            self._way_out[pairs.row[sure]] = pairs.site[sure]
        self.pairs, starts = pairs, np.searchsorted(pairs.site, np.arange(size + 1))
        cost = pairs.costs[0].copy() if model.sums else pairs.costs[0]
        self._sub = Subproblem(
            starts, pairs.row, cost, model.demand, model.minimum, model.capacity,
            np.empty(size), self._parent, low, high, model.allocation != "split",
        )  # fmt: skip
        self._costs = steps.Priced(
            pairs.costs, caps, model.fixed, model.side, model.terms, model.power == 2
        )
        self._choice = Choice.empty(self.price, len(cost), len(low), rows)
        centre, trial, direction, subgradient, scale = self._vectors
        self._volume = steps.Volume(
            centre, trial, direction, subgradient, scale, self._priced(caps), self._sites[:3],
            self.share, np.zeros(len(cost)), self._state,
        )  # fmt: skip

    def _priced(self, costs: np.ndarray) -> np.ndarray:
        sums = self._vectors[0, len(self.model.demand) :][: len(costs) - 1]
        return costs[0] + sums @ costs[1:]

    def climb(self, cutoff: float, target: float, memory: float, count: int) -> None:
        """Take steps that aim at ``target`` and recall ``memory`` others; end at ``cutoff``."""
        state = self._state
        self._volume.flow[:] /= state[steps.WEIGHT] or 1
        state[steps.WEIGHT] = min(state[steps.WEIGHT], 1)
        aims = float(cutoff), float(target), float(memory)
        steps.ascend(self._sub, self._costs, self._choice, self._volume, aims, count)

    @property
    def size(self) -> int:
        """The pairs that each step prices."""
        return len(self._sub.row)

    @property
    def chosen(self) -> np.ndarray:
        return self._sites[2] > 0

    def likeliest(self) -> np.ndarray:
        return np.flatnonzero(self.chosen)

    @property
    def step_size(self) -> float:
        return float(self._state[steps.STEP_SIZE])

    @property
    def bound(self) -> float:
        return float(self._state[steps.BOUND])

    @property
    def start(self) -> Multipliers:
        """A copy of the best multipliers."""
        return Multipliers(
            self._vectors[0].copy(),
            self.price.copy(),
            self._vectors[2].copy(),
            self.share.copy(),
            self.step_size,
        )

    @property
    def flow(self) -> np.ndarray:
        """How often each pair was used lately."""
        return self._volume.flow / self._state[steps.WEIGHT]

    @property
    def fits(self) -> bool:
        """Whether the last step met every constraint that was priced, which ends the ascent."""
        return bool(self._state[steps.MISFIT] == 0)

    def plan(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The sites and each row's site in the last step, if it `fits` and serves every row."""
        if not self.fits:
            return None
        chosen, site = self._choice.chosen > 0, self._way_out.copy()
        used = chosen[self.pairs.site] & (self._choice.taken >= 0.5)
        site[self.pairs.row[used]] = self.pairs.site[used]
        return (np.flatnonzero(chosen), site) if site.min() >= 0 and chosen[site].all() else None

    def if_changed(self) -> np.ndarray:
        return if_changed(self.bound, self.reduced, self.chosen, self.ranges)

    def if_used(self, pairs: Pairs, if_open: np.ndarray) -> np.ndarray:
        """The bound on plans that use each whole pair. These must include the profitable ones."""
        model, values, price = self.model, self._vectors[0], self.price
        loss = self._priced(pairs.costs) - values[pairs.row]
        if model.demand.any():
            reduced = loss + price[pairs.site] * model.demand[pairs.row]
            estimate = model.fixed - price * np.where(price > 0, model.capacity, model.minimum)
            estimate += values[len(model.demand) :] @ model.matrix if len(model.limits) else 0.0
            estimate += np.bincount(pairs.site, np.minimum(reduced, 0), len(estimate))
            # A row that loses may still be the best way to make up a minimum.
            loss = np.where(model.minimum[pairs.site] > 0, 0.0, loss)
            loss = np.maximum(loss, np.maximum(reduced, 0) + (estimate - self.reduced)[pairs.site])
        return if_open[pairs.site] + np.maximum(loss, 0)
