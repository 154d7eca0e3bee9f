"""Maximal covering and set covering: reduce, search, bound, and branch on the rest."""

from collections.abc import Callable

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.core.outcome import Settings
from geoloc.solvers.covering.bound import Relaxation, relax
from geoloc.solvers.covering.milp import affordable, node_limit, solve_milp
from geoloc.solvers.covering.model import CoverIncumbent, Covering
from geoloc.solvers.covering.recombination import Recombination
from geoloc.solvers.covering.reduction import reduce, restrict
from geoloc.solvers.covering.search import improve, search_work
from geoloc.solvers.covering.tree import branch

_SEARCH_LEVELS = 4  # of effort, where no proof will follow
_PATIENCE = 6  # rounds of recombination without gain, for each level
_NEAR = 1e-3  # with a gap this small, HiGHS has a turn before any more recombination


def solve_covering(
    whole: Covering, starts: list[np.ndarray], settings: Settings, tick: Callable[[], object]
) -> tuple[np.ndarray | None, float]:
    """The chosen sites, if any plan was found, and a bound, which is infinite if there is none."""
    missed = whole.weight[whole.incidence.uncoverable].sum()
    if whole.allowance is not None and missed > whole.allowance:
        return None, np.inf
    model, sites = reduce(whole, settings.deadline.part(0.3))
    run = _Run(model, settings, tick)
    run.best.prove(whole.base + missed if whole.allowance is None else whole.base)
    run.solve()
    best = CoverIncumbent(whole, settings)
    if run.best.plan is not None:
        best.offer(whole.mask(sites[run.best.plan]))
    for start in starts:
        best.offer(start)
    return best.plan, min(run.best.bound, best.value)


class _Run:
    """Searches and proofs take turns, each turn several times as long as the last."""

    def __init__(self, model: Covering, settings: Settings, tick: Callable[[], object]) -> None:
        self.model, self.settings, self.tick = model, settings, tick
        self.rng, self.deadline = np.random.default_rng(settings.seed), settings.deadline
        self.best = CoverIncumbent(model, settings)

    def solve(self) -> None:
        model, best, deadline = self.model, self.best, self.deadline
        greedy = model.complete(np.zeros(model.incidence.sites, bool), deadline)
        best.offer(greedy)
        if not model.incidence.size:
            best.prove(np.inf)
        if best.over:
            return
        self._search(greedy, 1, deadline.part(0.3))
        relaxed = self._relax()
        if best.over:
            return
        guess = model.rounded(relaxed.share, deadline)
        best.offer(guess)
        self._search(guess, 2, deadline.part(0.3))
        recombination = Recombination(best, self.rng)
        for level in range(30):
            if best.over:
                break
            start = guess if best.plan is None else best.plan
            self._search(start, 4.0 ** (level + 1), deadline.part(0.5))
            if best.over or self._close_gap(relaxed, level, recombination):
                break

    def _search(self, start: np.ndarray, effort: float, deadline: Deadline) -> None:
        self.tick()
        work = effort * search_work(self.model, start)
        self.best.offer(improve(self.model, start, self.best.bound, work, self.rng, deadline))

    def _relax(self) -> Relaxation:
        model, best, target = self.model, self.best, self.best.value
        dearest = np.inf
        if model.allowance is not None:
            # Without a plan, the bound has to pass the dearest one imaginable.
            dearest = model.base + np.sort(model.price)[::-1][: model.high].sum()
            target = min(target, dearest + max(model.step, 0.01 * abs(dearest), 1e-6))
        relaxed = relax(model, target, min(target, best.cutoff), self.deadline.part(0.5))
        best.prove(relaxed.bound)
        if best.bound > dearest + 1e-9 * abs(dearest):
            best.prove(np.inf)
        return relaxed

    def _close_gap(self, relaxed: Relaxation, level: int, recombination: Recombination) -> bool:
        """Work on the sites that a better plan could open. Returns whether the work is done."""
        model, best, deadline = self.model, self.best, self.deadline
        useful = np.array([best.round_up(bound) for bound in relaxed.if_open]) < best.value
        if useful.sum() < model.low:
            best.prove(np.inf)
            return True
        core, kept = reduce(restrict(model, useful), deadline.part(0.2))
        inner = CoverIncumbent(core, self.settings, best.cutoff)

        def exchange() -> None:
            if inner.plan is not None:
                best.offer(model.prune(model.mask(np.flatnonzero(useful)[kept[inner.plan]])))
            best.prove(inner.bound)
            inner.ceiling = best.cutoff

        if proving := self.settings.prove and affordable(core):
            branch(inner, level, self.rng, deadline.part(0.7))
            exchange()
        if model.allowance is None:
            near = _NEAR if proving and not level else 0.0
            recombination.run(_PATIENCE * (level + 1), near, deadline.part(0.75))
            exchange()
        if not proving:
            return level + 1 >= _SEARCH_LEVELS
        ended = best.proven or solve_milp(inner, node_limit(level), deadline.part(0.9))
        exchange()
        return ended
