"""A Lagrangian bound for covering models, raised by the volume algorithm (Barahona and Anbil)."""

from dataclasses import dataclass

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.covering.model import Covering

_STEPS = 600
_WINDOW = 60  # steps within which the bound must close _PROGRESS of its distance to the cutoff
_PROGRESS = 0.03


@dataclass(frozen=True)
class Relaxation:
    """The bound, the bound on plans that open each site, and how often each site was chosen."""

    bound: float
    if_open: np.ndarray
    share: np.ndarray


def _choose(reduced: np.ndarray, low: int, high: int) -> np.ndarray:
    chosen = reduced < 0
    count = int(np.count_nonzero(chosen))
    if not low <= count <= high:
        count = min(max(count, low), high)
        chosen[:] = False
        chosen[np.argpartition(reduced, count - 1)[:count]] = True
    return chosen


def _left_out(model: Covering, multiplier: np.ndarray) -> np.ndarray:
    """The part of each row that the relaxed plan excuses: a fractional knapsack."""
    order = np.argsort(-multiplier / model.weight)
    weight, part = model.weight[order], np.empty(len(order))
    part[order] = np.clip((model.allowance - np.cumsum(weight)) / weight + 1, 0, 1)
    return part


def relax(model: Covering, target: float, cutoff: float, deadline: Deadline) -> Relaxation:
    """Relax the rule that each row be covered. Steps aim at ``target``, and end at ``cutoff``."""
    incidence, weight = model.incidence, model.weight
    if model.allowance is None:
        scale, ceiling, multiplier = weight, weight, weight / 2
    else:
        scale = weight if model.allowance else 1 / np.maximum(np.diff(incidence.by_row.starts), 1)
        ceiling = np.full(incidence.rows, np.inf)
        multiplier = scale * (target - model.base) / (2 * scale.sum() or 1)
    best, centre, best_reduced = -np.inf, multiplier, model.price
    direction, share = np.zeros(incidence.rows), np.zeros(incidence.sites)
    step_size, failures, before = 0.3, 0, -np.inf
    for turn in range(_STEPS):
        reduced = model.price - incidence.per_site(multiplier)
        chosen = _choose(reduced, model.low, model.high)
        subgradient = 1 - incidence.per_row(chosen)
        bound = model.base + multiplier.sum() + reduced[chosen].sum()
        if model.allowance:
            excused = _left_out(model, multiplier)
            subgradient -= excused
            bound -= (multiplier * excused).sum()
        blend = max(0.05, 1 / (turn + 1))
        direction += blend * (subgradient - direction)
        share += blend * (chosen - share)
        if bound > best:
            best, centre, best_reduced, failures = bound, multiplier, reduced, 0
            step_size = min(2.0, step_size * 1.15)
        elif (failures := failures + 1) % 8 == 0:
            step_size *= 0.6
        if best >= cutoff or deadline.passed:
            break
        if (turn + 1) % _WINDOW == 0:
            if best - before < _PROGRESS * (cutoff - best):
                break
            before = best
        free = direction * np.where(direction > 0, centre < ceiling, centre > 0)
        move = free * scale
        if (norm := (move * free).sum()) > 0:
            multiplier = np.clip(centre + step_size * (target - best) / norm * move, 0, ceiling)
    chosen = _choose(best_reduced, model.low, model.high)
    # Opening another site lets the dearest chosen one go, and forces it out at the upper count.
    freed = best_reduced[chosen].max(initial=-np.inf)
    if chosen.sum() < model.high:
        freed = max(freed, 0.0)
    if_open = best + np.where(chosen, 0, best_reduced - freed)
    return Relaxation(float(best), if_open, share)
