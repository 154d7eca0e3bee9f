"""A covering model on plain arrays, and greedy plans for it."""

from dataclasses import dataclass

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.covering.reach import Reach


@dataclass(frozen=True)
class Covering:
    """Choose from ``low`` to ``high`` sites. The value is always minimised.

    With ``spare=None`` it is ``base`` plus the weight left uncovered (maximal covering).
    Otherwise it is ``base`` plus the sites' prices, and at most ``spare`` weight may be left
    uncovered (set covering when that is 0). Weights are positive and prices are not negative.
    """

    reach: Reach
    weight: np.ndarray
    price: np.ndarray
    low: int
    high: int
    spare: float | None
    base: float = 0.0

    @classmethod
    def of_all(cls, reach: Reach, high: int) -> "Covering":
        """Cover every row with the fewest sites, and no more than ``high``."""
        return cls(reach, np.ones(reach.rows), np.ones(reach.sites), 0, high, 0.0)

    @property
    def step(self) -> float:
        """An amount of which any two values differ by a multiple, or 0 when none is known."""
        amounts = self.weight if self.spare is None else self.price
        if len(amounts) and (amounts == amounts[0]).all():
            return float(amounts[0])
        return float((amounts == np.rint(amounts)).all())

    def value(self, chosen: np.ndarray | None) -> float:
        """The value of a plan; infinite when there is none, or it is not allowed."""
        if chosen is None or not self.low <= chosen.sum() <= self.high:
            return np.inf
        missed = self.weight[self.reach.per_row(chosen) == 0].sum()
        if self.spare is None:
            return float(self.base + missed)
        return float(self.base + self.price[chosen].sum()) if missed <= self.spare else np.inf

    def pad(self, chosen: np.ndarray) -> np.ndarray:
        """Add the cheapest sites until there are enough."""
        order = np.argsort(self.price, kind="stable")
        chosen = chosen.copy()
        chosen[order[~chosen[order]][: max(0, self.low - int(chosen.sum()))]] = True
        return chosen

    def complete(self, chosen: np.ndarray, deadline: Deadline) -> np.ndarray:
        """Add the sites that cover most for their price, then drop those that are not needed."""
        chosen = chosen.copy()
        left = self.weight * (self.reach.per_row(chosen) == 0)
        gain, missed = self.reach.per_site(left), left.sum()
        price = self.price + 1e-9 * (self.price.max(initial=0) or 1)
        room = self.high - chosen.sum() if self.spare is None else (~chosen).sum()
        batch = 1
        while room > 0 and missed > (self.spare or 0) and not chosen.all():
            merit = np.where(chosen, -np.inf, gain / price)
            best = np.argsort(-merit)[: min(batch, room)] if batch > 1 else [merit.argmax()]
            newly = np.zeros(len(left))
            for site in best:
                rows = self.reach.rows_of(int(site))
                newly[rows] = left[rows]
            chosen[best] = True
            room -= len(best)
            left -= newly
            gain -= self.reach.per_site(newly)
            missed = left.sum()
            if deadline.passed:
                batch *= 2  # a rough plan soon is better than none
        return self.prune(chosen)

    def rounded(self, opened: np.ndarray, deadline: Deadline) -> np.ndarray:
        """A plan built on the sites that a relaxation has mostly open."""
        likely = np.zeros(self.reach.sites, bool)
        likely[np.argsort(-opened, kind="stable")[: self.high]] = True
        return self.complete(likely & (opened > 0.4), deadline)

    def prune(self, chosen: np.ndarray) -> np.ndarray:
        """Drop sites, the dearest first, that the plan can do without; keep at least ``low``."""
        chosen, count = chosen.copy(), self.reach.per_row(chosen)
        spare = max(0.0, self.spare - self.weight[count == 0].sum()) if self.spare else 0.0
        loss = self.reach.per_site(self.weight * (count == 1))
        idle = np.flatnonzero(chosen & (loss <= spare))
        for site in idle[np.lexsort((loss[idle], -self.price[idle]))]:
            rows = self.reach.rows_of(site)
            lost = self.weight[rows[count[rows] == 1]].sum()
            if lost <= spare:
                chosen[site] = False
                count[rows] -= 1
                spare -= lost
        return self.pad(chosen)
