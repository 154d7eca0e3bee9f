"""A plan with only some of its sites open: who is then served, and where the others' people go."""

from contextlib import suppress
from typing import Any

import numpy as np

from geoloc.errors import InputError
from geoloc.model.task import Task
from geoloc.model.trial import Allocation, Trial

_SLIVER = 1e-9  # of a row or a load; less comes from rounding


class Subsets:
    """Makes trials of the sites in `mask`, or of some of them.

    Each is worked out from the one before, as truncated costs would search the roads again.
    """

    def __init__(self, task: Task, mask: np.ndarray) -> None:
        self.task, self._place = task, np.cumsum(mask) - 1
        self._costs: np.ndarray | None = None
        if task.matrix is not None:
            with suppress(InputError):  # without the memory, trials find their own nearest sites
                self._costs = np.ascontiguousarray(
                    task.problem._block(np.flatnonzero(mask))[task.rows].T
                )
        self._open, rows = np.zeros(len(mask), bool), len(task.rows)
        self._nearest = np.full(rows, -1), np.full(rows, np.inf)

    def trial(self, mask: np.ndarray, site: Allocation | None) -> Trial:
        trial = Trial(self.task, mask, site)
        if self._costs is None:
            return trial
        nearest, cost = (x.copy() for x in self._nearest)
        lost = np.flatnonzero(~np.append(mask, True)[nearest])
        nearest[lost], cost[lost] = -1, np.inf
        for j in np.flatnonzero(mask):
            rows = lost if self._open[j] else slice(None)
            offer = self._costs[self._place[j], rows]
            wins = (offer < cost[rows]) | ((offer == cost[rows]) & (j < nearest[rows]))
            nearest[rows], cost[rows] = (
                np.where(wins, j, nearest[rows]),
                np.minimum(offer, cost[rows]),
            )
        self._open, self._nearest = mask, (nearest, cost)
        trial.__dict__["_nearest"] = nearest, cost
        return trial

    def closure(self, before: Trial, after: Trial, site: int) -> dict[str, Any]:
        """What becomes of a site's people once it is closed, and who is left with none."""
        task = self.task
        if task.matrix is None:
            return {}
        people = task.weight * _share_at(before, site)
        moved, taken = people * after._served, after._load_of(people)
        kept = moved > 0
        if self._costs is None:
            old = task.problem._block(np.array([site]))[task.rows, 0]
        else:
            old = self._costs[self._place[site]]
        trips = after.expected_cost[kept] - old[kept]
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


def travel_of(trial: Trial) -> dict[str, float]:
    """The mean and longest trip of those who are served, and the weight of all the others."""
    return trial._travel()


def unserved_in(trial: Trial) -> float:
    """The weight that some site could reach, but that has none."""
    return 0.0 if trial._task.matrix is None else float(trial.weight @ (1 - trial._served))


def _share_at(trial: Trial, site: int) -> np.ndarray:
    if trial._task.gravity is not None:
        return trial._shares[:, trial.open[:site].sum()]
    if trial._flows is None:
        return (trial.site == site) * 1.0
    row, to, share = trial._flows
    return np.bincount(row, share * (to == site))
