"""The best plan and the best bound that the stages of one solve have found."""

from dataclasses import replace

import numpy as np

from geoloc.model.task import Task
from geoloc.model.trial import Trial
from geoloc.solvers.core.outcome import Outcome, Score, Settings, relative_gap


class Incumbent:
    """`value` and `bound` are in the minimising sense. Only feasible plans are kept."""

    def __init__(self, task: Task, settings: Settings) -> None:
        self.task, self.settings = task, settings
        self.open: np.ndarray | None = None
        self.site: np.ndarray | None = None
        self.value, self.bound = np.inf, -np.inf

    def offer(self, mask: np.ndarray | None, site: np.ndarray | None = None) -> Score:
        """Judge a plan, and keep it if it is the best so far."""
        if mask is None:
            return Score(np.inf, np.inf)
        value, violation = self.task.judge(Trial(self.task, mask, site))
        if not violation and (self.open is None or value < self.value):
            self.open, self.site, self.value = mask, site, float(value)
        return Score(float(violation), float(value))

    def take(self, outcome: Outcome) -> None:
        """Keep the plan and the bound of a solver that worked on this task, or a looser one."""
        self.offer(outcome.open, outcome.site)
        if outcome.bound is not None:
            self.bound = max(self.bound, self.task.objective._sign * outcome.bound)

    @property
    def proven(self) -> bool:
        if self.open is None or self.bound == -np.inf:
            return False
        return self.bound >= self.value or relative_gap(self.value, self.bound) <= self.settings.gap

    @property
    def goal(self) -> float:
        """A value so near the bound that a search may stop there."""
        return (
            self.bound + 0.99 * self.settings.gap * abs(self.bound)
            if self.bound > -np.inf
            else -np.inf
        )

    def starting(self, share: float = 1.0) -> Settings:
        """Settings for the next stage, which starts from this plan too."""
        starts = self.settings.starts + (() if self.open is None else (self.open,))
        return replace(self.settings, starts=starts, deadline=self.settings.deadline.part(share))

    def outcome(self, method: str) -> Outcome:
        bound = self.task.objective._sign * self.bound
        telling = np.isfinite(bound) and (bound != 0 or self.value <= 0)
        return Outcome(self.open, bound if telling else None, method, self.site)
