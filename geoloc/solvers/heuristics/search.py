"""The thorough search: annealing where the task's structure has tables, and else local search."""

import numpy as np

from geoloc._clock import Deadline
from geoloc.model.trial import Trial
from geoloc.solvers.core.incumbent import TaskIncumbent
from geoloc.solvers.heuristics.annealing import HOT, WARM, Annealer
from geoloc.solvers.heuristics.landscape import has_landscape
from geoloc.solvers.heuristics.local_search import first_plan, local_search

_FEW_PAIRS = 10_000  # up to here a local search tries every move in less time
_MOVES = 25  # in the first run, for each swap that a plan allows
_MOST_MOVES = 400_000  # in that run
_ROW_MOVES = 200  # for each row, where rows are free to go elsewhere
_RUNS = 8  # each is longer than the last
_GROWTH = 1.6
_DISCOUNTS = 0.15, 0.6  # of the loads by nearest site, where rows will be moved to even them out
_NEAR = 0.003  # a plan this near its bound is not worth a longer run, once one has gained nothing


def search(best: TaskIncumbent, share: float) -> None:
    """Search until some runs agree, or this share of the time is up."""
    task, settings = best.task, best.starting(share)
    if len(task.rows) * len(task.always) <= _FEW_PAIRS or not has_landscape(task):
        best.take(local_search(task, settings, goal=best.goal))
        return
    start, deadline = first_plan(task, settings), settings.deadline
    annealer = Annealer(task, start, np.random.default_rng(settings.seed))
    movable = task.allowed & ~task.always
    moves = min(_MOVES * movable.sum() * max(2, (start & movable).sum()), _MOST_MOVES)
    values, lengths = [], _GROWTH ** np.arange(_RUNS)
    if annealer.weighs_load:  # many short runs, as each is held by the first deep minimum it meets
        lengths = np.full(3 * _RUNS, 0.25 if task.free else 0.4)
    quorum = 4 if annealer.weighs_load else 2
    for length in lengths:
        before, count = best.value, int(moves * length)
        values.append(_run(best, annealer, start, count, deadline))
        start = start if best.open is None else best.open
        if annealer.weighs_load and not task.free:
            start = start.copy()
            start[movable] = annealer.rng.permutation(start[movable])
        agreed = np.count_nonzero(np.isclose(values, best.value, rtol=1e-6, atol=0)) >= quorum
        near = best.value - best.bound <= _NEAR * abs(best.value)
        stale = before - best.value <= 0.3 * _NEAR * abs(best.value)
        if best.proven or deadline.passed or (best.plan and (agreed or (near and stale))):
            break


def _run(
    best: TaskIncumbent, annealer: Annealer, start: np.ndarray, moves: int, deadline: Deadline
) -> float:
    """Anneal once, and return the loss reached; inf if that plan breaks a rule."""
    task = best.task
    share = annealer.rng.uniform(*_DISCOUNTS) if annealer.weighs_load and task.free else 1.0
    with annealer.discounting_load(share):
        mask = annealer.anneal(start, moves, HOT, deadline.part(0.6) if task.free else deadline)[0]
    scores = [best.offer(mask)]
    if task.free and not best.proven:
        moves += _ROW_MOVES * len(task.rows)
        scores.append(
            best.offer(*annealer.anneal(mask, moves, WARM, deadline, Trial(task, mask).site))
        )
    return np.inf if min(scores).violation else min(scores).value
