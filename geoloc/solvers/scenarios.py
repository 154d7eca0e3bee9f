"""Several scenarios in which the model chooses who goes where.

Once the sites are fixed, each scenario's allocation is a problem of its own, for the method that
suits it. So the search alternates: allocate in each scenario, then move each site towards those
whom it serves in all of them (Cooper 1964).
"""

from dataclasses import replace

import numpy as np

from geoloc._clock import Deadline
from geoloc.model.restate import alone, pinned, restated
from geoloc.model.structure import Loads, Norm, Sum
from geoloc.model.task import Task
from geoloc.model.task_structure import leaves
from geoloc.model.trial import Allocation, Flows, Trial, part_of, whole_of
from geoloc.solvers.core.incumbent import TaskIncumbent
from geoloc.solvers.core.outcome import Impossible, Solver
from geoloc.solvers.heuristics.evaluator import Evaluator
from geoloc.solvers.heuristics.local_search import local_search
from geoloc.solvers.norms import flattened

_STARTS = 3  # that are allocated in full
_POOLS = 4  # pooled models that are solved, where the scenarios' weights must be found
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
    """Search from the scenarios' own plans, and then from those of pooled models."""
    task, gap = best.task, max(best.settings.gap, _ROUGH_GAP)
    tried: set[bytes] = set()

    def improve(mask: np.ndarray | None, deadline: Deadline) -> None:
        if mask is None or mask.tobytes() in tried or (mask < task.always).any():
            return
        tried.add(mask.tobytes())
        own = TaskIncumbent(task, best.settings)
        reallocate(own, mask, deadline.part(0.4), solve, gap)
        while own.open is not None and not deadline.passed and _move_sites(own):
            reallocate(own, own.open, deadline.part(0.5), solve, gap)
        best.offer(own.open, own.site)

    starts = np.unique([task.always, *best.starting().starts], axis=0) & task.allowed
    values, violations = Evaluator(task).score(starts)
    for mask in starts[np.lexsort((values, violations))[:_STARTS]]:
        improve(mask, deadline.part(0.12))
    pool = _Pool(best)
    for left in range(_POOLS if isinstance(pool.loss, Norm) else 1, 0, -1):
        if best.proven or deadline.passed or (looser := pool.task()) is None:
            break
        turn = deadline.part(1 / min(2.5, left))
        settings = replace(best.starting(), deadline=turn.part(0.65), gap=gap / 4, allocated=())
        best.take(outcome := solve(looser, settings), 1.0)
        improve(outcome.open, turn)
    if not (best.proven or deadline.passed):
        best.take(
            found := local_search(task, replace(best.starting(), deadline=deadline.part(0.6)))
        )
        improve(found.open, deadline)


class _Pool:
    """Relaxations with one sum and one capacity: weighted means of the scenarios' own.

    The weights lean towards the scenarios that are worst, or fullest, under the best plan so far.
    """

    def __init__(self, best: TaskIncumbent) -> None:
        own, self.best = best.task.structure, best
        self.loss = flattened(own.objective) if isinstance(own.objective, Norm) else own.objective
        self.limits = [one for one in own.loads if np.isfinite(one.high).any()]
        self._leaning: np.ndarray | float = 0.0

    def task(self) -> Task | None:
        """None if the structure has no such relaxation."""
        task, loss, mask = self.best.task, self.loss, self.best.open
        if not self.limits or not all(isinstance(form, Sum) for form in leaves(loss)):
            return None
        if (pooled := self._mean(loss) if isinstance(loss, Norm) else loss) is None:
            return None
        shares = np.ones(len(self.limits))
        if mask is not None:
            overloads = np.array([one.violation(Trial(task, mask)) for one in self.limits])
            shares = overloads / (overloads.max() or 1.0) + 1e-3
        pairs = list(zip(shares, self.limits, strict=True))
        amount, high = (
            sum(x * getattr(one, side) for x, one in pairs) for side in ("amount", "high")
        )
        return restated(task, pooled, [Loads(np.asarray(amount), high=high)], keep=("sites",))

    def _mean(self, norm: Norm) -> Sum | None:
        terms = [term for term in norm.terms if isinstance(term, Sum)]
        if norm.power != np.inf or len(terms) < len(norm.terms):
            return None
        if self.best.open is not None:
            trial = Trial(self.best.task, self.best.open, self.best.site)
            levels = norm.factor * [term.value(trial) for term in terms] + norm.offset
            reach = max(self.best.value - self.best.bound, 1e-12)
            self._leaning = self._leaning + (levels - levels.max()) / reach
        shares = np.exp(np.zeros(len(terms)) + self._leaning - np.max(self._leaning))
        shares /= shares.sum()
        scales = zip(terms, shares * norm.factor + norm.linear, strict=True)
        return sum(
            (term * x for term, x in scales), Sum(constant=norm.constant + shares @ norm.offset)
        )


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
