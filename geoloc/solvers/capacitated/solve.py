"""Put a task with capacities on plain arrays, and solve it."""

import numpy as np

from geoloc.model.restate import restated
from geoloc.model.structure import LogSum, LongestTrip, SiteRows
from geoloc.model.task import Task
from geoloc.model.trial import Flows
from geoloc.model.trips import LARGEST
from geoloc.solvers.capacitated.center import Radii, least_worst
from geoloc.solvers.capacitated.driver import solve_model
from geoloc.solvers.capacitated.hall import Hall
from geoloc.solvers.capacitated.incumbent import CapacitatedSearch
from geoloc.solvers.capacitated.region import Layout
from geoloc.solvers.core.from_task import Translation, frame_of, translate, trips_of
from geoloc.solvers.core.incumbent import TaskIncumbent
from geoloc.solvers.core.outcome import Impossible, Outcome

_METHOD = "capacitated"
_FEW_PAIRS = 20_000  # up to here the tree needs no help


def solve_capacitated(best: TaskIncumbent) -> str:
    """Solve for a `Sum`, a `LogSum` or the longest trip, with capacities and rules on sites.

    A `LogSum` is scaled to the plan in hand, so it is best given one. Returns the method's name.
    """
    task, loss = best.task, best.task.structure.objective
    rng = np.random.default_rng(best.settings.seed)
    if isinstance(loss, LongestTrip):
        _center(best, rng)
        return _METHOD
    again, task = True, _strengthened(best)
    while again and not best.proven:
        level, settings = best.value, best.starting()
        if isinstance(loss, LogSum) and level == np.inf:
            level = float(task.costs.max(where=np.isfinite(task.costs), initial=0.0))
        if (way := translate(task, settings, best.open, level)) is None:
            break
        search = _Search(way, rng)
        search.prove(way.value(best.bound))
        if isinstance(best.site, np.ndarray) and best.open is not None:
            search.offer_plan(way.positions(best.open), _columns(way.sites, best.site))
        solve_model(search, [way.positions(x) for x in settings.starts[::-1]], settings.prove)
        if search.plan is not None:
            best.take(_outcome(task, way.sites, search.plan))
        if search.bound >= way.model.beyond and best.plan is None:
            raise Impossible("The demand rows cannot be fitted into the capacities.")
        again = way.outgrown(best.value) and not best.deadline.passed
        if not way.outgrown(best.value):
            best.prove(way.loss(search.bound))
    return _METHOD


class _Search(CapacitatedSearch):
    """It stops once a log-sum needs scaling again."""

    def __init__(self, way: Translation, rng: np.random.Generator) -> None:
        settings, self.way = way.settings, way
        super().__init__(way.model, way.slack, rng, settings.deadline, way.value(settings.cutoff))

    @property
    def over(self) -> bool:
        return super().over or self.way.outgrown(self.way.loss(self.value))


def _hall(task: Task, trips: np.ndarray) -> Hall:
    """With all that was learnt on other variations of the task."""
    found: tuple[list[int], list[np.ndarray]] = task.shared("hall", task.problem, lambda: ([], []))
    return Hall(frame_of(task, trips), *found)


def _strengthened(best: TaskIncumbent) -> Task:
    """Within a radius, the task with the counts of sites that some districts need."""
    task = best.task
    large = len(task.rows) * len(task.always) > _FEW_PAIRS
    if (
        task.structure.radius is None
        or not large
        or (trips := trips_of(task, best.deadline, 3)) is None
    ):
        return task
    hall = _hall(task, trips)
    if not hall.sets and not hall.relax(LARGEST, best.deadline.part(0.15)):
        raise Impossible("The demand rows cannot be fitted into the capacities.")
    rows, least = hall.rounded()
    matrix = np.zeros((len(rows), len(task.always)))
    matrix[:, task.allowed] = rows
    return restated(task, limits=[SiteRows(matrix, low=least - 1e-7)]) if len(rows) else task


def _columns(sites: np.ndarray, site: np.ndarray) -> np.ndarray:
    """Each row's site, as one of the model's."""
    column = np.zeros(sites.max() + 2, np.int64)
    column[sites] = np.arange(len(sites))
    return column[site]


def _center(best: TaskIncumbent, rng: np.random.Generator) -> None:
    task, settings = best.task, best.starting()
    if (trips := trips_of(task, settings.deadline, 5)) is None:
        return
    sites = np.flatnonzero(task.allowed)
    state = Radii(_hall(task, trips), task.weight, settings, rng)
    state.prove(max(best.bound, 0.0))
    least_worst(state, [np.flatnonzero((mask | task.always)[sites]) for mask in settings.starts])
    if state.plan is not None:
        best.take(_outcome(task, sites, state.plan))
    if state.bound == np.inf:
        raise Impossible("The demand rows cannot be fitted into the capacities.")
    best.prove(state.bound)


def _outcome(task: Task, sites: np.ndarray, layout: Layout) -> Outcome:
    mask = np.zeros(len(task.always) + 1, bool)
    mask[sites[layout.sites]] = True
    if layout.flows is None:
        return Outcome(mask[:-1], None, _METHOD, sites[layout.site])
    row, site, share = layout.flows
    served = sites[site] >= 0
    flows = Flows.of(row[served], sites[site[served]], share[served], len(task.rows))
    return Outcome(mask[:-1], None, _METHOD, flows)
