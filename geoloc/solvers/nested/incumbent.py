"""The phases' models, and the best nested plans found so far."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from geoloc._clock import Deadline
from geoloc.errors import Infeasible, NoPlanFound
from geoloc.model import Forbid, Require, Trial
from geoloc.model.base import Answer
from geoloc.solvers.core.incumbent import Incumbent
from geoloc.solvers.session import Session


class Nesting(Incumbent[tuple[Answer, ...]]):
    """Its value is the weighted sum of the phases' losses.

    A site is *changed* if it is new and open, or existing and closed. Plans are nested if each
    keeps the changes of the one before.

    Attributes
    ----------
    sessions
        One for each phase, whose task has its objective fixed.
    own
        Each phase's best plan, with no regard to the others.
    """

    def __init__(self, sessions: Sequence[Session], own: Sequence[Answer], weights: np.ndarray):
        self.sessions, self.own, self.weights = sessions, own, weights
        self.settings, self.tasks = sessions[0].settings, [one.task for one in sessions]
        super().__init__(self.settings.slack, self.settings.deadline)
        self.existing = self.tasks[0].existing
        self.prove(self.total([one.bound for one in own]))

    def total(self, losses: Sequence[float], first: int = 0) -> float:
        """The weighted sum of the losses of a run of phases."""
        weights = self.weights[first : first + len(losses)]
        return float(weights[weights > 0] @ np.array(losses)[weights > 0])

    def undone(self, plans: Sequence[Answer]) -> np.ndarray:
        """By phase and site: the changes that the next phase does not keep."""
        changed = np.array([plan.open for plan in plans]) ^ self.existing
        return changed[:-1] & ~changed[1:]

    def offer(self, plans: Sequence[Answer | None]) -> bool:
        found = tuple(plan for plan in plans if plan is not None)
        if len(found) < len(plans) or self.undone(found).any():
            return False
        return self.keep(found, self.total([plan.loss for plan in found]))

    def offer_sites(self, masks: Sequence[np.ndarray], deadline: Deadline) -> bool:
        """Offer these open sites for each phase, with the best allocation if that is a choice."""
        plans: list[Answer | None] = []
        for phase, (task, mask) in enumerate(zip(self.tasks, masks, strict=True)):
            if task.free:
                changed, part = mask ^ self.existing, deadline.part(1 / (len(masks) - phase))
                plans.append(self.attempt(phase, changed, changed, part))
            else:
                loss, violation = task.judge(Trial(task, mask))
                plans.append(
                    None if violation else Answer(mask, None, float(loss), -np.inf, False, "")
                )
        return self.offer(plans)

    def answer(self, phase: int, must: np.ndarray, may: np.ndarray, deadline: Deadline) -> Answer:
        """A phase's best plan that makes the changes it `must`, and no others than it `may`."""
        session, task = self.sessions[phase], self.tasks[phase]
        ids, old = task.problem.sites.index, self.existing
        opened, closed = np.where(old, ~may, must), np.where(old, must, ~may)
        rules = Require(ids[opened & ~task.always]), Forbid(ids[closed & task.allowed])
        outer, session.settings = session.settings, replace(session.settings, deadline=deadline)
        try:
            return session.answer(task.objective, rules=rules, why=False, gap=outer.gap / 2)
        finally:
            session.settings = outer

    def attempt(
        self, phase: int, must: np.ndarray, may: np.ndarray, deadline: Deadline
    ) -> Answer | None:
        with suppress(Infeasible, NoPlanFound):
            return self.answer(phase, must, may, deadline)
        return None
