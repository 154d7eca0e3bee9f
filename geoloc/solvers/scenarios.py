"""Several scenarios in which the model chooses who goes where.

Once the sites are fixed, each scenario's allocation is a problem of its own, for the method that
suits it. So the search alternates: allocate in each scenario, then move each site towards those
whom it serves in all of them (Cooper 1964).
"""

from dataclasses import replace

import numpy as np

from geoloc._clock import Deadline
from geoloc.model.restate import alone, pinned
from geoloc.model.trial import Allocation, Flows, Trial, part_of, whole_of
from geoloc.solvers.core.incumbent import TaskIncumbent
from geoloc.solvers.core.outcome import Impossible, Solver
from geoloc.solvers.heuristics.evaluator import Evaluator
from geoloc.solvers.heuristics.local_search import local_search

_STARTS = 4  # that are allocated in full
_MOVES = 6  # places that are tried for each site in a round
_ROUGH_GAP = 0.002  # of an allocation whose sites may yet move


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
    score = best.offer(mask, site := whole_of(task, mask, parts))
    if not score.violation and score.value <= best.value + 1e-12 * abs(best.value):
        best.plan = mask, site


def alternate(best: TaskIncumbent, deadline: Deadline, solve: Solver) -> None:
    """Search from the scenarios' own plans, until moving the sites gains nothing."""
    task, gap = best.task, max(best.settings.gap, _ROUGH_GAP)
    starts = np.unique([task.always, *best.starting().starts], axis=0)
    values, violations = Evaluator(task).score(starts)
    for mask in starts[np.lexsort((values, violations))[:_STARTS]]:
        if (mask >= task.always).all() and (mask <= task.allowed).all():
            reallocate(best, mask, deadline.part(0.12), solve, gap)
    searched = False
    while not (best.proven or deadline.passed):
        before = best.value
        if best.open is not None and _move_sites(best):
            reallocate(best, best.open, deadline.part(0.2), solve, gap)
        if before - best.value > 0.05 * gap * abs(best.value):
            continue
        if searched:
            return
        found = local_search(task, replace(best.starting(), deadline=deadline.part(0.6)))
        best.take(found)
        searched = True
        if found.open is not None:
            reallocate(best, found.open, deadline.part(0.5), solve, gap)


def _move_sites(best: TaskIncumbent) -> bool:
    """Move each site, with its rows, to where they travel least. Says whether the plan gained."""
    task, before = best.task, best.value
    assert best.open is not None
    for old in np.flatnonzero(best.open & ~task.always):
        mask = best.open
        site = Trial(task, mask).site if best.site is None else best.site
        flows = (
            site
            if isinstance(site, Flows)
            else Flows(np.arange(len(site)), site, np.ones(len(site)))
        )
        row, share = flows.row[flows.site == old], flows.share[flows.site == old]
        travel = (task.weight[row] * share) @ task.costs[row]
        nearer = np.flatnonzero(task.allowed & ~mask & (travel < travel[old]))
        for new in nearer[np.argsort(travel[nearer], kind="stable")[:_MOVES]]:
            moved, to = mask.copy(), np.where(flows.site == old, new, flows.site)
            moved[[old, new]] = False, True
            best.offer(moved, flows._replace(site=to) if flows is site else to)
    return best.value < before
