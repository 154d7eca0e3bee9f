"""Looser tasks. The best value of one is a bound, and its plan a start."""

from collections.abc import Iterator

import numpy as np

from geoloc.model.restate import restated
from geoloc.model.structure import Limit, SiteRows, Sum
from geoloc.model.task import Task
from geoloc.model.trips import only_steps


def room_for_all(task: Task) -> list[Limit]:
    """What the limits on loads ask of the sites alone: room for everyone, and no more minimums."""
    rows: list[Limit] = []
    for loads in task.structure.loads:
        total = loads.amount.sum()
        if task.serves_all and (loads.high < total).any():
            room = np.minimum(loads.high, total)[None]
            rows.append(SiteRows(room, low=total * (1 - 1e-9)))
        if loads.low.any():
            rows.append(SiteRows(loads.low[None], high=total * (1 + 1e-9)))
    return rows


def without_loads(task: Task) -> Task:
    """Everyone goes to their nearest site, and rules that have no form are dropped."""
    return restated(task, None, room_for_all(task), keep=("sums", "sites"), allocation="nearest")


def boundable(task: Task) -> Task:
    """The task, or a looser one, for which a bound on sums can meet a plan's value."""
    own = task.structure
    if task.gravity or len(own.loads) > 1 or (own.loads and "nearest" in own.reads):
        return without_loads(task)
    allocation = "split" if own.loads and not task.free else task.allocation
    return restated(task, keep=("loads", "sums", "sites"), allocation=allocation)


def simpler(task: Task) -> Iterator[Task]:
    """Tasks with fewer rules, the simplest first."""
    own = task.structure
    loss = own.objective
    steps = isinstance(loss, Sum) and only_steps(loss.trips)
    duty = not (steps and own.radius is None)
    if not task.relocate and (own.rules - {"radius"} or task.gravity or duty < task.owes_service):
        yield restated(task, keep=(), allocation="nearest", duty=duty)
    if (own.loads or task.gravity) and (task.relocate or own.rules & {"sites", "sums"}):
        yield without_loads(task)
