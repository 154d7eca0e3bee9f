"""A Lagrangian bound for covering models, raised by the volume algorithm."""

from dataclasses import dataclass

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.covering.model import Covering


@dataclass(frozen=True)
class Relaxation:
    """The bound, the bound on plans that open each site, and how often each site was chosen."""

    bound: float
    if_open: np.ndarray
    share: np.ndarray


def round_up(bound: np.ndarray | float, model: Covering) -> np.ndarray:
    """The least value that a plan can have at or above a bound."""
    if not (step := model.step):
        return np.asarray(bound)
    steps = (np.asarray(bound) - model.base) / step
    return model.base + step * np.ceil(steps * (1 - 1e-12 * np.sign(steps)) - 1e-6)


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
    part[order] = np.clip((model.spare - np.cumsum(weight)) / weight + 1, 0, 1)
    return part


def relax(
    model: Covering, value: float, goal: float, deadline: Deadline, steps: int = 600
) -> Relaxation:
    """Price the rule that each row be covered. Steps aim at ``value``, and end at ``goal``."""
    reach, weight = model.reach, model.weight
    if model.spare is None:
        scale, ceiling, multiplier = weight, weight, weight / 2
    else:
        scale = weight if model.spare else 1 / np.maximum(np.diff(reach.by_row[0]), 1)
        ceiling = np.full(reach.rows, np.inf)
        multiplier = scale * (value - model.base) / (2 * scale.sum() or 1)
    step = model.step
    enough = min(goal, value - step * (1 - 1e-4)) if step else goal
    best, centre, best_reduced = -np.inf, multiplier, model.price
    direction, share = np.zeros(reach.rows), np.zeros(reach.sites)
    step_size, failures, before = 0.3, 0, -np.inf
    for turn in range(steps):
        reduced = model.price - reach.per_site(multiplier)
        chosen = _choose(reduced, model.low, model.high)
        slope = 1 - reach.per_row(chosen)
        bound = model.base + multiplier.sum() + reduced[chosen].sum()
        if model.spare:
            excused = _left_out(model, multiplier)
            slope -= excused
            bound -= (multiplier * excused).sum()
        blend = max(0.05, 1 / (turn + 1))
        direction += blend * (slope - direction)
        share += blend * (chosen - share)
        if bound > best:
            best, centre, best_reduced, failures = bound, multiplier, reduced, 0
            step_size = min(2.0, step_size * 1.15)
        elif (failures := failures + 1) % 8 == 0:
            step_size *= 0.6
        if best >= enough or deadline.passed:
            break
        if turn % 60 == 59:
            if best - before < 0.03 * (enough - best):
                break
            before = best
        free = direction * np.where(direction > 0, centre < ceiling, centre > 0)
        move = free * scale
        if (norm := (move * free).sum()) > 0:
            multiplier = np.clip(centre + step_size * (value - best) / norm * move, 0, ceiling)
    chosen = _choose(best_reduced, model.low, model.high)
    # Opening another site lets the dearest chosen one go, and forces it out at the upper count.
    freed = best_reduced[chosen].max(initial=-np.inf)
    if chosen.sum() < model.high:
        freed = max(freed, 0.0)
    if_open = best + np.where(chosen, 0, best_reduced - freed)
    return Relaxation(float(round_up(best, model)), round_up(if_open, model), share)
