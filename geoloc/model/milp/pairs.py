"""The MILP's variables for who goes where, under each allocation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from geoloc.model.base import NoLinearForm
from geoloc.model.milp.linear import Linear, Rows

if TYPE_CHECKING:
    from geoloc.model.milp.formulation import Formulation

# Gravity's rows hold g_ij / g_ik. Beyond this ratio the solver's tolerances make them meaningless.
_WIDEST_PULL = 1e5


@dataclass(frozen=True, eq=False)
class Pairs:
    """The row and site pairs that could be used, and the share of its row that each carries."""

    row: np.ndarray
    site: np.ndarray
    cost: np.ndarray
    share: Linear
    shape: tuple[int, int]

    def per_row(self, factor: Any = 1.0) -> Linear:
        return self.share._sum_by(self.row, self.shape[0], factor)

    def per_site(self, amount: np.ndarray) -> Linear:
        return self.share._sum_by(self.site, self.shape[1], amount[self.row])

    def among(self, rows: slice) -> Pairs:
        """Those of a run of rows, numbered from its first."""
        own = np.flatnonzero((self.row >= rows.start) & (self.row < rows.stop))
        row, shape = self.row[own] - rows.start, (rows.stop - rows.start, self.shape[1])
        return Pairs(row, self.site[own], self.cost[own], self.share[own], shape)


def nearest(model: Formulation) -> Pairs:
    """Each row goes to its nearest open site, ties to the first."""
    task = model._task
    row, site, cost = _usable(model, 8 if task.detours else 4, ranked=True)
    if task.detours:
        # `taken` is the share served by this site or a nearer one, which keeps these rows sparse.
        taken = model.variables(len(row), high=1)
        follows = np.diff(row, prepend=-1) == 0
        share = taken - taken[np.arange(len(row)) - 1] * follows
        model.add(share[follows] >= 0)
        model.add(taken >= model.open[site])
    else:
        share = model.variables(len(row), high=1)
    return _served(model, Pairs(row, site, cost, share, task.costs.shape))


def free(model: Formulation) -> Pairs:
    """The model gives each row one open site, or shares it between some."""
    row, site, cost = _usable(model, 5, ranked=False)
    share = model.variables(len(row), high=1, integer=not model._task.split)
    return _served(model, Pairs(row, site, cost, share, model._task.costs.shape))


def gravity(model: Formulation) -> Pairs:
    """Each row's share of open site j is ``g_ij·u_i``, where ``u_i = 1 / Σ_k g_ik·x_k``."""
    task = model._task
    model._reserve(10 * len(task.rows) * task.allowed.sum())
    if task.pull is None or task.pull[task.pull > 0].min() < 1 / _WIDEST_PULL:
        raise NoLinearForm(
            f"{task.gravity!r} falls off too steeply for a MILP to hold. Use method='auto' or "
            "'search', or a gentler power or decay."
        )
    row, site = np.nonzero((task.pull > 0) & task.allowed)
    pull = task.pull[row, site]
    weakest = np.where(task.pull > 0, task.pull, 1.0).min(axis=1)
    inverse = model.variables(len(task.rows), high=1 / weakest)
    share = model.variables(len(row), high=1)
    model.add(share <= pull * inverse[row])
    model.add(share >= pull * inverse[row] - pull / weakest[row] * (1 - model.open[site]))
    found = _served(model, Pairs(row, site, task.costs[row, site], share, task.costs.shape))
    if not task.serves_all:
        served = model.variables(len(task.rows), high=1)
        model.add(found.per_row() == served)
        model.add(served[row] >= model.open[site])
    return found


def _served(model: Formulation, found: Pairs) -> Pairs:
    model.add(found.share <= model.open[found.site])
    model.add(Rows(found.per_row(), float(model._task.serves_all), 1.0))
    return found


def _usable(
    model: Formulation, nonzeros_each: int, *, ranked: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, sites and costs of the pairs that some plan could use, nearest first if `ranked`."""
    task = model._task
    reach = np.full(len(task.rows), np.finfo(float).max)
    for cap in (task.limit, model._horizon):
        reach = reach if cap is None else np.minimum(reach, cap)
    if ranked:  # nobody goes past a site that is always open
        reach = np.minimum(reach, task.problem._nearest(np.flatnonzero(task.always))[1][task.rows])
    step = max(1, len(reach) // 500)
    sample = (task.costs[::step] <= reach[::step, None]) & task.allowed
    model._reserve(nonzeros_each * sample.mean() * task.costs.size)
    row, site = np.nonzero((task.costs <= reach[:, None]) & task.allowed)
    cost = task.costs[row, site].astype(float)
    order = np.lexsort((cost, row)) if ranked else slice(None)
    return row[order], site[order], cost[order]
