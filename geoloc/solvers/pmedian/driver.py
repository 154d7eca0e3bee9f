"""Solve a form: list the costs, find a plan, and bound it, with longer lists if need be."""

from dataclasses import dataclass, replace

import numpy as np

from geoloc.costs import SparseCosts
from geoloc.solvers.core.incumbent import Slack
from geoloc.solvers.core.outcome import Settings
from geoloc.solvers.pmedian import milp, truncated
from geoloc.solvers.pmedian.form import Form
from geoloc.solvers.pmedian.incumbent import InstanceIncumbent
from geoloc.solvers.pmedian.lists import Lists
from geoloc.solvers.pmedian.proof import Proof
from geoloc.solvers.pmedian.swaps import Swaps


@dataclass
class Result:
    """The best plan found, if any. An infinite bound proves that there is none."""

    plan: np.ndarray | None = None
    value: float = np.inf
    bound: float = -np.inf


def solve_form(form: Form, settings: Settings, slack: Slack) -> Result:
    """Search until the bound is within ``slack(value)`` of the value, or time runs out.

    The starts in ``settings`` are masks over the form's free sites, of any count.
    """
    run = _Run(form, settings, slack)
    run.solve()
    run.result.bound = min(run.result.bound, run.result.value)
    return run.result


class _Run:
    def __init__(self, form: Form, settings: Settings, slack: Slack) -> None:
        self.form, self.settings, self.slack = form, settings, slack
        self.rng, self.deadline = np.random.default_rng(settings.seed), settings.deadline
        self.lists = Lists(form, self.deadline.part(0.45))
        self.result = Result()
        self._multipliers: np.ndarray | None = None
        self._guessed = False

    @property
    def _settled(self) -> bool:
        value, bound = self.result.value, self.result.bound
        return value < np.inf and value - bound <= max(self.slack(value), 1e-11 * abs(value))

    def solve(self) -> None:
        form, result, starts = self.form, self.result, self.settings.starts
        for start in starts:
            if form.low <= start.sum() <= form.high and not (
                result.plan is not None and self.deadline.passed
            ):
                self._keep(start)
        plan = starts[0] if starts else np.zeros(len(form.free), bool)
        again = True
        while again:
            again, plan = self._round(plan if result.plan is None else result.plan)
            again = again and not self._settled and not self.deadline.passed

    def _round(self, plan: np.ndarray) -> tuple[bool, np.ndarray]:
        """Work on the present lists. Returns whether another round could do better."""
        found = self._descend(plan)
        if found is None:
            return False, plan
        swaps, plan = found
        value = self._keep(plan)
        if self._settled or self.deadline.passed:
            return False, plan
        listed = swaps.instance.value(plan)
        if self._misleading(listed, value):
            if self.lists.deepen(plan, None, self.deadline.part(0.7)):
                return True, plan
            if value - listed > 1e-3 * abs(listed):
                self._guess(plan)
        return self._prove(swaps, plan)

    def _misleading(self, listed: float, true: float) -> bool:
        """Whether short lists hide so much of a plan's value that the gap is at stake."""
        return true - listed > 0.3 * self.slack(listed) + 1e-10 * abs(listed)

    def _keep(self, plan: np.ndarray) -> float:
        """Take the plan if it is the best yet, and return its true value."""
        if self.result.plan is not None and np.array_equal(plan, self.result.plan):
            return self.result.value
        value = self.lists.value(plan)
        if value < self.result.value:
            self.result.plan, self.result.value = plan.copy(), value
        return value

    def _descend(self, plan: np.ndarray) -> tuple[Swaps, np.ndarray] | None:
        """A local optimum that serves every row it must, and a search with finite caps."""
        listed = self.lists.instance
        self.result.bound = max(self.result.bound, listed.least())
        if self.result.bound == np.inf:
            return None
        swaps = Swaps(listed.with_penalties(), self.deadline)
        plan = swaps.descend(plan)
        if np.isinf(listed.value(plan)):
            plan = swaps.iterate(plan, self.rng, kicks=100, steps=1e8)
        if np.isinf(listed.value(plan)):
            cover, impossible = milp.cover(listed, self.deadline)
            if cover is None:
                self.result.bound = np.inf if impossible else self.result.bound
                return None
            plan = cover
        # Costs far above the value would drown the small ones in rounding.
        while not self.deadline.passed:
            clipped = swaps.instance.clipped(swaps.instance.value(plan))
            if clipped is swaps.instance:
                break
            swaps = Swaps(clipped, self.deadline)
            plan = min(plan, swaps.descend(plan), key=clipped.value)
        return swaps, plan

    def _guess(self, plan: np.ndarray) -> None:
        """Lists that stop short of the open sites mislead the search, so ask a coarser form."""
        if self._guessed or not isinstance(self.lists.form.costs, SparseCosts):
            return
        self._guessed = True
        groups = 2000 + 20 * int(plan.sum())
        form = truncated.coarse(self.form, groups, self.rng, self.deadline.part(0.8))
        if form is not None:
            settings = replace(self.settings, deadline=self.deadline.part(0.6), starts=(plan,))
            guess = solve_form(form, settings, lambda value: 2e-3 * abs(value)).plan
            if guess is not None:
                self._keep(guess)

    def _prove(self, swaps: Swaps, plan: np.ndarray) -> tuple[bool, np.ndarray]:
        instance, result = swaps.instance, self.result
        # Part of the slack is kept back for what short lists hide of the best plan's value.
        share = 0.7 if len(self.lists.beyond(plan)) else 1.0
        best = InstanceIncumbent(instance, plan, lambda x: share * self.slack(x), self.deadline)
        if result.plan is not None:
            best.offer(instance, result.plan)
        proof = Proof(best, self.rng, self._multipliers)

        def restart() -> bool:
            multipliers = None if best.over else proof.multipliers
            return best.outgrown or self.lists.deepen(
                best.plan, multipliers, self.deadline.part(0.7)
            )

        again = not proof.relax(restart)
        if not np.array_equal(best.plan, plan) and not self.deadline.passed:
            best.offer(instance, swaps.descend(best.plan))  # so far only some sites were searched
        self._keep(best.plan)
        # No proof can come from lists that undercharge by more than the gap allows.
        if self.settings.prove and not again and not self._misleading(best.value, result.value):
            proof.branch()
            self._keep(best.plan)
        if best.outgrown:
            self._multipliers = None
            return True, best.plan
        result.bound, self._multipliers = (
            max(result.bound, min(best.bound, best.value)),
            proof.multipliers,
        )
        return again or (not self._settled and restart()), best.plan
