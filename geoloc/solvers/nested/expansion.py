"""Phases of a sum over trips as one model, with a copy of each site and of each row by phase.

A site's copy stands for opening it in that phase, and serves the rows of that phase and all later
ones. Each phase's count is a side constraint. Limits on loads are dropped, so that the model is a
relaxation where there are any, and exact otherwise.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from geoloc._clock import Deadline
from geoloc._memory import fits
from geoloc.model import Forbid, Problem
from geoloc.model.restate import posed
from geoloc.model.stack import Span
from geoloc.model.structure import Limit, Loss, Radius, SiteRows, Sum
from geoloc.model.task import Task
from geoloc.model.trips import LARGEST, placed
from geoloc.solvers.dispatch import by_auto
from geoloc.solvers.nested.incumbent import Nesting
from geoloc.solvers.norms import flattened
from geoloc.solvers.relaxations import without_loads

_MOST_CELLS = 4e7  # of one model; more phases than fit are bounded in runs


def longest_run(best: Nesting) -> int:
    """How many phases one model can hold; under 2 if the phases are no sums."""
    task = best.tasks[0]
    if (
        task.relocate
        or not task.uses_costs
        or not all(isinstance(flattened(x.structure.objective), Sum) for x in best.tasks)
    ):
        return 0
    cells = len(task.rows) * len(task.always)
    most = min(len(best.tasks), int((_MOST_CELLS / cells) ** 0.5))
    return most if fits(60.0 * cells * most**2) else 0


def expand(best: Nesting, deadline: Deadline) -> None:
    """Raise the bound and offer plans. Raises `Impossible` if no plans can be nested."""
    count, bounds = len(best.tasks), [one.bound for one in best.own]
    runs = -(-count // longest_run(best))
    ends, total = np.linspace(0, count, runs + 1).round().astype(int), 0.0
    for done, (first, last) in enumerate(pairwise(ends)):
        bound = best.total(bounds[first:last], first)
        if last - first > 1 and best.weights[first:last].any():
            bound = max(
                bound, _solve(best, first, last, deadline.part(0.9 / (runs - done)), deadline)
            )
        total += bound
    best.prove(total)


def _solve(best: Nesting, first: int, last: int, deadline: Deadline, latest: Deadline) -> float:
    tasks = [without_loads(task) for task in best.tasks[first:last]]
    whole, starts = _expanded(tasks, best.weights[first:last]), []
    if best.plan is not None:
        masks = np.array([plan.open for plan in best.plan[first:last]])
        starts.append(np.diff(masks, axis=0, prepend=False).ravel())
    outcome = by_auto(whole, replace(best.settings, deadline=deadline, starts=tuple(starts)))
    if outcome.open is not None and len(tasks) == len(best.tasks):
        masks = np.logical_or.accumulate(outcome.open.reshape(len(tasks), -1))
        if best.plan is None or (masks != [plan.open for plan in best.plan]).any():
            best.offer_sites(list(masks), latest)
    return -np.inf if outcome.bound is None else outcome.bound


def _expanded(tasks: list[Task], weights: np.ndarray) -> Task:
    task, count = tasks[0], len(tasks)
    rows, size = task.costs.shape
    costs = np.full((count * rows, count * size), np.inf)
    loss, limits = Sum(), list[Limit]()
    movable = task.allowed & ~task.always
    for phase, (own, weight) in enumerate(zip(tasks, weights, strict=True)):
        span, so_far = (
            Span(phase, phase * rows, (phase + 1) * rows, count * rows),
            np.arange(count) <= phase,
        )
        costs[span.rows, : (phase + 1) * size] = np.tile(task.costs, phase + 1)

        def moved(one: Loss, span: Span = span, so_far: np.ndarray = so_far) -> Sum:
            assert isinstance(one, Sum)
            sites = np.kron(so_far, np.zeros(size) + one.sites)
            return Sum(placed(one.trips, span), sites, one.constant)

        loss += moved(flattened(own.structure.objective)) * weight
        matrix, most = own.structure.side_constraints
        limits += [*map(moved, own.structure.sums)]
        limits.append(SiteRows(sparse.kron(so_far[None] * 1.0, matrix, "csr"), high=most))
        # A phase's own copies are counted, which keeps the constraints apart.
        added = own.high - (tasks[phase - 1].high if phase else 0)
        copies = np.kron(np.arange(count) == phase, 1.0 * ~task.existing)
        limits += [SiteRows(copies[None], low=added, high=added)] * (phase > 0)
    if task.serves_all or task.structure.radius is not None:
        radius = np.full(rows, LARGEST) if task.structure.radius is None else task.structure.radius
        limits.append(Radius(np.tile(radius, count)))
    if np.any(loss.sites) or task.structure.rules & {"sites", "sums"}:
        once = sparse.eye_array(size, format="csr")[np.flatnonzero(movable)]
        limits.append(SiteRows(sparse.hstack([once] * count, "csr"), high=1.0))
    required = int((task.always & ~task.existing).sum())
    problem = Problem(
        costs, weight=np.tile(task.weight, count), existing=np.flatnonzero(task.always)
    )
    barred = Forbid(np.flatnonzero(~np.concatenate([task.allowed, *[movable] * (count - 1)])))
    return posed(problem, loss, limits, tasks[-1].high - required, [barred])
