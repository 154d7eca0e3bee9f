"""Several scenarios in which the model chooses who goes where.

Once the sites are fixed, each scenario's allocation is a problem of its own, for the method that
suits it.
"""

from dataclasses import replace

import numpy as np

from geoloc._clock import Deadline
from geoloc.model.restate import alone, pinned
from geoloc.model.trial import Allocation, part_of, whole_of
from geoloc.solvers.capacitated.scenarios import has_swaps, swap_search
from geoloc.solvers.core.incumbent import TaskIncumbent
from geoloc.solvers.core.outcome import Impossible, Solver
from geoloc.solvers.heuristics.evaluator import Evaluator
from geoloc.solvers.heuristics.local_search import local_search

_STARTS = 3  # that are allocated in full
_ROUGH_GAP = 0.002  # of an allocation that is made again once the sites are settled


def reallocate(
    best: TaskIncumbent, mask: np.ndarray, deadline: Deadline, solve: Solver, gap: float
) -> None:
    """Offer these sites with each scenario's own best allocation. It replaces one that ties."""
    task, parts = best.task, list[Allocation | None]()
    held = best.site if best.open is not None and np.array_equal(best.open, mask) else None
    for span in task.spans:
        own, site = pinned(alone(task, span.scenario), mask), part_of(held, span)
        settings = replace(
            best.settings, deadline=deadline.part(1 / (len(task.spans) - span.scenario)), gap=gap,
            starts=(mask,), allocated=(), cutoff=np.inf, tolerance=0.0,
        )  # fmt: skip
        found = TaskIncumbent(own, settings)
        found.offer(mask, site)
        if own.impossible():
            return
        try:
            found.take(solve(own, found.starting()))
        except Impossible:
            return
        if found.plan is None:
            return
        parts.append(found.site)
    best.prefer(mask, whole_of(task, mask, parts))


def search_sites(best: TaskIncumbent, deadline: Deadline, solve: Solver) -> None:
    """Search from the scenarios' own plans, and allocate the best sites found in full."""
    task, gap = best.task, max(best.settings.gap, _ROUGH_GAP)
    if has_swaps(task):
        found = swap_search(task, replace(best.starting(), deadline=deadline.part(0.75)))
        if found is not None:
            before = best.value
            reallocate(best, found, deadline.part(0.8), solve, gap)
            if best.value < before:
                return
    starts = np.unique([task.always, *best.starting().starts], axis=0) & task.allowed | task.always
    values, violations = Evaluator(task).score(starts)
    for mask in starts[np.lexsort((values, violations))[:_STARTS]]:
        reallocate(best, mask, deadline.part(0.15), solve, gap)
    best.take(outcome := local_search(task, replace(best.starting(), deadline=deadline.part(0.7))))
    if outcome.open is not None:
        reallocate(best, outcome.open, deadline, solve, gap)
