"""Put a task's structure on the plain arrays of a `Model`."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geoloc._clock import Deadline
from geoloc._memory import require
from geoloc.model.structure import LogSum, Norm, Sum, exponentials
from geoloc.model.task import Task
from geoloc.model.trips import LARGEST, charges, tabled
from geoloc.solvers.core.costs import table_of
from geoloc.solvers.core.model import Model
from geoloc.solvers.core.outcome import Impossible, Settings
from geoloc.solvers.core.side import loosened

# Where the terms of a log-sum are cut off, against a plan's total of 1. Part of one may be paid.
_LARGEST_TERM = {"nearest": 4.0, "whole": 4.0, "split": 1e4}
_MOST_CENTRED = 20  # full rows; more are no budgets, and would fill the matrix
_OUTGROWN = 5.0  # a log-sum is scaled again once a plan's sum is e to this power below 1


@dataclass(frozen=True, eq=False)
class Translation:
    """A model, and the way back from its sites and values to the task's.

    ``sites`` has the position of each of the model's sites. A last one of -1 stands for none.
    """

    model: Model
    sites: np.ndarray
    settings: Settings
    constant: float
    kappa: float = 0.0  # if not 0, the model's sum is that of a `LogSum` scaled to ``level``
    level: float = 0.0

    def loss(self, value: float) -> float:
        value += self.constant
        return self.level + math.log(max(value, 1e-300)) / self.kappa if self.kappa else value

    def value(self, loss: float) -> float:
        if self.kappa and loss < np.inf:
            loss = math.exp(min(self.kappa * (loss - self.level), 700))
        return loss - self.constant

    def slack(self, value: float) -> float:
        loss = self.loss(value)
        slack = max(self.settings.slack(loss), 1e-13 * abs(loss))
        return value - self.value(loss - slack) if self.kappa else slack

    def outgrown(self, loss: float) -> bool:
        """Whether a plan of this loss is so far below the level that rounding spoils bounds."""
        return self.kappa > 0 and self.kappa * (self.level - loss) > _OUTGROWN

    def mask(self, sites: np.ndarray, count: int) -> np.ndarray:
        mask = np.zeros(count + 1, bool)
        mask[self.sites[sites]] = True
        return mask[:-1]

    def positions(self, mask: np.ndarray) -> np.ndarray:
        """The model's sites that a mask of the task's has open, and those that are forced."""
        return np.flatnonzero(np.append(mask, True)[self.sites] | self.model.forced)


def trips_of(task: Task, deadline: Deadline, copies: float) -> np.ndarray | None:
    """Costs to the allowed sites, inf beyond any radius; None if completing them took too long."""
    sites, radius = np.flatnonzero(task.allowed), task.structure.radius
    require(
        8.0 * copies * len(task.rows) * len(task.always),
        f"This model on {len(task.rows):,} demand rows by {len(sites):,} sites",
        "Use fewer candidates or larger demand blocks.",
    )
    assert task.matrix is not None
    table = table_of(task.matrix)
    trips, floor = table.listed(task.rows)
    if (cut := floor <= (LARGEST if radius is None else radius)).any():
        if (block := table.whole(task.rows[cut], deadline)) is None:
            return None
        trips[cut] = block
    trips = np.ascontiguousarray(
        trips.take(sites, axis=1) if len(sites) < trips.shape[1] else trips
    )
    if radius is not None:
        trips[trips > radius[:, None]] = np.inf
    return trips


def frame_of(task: Task, trips: np.ndarray) -> Model:
    """The task's count, loads and rules on sites, with `trips` as its costs. Yet to be prepared."""
    if (task.always & ~task.allowed).any():
        raise Impossible("A site is both required and forbidden.")
    own, sites = task.structure, np.flatnonzero(task.allowed)
    if task.serves_all and not len(sites):
        raise Impossible("Every site is forbidden.")
    matrix, limits = own.side_constraints
    if (counted := task.counted[0]).any() and (~counted & ~task.always).any():
        count = sparse.csr_array(np.array([counted, -1.0 * counted]))
        matrix = sparse.vstack([matrix, count], format="csr")
        limits = np.append(limits, [task.high, -task.low])
    matrix, limits = _centred(matrix[:, sites], limits, task.always[sites], *task.open_range)
    none, loads = np.zeros(len(sites)), own.loads[0] if own.loads else None
    return Model(
        trips, none, task.always[sites], *task.open_range,
        demand=loads.amount if loads else np.zeros(len(trips)),
        minimum=loads.low[sites] if loads else none,
        capacity=loads.high[sites] if loads else none,
        matrix=matrix,
        limits=limits,
        allocation="nearest" if not (loads and task.free) else "split" if task.split else "whole",
    )  # fmt: skip


def _centred(
    matrix: sparse.csr_array, limits: np.ndarray, forced: np.ndarray, low: int, high: int
) -> tuple[sparse.csr_array, np.ndarray]:
    """With a fixed count, measure each full row from the dearest site of its cheapest plan.

    The row means the same, but now shows at once which sites a tight budget cannot afford.
    """
    limits, count = loosened(limits), low - int(forced.sum())
    full = np.flatnonzero(np.diff(matrix.indptr) > 0.5 * (~forced).sum())
    if low < high or not 0 < count <= (~forced).sum() or not 0 < len(full) <= _MOST_CENTRED:
        return matrix, limits
    rows, rest = matrix[full].toarray(), np.setdiff1d(np.arange(len(limits)), full)
    centre = np.sort(rows[:, ~forced], axis=1)[:, count - 1]
    own = limits[full] - rows @ forced - count * centre
    rows = (rows - centre[:, None]) * ~forced
    scale = np.where(rows.any(axis=1), np.abs(rows).max(axis=1), 1.0)
    matrix = sparse.vstack([sparse.csr_array(rows / scale[:, None]), matrix[rest]], format="csr")
    return matrix, np.append(own / scale, limits[rest])


