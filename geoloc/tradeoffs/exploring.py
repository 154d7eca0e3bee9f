"""Set up a model with several objectives, list its plans if they are few, and report on them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoloc._clock import Deadline
from geoloc.errors import InputError
from geoloc.model import Bound, Compromise, Objective, Plan, Problem, Trial
from geoloc.model.objectives.blend import Goals, checked_goals, labels_of
from geoloc.model.payoff import Finder, Point, losses_of
from geoloc.model.structure import LogSum, Sum
from geoloc.solvers.core.outcome import Outcome
from geoloc.solvers.planning import plan_of
from geoloc.solvers.session import Session, open_session
from geoloc.tradeoffs.dominance import non_dominated
from geoloc.tradeoffs.listing import list_plans, worth_listing

_MANY_PAIRS = 20_000
CARRIED = "carried over"  # the method of a plan that was found on other costs

Objectives = Iterable[Objective] | Mapping[str, Objective] | Compromise


def goals_of(objectives: Objectives) -> Goals:
    """Read a list of objectives, a dict of them by label, or the parts of a compromise."""
    given = objectives.objectives if isinstance(objectives, Compromise) else objectives
    named = isinstance(given, Mapping) and all(isinstance(key, str) for key in given)
    listed: Any = given.values() if named and isinstance(given, Mapping) else given
    goals = checked_goals(listed if np.iterable(listed) and type(listed) is not str else [listed])
    if len(goals) < 2:
        raise InputError(
            "A trade-off takes two or more objectives, as in [TotalCost(), MaxCost()]. For one, "
            "use solve."
        )
    return Goals(goals, tuple(map(str, given)) if named else labels_of(goals))


class Explorer(Finder):
    """A `Finder` that holds its session, and turns its points into plans and tables."""

    def __init__(self, problem: Problem, objectives: Objectives, options: dict[str, Any]) -> None:
        asked = goals_of(objectives)
        self.session = open_session(problem, asked, **{"gap": 0.0, **options})
        self.asked, settings = asked.goals, self.session.settings
        self.description = self.session.task.describe()
        first = replace(settings, deadline=settings.deadline.part(0.5))
        goals = self.session.resolved(asked, (), first).objective
        assert isinstance(goals, Goals)
        super().__init__(self.session, goals)
        self._stage = Deadline(np.inf)

    @property
    def deadline(self) -> Deadline:
        return self.session.settings.deadline

    def restart(self, points: Iterable[Point]) -> None:
        """Start the clock afresh, knowing only these plans or the full list."""
        settings = replace(self.session.settings, deadline=Deadline(self.deadline.seconds))
        self.solver = self.session = Session(self.session.task, settings, self.session.method)
        if not self.listed:
            self.points = list(points)

    def list_if_few(self) -> None:
        """Under the default method, judge every plan if they are few enough."""
        task, goals = self.task, self.goals
        if self.session.method == "auto" and worth_listing(task, goals, self.deadline.seconds):
            points, self.listed = list_plans(task, goals, self.deadline.part(0.75))
            self.points = points if self.listed else self.points + points

    @property
    def staged(self) -> bool:
        """Whether to find plans first and prove them after, as a full proof of each takes long."""
        large = len(self.task.rows) * self.task.allowed.sum() > _MANY_PAIRS and self.task.uses_costs
        sums = all(isinstance(self.form(goal), Sum | LogSum) for goal in range(self.size))
        return bool(large and sums and self.session.method == "auto" and not self.listed)

    @contextmanager
    def roughly(self, gap: float, share: float = 1.0) -> Iterator[None]:
        """Stop each solve at this gap, and start none after this share of the time that is left."""
        self.rough, self._stage = gap if gap > self.gap else 0.0, self.deadline.part(share)
        try:
            yield
        finally:
            self.rough, self._stage = 0.0, Deadline(np.inf)

    @property
    def late(self) -> bool:
        return self._stage.passed or super().late

    def front(self, limits: np.ndarray | None = None) -> list[Point]:
        """The non-dominated plans among those found, the proven one where two are equal."""
        points = self.points if limits is None else self.within(limits)
        if self.listed or not points:
            return points
        points = sorted(points, key=lambda point: not point.proven)
        return [points[place] for place in non_dominated(losses_of(points))]

    def plan(self, point: Point, goal: int = 0, *, alone: bool | None = None) -> Plan:
        """A point as the best plan for one objective while the others stay as good as they are.

        `alone` says instead whether it is proven the best for that objective, whatever the others.
        """
        goals = self.goals.goals
        values = self.goals.losses(Trial(self.task, point.open, point.site)) * self.goals.signs
        bounds = [Bound(goals[k], float(values[k]) + 0.0) for k in range(self.size) if k != goal]
        task = self.task.varied(goals[goal], [*self.task.rules, *bounds * (alone is None)])
        gap, limits = self.session.settings.gap, point.losses if alone is None else self.no_limits
        bound = self.goals.signs[goal] * self.bound(goal, limits)
        if (self.listed or not gap) and (point.proven if alone is None else alone):
            bound = values[goal]
        plan = plan_of(task, Outcome(point.open, bound, point.method, point.site), gap, Deadline(0))
        if alone is None:
            senses, labels = self.senses, self.goals.labels
            held = {
                label: {"sense": senses[label], "value": float(values[k]) + 0.0}
                for k, label in enumerate(labels)
                if k != goal
            }
            plan.details["non_dominated"] = {"proven": bool(point.proven), "limits": held}
        return plan

    def values(self, losses: np.ndarray) -> pd.Series:
        """Losses as values in each objective's own sense."""
        return pd.Series(losses * self.goals.signs + 0.0, list(self.goals.labels))

    def table(self, points: Sequence[Point]) -> pd.DataFrame:
        values = losses_of(points) * self.goals.signs + 0.0
        return pd.DataFrame(values, columns=list(self.goals.labels)).rename_axis("plan")

    @property
    def senses(self) -> dict[str, str]:
        return dict(zip(self.goals.labels, (g.sense for g in self.goals.goals), strict=True))

    def doubts(self, points: Sequence[Point]) -> list[str]:
        """Say which plans rest on a search, and why."""
        unproven = [point for point in points if not point.proven]
        if not unproven:
            return []
        asked = self.session.method not in ("auto", "milp")
        methods = " and ".join(sorted({point.method for point in unproven}))
        count = f"{len(unproven)} of the {len(points)} plans"
        if methods == CARRIED:
            return [f"{count} were found on the costs of geoloc 0.1. Better plans may exist."]
        losses, bounds = losses_of(unproven)[:, 0], [self.bound(0, x.losses) for x in unproven]
        with np.errstate(divide="ignore", invalid="ignore"):
            worst = np.ceil(((losses - bounds) / np.abs(losses)).max() * 1e4) / 1e4
        limit = "Better plans may exist."
        if 0 < worst < np.inf:
            limit = (
                f"No plan that is as good on the rest beats one on {self.goals.labels[0]} by more "
                f"than {worst:.2%}."
            )
            if self.staged:
                return [f"{count} are proven only in part. {limit}"]
        why = "" if asked else ": the exact model was too large for the time limit"
        return [f"{count} rest on a search, not a proof ({methods}){why}. {limit}"]
