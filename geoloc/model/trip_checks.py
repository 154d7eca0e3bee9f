"""Try a user's function of the cost before solving. Every bound rests on its never falling."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from geoloc.costs import SparseCosts, lists_of
from geoloc.errors import InputError
from geoloc.model.trips import TripFunction, terms_of

if TYPE_CHECKING:
    from geoloc.model.task import Task

_MOST_COSTS = 10_000_000
_LEVELS = 200  # at which each row is tried


def sample_costs(task: Task) -> np.ndarray:
    """The finite costs in order: all of them, or an even sample and the extremes of very many."""
    matrix = task.matrix
    costs = lists_of(matrix).costs if isinstance(matrix, SparseCosts) else task.costs.ravel("K")
    if len(costs) > _MOST_COSTS:
        ends = costs.min(), costs.max(where=np.isfinite(costs), initial=0.0)
        costs = np.concatenate([costs[:: len(costs) // _MOST_COSTS + 1], ends])
    costs = np.sort(costs).astype(float, copy=False)
    return costs[: np.searchsorted(costs, np.inf)]


def check_trips(trips: TripFunction | None, task: Task) -> None:
    """Refuse the `trips` of a `Sum` that give NaN, or that prefer a longer trip or none at all."""
    for _, function in terms_of(trips):
        if not str(getattr(function, "__module__", "")).startswith("geoloc."):
            task.need_costs("A Sum with trips")
            task.shared("checked", function, lambda: _check(function, task))  # noqa: B023


def _check(function: TripFunction, task: Task) -> None:
    costs, rows = sample_costs(task), np.arange(len(task.rows))[:, None]
    costs = costs[np.unique(np.linspace(0, len(costs) - 1, _LEVELS).astype(int))]
    costs = np.append(costs, [np.inf] * (not task.serves_all))
    with np.errstate(all="ignore"):
        paid = np.zeros((len(rows), len(costs)))
        paid += function(paid + costs, rows)
        paid[np.isnan(paid) & np.isinf(costs)] = np.inf
        falls = paid[:, 1:] < paid[:, :-1] - 1e-12 * np.abs(paid[:, :-1])
    for _, k in np.argwhere(np.isnan(paid))[:1]:
        raise InputError(
            f"The trips of a Sum give NaN at a cost of {costs[k]:,.6g}. They must give a number."
        )
    for row, k in np.argwhere(falls)[:1]:
        raise InputError(
            f"The trips of a Sum prefer a longer trip: they give {paid[row, k]:,.6g} at a cost of "
            f"{costs[k]:,.6g}, and {paid[row, k + 1]:,.6g} at {costs[k + 1]:,.6g}. A structure "
            "states a loss, so negate a gain; or write value() in place of structure()."
        )
