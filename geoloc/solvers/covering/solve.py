"""Put a covering task on plain arrays, and solve it."""

import numpy as np

from geoloc._progress import progress
from geoloc.model.structure import LongestTrip, Sum
from geoloc.model.task import Task
from geoloc.model.trips import LARGEST, Step
from geoloc.solvers.core.costs import table_of
from geoloc.solvers.core.outcome import Impossible, Outcome, Settings
from geoloc.solvers.covering.center import Center, solve_center
from geoloc.solvers.covering.driver import solve_covering
from geoloc.solvers.covering.model import Covering
from geoloc.solvers.covering.polish import polish
from geoloc.solvers.covering.reach import Reach


def is_covering(task: Task) -> bool:
    """Whether the task is a p-center, a maximal covering or a set covering, with no other rule."""
    own = task.structure
    loss, radius = own.objective, own.radius
    if isinstance(loss, LongestTrip):
        return own.rules <= {"radius"} and (radius is None or bool((radius == radius[0]).all()))
    if not isinstance(loss, Sum):
        return False
    if isinstance(loss.trips, Step):
        return not (own.rules or task.serves_all or np.any(loss.sites))
    if loss.trips is not None or np.any(np.less(loss.sites, 0)):
        return False
    if own.rules == {"sums"} and len(own.sums) == 1 and not task.serves_all:
        return isinstance(own.sums[0].trips, Step) and not np.any(own.sums[0].sites)
    return own.rules == {"radius"}


def solve_coverage(task: Task, settings: Settings) -> Outcome:
    """Solve a task that `is_covering`."""
    own, job = task.structure, _Job(task, settings)
    loss = own.objective
    if not isinstance(loss, Sum):
        return job.center(np.inf if own.radius is None else own.radius[0])
    if isinstance(loss.trips, Step):
        return job.most(loss.trips, loss.constant)
    price = np.zeros(len(task.always)) + loss.sites
    if own.radius is not None:
        return job.cheapest(Step(own.radius, task.weight), 0.0, price, loss.constant)
    step = own.sums[0].trips
    assert isinstance(step, Step)
    if (spare := step.gain.sum() - own.sums[0].constant) < 0:
        raise Impossible("More must be covered than there is.")
    return job.cheapest(step, spare, price, loss.constant)


class _Job:
    """A task with the sites that are open anyway taken out. They cap each row's cost."""

    def __init__(self, task: Task, settings: Settings) -> None:
        self.task, self.settings = task, settings
        self.rng = np.random.default_rng(settings.seed)
        assert task.matrix is not None
        self.table = table_of(task.matrix)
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
        if bound > min(limit, LARGEST):
            raise Impossible("No plan with this number of sites is near enough to everyone.")
        if value > min(limit, LARGEST):
            return Outcome(None, bound, "p-center")
        chosen[np.flatnonzero(~chosen)[: max(0, self.low - int(chosen.sum()))]] = True
        radius, stake = self._by_row(value), self._by_row(1.0)
        smoother = self._polish(chosen, radius, stake, np.zeros(len(chosen)))
        if smoother is not chosen:
            cost = np.minimum(self.table.nearest(self.sites[smoother])[1], self.cap)
            chosen = smoother if cost[task.rows].max() <= value else chosen
        return self._outcome(chosen, bound, "p-center")

    def most(self, step: Step, constant: float) -> Outcome:
        everyone = constant - step.gain.sum()
        free = np.zeros(len(self.sites))
        chosen, bound, unsure = self._cover(step.radius, step.gain, free, None, everyone)
        # Rows whose lists were cut short might all be covered.
        return self._outcome(chosen, max(bound - unsure, everyone), "maximal covering")

    def cheapest(self, step: Step, spare: float, price: np.ndarray, constant: float) -> Outcome:
        base = constant + price[self.task.always].sum()
        chosen, bound, unsure = self._cover(step.radius, step.gain, price[self.sites], spare, base)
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
        radius, stake = self._by_row(np.minimum(radius, LARGEST)), self._by_row(stake)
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
        bound = self.task.sign * bound + 0.0
        if chosen is None:
            return Outcome(None, float(bound), method)
        mask = self.task.always.copy()
        mask[self.sites[chosen]] = True
        return Outcome(mask, float(bound), method)
