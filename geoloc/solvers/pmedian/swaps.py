"""Local search: open, close and swap sites, with kicks out of local optima."""

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.pmedian import moves
from geoloc.solvers.pmedian.instance import Instance


class Swaps:
    """Searches one instance, from any number of starts."""

    def __init__(self, instance: Instance, deadline: Deadline) -> None:
        self.instance, self._deadline = instance, deadline
        rows, sites, entries = len(instance.cap), len(instance.fixed), len(instance.sites)
        self._state = state = moves.State(
            instance.starts,
            instance.sites,
            instance.costs,
            instance.cap,
            instance.fixed,
            np.zeros(sites + 2, np.int64),
            np.empty(entries, np.uint32),
            np.empty(entries, np.uint32),
            np.zeros(sites, bool),
            np.empty(rows, np.int64),
            np.empty(rows, np.int64),
            np.empty(sites),
            np.empty(sites),
            np.zeros(sites),
            np.empty(sites + 1, np.uint32),
            np.zeros(sites, bool),
            np.zeros(1, np.int64),
        )
        moves.transpose(*state[:2], *state[5:8])

    @property
    def steps(self) -> int:
        return int(self._state.steps[0])

    def descend(self, start: np.ndarray) -> np.ndarray:
        """A local optimum near this mask. Its count is in range even if time runs out."""
        state, low, high = self._state, self.instance.low, self.instance.high
        state.plan[:] = start
        tolerance, value = self._price(), np.inf
        while not self._deadline.passed:
            stop = self.steps + moves.STEPS_PER_CALL
            change = moves.descend(state, low, high, tolerance, -1, -1, stop)
            finished = self.steps < stop
            if change == 0:
                if finished:
                    break
                continue
            if low <= state.plan.sum() <= high:
                before = value
                value = state.fixed[state.plan].sum() + self.instance.cost_at(state.first).sum()
                if value >= before:  # the moves were only rounding
                    break
            if finished:  # a move also changes prices a little further away
                tolerance = self._price()
        plan = state.plan.copy()
        count = int(plan.sum())
        if count < low:  # the sites that gain most lie side by side, so draw lots by gain
            lots = np.random.default_rng(0).exponential(size=len(plan))
            lots /= np.maximum(state.gain, 1e-200)
            plan[np.argsort(np.where(plan, np.inf, lots))[: low - count]] = True
        elif count > high:
            plan[np.argsort(np.where(plan, state.loss, np.inf))[: count - high]] = False
        return plan

    def iterate(
        self,
        start: np.ndarray,
        rng: np.random.Generator,
        *,
        kicks: int,
        steps: float,
        appeal: np.ndarray | None = None,
    ) -> np.ndarray:
        """Kick and descend, until so many kicks in a row fail or the steps are used up.

        A kick opens a site drawn in proportion to its ``appeal``.
        """
        state, low, high = self._state, self.instance.low, self.instance.high
        plan = self.descend(start)
        if high == 0 or low == len(plan):
            return plan
        odds = np.cumsum(np.ones(len(plan)) if appeal is None else appeal)
        last, failed = self.steps + steps, 0
        while failed < kicks and self.steps < last and not self._deadline.passed:
            tolerance = self._price()  # afresh, so that rounding errors do not pile up
            state.stale[:] = False
            draws = rng.random((min(kicks - failed, 1000), 4))
            entering = np.searchsorted(odds, rng.random(len(draws)) * odds[-1])
            stop = int(min(last, self.steps + 2 * moves.STEPS_PER_CALL + self.instance.size))
            batch = moves.Kicks(entering, draws, low, high, tolerance)
            failed = moves.kick(state, plan, batch, failed, stop)
        return plan

    def _price(self) -> float:
        """Price every move from the current plan, and return the least change that counts."""
        return 1e-12 * moves.price(self._state) + 1e-300
