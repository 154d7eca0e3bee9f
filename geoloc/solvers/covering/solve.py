"""Put a covering task on plain arrays, and solve it."""

import numpy as np

from geoloc._progress import progress
from geoloc.model.structure import LongestTrip, Sum
from geoloc.model.task import Task
from geoloc.model.trips import LARGEST, Step
from geoloc.solvers.core.costs import table_of
from geoloc.solvers.core.outcome import Impossible, Outcome, Settings
from geoloc.solvers.covering.center import Center, least_radius
from geoloc.solvers.covering.driver import solve_covering
from geoloc.solvers.covering.incidence import Incidence
from geoloc.solvers.covering.model import Covering
from geoloc.solvers.covering.polish import Rows, polish
from geoloc.solvers.covering.site_rules import SiteRules


def is_center(task: Task) -> bool:
    """Whether the task is a p-center whose only rules are radii and rules on sites."""
    own = task.structure
    return isinstance(own.objective, LongestTrip) and own.rules <= {"radius", "sites"}


def is_covering(task: Task) -> bool:
    """Whether the task `is_center`, or is a maximal or set covering with no other rule."""
    own = task.structure
    loss = own.objective
    if not isinstance(loss, Sum):
        return is_center(task)
    if isinstance(loss.trips, Step):
        return not (own.rules or task.serves_all or np.any(loss.sites))
    if loss.trips is not None or np.any(np.less(loss.sites, 0)):
        return False
    if own.rules == {"sums"} and len(own.sums) == 1 and not task.serves_all:
        return isinstance(own.sums[0].trips, Step) and not np.any(own.sums[0].sites)
    return own.rules == {"radius"}


def solve_center(task: Task, settings: Settings) -> Outcome:
    """Solve a task that `is_center`."""
    return _Job(task, settings).center()


def solve_coverage(task: Task, settings: Settings) -> Outcome:
    """Solve a task that `is_covering`."""
    own, job = task.structure, _Job(task, settings)
    loss = own.objective
    if not isinstance(loss, Sum):
        return job.center()
    if isinstance(loss.trips, Step):
        return job.most(loss.trips, loss.constant)
    price = np.zeros(len(task.always)) + loss.sites
    if own.radius is not None:
        return job.cheapest(Step(own.radius, task.weight), 0.0, price, loss.constant)
    step = own.sums[0].trips
    assert isinstance(step, Step)
    if (allowance := step.gain.sum() - own.sums[0].constant) < 0:
        raise Impossible("More must be covered than there is.")
    return job.cheapest(step, allowance, price, loss.constant)


class _Job:
    """A task with the sites that are open anyway taken out. They cap each row's cost."""

    def __init__(self, task: Task, settings: Settings) -> None:
        self.task, self.settings = task, settings
        assert task.matrix is not None
        self.table = table_of(task.matrix)
        self.rules = SiteRules.of(task)
        self.sites, self.low, self.high = self.rules.sites, self.rules.low, self.rules.high
        self.cap = np.full(self.table.shape[0], np.inf)
        if task.always.any():
            self.cap = self.table.nearest(np.flatnonzero(task.always))[1]
        self.starts = [start[self.sites] for start in settings.starts]

    def center(self) -> Outcome:
        task, radius = self.task, self.task.structure.radius
        limit = self._by_row(LARGEST if radius is None else radius)
        model = Center(self.table, task.rows, self.rules, self.cap, limit)
        with progress("Least worst cost") as bar:
            best = least_radius(model, self.starts, self.settings, bar.update)
        if best.bound == np.inf:
            raise Impossible("No plan with this number of sites is near enough to everyone.")
        chosen = best.plan
        if chosen is not None and self.rules.only_count:
            chosen[np.flatnonzero(~chosen)[: max(0, self.low - int(chosen.sum()))]] = True
            limit = np.minimum(limit, best.value)
            smoother = self._polish(chosen, limit, self._by_row(1.0), np.zeros(len(chosen)))
            if smoother is not chosen:
                cost = np.minimum(self.table.nearest(self.sites[smoother])[1], self.cap)
                chosen = smoother if (cost <= limit)[task.rows].all() else chosen
        return self._outcome(chosen, min(best.bound, best.value), "p-center")

    def most(self, step: Step, constant: float) -> Outcome:
        everyone = constant - step.gain.sum()
        free = np.zeros(len(self.sites))
        chosen, bound, unsure = self._cover(step.radius, step.gain, free, None, everyone)
        # Rows whose lists were cut short might all be covered.
        return self._outcome(chosen, max(bound - unsure, everyone), "maximal covering")

    def cheapest(self, step: Step, allowance: float, price: np.ndarray, constant: float) -> Outcome:
        base = constant + price[self.task.always].sum()
        chosen, bound, unsure = self._cover(
            step.radius, step.gain, price[self.sites], allowance, base
        )
        if unsure:
            bound = base + np.sort(price[self.sites])[: self.low].sum()
        if bound == np.inf:
            raise Impossible("No plan with this number of sites covers enough of the demand.")
        return self._outcome(chosen, bound, "set covering")

    def _cover(
        self,
        radius: np.ndarray,
        gain: np.ndarray,
        price: np.ndarray,
        allowance: float | None,
        base: float,
    ) -> tuple[np.ndarray | None, float, float]:
        """The chosen sites, the bound for the pairs known, and the gain of incomplete rows."""
        task, settings = self.task, self.settings
        radius, gain = self._by_row(np.minimum(radius, LARGEST)), self._by_row(gain)
        rows = task.rows[self.cap[task.rows] > radius[task.rows]]
        with progress("Covering") as bar:
            matrix, unsure = self.table.within(rows, self.sites, radius, settings.deadline)
            model = Covering(
                Incidence(matrix), gain[rows], price, self.low, self.high, allowance, base
            )
            chosen, bound = solve_covering(model, self.starts, settings, bar.update)
        if chosen is not None:
            smoother = self._polish(chosen, radius, gain, price)
            if smoother is not chosen and model.value(smoother) <= model.value(chosen):
                chosen = smoother
        return chosen, bound, float(gain[rows[unsure]].sum())

    def _by_row(self, values: np.ndarray | float) -> np.ndarray:
        """Values of the rows that count, placed among all rows."""
        spread = np.zeros(self.table.shape[0])
        spread[self.task.rows] = values
        return spread

    def _polish(
        self, chosen: np.ndarray, radius: np.ndarray, gain: np.ndarray, price: np.ndarray
    ) -> np.ndarray:
        rows, deadline = self.task.rows, self.settings.deadline
        demand = Rows(self.cap[rows], radius[rows], gain[rows], self.task.weight.astype(float))
        return polish(self.table, rows, self.sites, chosen, demand, price, deadline)

    def _outcome(self, chosen: np.ndarray | None, bound: float, method: str) -> Outcome:
        opened = self.rules.opened(self.task, chosen)
        return Outcome(opened, float(self.task.sign * bound + 0.0), method)
