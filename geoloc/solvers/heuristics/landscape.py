"""A task's structure as tables that compiled code can score a move from."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoloc._memory import fits
from geoloc.model.structure import (
    Differences,
    LargestLoad,
    LogSum,
    LongestTrip,
    Loss,
    Norm,
    Sum,
    exponentials,
)
from geoloc.model.task import Task
from geoloc.model.trips import LARGEST, charges, reads_of, tabled, terms_of
from geoloc.solvers.core.from_task import table_count
from geoloc.solvers.core.side import Side, loosened

SUM, LOG_SUM, LONGEST, LOAD, DIFFERENCES = range(5)
_KINDS = {
    Sum: SUM,
    LogSum: LOG_SUM,
    LongestTrip: LONGEST,
    LargestLoad: LOAD,
    Differences: DIFFERENCES,
}
_MOST_CELLS = 1e8  # in all tables
_BINS = 512  # of the histogram of costs; the differences between rows are taken from it
_NEIGHBOURS = 200
_LARGEST_TERM = 1e4  # of a log-sum; larger ones would drown the rest in rounding


class Terms(NamedTuple):
    """The objective, as a `Norm`. A term of either kind of sum reads the sum at its ``place``."""

    kind: np.ndarray
    place: np.ndarray
    kappa: np.ndarray
    factor: np.ndarray
    offset: np.ndarray
    linear: np.ndarray
    power: float


class Tables(NamedTuple):
    """Sites by rows, with a last site for none. Sums from ``rules`` on must be at most 0.

    Row i of the table ``sums[k]`` counts in the sum ``owners[k, i]``.
    """

    trips: np.ndarray
    sums: np.ndarray
    owners: np.ndarray
    site_sums: np.ndarray  # by sum and site, with the constant last
    rates: np.ndarray  # of each sum, on the rows' expected costs under gravity
    pull: np.ndarray  # empty without gravity
    rules: int
    amounts: np.ndarray  # each row's weight, and what it adds to a limited load
    limits: np.ndarray  # the least and the most of that load, by site
    bin_width: float  # 0 if no histogram is needed
    loaded: bool  # whether anything reads the loads


class Moves(NamedTuple):
    """What may change. `counted` sites must number from `low` to `high`."""

    movable: np.ndarray
    counted: np.ndarray
    neighbours: np.ndarray
    low: int
    high: int


class Landscape(NamedTuple):
    terms: Terms
    tables: Tables
    moves: Moves
    side: Side


def _norm(loss: Loss) -> Norm:
    return loss if isinstance(loss, Norm) else Norm([loss], factor=0.0, linear=1.0)


def has_landscape(task: Task) -> bool:
    """Whether everything that the task judges by has a table, and they fit."""
    own = task.structure
    terms = _norm(own.objective).terms
    if own.unstated or len(own.loads) > 1 or not task.uses_costs or not task.small:
        return False
    if any(type(term) not in _KINDS for term in terms) or (task.free and "nearest" in own.reads):
        return False
    cells = (
        len(task.rows) * len(task.always) * (2 + table_count(task) + (terms[0] is own.objective))
    )
    return cells <= _MOST_CELLS and fits(16.0 * cells) and not (task.gravity and task.pull is None)


def landscape_of(task: Task, level: float) -> Landscape:
    """`level` is a typical plan's mean cost, by which exponentials are scaled."""
    own, sites = task.structure, len(task.always)
    norm, rows = _norm(own.objective), len(task.rows)
    trips = task.shared("trips by site", task.problem, lambda: _with_none(task))
    if norm.power == 1 and all(isinstance(term, Sum) for term in norm.terms):
        scales = zip(norm.terms, norm.factor + norm.linear, strict=True)
        norm = _norm(sum((term * scale for term, scale in scales), Sum()))
    sums: list[Sum] = []
    place, offset = np.zeros(len(norm.terms), np.int64), norm.offset.copy()
    for k, term in enumerate(norm.terms):
        place[k] = len(sums)
        if isinstance(term, LogSum):
            term = Sum(exponentials(term.kappa, level, task.weight, _LARGEST_TERM))
            offset[k] += norm.factor[k] * level
        sums += [term] if isinstance(term, Sum) else []
    rules, sums = len(sums), [*sums, *own.sums]
    longest = trips.max(where=trips < np.inf, initial=0.0)
    far = np.minimum(trips, 2 * longest + 1)
    radius = np.full(rows, LARGEST) if own.radius is None else own.radius
    must = task.serves_all or own.radius is not None
    functions, owners = tabled([one.trips for one in sums], rows)
    owners = np.vstack([owners, np.full((int(must), rows), len(sums))])
    tables, site_sums = (
        np.zeros((len(owners), *trips.shape)),
        np.zeros((len(sums) + must, sites + 1)),
    )
    for k, one in enumerate(sums):
        site_sums[k, :-1], site_sums[k, -1] = one.sites, one.constant
    rates = np.zeros((len(site_sums) * bool(task.gravity), rows))
    for k, joined in enumerate(functions):
        for factor, function in terms_of(joined):
            if task.gravity and reads_of(function) == {"expected"}:  # which is in proportion
                rates[owners[k], np.arange(rows)] += factor * function(
                    np.ones(rows), np.arange(rows)
                )
            else:
                paid = charges(function, far if must else trips, np.arange(rows), False)
                tables[k] += factor * np.minimum(paid, 1e100)
    if must:  # the further beyond its radius a row is, the more that counts
        tables[-1] = (trips > radius) * (1 + 20 * (far - np.minimum(radius, far)) / (longest or 1))
    loads = own.loads[0] if own.loads else None
    kinds = np.array([_KINDS[type(term)] for term in norm.terms])
    terms = Terms(
        kinds, place, np.array([getattr(term, "kappa", 0.0) for term in norm.terms]),
        norm.factor, offset, norm.linear, float(norm.power),
    )  # fmt: skip
    pull = task.pull if task.gravity else None
    band = np.array([loads.low, loads.high] if loads else np.zeros((2, 0)))
    scored = Tables(
        trips=far if LONGEST in kinds or DIFFERENCES in kinds or task.gravity else trips,
        sums=tables,
        owners=owners,
        site_sums=site_sums,
        rates=rates,
        pull=np.zeros((0, rows)) if pull is None else np.ascontiguousarray(pull.T),
        rules=rules,
        amounts=np.array([task.weight, loads.amount if loads else task.weight]),
        limits=band * [[1 - 1e-12], [1 + 1e-12]],
        bin_width=float(longest or 1) / (_BINS - 2) * (DIFFERENCES in kinds),
        loaded=bool(loads or LOAD in kinds),
    )
    matrix, limits = own.side_constraints
    side = Side.of(sparse.csr_array(matrix), loosened(limits))
    return Landscape(terms, scored, _moves(task, trips), side)


def histogram() -> np.ndarray:
    return np.zeros((2, _BINS))


def _with_none(task: Task) -> np.ndarray:
    return np.vstack([task.costs_by_site, np.full(len(task.rows), np.inf)])


def _moves(task: Task, trips: np.ndarray) -> Moves:
    movable, (counted, offset) = task.allowed & ~task.always, task.counted
    among = np.flatnonzero(movable)
    # A site's neighbours are those that are near the row nearest to it.
    near = trips[among][:, trips[:-1].argmin(axis=1)].T
    width = min(_NEIGHBOURS, len(among))
    if width < len(among):
        kept = np.argpartition(near, width, axis=1)[:, :width]
        order = np.take_along_axis(kept, np.take_along_axis(near, kept, 1).argsort(axis=1), 1)
    else:
        order = near.argsort(axis=1)
    neighbours = np.ascontiguousarray(among[order])
    return Moves(movable, counted.copy(), neighbours, task.low + offset, task.high + offset)
