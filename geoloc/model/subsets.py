"""A plan with only some of its sites open: who is then served, and where the others' people go."""

from contextlib import suppress
from typing import Any

import numpy as np

from geoloc.costs import SparseCosts
from geoloc.errors import InputError
from geoloc.model.task import Task
from geoloc.model.trial import Allocation, Trial

_SLIVER = 1e-9  # of a row or a load; less comes from rounding


class Subsets:
    """Makes trials of the sites in `mask`, or of some of them."""

    def __init__(self, task: Task, mask: np.ndarray) -> None:
        self.task, self.sites = task, np.flatnonzero(mask)
        self._costs: np.ndarray | None = None
        if isinstance(task.matrix, SparseCosts):  # each trial would search the roads again
            with suppress(InputError):
                self._costs = task.problem._block(self.sites)

    def trial(self, mask: np.ndarray, site: Allocation | None) -> Trial:
        trial = Trial(self.task, mask, site)
        if self._costs is not None and mask.any():
            costs = self._costs[:, mask[self.sites]]
            nearest, cost = np.flatnonzero(mask)[costs.argmin(axis=1)], costs.min(axis=1)
            trial.__dict__["_nearest_of_all"] = np.where(cost < np.inf, nearest, -1), cost
        return trial


def travel_of(trial: Trial) -> dict[str, float]:
    """The mean and longest trip of those who are served, and the weight of all the others."""
    return trial._travel()


def unserved_in(trial: Trial) -> float:
    """The weight that some site could reach, but that has none."""
    return 0.0 if trial._task.matrix is None else float(trial.weight @ (1 - trial._served))


def closure(before: Trial, after: Trial, site: int) -> dict[str, Any]:
    """What becomes of a site's people once it is closed, and who is left with none."""
    task = before._task
    if task.matrix is None:
        return {}
    people = task.weight * _share_at(before, site)
    moved, taken = people * after._served, after._load_of(people)
    kept = moved > 0
    trips = after.expected_cost[kept] - task.problem._block(np.array([site]))[task.rows[kept], 0]
    takers = np.argsort(-taken, kind="stable")[: (taken > _SLIVER * people.sum()).sum()]
    lost = np.maximum(before._served - after._served, 0.0)
    ids = task.problem.sites.index[takers]
    return {
        "load": float(people.sum()),
        "extra_cost": float(moved[kept] @ trips / moved.sum()) if kept.any() else np.nan,
        "goes_to": dict(zip(ids.tolist(), taken[takers].tolist(), strict=True)),
        "unserved": float(task.weight @ (lost * (lost > _SLIVER))),
        "unserved_rows": task.problem.demand.index[task.rows[lost > _SLIVER]].tolist(),
    }


def _share_at(trial: Trial, site: int) -> np.ndarray:
    if trial._task.gravity is not None:
        return trial._shares[:, trial.open[:site].sum()]
    if trial._flows is None:
        return (trial.site == site) * 1.0
    row, to, share = trial._flows
    return np.bincount(row, share * (to == site))
