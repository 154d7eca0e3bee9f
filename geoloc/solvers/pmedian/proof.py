"""Close the gap: raise the bound, fix sites, search what is left, and branch."""

from collections.abc import Callable

import numpy as np

from geoloc._memory import fits
from geoloc.solvers.core.tree import BestFirst
from geoloc.solvers.pmedian import milp
from geoloc.solvers.pmedian.branching import NODE_STEP, Brancher
from geoloc.solvers.pmedian.dual import Dual
from geoloc.solvers.pmedian.incumbent import InstanceIncumbent
from geoloc.solvers.pmedian.swaps import Swaps

# Effort is counted in steps, about a nanosecond each, so that the clock decides only when to stop.
_NODE_STEPS = 300_000  # what a node costs outside the kernels
_TRIAL_STEPS = 2e9  # branching gets this long to show that it will finish
_SEARCH_SHARE = 0.15  # of the effort while branching
_DRAW = 10  # a site is searched with this many times its share as its chance
_HELD_STEPS = 30_000_000  # total size of the waiting nodes, above which the tree goes depth first
_BYTES_PER_STEP = 100  # what splitting a node can take


class Proof:
    """Improves an incumbent and bounds it. Its bound is valid whenever a method returns.

    Reductions keep only the plans below the incumbent's cutoff, so a bound on a reduced
    instance counts up to that cutoff and no further.
    """

    def __init__(
        self,
        best: InstanceIncumbent,
        rng: np.random.Generator,
        multipliers: np.ndarray | None = None,
    ) -> None:
        self.best, self._rng, self._deadline = best, rng, best.deadline
        best.prove(best.instance.least())
        self._core = Dual.from_plan(best.instance, best.plan, multipliers)
        self.multipliers = self._core.multipliers.copy()  # for the rows of the whole instance
        self._brancher = Brancher(best.deadline)
        self._effort = self._search_effort = 0.0
        if best.instance.trivial:
            best.offer(best.instance, best.instance.cheapest())
            best.prove(best.value)

    def relax(self, give_up: Callable[[], bool]) -> bool:
        """Work on the root. Returns False if stopped by ``give_up``, asked when it stalls."""
        while True:
            self._raise_bound()
            if self.best.outgrown or (not self.best.over and give_up()):
                return False
            before = self.best.value
            failures = 0
            while failures < 2 and not self.best.over:
                failures = 0 if self._search(self._core) else failures + 1
            if self.best.over or self.best.value == before:
                return not self.best.outgrown

    def branch(self) -> None:
        """Branch, best bound first, or hand over to HiGHS if that leads nowhere."""
        if self.best.over or not self._shrink(always=True):
            return
        best, core, floor = self.best, self._core, self.best.bound
        tree: BestFirst[Dual] = BestFirst(best, lambda dual: dual.instance.size, _HELD_STEPS)
        tree.push(floor, core.carried_to(core.instance, NODE_STEP))
        trial, self._effort, self._search_effort = _TRIAL_STEPS, 0.0, 0.0

        def expand(_: float, dual: Dual) -> list[tuple[float, Dual]]:
            children = self._expand(dual)
            return [(dual.bound, child) for child in children]

        def pause() -> bool:
            cramped = tree.crowded and not fits(_BYTES_PER_STEP * core.instance.size)
            return cramped or self._effort > trial

        while not tree.grow(expand, pause) and self._effort > trial and not best.over:
            best.prove(tree.bound)
            slow = best.bound - floor < 0.6 * (best.cutoff - floor)
            # The plan may be what is holding the proof back.
            if slow and not self._persist(trial / 2) and milp.suits(core.instance):
                self._hand_over()
                return
            floor, trial = best.bound, 2 * trial
        best.prove(tree.bound)

    def _note(self, bound: float) -> None:
        """Record a bound on the plans that the reductions have kept."""
        if self._core.instance is not self.best.instance or bound == np.inf:
            bound = min(bound, self.best.cutoff)
        self.best.prove(bound)

    def _raise_bound(self) -> None:
        """Ascend until the bound stalls, trying the relaxed plans and fixing sites on the way."""
        best, stalls = self.best, 0
        self._core.step = max(self._core.step, 0.002)
        while stalls < 2 and not self.best.over:
            core, before = self._core, self._core.bound
            core.ascend(24, enough=best.cutoff, deadline=self._deadline)
            self._note(core.bound)
            self.multipliers[core.instance.row_ids] = core.multipliers
            if self._deadline.passed:
                break
            # Near the end a search is cheap, and may be the last chance to better the plan.
            self._search(core, thorough=best.value - best.bound < 5e-4 * abs(best.value))
            if self.best.over or best.outgrown:
                break
            if core.bound - before < 0.05 * (best.cutoff - core.bound) and core.step < 0.02:
                stalls += 1
            self._shrink(always=False)

    def _shrink(self, *, always: bool) -> bool:
        """Fix sites at the root, if enough can be. Returns whether anything is left to do."""
        core, best = self._core, self.best
        if not always and (core.choice()[1] > best.cutoff - core.bound).mean() < 0.2:
            return True
        part = core.reduced(best.cutoff)
        if part is None or part.trivial:
            if part is not None:
                best.offer(part, part.cheapest())
            self._note(np.inf)
            return False
        self._core = new = core.carried_to(part, core.step)
        new.ascend(1, enough=-np.inf, deadline=self._deadline)
        self._note(new.bound)
        return not self.best.over

    def _search(self, dual: Dual, *, thorough: bool = True) -> bool:
        """Search among the incumbent's sites and a draw of those that the relaxation likes."""
        best, rng, whole = self.best, self._rng, dual.instance
        kept = best.plan[whole.site_ids] | (rng.random(len(dual.share)) < _DRAW * dual.share)
        part = whole.reduced(np.zeros(len(kept), bool), ~kept)
        self._search_effort += 2 * whole.size + _NODE_STEPS
        if part is None:
            return False
        if part.trivial:
            return best.offer(part, part.cheapest())
        share, swaps = dual.share[kept], Swaps(part, self._deadline)
        steps = 2e8 + 30 * part.size
        # Where the relaxation is whole it is followed; elsewhere chance decides.
        start = np.zeros(len(share), bool)
        start[np.argsort(rng.random(len(share)) ** 0.3 / share)[: round(dual.share.sum())]] = True
        kicks = int(10 + 10 * (share * (1 - share)).sum()) if thorough else 0
        plan = swaps.iterate(start, rng, kicks=kicks, steps=steps, appeal=_appeal(share))
        theirs = best.plan[part.site_ids]
        better = best.offer(part, plan)
        # Where two plans differ, each may have the better of some districts.
        if thorough and (differ := plan != theirs).any():
            start = plan if better else theirs
            plan = swaps.iterate(start, rng, kicks=differ.sum(), steps=steps, appeal=differ + 1e-9)
            better |= best.offer(part, plan)
        self._search_effort += swaps.steps + 10 * part.size
        return better

    def _persist(self, steps: float) -> bool:
        """Kick the incumbent for a long while, and return whether that improved it."""
        core = self._core
        swaps, start = Swaps(core.instance, self._deadline), self.best.plan[core.instance.site_ids]
        appeal = _appeal(core.share)
        plan = swaps.iterate(start, self._rng, kicks=100 * len(start), steps=steps, appeal=appeal)
        return self.best.offer(core.instance, plan)

    def _expand(self, dual: Dual) -> list[Dual]:
        """Bound a node, and return the nodes that replace it."""
        best, instance = self.best, dual.instance
        if instance.trivial:
            best.offer(instance, instance.cheapest())
            return []
        while dual.bound < best.cutoff and not self._deadline.passed:
            before = dual.bound
            dual.ascend(12, enough=best.cutoff, deadline=self._deadline)
            if dual.bound - before <= 0.3 * (best.cutoff - dual.bound):
                break
        self._effort += _NODE_STEPS + dual.steps + 4 * instance.size
        if dual.bound >= best.cutoff:
            return []
        if self._deadline.passed:
            return [dual]
        if self._search_effort < _SEARCH_SHARE * self._effort:
            self._search(dual)
        part = None if dual.bound >= best.cutoff else dual.reduced(best.cutoff)
        if part is None:
            return []
        if part.trivial:
            return [dual.carried_to(part, NODE_STEP)]
        return self._brancher.split(dual, part, best.cutoff)

    def _hand_over(self) -> None:
        if not self._shrink(always=True):
            return
        core = self._core.instance
        start, slack = self.best.plan[core.site_ids], self.best.value - self.best.cutoff
        plan, bound = milp.solve_core(core, start, 0.99 * slack, self._deadline)
        if plan is not None:
            self.best.offer(core, plan)
        self._note(bound)


def _appeal(share: np.ndarray) -> np.ndarray:
    """Kicks go mostly to the sites that the relaxation leaves undecided."""
    doubt = share * (1 - share)
    return doubt + 0.2 * doubt.mean() + 1e-9
