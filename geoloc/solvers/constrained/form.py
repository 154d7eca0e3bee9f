"""A task as the arrays that the relaxation works on."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geoloc._memory import fits
from geoloc.model.additive import Additive
from geoloc.model.base import NoLinearForm, Rule
from geoloc.model.milp.formulation import Formulation, TooLarge
from geoloc.model.trial import Trial
from geoloc.solvers.core.incumbent import Incumbent
from geoloc.solvers.general.milp import program

_MOST_CELLS = 1e8
_MOST_NONZEROS = 2e6


@dataclass(frozen=True, eq=False)
class Form:
    """Minimise ``Σ_i trips[0, site of i, i] + fixed @ open``, with ``rows @ open <= limits``.

    ``trips[k]`` adds to row k − 1 in the same way, for k of 1 or more: those are the `soft` rows.
    The last "site" of `trips` stands for having none. A trip that no plan may have is inf in
    ``trips[0]``. Each row is scaled so that one site changes it by about 1.
    """

    goal: Additive
    trips: np.ndarray
    fixed: np.ndarray
    rows: sparse.csr_array
    limits: np.ndarray

    @property
    def soft(self) -> int:
        return len(self.trips) - 1


def form_of(best: Incumbent) -> Form | None:
    """None if the objective or some rule is not a sum over nearest trips and open sites."""
    task = best.task
    if best.open is None or task.free or task.gravity is not None or not task.uses_costs:
        return None
    goal = task.objective._additive(task, best.value)
    sums = [rule._additive(task) for rule in task.rules]
    cells = len(task.rows) * len(task.always) * (1 + sum(x is not None for x in sums))
    if goal is None or cells > _MOST_CELLS or not fits(32.0 * cells):
        return None
    plain = _site_rows(best, [rule for rule, x in zip(task.rules, sums, strict=True) if not x])
    if plain is None:
        return None

    costs = np.vstack([task.costs_by_site, np.full(len(task.rows), np.inf)])
    # Measuring trips from a typical plan's keeps the multipliers of rows and of rules apart.
    typical = Trial(task, best.open).site
    with np.errstate(invalid="ignore", over="ignore"):
        trips, rows, limits = [goal.trips(costs)], [], []
        if task.owes_service:
            trips[0][np.isinf(costs)] = np.inf
        for rule in filter(None, sums):
            table, sites = rule.trips(costs), np.broadcast_to(rule.sites, len(task.always))
            barred = ~np.isfinite(table)
            trips[0][barred], table[barred] = np.inf, 0.0
            centre = table[typical, np.arange(len(typical))]
            table -= centre
            scale = max(np.maximum(-table[:-1], 0).sum(axis=1).max(), np.abs(sites).max())
            scale = max(scale, np.abs(table).max())
            if scale:
                trips.append(table / scale)
                rows.append(sparse.csr_array(sites[None] / scale))
                limits.append(-(rule.constant + centre.sum()) / scale)
    trips[0][np.isnan(trips[0])] = np.inf
    return Form(
        goal,
        np.array(trips),
        np.zeros(len(task.always)) + goal.sites,
        sparse.vstack([*rows, plain[0]], format="csr"),
        np.append(limits, plain[1]),
    )


def _site_rows(best: Incumbent, rules: list[Rule]) -> tuple[sparse.csr_array, np.ndarray] | None:
    """The rules as ``rows @ open <= limits``, if they need no other variable."""
    try:
        model = Formulation(best.task, room=_MOST_NONZEROS, deadline=best.settings.deadline)
        model.add(model.open[:0] <= 0)
        for rule in rules:
            rule.rows(model)
    except (NoLinearForm, TooLarge, TimeoutError):
        return None
    if model._width > model.open.size or model._refiners:
        return None
    whole = program(model, model.open.sum())
    rows = sparse.vstack([whole.matrix, -whole.matrix], format="csr")
    limits = np.append(whole.row_high, -whole.row_low)
    kept = np.flatnonzero(rows.maximum(0).sum(axis=1) > limits)
    rows, limits = rows[kept], limits[kept]
    scale = abs(rows).max(axis=1).toarray().ravel() if len(kept) else np.ones(0)
    scale[scale == 0] = 1.0
    return sparse.csr_array(sparse.diags_array(1 / scale) @ rows), limits / scale
