"""The Kolm-Pollak measure as a p-median on exponential costs."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geoloc.solvers.core.outcome import Settings
from geoloc.solvers.pmedian.driver import Result, solve_form
from geoloc.solvers.pmedian.form import Form

_ROOM = 300.0  # exponents are kept below about this, far from overflow


def solve_kolm_pollak(form: Form, kappa: float, settings: Settings) -> Result:
    """Minimise ``log(mean(exp(kappa * cost))) / kappa`` over the plans of a plain p-median."""
    form = replace(form, weight=form.weight / form.weight.sum())
    # Any plan shows how large the exponents that matter can be.
    rough = solve_form(form, settings, lambda value: math.inf)
    if rough.plan is None:
        return rough
    best = Result(rough.plan, _value(form, kappa, rough.plan), rough.bound)  # a mean is no larger
    while best.plan is not None and best.bound < best.value and not settings.deadline.passed:
        top = kappa * best.value - math.log(form.weight.min()) + 1
        scale = _Scale(kappa, max(0.0, top - _ROOM), top, settings.gap)
        starts = (best.plan, *settings.starts)
        found = solve_form(
            replace(form, trips=partial(scale.charge, form.weight)),
            replace(settings, starts=starts),
            scale.slack,
        )
        if found.plan is None:
            break
        before, value = best.value, _value(form, kappa, found.plan)
        if value < before:
            best.plan, best.value = found.plan, value
        if found.bound > 1e-200 or not scale.shift:
            best.bound = max(best.bound, scale.measure(max(found.bound, 0.0)))
        if found.value > 1e-100 or not scale.shift or value >= before:  # nothing underflowed
            break
    best.bound = min(best.bound, best.value)
    return best


@dataclass(frozen=True)
class _Scale:
    """Charges ``exp(kappa * cost - shift)``. An exponent of ``top`` alone rules a plan out."""

    kappa: float
    shift: float
    top: float
    gap: float

    def charge(self, weight: np.ndarray, cost: np.ndarray, row: np.ndarray) -> np.ndarray:
        exponent = np.minimum(self.kappa * cost, self.top) - self.shift
        # Taking 1 off keeps the digits that tell plans apart when kappa is small.
        charge = np.exp(exponent) if self.shift else np.expm1(exponent)
        return np.where(np.isinf(cost), np.inf, weight[row] * charge)

    def measure(self, total: float) -> float:
        return (self.shift + math.log(total) if self.shift else math.log1p(total)) / self.kappa

    def slack(self, total: float) -> float:
        """How far below this total a bound may stay, for the gap to hold in the measure."""
        if total <= 0:
            return 0.0
        share = min(0.5, -math.expm1(-self.gap * self.kappa * self.measure(total)))
        return share * (total if self.shift else total + 1)


def _value(form: Form, kappa: float, plan: np.ndarray) -> float:
    cost = form.nearest(plan, np.arange(len(form.rows)))
    worst = cost.max()
    if kappa * worst < _ROOM:
        return math.log1p(np.expm1(kappa * cost) @ form.weight) / kappa
    return float(worst + math.log(np.exp(kappa * (cost - worst)) @ form.weight) / kappa)
