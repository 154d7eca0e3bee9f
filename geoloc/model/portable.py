"""A plan's model as plain data, so that a program with no solver can score other choices of sites.

``templates/model.js`` reads it. An array is referred to by its position in the list of arrays, and
a matrix is stored site by site, with a value for every demand row.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from geoloc._native import in_threads
from geoloc.model import structure as forms
from geoloc.model.base import Objective, Rule, limits_of, loss_of
from geoloc.model.goals import goals_in
from geoloc.model.objectives.covering import Coverage, MarketShare
from geoloc.model.objectives.sites import SiteSum
from geoloc.model.plan import Plan, model_of
from geoloc.model.restate import alone
from geoloc.model.rules.service import Bound, Within
from geoloc.model.task import Task
from geoloc.model.trips import Proportional, Step, terms_of

_PLAIN = {forms.LongestTrip: "longest", forms.LargestLoad: "busiest", forms.Differences: "envy"}

_BATCH = 50_000  # costs that are put in order at a time, so that they stay in the cache


class NotPortable(Exception):
    """Says why the figures of another choice cannot be had without geoloc."""


def task_of(plan: Plan) -> Task:
    """The plan's question, on the problem that its tables show."""
    if plan.problem is None or (model := model_of(plan)) is None:
        raise NotPortable("this plan was read from a file, which does not hold the travel costs")
    asked = {"p": model.p, "rules": model.rules, "allocation": model.allocation}
    task = Task(plan.problem, model.objective, **asked, check=False)
    task = alone(task, None) if task.scenarios else task
    if task.free:
        raise NotPortable(
            "people do not simply go to the nearest site here, and it takes a solver to share "
            "them out for each choice"
        )
    return task


