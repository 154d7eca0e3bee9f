"""What a plan achieves on each goal of its model, beside what the existing sites do."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from geoloc.model.base import Objective, Rule
from geoloc.model.gravity import shares
from geoloc.model.objectives.blend import Blend
from geoloc.model.objectives.covering import Coverage, MarketShare
from geoloc.model.objectives.robust import Robust
from geoloc.model.objectives.sites import Dispersion
from geoloc.model.objectives.travel import Expense
from geoloc.model.rules.service import Bound, Within
from geoloc.model.trial import Trial

_OPTIONS = ("radius", "times", "weighted", "column", "mean", "kind")

Goal = tuple[Objective, dict[str, Any]]


def goals_in(objective: Objective, rules: Iterable[Rule]) -> list[Goal]:
    """The plain objectives in a model, each once, and what the model asks of each.

    An ``aim`` is optimised. A rule sets a ``limit`` on the value, or a ``share`` to be covered.
    """
    asked: list[Goal] = [(goal, {"aim": True}) for goal in _plain(objective)]
    for rule in rules:
        if isinstance(rule, Within):
            asked.append((Coverage(rule.radius, times=rule.times), {"share": rule.share}))
        elif isinstance(rule, Bound):
            inner = list(_plain(rule.objective))
            asked += [(x, {"limit": rule.value} if x is rule.objective else {}) for x in inner]
    goals: list[Goal] = []
    for goal, role in asked:
        if (same := next((known for one, known in goals if _same(one, goal)), None)) is None:
            goals.append((goal, role))
        else:
            same.update(role)
    return goals


def _same(one: Objective, other: Objective) -> bool:
    return one is other or (one._builtin and other._builtin and one == other)


def _plain(objective: Objective) -> Iterator[Objective]:
    if isinstance(objective, Robust):
        yield from _plain(objective._in(0))
    elif isinstance(objective, Blend):
        for goal in objective._goals:
            yield from _plain(goal)
    else:
        yield objective


def achieved(goals: list[Goal], trial: Trial, today: Trial | None) -> list[dict[str, Any]]:
    """Plain data on each goal. ``today`` is None where it would not be for the same people."""
    task, found = trial._task, []
    for goal, role in goals:
        options = {name: getattr(goal, name, None) for name in _OPTIONS if goal._batched}
        about = {name: x for name, x in options.items() if isinstance(x, str | int | float)}
        if isinstance(goal, Dispersion):
            given = task.problem._given_site_costs
            about["unit"] = "m" if given is None else getattr(given, "attrs", {}).get("unit", "")
        before = None
        with np.errstate(invalid="ignore", over="ignore"):
            if today is not None and _has_today(goal, trial, today):
                before = float(goal.value(today))
            value = float(goal.value(trial))
        kind = {"name": goal.name, "sense": goal.sense, "built_in": goal._batched}
        found.append(kind | role | about | {"value": value, "today": before})
    return found


def _has_today(goal: Objective, trial: Trial, today: Trial) -> bool:
    if not (goal._batched and goal._travels) or isinstance(goal, Expense):
        return False
    return not goal.serves_all or bool(np.allclose([trial._served, today._served], 1))


def by_row(goals: list[Goal], trial: Trial) -> dict[str, np.ndarray]:
    """The share of each demand row that is covered, and that is won, by the first such goal.

    Whether a row with no weight is covered is not known, as it may have no radius.
    """
    task, columns = trial._task, {}
    for goal, _ in reversed(goals):
        if isinstance(goal, Coverage):
            columns["covered"] = covered = np.where(task.problem._weight > 0, 0.0, np.nan)
            covered[task.rows] = trial._reached(goal._radius(task), goal.times, task.rationed)
        elif isinstance(goal, MarketShare):
            pull = goal._odds_at(task.problem, np.flatnonzero(trial.open)).sum(axis=1)
            columns["won"] = pull / (pull + 1)
    return columns


def market_of(goals: list[Goal], trial: Trial) -> np.ndarray | None:
    """The weight that each open site draws, ours or a competitor's; None without a market."""
    if (goal := next((x for x, _ in goals if isinstance(x, MarketShare)), None)) is None:
        return None
    sites, won = np.flatnonzero(trial.open | trial._task.rivals), np.zeros(len(trial.open))
    won[sites] = trial.problem._weight @ shares(goal._log_pull(trial.problem, sites))
    return won