def table_count(task: Task) -> int:
    """How many tables a task's model has, besides that of its costs."""
    own = task.structure
    terms = own.objective.terms if isinstance(own.objective, Norm) else ()
    functions = [getattr(one, "trips", None) for one in (*terms, *own.sums)]
    return len(tabled(functions, len(task.rows), share=not own.loads)[0])


def translate(
    task: Task, settings: Settings, start: np.ndarray | None = None, level: float = 0.0
) -> Translation | None:
    """For a `Sum`, a `LogSum` or a `Norm` of sums. `start` is a typical plan, of loss `level`."""
    own = task.structure
    loss, kappa, terms, power = own.objective, 0.0, [], np.inf
    size = table_count(task)
    if (trips := trips_of(task, settings.deadline, 3.5 + 1.5 * size)) is None:
        return None
    frame, sites = frame_of(task, trips), np.flatnonzero(task.allowed)
    if isinstance(loss, LogSum):
        most, kappa = _LARGEST_TERM[frame.allocation], loss.kappa
        loss = Sum(exponentials(kappa, level, task.weight, most))
    elif isinstance(loss, Norm):
        parts: list[Sum] = list(loss.terms)  # type: ignore[arg-type]
        scales = zip(parts, loss.factor, loss.offset, strict=True)
        terms = [part * factor + Sum(constant=offset) for part, factor, offset in scales]
        power = loss.power
        linear = (part * factor for part, factor in zip(parts, loss.linear, strict=True))
        loss = sum(linear, Sum(constant=loss.constant))
    assert isinstance(loss, Sum)
    serve, rows = task.serves_all or own.radius is not None, np.arange(len(trips))[:, None]
    barred, way_out = np.isinf(trips), _way_out(frame, trips, serve)
    extra = int(way_out is not None)
    if way_out is not None:
        trips, sites = np.column_stack([trips, way_out]), np.append(sites, -1)
        barred = np.column_stack([barred, np.isinf(trips[:, -1]) & serve])
    summed = [*terms, *own.sums]
    functions, owners = tabled([one.trips for one in summed], len(trips), share=not own.loads)
    tables = [charges(one, trips, rows, False) for one in (loss.trips, *functions)]
    for table in tables:
        barred |= table == np.inf
    forced = np.append(frame.forced, [True][:extra]) > 0
    capacity = np.append(frame.capacity, [np.inf][:extra])
    if not frame.minimum.any():
        barred |= _dominated(tables, barred, forced & (capacity >= frame.demand.sum()))
    cost = tables[0]
    cost[barred] = np.inf
    least = np.nan_to_num(cost.min(axis=1), posinf=0.0)
    cost -= least[:, None]
    # Measuring each sum from a typical trip keeps its multiplier apart from those of the rows.
    closed = ~(np.append(task.always if start is None else start, True)[sites] | forced)
    if size:
        usual = np.where(barred, np.inf, np.minimum(trips, 1e300) + 1e301 * closed).argmin(axis=1)
    centres = np.zeros(len(summed))
    for owner, table in zip(owners, tables[1:], strict=True):
        centre = np.where(barred[rows[:, 0], usual], 0.0, table[rows[:, 0], usual])
        table -= centre[:, None]
        table[barred] = 0.0
        centres += np.bincount(owner, centre, len(summed))
    side = [sparse.csr_array(_by_site(one, task, sites)[None]) for one in summed]
    limits = [1e-12 * abs(one.constant) * (one not in terms) - one.constant for one in summed]
    matrix = sparse.csr_array(frame.matrix)
    matrix.resize(matrix.shape[0], len(sites))
    model = Model(
        cost, _by_site(loss, task, sites), forced, frame.low + extra, frame.high + extra,
        frame.demand, np.append(frame.minimum, [0.0][:extra]), capacity,
        sparse.vstack([*side, matrix], format="csr"),
        np.append(limits - centres, frame.limits),
        tuple(tables[1:]), len(terms), power, frame.allocation, owners=owners,
    )  # fmt: skip
    return Translation(model.prepared(), sites, settings, loss.constant + least.sum(), kappa, level)


def _by_site(one: Sum, task: Task, sites: np.ndarray) -> np.ndarray:
    return np.append(np.zeros(len(task.always)) + one.sites, 0.0)[sites]


def _way_out(frame: Model, trips: np.ndarray, serve: bool) -> np.ndarray | None:
    """Each row's cost at a site that stands for none, if there is any use for one."""
    if not serve:
        return np.full(len(trips), np.inf)
    if frame.demand.any() or frame.minimum.any() or frame.allocation != "nearest":
        return None
    # A row that cannot use fewer sites than are open is served, if only at its worst cost.
    routed = np.isfinite(trips)
    sure = trips.shape[1] - routed.sum(axis=1) < frame.low
    return np.where(sure, trips.max(axis=1, where=routed, initial=0.0), np.inf)


def _dominated(tables: list[np.ndarray], barred: np.ndarray, sure: np.ndarray) -> np.ndarray:
    """The pairs that are in no way better than one at a site that is `sure` to have room."""
    rows, among = np.arange(len(barred)), np.flatnonzero(sure)
    if not len(among):
        return np.zeros((1, 1), bool)
    total = sum(np.where(barred[:, among], np.inf, table[:, among]) for table in tables)
    best = among[np.argmin(total, axis=1)]
    dominated = np.repeat(~barred[rows, best, None], barred.shape[1], axis=1)
    for table in tables:
        dominated &= table >= table[rows, best, None]
    dominated[rows, best] = False
    return dominated
