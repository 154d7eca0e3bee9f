"""Who goes where when the sites are given, even if they cannot serve everyone."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from geoloc.model import Forbid, Relocate, Require, Rule, TotalCost
from geoloc.model.accounts import capacity_rules
from geoloc.model.base import reads_travel
from geoloc.model.restate import alone, service_rules
from geoloc.model.task import Task
from geoloc.model.trial import Allocation, whole_of
from geoloc.solvers.baseline import fullest
from geoloc.solvers.core.outcome import Impossible, Settings
from geoloc.solvers.dispatch import by_auto


def allocation_to(task: Task, mask: np.ndarray, settings: Settings) -> Allocation | None:
    """The best allocation to these sites, whatever their number; None for the nearest site.

    It obeys the rules on service if it can, and else the capacities alone. If those cannot hold
    everyone, it serves as many as fit.
    """
    if not task.free or not mask.any():
        return None
    if task.scenarios:
        parts = []
        for k in range(count := len(task.scenarios)):
            own = replace(settings, deadline=settings.deadline.part(1 / (count - k)))
            parts.append(allocation_to(alone(task, k), mask, own))
        return whole_of(task, mask, parts)
    service, capacities = service_rules(task), capacity_rules(task)
    for rules in [service] + [capacities] * (len(capacities) < len(service)):
        fixed = _fixed(task, mask, rules)
        if not fixed.impossible():
            with suppress(Impossible):
                outcome = by_auto(fixed, replace(settings, starts=(mask,)))
                if outcome.open is not None:
                    return outcome.site
    return fullest(task, mask) if capacities else None


def _fixed(task: Task, mask: np.ndarray, rules: list[Rule]) -> Task:
    ids, closed = task.problem.sites.index, int((task.existing & ~mask).sum())
    pins: list[Rule] = [Relocate(closed, replace=False)] * bool(closed)
    pins += Require(ids[mask & (bool(closed) | ~task.existing)]), Forbid(ids[~mask & ~task.rivals])
    return Task(
        task.problem,
        task.objective if reads_travel(task.objective) else TotalCost(),
        p=int((mask & ~task.existing).sum()),
        rules=[*rules, *pins],
        allocation=task.allocation,
        parent=task,
        check=False,
    )
