"""A covering model on plain arrays, and greedy plans for it."""

from dataclasses import dataclass

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.core.incumbent import Incumbent
from geoloc.solvers.core.outcome import Settings
from geoloc.solvers.covering.incidence import Incidence


@dataclass(frozen=True)
class Covering:
    """Choose from ``low`` to ``high`` sites. The value is always minimised.

    With ``allowance=None`` it is ``base`` plus the weight left uncovered (maximal covering).
    Otherwise it is ``base`` plus the sites' prices, and a weight of at most ``allowance`` may be
    left uncovered (set covering when that is 0). Weights are positive, and prices not negative.
    """

    incidence: Incidence
    weight: np.ndarray
    price: np.ndarray
    low: int
    high: int
    allowance: float | None
    base: float = 0.0

    @classmethod
    def of_all(cls, incidence: Incidence, high: int) -> "Covering":
        """Cover every row with the fewest sites, and no more than ``high``."""
        return cls(incidence, np.ones(incidence.rows), np.ones(incidence.sites), 0, high, 0.0)

    @property
    def step(self) -> float:
        """An amount of which any two values differ by a multiple, or 0 when none is known."""
        amounts = self.weight if self.allowance is None else self.price
        if len(amounts) and (amounts == amounts[0]).all():
            return float(amounts[0])
        return float((amounts == np.rint(amounts)).all())

    def value(self, chosen: np.ndarray | None) -> float:
        """The value of a plan; infinite when there is none, or it is not allowed."""
        if chosen is None or not self.low <= chosen.sum() <= self.high:
            return np.inf
        missed = self.weight[self.incidence.per_row(chosen) == 0].sum()
        if self.allowance is None:
            return float(self.base + missed)
        return float(self.base + self.price[chosen].sum()) if missed <= self.allowance else np.inf

    def mask(self, sites: np.ndarray) -> np.ndarray:
        """The plan that opens the sites at these positions."""
        chosen = np.zeros(self.incidence.sites, bool)
        chosen[sites] = True
        return chosen

    def pad(self, chosen: np.ndarray) -> np.ndarray:
        """Add the cheapest sites until there are enough."""
        order = np.argsort(self.price, kind="stable")
        chosen = chosen.copy()
        chosen[order[~chosen[order]][: max(0, self.low - int(chosen.sum()))]] = True
        return chosen

    def complete(self, chosen: np.ndarray, deadline: Deadline) -> np.ndarray:
        """Add the sites that cover most for their price, then drop those that are not needed."""
        chosen = chosen.copy()
        left = self.weight * (self.incidence.per_row(chosen) == 0)
        gain, missed = self.incidence.per_site(left), left.sum()
        price = self.price + 1e-9 * (self.price.max(initial=0) or 1)
        room = self.high - chosen.sum() if self.allowance is None else (~chosen).sum()
        batch = 1
        while room > 0 and missed > (self.allowance or 0) and not chosen.all():
            merit = np.where(chosen, -np.inf, gain / price)
            best = np.argsort(-merit)[: min(batch, room)] if batch > 1 else [merit.argmax()]
            newly = np.zeros(len(left))
            for site in best:
                rows = self.incidence.rows_of(int(site))
                newly[rows] = left[rows]
            chosen[best] = True
            room -= len(best)
            left -= newly
            gain -= self.incidence.per_site(newly)
            missed = left.sum()
            if deadline.passed:
                batch *= 2  # a rough plan soon is better than none
        return self.prune(chosen)

    def rounded(self, opened: np.ndarray, deadline: Deadline) -> np.ndarray:
        """A plan built on the sites that a relaxation has mostly open."""
        likely = np.zeros(self.incidence.sites, bool)
        likely[np.argsort(-opened, kind="stable")[: self.high]] = True
        return self.complete(likely & (opened > 0.4), deadline)

    def prune(self, chosen: np.ndarray) -> np.ndarray:
        """Drop sites, the dearest first, that the plan can do without; keep at least ``low``."""
        chosen, count = chosen.copy(), self.incidence.per_row(chosen)
        allowance = (
            max(0.0, self.allowance - self.weight[count == 0].sum()) if self.allowance else 0.0
        )
        loss = self.incidence.per_site(self.weight * (count == 1))
        idle = np.flatnonzero(chosen & (loss <= allowance))
        for site in idle[np.lexsort((loss[idle], -self.price[idle]))]:
            rows = self.incidence.rows_of(site)
            lost = self.weight[rows[count[rows] == 1]].sum()
            if lost <= allowance:
                chosen[site] = False
                count[rows] -= 1
                allowance -= lost
        return self.pad(chosen)


class CoverIncumbent(Incumbent[np.ndarray]):
    """The best mask of sites for a covering model."""

    def __init__(self, model: Covering, settings: Settings, ceiling: float = np.inf) -> None:
        super().__init__(
            settings.slack, settings.deadline, step=model.step, base=model.base, ceiling=ceiling
        )
        self.model, self.gap = model, settings.gap

    @property
    def safe_cutoff(self) -> float:
        """The cutoff for a linear program's values, which are only as exact as its tolerances."""
        return max(self.cutoff, self.round_up(self.cutoff) - 0.99 * self.step)

    def offer(self, chosen: np.ndarray | None) -> bool:
        """Judge a plan, keep it if it is the best so far, and say whether it is."""
        return chosen is not None and self.keep(chosen, self.model.value(chosen))