class Portable:
    """The model on the sites at these rising positions, among which are all the existing ones."""

    def __init__(self, plan: Plan, task: Task, sites: np.ndarray) -> None:
        self._task, self._sites = task, sites
        self.arrays: list[np.ndarray] = []
        self._radii: dict[int, np.ndarray] = {}
        model, problem = model_of(plan), task.problem
        assert model is not None
        rules = {place: self._rule(rule) for place, rule in enumerate(task.rules)}
        self.spec: dict[str, Any] = {
            "weight": self._add(problem._weight),
            "rows": self._add(task.rows),
            "existing": task.existing[sites].tolist(),
            "serves_all": task.owes_service,
            "goals": [self._goal(goal) for goal, _ in goals_in(model.objective, model.rules)],
            "rules": [
                {"name": task.rules[place].name, "limits": found} for place, found in rules.items()
            ],
        }
        if task.gravity is not None:
            self.spec["pull"] = self._matrix(task.gravity._log_pull(problem, sites))
        if task.matrix is not None:
            both = np.column_stack([problem._block(sites), *self._radii.values()])
            both = np.vstack(in_threads(in_order, np.array_split(both, both.size // _BATCH + 1)))
            self.spec["costs"] = self._matrix(both[:, : len(sites)])
            for place, radius in zip(self._radii, both[:, len(sites) :].T, strict=True):
                self.arrays[place] = radius

    def _add(self, values: Any, kind: type = float) -> int:
        self.arrays.append(np.asarray(values, kind).ravel())
        return len(self.arrays) - 1

    def _matrix(self, values: np.ndarray) -> int:
        with np.errstate(over="ignore"):
            return self._add(values.T, np.float32)

    def _spread(self, values: Any, *shape: int) -> np.ndarray:
        """From the rows that count to all of them."""
        every = np.zeros((len(self._task.problem.demand), *shape))
        every[self._task.rows] = values
        return every

    def _by_row(self, values: Any) -> int:
        return self._add(self._spread(values))

    def _by_site(self, values: Any) -> int:
        return self._add(np.broadcast_to(values, len(self._task.existing))[self._sites])

    def _reach(self, radius: Any, gain: Any, times: int = 1) -> dict[str, Any]:
        """Minus the gain of the rows with that many open sites in their radius."""
        place, radii = self._add([]), self._spread(radius)
        if np.ptp(np.minimum(radius, np.finfo(float).max)) == 0:  # weightless rows are drawn too
            radii[:] = np.max(radius)
        self._radii[place] = radii
        return {"form": "reach", "radius": place, "gain": self._by_row(gain), "times": int(times)}

    def _goal(self, goal: Objective) -> dict[str, Any]:
        mean = isinstance(goal, SiteSum) and goal._batched and goal.mean
        return {"sign": goal._sign, "loss": self._loss_of(goal), "mean_of": self._task.low * mean}

    def _loss_of(self, goal: Objective) -> dict[str, Any]:
        task = self._task
        if isinstance(goal, Coverage) and goal._batched:
            return self._reach(goal._radius(task), goal._gains(task), goal.times)
        if isinstance(goal, MarketShare) and goal._batched:  # the map needs all the rows
            odds = self._matrix(goal._odds_at(task.problem, self._sites))
            share = self._by_row(task.weight / task.weight.sum())
            return {"form": "share", "odds": odds, "weight": share}
        return self._loss(loss_of(goal, task))

    def _loss(self, form: Any) -> dict[str, Any]:
        kind = type(form)
        if kind in _PLAIN:
            return {"form": _PLAIN[kind]}
        if kind is forms.Sum:
            terms = [[factor, self._term(function)] for factor, function in terms_of(form.trips)]
            sites, constant = self._by_site(form.sites), float(form.constant)
            return {"form": "sum", "terms": terms, "sites": sites, "constant": constant}
        if kind is forms.LogSum:
            return {"form": "log_sum", "kappa": form.kappa}
        if kind is forms.Share:
            odds = self._matrix(self._spread(form.odds[:, self._sites], len(self._sites)))
            return {"form": "share", "odds": odds, "weight": self._by_row(form.weight)}
        if kind in (forms.PairSum, forms.Separation):
            apart = self._matrix(form.apart[np.ix_(self._sites, self._sites)])
            return {"form": "pairs", "apart": apart, "least": kind is forms.Separation}
        if kind is forms.Norm:
            scales = {
                name: self._add(getattr(form, name)) for name in ("factor", "offset", "linear")
            }
            power = form.power if np.isfinite(form.power) else None
            terms = [[1, self._loss(term)] for term in form.terms]
            return {
                "form": "norm",
                "terms": terms,
                "power": power,
                "constant": form.constant,
                **scales,
            }
        raise NotPortable(
            "the study's objective is a program of its own, which a browser cannot run"
        )

    def _term(self, function: Any) -> dict[str, Any]:
        task = self._task
        if isinstance(function, Step) and function.reads != "expected":
            return self._reach(function.radius, function.gain)
        if isinstance(function, Proportional):
            expected = function.reads == "expected" and task.gravity is not None
            return {"form": "rate", "rate": self._by_row(function.rate), "expected": expected}
        costs = task.problem._block(self._sites)[task.rows]
        costs = np.column_stack([costs, np.full(len(costs), np.inf)])  # last, with no site
        with np.errstate(all="ignore"):
            paid = np.broadcast_to(function(costs, np.arange(len(costs))[:, None]), costs.shape)
        return {"form": "table", "paid": self._matrix(self._spread(paid, costs.shape[1]))}

    def _rule(self, rule: Rule) -> list[dict[str, Any]] | None:
        """None if it cannot be checked."""
        task = self._task
        try:
            if isinstance(rule, Within) and rule._batched:
                gain = task.weight if rule.share < 1 else np.ones(len(task.weight))
                loss = self._reach(rule._radius(task), gain, rule.times)
                return [_at_most(loss, -rule.share * gain.sum(), 1e-9)]
            if isinstance(rule, Bound) and rule._batched:
                limit = rule.objective._sign * rule.value
                return [_at_most(self._loss_of(rule.objective), limit, 1e-6)]
            return [self._limit(form) for form in limits_of(rule, task)] or None
        except NotPortable:
            return None

    def _limit(self, form: Any) -> dict[str, Any]:
        kind, sites = type(form), self._sites
        if kind is forms.Sum:
            return _at_most(self._loss(form), 1e-6 * abs(form.constant), 0)
        if kind is forms.Radius:
            return _at_most(self._reach(form.radius, 1.0), -len(self._task.rows), 0)
        if kind is forms.Loads:
            ends = {"low": self._by_site(form.low), "high": self._by_site(form.high)}
            return {"form": "loads", "amount": self._by_row(form.amount), **ends}
        if kind is forms.SiteRows:
            matrix = sparse.csr_array(form.matrix)[:, sites].toarray()
            ends = {x: self._add(np.zeros(len(matrix)) + getattr(form, x)) for x in ("low", "high")}
            return {"form": "rows", "matrix": self._add(matrix.T), **ends}
        if kind is forms.Conflicts:
            return {"form": "conflicts", "clash": self._matrix(form.clash[np.ix_(sites, sites)])}
        raise NotPortable


def _at_most(loss: dict[str, Any], limit: float, tolerance: float) -> dict[str, Any]:
    return {"form": "most", "loss": loss, "limit": float(limit + tolerance * abs(limit))}


def in_order(values: np.ndarray) -> np.ndarray:
    """Values of 0 or more as float32, nudged so that each row keeps its order and its ties.

    Rounding alone could change a row's nearest site, or bring a trip within its radius.

    >>> in_order(np.array([[1 + 1e-12, 1.0, 1.0, np.inf]])).tolist()
    [[1.0000001192092896, 1.0, 1.0, inf]]
    """
    order = np.argsort(values, axis=1)
    rising = np.take_along_axis(values, order, axis=1) + 0.0
    steps = np.zeros(values.shape, np.int32)
    np.cumsum(rising[:, 1:] > rising[:, :-1], axis=1, out=steps[:, 1:])
    # Floats of 0 or more are in the order of their bits, and the next float is one bit further.
    with np.errstate(over="ignore"):
        bits = rising.astype(np.float32).view(np.int32)
    nudged = np.empty(values.shape, np.int32)
    np.put_along_axis(nudged, order, np.maximum.accumulate(bits - steps, axis=1) + steps, axis=1)
    return np.where(np.isinf(values), np.float32(np.inf), nudged.view(np.float32))
