"""A search over sites for several scenarios under capacities, with rows split.

A choice of sites is valued by one transportation problem for each scenario. Their prices bound the
value of every swap at once, so that only the promising swaps are solved.
"""

from typing import Any, NamedTuple

import numpy as np

from geoloc._clock import Deadline
from geoloc.model.objectives.robust import Robust, loss_over
from geoloc.model.restate import alone
from geoloc.model.structure import Sum
from geoloc.model.task import Task
from geoloc.solvers.capacitated.transport import transport
from geoloc.solvers.core.from_task import Translation, translate
from geoloc.solvers.core.outcome import Settings

_TRIES = 10  # swaps that are solved for each site, in order of their bounds
_PATIENCE = 60  # shakes in a row that may gain nothing


class _Choice(NamedTuple):
    """Sites as the models number them, each scenario's prices on those, and the loss over all."""

    sites: np.ndarray
    prices: list[np.ndarray]
    loss: float


def has_swaps(task: Task) -> bool:
    """Whether each scenario is a sum over trips with one kind of capacity."""
    if not isinstance(task.objective, Robust):
        return False
    each = (alone(task, span.scenario).structure for span in task.spans)
    return all(
        isinstance(own.objective, Sum)
        and len(own.loads) == 1
        and "nearest" not in own.reads
        and not own.loads[0].low.any()
        and own.rules <= {"loads", "radius", "sites"}
        for own in each
    )


def swap_search(task: Task, settings: Settings) -> np.ndarray | None:
    """The best sites found from the starts; None if no start can hold every scenario's demand."""
    found = [translate(alone(task, span.scenario), settings) for span in task.spans]
    ways = [way for way in found if way is not None]
    if len(ways) < len(found):
        return None
    search, deadline = _Swaps(task, ways, settings), settings.deadline
    starts = [search.valued(ways[0].positions(mask)) for mask in settings.starts]
    best = min(starts, key=lambda choice: choice.loss, default=None)
    if best is None or best.loss == np.inf:
        return None
    best, stale = search.descend(best), 0
    while stale < _PATIENCE and not deadline.passed:
        other, stale = search.descend(search.shaken(best, 1 + stale % 3)), stale + 1
        if other.loss < best.loss - 1e-9 * abs(best.loss):
            best, stale = other, 0
    return ways[0].mask(best.sites, len(task.always))


class _Swaps:
    def __init__(self, task: Task, ways: list[Translation], settings: Settings) -> None:
        self.task, self.ways, self.deadline = task, ways, settings.deadline
        self.rng, self.free = np.random.default_rng(settings.seed), ~ways[0].model.forced

    def _loss(self, values: list[Any]) -> np.ndarray:
        losses = [x + way.constant for x, way in zip(values, self.ways, strict=True)]
        return loss_over(self.task.objective, np.stack(losses, axis=-1))

    def valued(self, sites: np.ndarray, prices: list[np.ndarray] | None = None) -> _Choice:
        """Its loss is infinite if the sites break a rule, or lack room."""
        values, found = [], []
        for k, way in enumerate(self.ways):
            model = way.model
            capacity = model.capacity[sites]
            fits = model.low <= len(sites) <= model.high and capacity.sum() >= model.demand.sum()
            if not (fits and model.side.holds(sites)):
                return _Choice(sites, [], np.inf)
            cost, start = model.cost.take(sites, axis=1), prices[k] if prices else None
            value, price, _ = transport(
                cost, model.demand, capacity, start, np.inf, Deadline(np.inf)
            )
            values.append(value + model.fixed[sites].sum())
            found.append(price)
        return _Choice(sites, found, float(self._loss(values)))

    def _bounds(self, now: _Choice, place: int) -> np.ndarray:
        """On the loss, with each site in place of this one. It takes the old price, or none."""
        rest, values = np.arange(len(now.sites)) != place, []
        for way, price in zip(self.ways, now.prices, strict=True):
            model, sites = way.model, now.sites[rest]
            paid = model.cost[:, sites] + np.outer(model.demand, price[rest])
            paid = paid.min(axis=1, initial=model.far)
            others = model.fixed[sites].sum() - price[rest] @ model.capacity[sites]
            bounds = [
                np.minimum(model.cost, (paid - own * model.demand)[:, None]).sum(axis=0)
                + own * (model.demand.sum() - model.capacity)
                for own in {0.0, price[place]}
            ]
            values.append(np.max(bounds, axis=0) + model.fixed + others)
        return self._loss(values)

    def _swapped(self, now: _Choice, place: int, site: int) -> _Choice:
        return self.valued(
            np.where(np.arange(len(now.sites)) == place, site, now.sites), now.prices
        )

    def descend(self, now: _Choice) -> _Choice:
        places, tried, turn = self.rng.permutation(np.flatnonzero(self.free[now.sites])), 0, 0
        while tried < len(places) and not self.deadline.passed:
            place, turn, tried = places[turn % len(places)], turn + 1, tried + 1
            bounds = np.where(self.free, self._bounds(now, place), np.inf)
            bounds[now.sites], before = np.inf, now
            for site in np.argsort(bounds, kind="stable")[:_TRIES]:
                if bounds[site] >= now.loss:
                    break
                other = self._swapped(before, place, site)
                if other.loss < now.loss - 1e-9 * abs(now.loss):
                    now, tried = other, 1
        return now

    def shaken(self, now: _Choice, size: int) -> _Choice:
        """With some sites moved at random, as far as the rules allow."""
        for place in self.rng.permutation(np.flatnonzero(self.free[now.sites]))[:size]:
            if len(spare := np.setdiff1d(np.flatnonzero(self.free), now.sites)):
                other = self._swapped(now, place, self.rng.choice(spare))
                now = other if other.loss < np.inf else now
        return now
