"""Objectives about the cost of travel."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from geoloc.model.additive import Additive, at_most
from geoloc.model.base import TOLERANCE, Objective
from geoloc.model.milp.linear import Linear
from geoloc.model.trial import Trial
from geoloc.model.values import PerRow, number

if TYPE_CHECKING:
    from geoloc.model.milp.formulation import Formulation
    from geoloc.model.task import Task


class CostObjective(Objective):
    """An objective that needs the cost matrix, and gains nothing from longer trips."""

    _detours = False

    def _check(self, task: Task) -> None:
        task.need_costs(repr(self))


@dataclass(frozen=True, repr=False)
class TotalCost(CostObjective):
    """Minimise everyone's travel, ``Σ w_i·d_i``: the p-median model.

    Examples
    --------
    >>> import geoloc as gl
    >>> problem = gl.Problem([[0, 4], [3, 1], [5, 2]], weight=[10, 20, 5])
    >>> plan = gl.solve(problem, gl.TotalCost(), p=1)
    >>> plan.selected, plan.value, plan.status
    ([1], 70.0, 'optimal')
    """

    def value(self, trial: Trial) -> Any:
        return trial.expected_cost @ trial.weight

    def linear(self, model: Formulation) -> Linear:
        return model.weight @ model.expected_cost

    def _additive(self, task: Task, level: float) -> Additive:
        return Additive(lambda cost: cost * task.weight)


@dataclass(frozen=True, repr=False)
class MaxCost(CostObjective):
    """Minimise the longest trip, ``max d_i``: the p-center model.

    Examples
    --------
    >>> import geoloc as gl
    >>> gl.solve(gl.Problem([[0, 4], [0, 4], [5, 2]]), gl.MaxCost(), p=1).value
    4.0
    """

    def value(self, trial: Trial) -> Any:
        return trial.cost.max(axis=-1)

    def linear(self, model: Formulation) -> Linear:
        worst = model.variables()
        model.add(model.cost <= worst)
        return worst

    def _keep(self, model: Formulation, limit: float) -> None:
        radius = np.full(len(model.rows), limit + TOLERANCE * abs(limit))
        if model._task.free:
            model.add(model._reached(radius, 1, assigned=True) >= 1)
        else:
            model._cover_all(radius, 1)

    def _kept(self, task: Task, limit: float) -> Additive:
        return at_most(limit + TOLERANCE * abs(limit))

    def _levels(self, task: Task) -> np.ndarray:
        return task.costs[np.isfinite(task.costs) & task.allowed]


@dataclass(frozen=True, repr=False, kw_only=True)
class Expense(CostObjective):
    """Minimise ``Σ fixed_j + rate·Σ w_i·d_i``, over new sites j: the fixed-charge model.

    Parameters
    ----------
    fixed : str, number or one value per site
        What it costs to open each site.
    rate : float
        Money per unit of weight and cost.
    weighted : bool
        If False, each row's trip counts once, whatever its weight.
    nearest : bool
        If True, under `Gravity` the trip to the nearest open site counts, not the expected trip.

    Examples
    --------
    >>> import geoloc as gl
    >>> gl.solve(gl.Problem([[0, 4], [3, 0]]), gl.Expense(fixed=[5, 2], rate=2)).value
    7.0
    """

    fixed: PerRow = 0.0
    rate: float = 1.0
    weighted: bool = True
    nearest: bool = False

    def _check(self, task: Task) -> None:
        super()._check(task)
        number(self.rate, "Expense's rate", low=0)
        self._fixed(task)

    def _fixed(self, task: Task) -> np.ndarray:
        return task.memo(self, lambda task: task.new_site_values(self.fixed, "Expense's fixed"))

    def _rates(self, task: Task) -> np.ndarray:
        return self.rate * (task.weight if self.weighted else np.ones(len(task.weight)))

    def _total(self, plan: Any) -> Any:
        cost = plan.cost if self.nearest else plan.expected_cost
        return plan.open @ self._fixed(plan._task) + cost @ self._rates(plan._task)

    def value(self, trial: Trial) -> Any:
        return self._total(trial)

    def linear(self, model: Formulation) -> Linear:
        return self._total(model)

    def _additive(self, task: Task, level: float) -> Additive:
        return Additive(lambda cost: cost * self._rates(task), self._fixed(task))
