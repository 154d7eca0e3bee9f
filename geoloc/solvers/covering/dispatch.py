"""Recognise the covering forms of a task, and put them on plain arrays."""

import numpy as np

from geoloc._progress import progress
from geoloc.model.objectives.covering import Coverage
from geoloc.model.objectives.sites import SiteCount, SiteSum
from geoloc.model.objectives.travel import MaxCost
from geoloc.model.rules.service import Within
from geoloc.model.task import Task
from geoloc.solvers.core.costs import table_of
from geoloc.solvers.core.outcome import Impossible, Outcome, Settings
from geoloc.solvers.covering.center import Center, solve_center
from geoloc.solvers.covering.driver import solve_covering
from geoloc.solvers.covering.model import Covering
from geoloc.solvers.covering.polish import polish
from geoloc.solvers.covering.reach import Reach

_LARGEST = np.finfo(float).max  # an infinite radius still does not cover a pair with no route


def solve_cover(task: Task, settings: Settings) -> Outcome | None:
    """Solve a p-center, maximal covering or set covering task; None for any other."""
    if task.problem._costs is None or task.relocate or task.gravity or task.free:
        return None
    objective, others, limit = task.objective, task.other_rules, task.limit
    if type(objective) is MaxCost:
        if others or (limit is not None and (limit != limit[0]).any()):
            return None
        return _Job(task, settings).center(np.inf if limit is None else limit[0])
    if type(objective) is Coverage:
        if others or task.serves_all or objective.times != 1:
            return None
        return _Job(task, settings).most(objective._radius(task), objective._gains(task))
    if type(objective) is SiteCount:
        price = 1.0 * ~task.existing
    elif type(objective) is SiteSum and objective.sense == "min":
        price = objective._values(task)
    else:
        return None
    if (price < 0).any():
        return None
    if limit is not None and not others:
        return _Job(task, settings).cheapest(limit, price, 1.0)
    rule = others[0] if len(others) == 1 and not task.serves_all else None
    if type(rule) is Within and rule.times == 1:
        return _Job(task, settings).cheapest(rule._radius(task), price, rule.share)
    return None


class _Job:
    """A task with the sites that are open anyway taken out. They cap each row's cost."""

    def __init__(self, task: Task, settings: Settings) -> None:
        self.task, self.settings = task, settings
        self.rng = np.random.default_rng(settings.seed)
        assert task.problem._costs is not None
        self.table = table_of(task.problem._costs)
        self.sites = np.flatnonzero(task.allowed & ~task.always)
        required = int((task.always & ~task.existing).sum())
        self.low, self.high = (
            max(0, task.low - required),
            min(task.high - required, len(self.sites)),
        )
        if self.low > self.high or (task.always & ~task.allowed).any():
            raise Impossible("The required and forbidden sites do not allow this number of sites.")
        self.cap = np.full(self.table.shape[0], np.inf)
        if task.always.any():
            self.cap = self.table.nearest(np.flatnonzero(task.always))[1]
        self.starts = [start[self.sites] for start in settings.starts]

    def center(self, limit: float) -> Outcome:
        task, settings = self.task, self.settings
        model = Center(self.table, task.rows, self.sites, self.cap, self.high)
        starts = [start for start in self.starts if start.sum() <= self.high]
        with progress("Least worst cost") as bar:
            chosen, value, bound = solve_center(
                model, starts, settings.gap, settings.prove, self.rng, settings.deadline, bar.update
            )
        if bound > min(limit, _LARGEST):
            raise Impossible("No plan with this number of sites is near enough to everyone.")
        if value > min(limit, _LARGEST):
            return Outcome(None, bound, "p-center")
        chosen[np.flatnonzero(~chosen)[: max(0, self.low - int(chosen.sum()))]] = True
        radius, stake = self._by_row(value), self._by_row(1.0)
        smoother = self._polish(chosen, radius, stake, np.zeros(len(chosen)))
        if smoother is not chosen:
            cost = np.minimum(self.table.nearest(self.sites[smoother])[1], self.cap)
            chosen = smoother if cost[task.rows].max() <= value else chosen
        return self._outcome(chosen, bound, "p-center")

    def most(self, radius: np.ndarray, gains: np.ndarray) -> Outcome:
        chosen, bound, unsure = self._cover(
            radius, gains, np.zeros(len(self.sites)), None, -gains.sum()
        )
        # Rows whose lists were cut short might all be covered.
        return self._outcome(chosen, min(unsure - bound, gains.sum()) + 0.0, "maximal covering")

    def cheapest(self, radius: np.ndarray, price: np.ndarray, share: float) -> Outcome:
        task = self.task
        spare = 0.0 if share == 1 else (1 - share + 5e-10) * task.weight.sum()
        base = price[task.always].sum()
        chosen, bound, unsure = self._cover(radius, task.weight, price[self.sites], spare, base)
        if unsure:
            bound = base + np.sort(price[self.sites])[: self.low].sum()
        if bound == np.inf:
            raise Impossible("No plan with this number of sites covers enough of the demand.")
        return self._outcome(chosen, bound, "set covering")

    def _cover(
        self,
        radius: np.ndarray,
        stake: np.ndarray,
        price: np.ndarray,
        spare: float | None,
        base: float,
    ) -> tuple[np.ndarray | None, float, float]:
        """The chosen sites, the bound for the pairs known, and the stake of incomplete rows."""
        task, settings = self.task, self.settings
        radius, stake = self._by_row(np.minimum(radius, _LARGEST)), self._by_row(stake)
        rows = task.rows[self.cap[task.rows] > radius[task.rows]]
        with progress("Covering") as bar:
            matrix, unsure = self.table.within(rows, self.sites, radius, settings.deadline)
            model = Covering(Reach(matrix), stake[rows], price, self.low, self.high, spare, base)
            chosen, bound = solve_covering(
                model, self.starts, settings.gap, settings.prove, self.rng, settings.deadline,
                bar.update,
            )  # fmt: skip
        if chosen is not None:
            smoother = self._polish(chosen, radius, stake, price)
            if smoother is not chosen and model.value(smoother) <= model.value(chosen):
                chosen = smoother
        return chosen, bound, float(stake[rows[unsure]].sum())

    def _by_row(self, values: np.ndarray | float) -> np.ndarray:
        """Values of the rows that count, placed among all rows."""
        spread = np.zeros(self.table.shape[0])
        spread[self.task.rows] = values
        return spread

    def _polish(
        self, chosen: np.ndarray, radius: np.ndarray, stake: np.ndarray, price: np.ndarray
    ) -> np.ndarray:
        return polish(
            self.table, self.task.rows, self.sites, chosen, cap=self.cap, radius=radius,
            stake=stake, weight=self._by_row(self.task.weight), price=price,
            deadline=self.settings.deadline,
        )  # fmt: skip

    def _outcome(self, chosen: np.ndarray | None, bound: float, method: str) -> Outcome:
        if chosen is None:
            return Outcome(None, float(bound), method)
        mask = self.task.always.copy()
        mask[self.sites[chosen]] = True
        return Outcome(mask, float(bound), method)
