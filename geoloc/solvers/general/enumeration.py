"""Try every choice of sites. For a few sites this proves what no MILP can hold, or holds badly."""

from collections.abc import Iterator
from itertools import chain, combinations, islice
from math import comb

import numpy as np

from geoloc.model.task import Task
from geoloc.solvers.core.outcome import Impossible, Outcome, Score, Settings
from geoloc.solvers.heuristics.evaluator import Evaluator, cells_per_plan


def enumeration_work(task: Task) -> float:
    """The array cells that enumeration would judge; inf where the sites do not settle a plan."""
    movable, plans = int((task.allowed & ~task.always).sum()), 0
    for size in sizes(task):
        plans += comb(movable, size)
        if plans > 1e12:
            return np.inf
    return np.inf if task.free else plans * (cells_per_plan(task) + 30.0)


def enumerate_plans(task: Task, settings: Settings) -> Outcome:
    """The best plan, the smallest among equals. It has no bound if time ran out."""
    evaluator = Evaluator(task)
    best, score = None, Score(np.inf, np.inf)
    for masks in batches(task, evaluator.batch):
        if settings.deadline.passed and best is not None:
            return Outcome(None if score.violation else best, None, "enumeration")
        plan, result = evaluator.best(masks)
        if result < score:
            best, score = plan, result
    if score.violation:
        raise Impossible
    return Outcome(best, task.sign * score.value, "enumeration")


def sizes(task: Task) -> range:
    """How many sites a plan can have open besides those that always are."""
    fewest, most = task.open_range
    fixed = int(task.always.sum())
    return range(max(0, fewest - fixed), most - fixed + 1)


def batches(task: Task, batch: int) -> Iterator[np.ndarray]:
    movable = np.flatnonzero(task.allowed & ~task.always).tolist()
    for size in sizes(task):
        choices = combinations(movable, size)
        while some := list(islice(choices, batch)):
            sites = np.fromiter(chain.from_iterable(some), int).reshape(len(some), size)
            masks = np.tile(task.always, (len(some), 1))
            np.put_along_axis(masks, sites, True, axis=1)
            yield masks
