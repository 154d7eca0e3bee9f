"""Judge every plan once and keep the non-dominated, where that beats a solve for each question."""

from collections.abc import Iterator
from math import comb

import numpy as np

from geoloc._clock import Deadline
from geoloc.model import Objective, Trial
from geoloc.model.objectives.blend import Goals
from geoloc.model.payoff import Point
from geoloc.model.task import Task
from geoloc.solvers.general.enumeration import batches, enumeration_work, sizes
from geoloc.solvers.heuristics.evaluator import cells_per_plan
from geoloc.tradeoffs.dominance import non_dominated

_FEW_PLANS = 50_000
_FEW_ALLOCATIONS = 1e6
_CELLS_PER_SECOND = 1e7  # what a second of the time limit is taken to buy
_BATCH_CELLS = 400_000
_PILE_BYTES = 20_000_000


def worth_listing(task: Task, goals: Goals, seconds: float) -> bool:
    cells = cells_per_plan(task) + 30
    if task.free:
        plans, limit = _allocations(task), _FEW_ALLOCATIONS
    else:
        weak = task.gravity is not None or task.detours  # such MILPs prove slowly
        unwritten = any(type(goal).linear is Objective.linear for goal in goals.goals)
        plans, limit = enumeration_work(task) / cells, np.inf if weak or unwritten else _FEW_PLANS
    return plans <= limit and plans * cells <= min(seconds, 600) * _CELLS_PER_SECOND


def _allocations(task: Task) -> float:
    """How many ways there are to choose sites and give each row one of them."""
    movable, fixed = int((task.allowed & ~task.always).sum()), int(task.always.sum())
    if task.split or not task.owes_service or len(task.rows) > 20 or movable > 100:
        return np.inf
    return sum(comb(movable, k) * (k + fixed) ** len(task.rows) for k in sizes(task))


def list_plans(task: Task, goals: Goals, deadline: Deadline) -> tuple[list[Point], bool]:
    """The non-dominated plans among those judged in time, and whether all were judged."""
    pile: list[tuple[np.ndarray, ...]] = []
    size, room, finished = 0, _PILE_BYTES, True
    for trial in _trials(task):
        if deadline.passed:
            finished = False
            break
        with np.errstate(invalid="ignore", over="ignore"):  # unserved rows have infinite costs
            losses = goals.losses(trial)
        sound = (task.judge(trial)[1] == 0) & np.isfinite(losses).all(axis=1)
        arrays = (losses, trial.open, trial.site) if task.free else (losses, trial.open)
        pile.append(tuple(array[sound] for array in arrays))
        size += _bytes(pile[-1])
        if size > room:
            pile = [_pruned(pile)]
            size = _bytes(pile[0])
            room = max(room, 2 * size)
    if not size:
        return [], False
    return [
        Point(mask, site[0] if site else None, losses, "enumeration", finished)
        for losses, mask, *site in zip(*_pruned(pile), strict=True)
    ], finished


def _trials(task: Task) -> Iterator[Trial]:
    batch, rows = max(1, _BATCH_CELLS // cells_per_plan(task)), np.arange(len(task.rows))
    for masks in batches(task, batch):
        if not task.free:
            yield Trial(task, masks)
            continue
        for mask in masks[masks.any(axis=1)]:
            # Nearer sites come first, so that among equal plans one with short trips is kept.
            opened = np.flatnonzero(mask)
            choices = opened[np.argsort(task.costs[:, opened], axis=1, kind="stable")]
            ways = len(opened) ** len(rows)
            for start in range(0, ways, batch):
                numbers = np.arange(start, min(start + batch, ways))[:, None]
                sites = choices[rows, numbers // len(opened) ** rows % len(opened)]
                yield Trial(task, np.tile(mask, (len(sites), 1)), sites)


def _bytes(arrays: tuple[np.ndarray, ...]) -> int:
    """With room for sorting the losses."""
    return 7 * arrays[0].nbytes + sum(array.nbytes for array in arrays)


def _pruned(pile: list[tuple[np.ndarray, ...]]) -> tuple[np.ndarray, ...]:
    arrays = [np.concatenate(parts) for parts in zip(*pile, strict=True)]
    kept = non_dominated(arrays[0])
    return tuple(array[kept] for array in arrays)
