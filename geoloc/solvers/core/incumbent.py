"""The best plan and the best bound so far, and the one rule for when to stop."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from geoloc._clock import Deadline
from geoloc.model.task import Task
from geoloc.model.trial import Allocation, Flows, Trial
from geoloc.solvers.core.outcome import Outcome, Score, Settings, relative_gap

P = TypeVar("P")
Slack = Callable[[float], float]


class Incumbent(Generic[P]):
    """Keeps the plan of least value, of whatever type a solver has, and a bound from below.

    Parameters
    ----------
    slack
        How far below a value the bound may stay; see `Settings.slack`.
    step, base
        Every plan's value is ``base`` plus a multiple of ``step``, if that is not 0.
    ceiling
        A bound this high ends the work even with no plan.
    """

    def __init__(
        self,
        slack: Slack,
        deadline: Deadline,
        *,
        step: float = 0.0,
        base: float = 0.0,
        ceiling: float = np.inf,
    ) -> None:
        self.slack, self.deadline = slack, deadline
        self.step, self.base, self.ceiling = step, base, ceiling
        self.plan: P | None = None
        self.value, self.bound = np.inf, -np.inf

    def keep(self, plan: P, value: float) -> bool:
        """Take a plan if it is the best so far, and say whether it is."""
        better = value < self.value
        if better:
            self.plan, self.value = plan, float(value)
        return bool(better)

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound reaches this needs no more work."""
        if self.value == np.inf:
            return self.ceiling
        needed = self.value - max(0.999 * self.slack(self.value), 5e-12 * abs(self.value))
        if self.step and needed > -np.inf:
            steps = (needed - self.base) / self.step
            below = math.ceil(steps - 1e-13 * abs(steps)) - 1 + 2 * _rounding(steps)
            needed = min(needed, self.base + self.step * below)
        return min(needed, self.ceiling)

    def round_up(self, bound: float) -> float:
        """The least value that a plan can have at or above a bound."""
        if not self.step or not math.isfinite(bound):
            return bound
        steps = (bound - self.base) / self.step
        return max(bound, self.base + self.step * math.ceil(steps - _rounding(steps)))

    def prove(self, bound: float) -> None:
        """Record a bound that holds for every plan that is better than the one in hand."""
        self.bound = max(self.bound, min(self.round_up(float(bound)), self.value))

    @property
    def proven(self) -> bool:
        return self.bound >= self.cutoff

    @property
    def over(self) -> bool:
        return self.proven or self.deadline.passed


def _rounding(steps: float) -> float:
    return 1e-5 + 1e-11 * abs(steps)


class TaskIncumbent(Incumbent[tuple[np.ndarray, Allocation | None]]):
    """For the stages of one solve. The task itself judges each plan, and values are losses."""

    def __init__(self, task: Task, settings: Settings) -> None:
        super().__init__(settings.slack, settings.deadline, ceiling=settings.cutoff)
        self.task, self.settings = task, settings

    @property
    def open(self) -> np.ndarray | None:
        return self.plan and self.plan[0]

    @property
    def site(self) -> Allocation | None:
        return self.plan and self.plan[1]

    def offer(self, mask: np.ndarray | None, site: Allocation | None = None) -> Score:
        """Judge a plan, and keep it if it obeys the rules and is the best so far."""
        if mask is None:
            return Score(np.inf, np.inf)
        # A looser task may have chosen who goes where, or shared rows, where this one may not.
        site = site if self.task.free and (self.task.split or not isinstance(site, Flows)) else None
        value, violation = self.task.judge(Trial(self.task, mask, site))
        if not violation and not self.keep((mask, site), value) and self.plan is None:
            self.plan = mask, site  # of infinite value
        return Score(float(violation), float(value))

    def prefer(self, mask: np.ndarray, site: Allocation | None) -> None:
        """Offer a plan that also takes the place of one with the same value."""
        score = self.offer(mask, site)
        if not score.violation and score.value <= self.value + 1e-12 * abs(self.value):
            self.plan = mask, site

    def take(self, outcome: Outcome, sign: float | None = None) -> None:
        """Keep the plan and bound of a solver that worked on this task, or on a looser one.

        `sign` is that of the task that it worked on, if that may differ.
        """
        self.offer(outcome.open, outcome.site)
        if outcome.bound is not None:
            self.prove((self.task.sign if sign is None else sign) * outcome.bound)

    @property
    def proven(self) -> bool:
        if self.bound >= self.cutoff:
            return True
        known = self.plan is not None and self.bound > -np.inf
        return known and relative_gap(self.value, self.bound) <= self.settings.gap

    @property
    def goal(self) -> float:
        """A value so near the bound that a search may stop there."""
        if self.bound == -np.inf:
            return -np.inf
        return self.bound + 0.99 * self.settings.gap * abs(self.bound)

    def starting(self, share: float = 1.0) -> Settings:
        """Settings for the next stage, which starts from this plan too."""
        starts = self.settings.starts + (() if self.open is None else (self.open,))
        settings = replace(self.settings, starts=starts, deadline=self.deadline.part(share))
        if self.open is None or self.site is None:
            return settings
        return replace(settings, allocated=(*settings.allocated, (self.open, self.site)))

    def offer_starts(self) -> None:
        for mask, site in (*((x, None) for x in self.settings.starts), *self.settings.allocated):
            self.offer(mask, site)

    def start_from(self, outcome: Outcome) -> None:
        """Add a plan to the starts of later stages, though it may break a rule."""
        if outcome.open is not None:
            self.settings = replace(self.settings, starts=(*self.settings.starts, outcome.open))

    def outcome(self, method: str) -> Outcome:
        bound = self.task.sign * min(self.bound, self.value) + 0.0
        return Outcome(self.open, bound if np.isfinite(bound) else None, method, self.site)
