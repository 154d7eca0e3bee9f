"""Steps of the volume algorithm (Barahona and Anbil 2000) on the multipliers of a `Model`.

The multipliers are those of the rows, and then those of the side constraints.
"""

from typing import NamedTuple

import numpy as np

from geoloc._native import inner_kernel, kernel
from geoloc.solvers.core.side import Side
from geoloc.solvers.core.volume.subproblem import Choice, Subproblem, choose

BOUND, STEP_SIZE, TURN, WEIGHT, MISFIT = range(5)  # the places in `Volume.state`
_GROW, _SHRINK = 1.15, 0.97  # the step size, after a gain and after none


class Priced(NamedTuple):
    """What the multipliers of side constraints add to the subproblem's costs."""

    costs: np.ndarray  # of each pair: its own, and then in each sum
    caps: np.ndarray  # likewise for each row's other way out, which caps its multiplier
    fixed: np.ndarray
    side: Side
    terms: int
    squared: bool  # whether the norm of the terms is Euclidean, and not their largest


class Volume(NamedTuple):
    """The best multipliers, the mean subgradient, and the mean of the subproblem's solutions."""

    centre: np.ndarray
    trial: np.ndarray
    direction: np.ndarray
    subgradient: np.ndarray
    scale: np.ndarray
    cap: np.ndarray  # of each row's multiplier, at the trial
    best: np.ndarray  # each site's price, reduced cost and choice at the centre
    share: np.ndarray
    flow: np.ndarray
    state: np.ndarray


@inner_kernel
def _step(priced: Priced, volume: Volume, rise: float) -> None:
    """Set the trial multipliers to those that promise this rise of the bound."""
    centre, trial, direction, scale = volume.centre, volume.trial, volume.direction, volume.scale
    rows, terms = len(volume.cap), priced.terms
    # The terms' multipliers stay on the edge of the dual norm's ball, so they move along it.
    along, across = 0.0, 1e-300
    for i in range(rows, rows + terms):
        normal = centre[i] if priced.squared else 1.0 * (centre[i] > 0)
        along += normal * scale[i] * direction[i]
        across += normal * normal * scale[i]
    norm = 0.0
    for i in range(len(centre)):
        slope = direction[i]
        if i < rows:
            slope = 0.0 if slope > 0 and centre[i] >= volume.cap[i] else slope
        else:
            if i < rows + terms:
                slope -= along / across * (centre[i] if priced.squared else 1.0)
            slope = 0.0 if slope < 0 and centre[i] <= 0 else slope
        trial[i] = slope * scale[i]
        norm += slope * trial[i]
    length, size = rise / norm if norm > 0 else 0.0, 0.0
    for i in range(len(centre)):
        trial[i] = centre[i] + length * trial[i]
        if i >= rows:
            trial[i] = max(trial[i], 0.0)
            if i < rows + terms:
                size += trial[i] ** 2 if priced.squared else trial[i]
    for i in range(rows, rows + terms):
        trial[i] = trial[i] / (np.sqrt(size) if priced.squared else size) if size else centre[i]


@inner_kernel
def _add_scaled(base: np.ndarray, factor: float, other: np.ndarray, out: np.ndarray) -> None:
    for e in range(len(out)):
        out[e] = base[e] + factor * other[e]


@inner_kernel
def _price(sub: Subproblem, priced: Priced, volume: Volume) -> float:
    """Put the trial multipliers into the subproblem, and return the bound's constant part."""
    trial, cap, side, cost = volume.trial, volume.cap, priced.side, sub.cost
    rows, total = len(cap), 0.0
    for k in range(1, len(priced.costs)):
        factor = trial[rows + k - 1]
        _add_scaled(priced.costs[0] if k == 1 else cost, factor, priced.costs[k], cost)
        _add_scaled(priced.caps[0] if k == 1 else cap, factor, priced.caps[k], cap)
    for i in range(rows):
        trial[i] = min(trial[i], cap[i])
        total += trial[i]
    for j in range(len(sub.fixed)):
        sub.fixed[j] = priced.fixed[j]
    for m in range(len(side.limits)):
        factor = trial[rows + m]
        if factor > 0:
            total -= factor * side.limits[m]
            for e in range(side.row_starts[m], side.row_starts[m + 1]):
                sub.fixed[side.row_sites[e]] += factor * side.row_values[e]
    return total


@inner_kernel
def _subgradient(
    sub: Subproblem, priced: Priced, choice: Choice, volume: Volume, part: float
) -> float:
    """Work out the subgradient, add `part` of the flows to their mean, and return the misfit."""
    slope, side, rows = volume.subgradient, priced.side, len(volume.cap)
    for i in range(len(slope)):
        slope[i] = 1.0 if i < rows else -side.limits[i - rows]
    for j in range(len(sub.fixed)):
        if choice.chosen[j] > 0:
            for e in range(sub.starts[j], sub.starts[j + 1]):
                slope[sub.row[e]] -= choice.taken[e]
                volume.flow[e] += part * choice.taken[e]
            for k in range(1, len(priced.costs)):
                total = 0.0
                for e in range(sub.starts[j], sub.starts[j + 1]):
                    total += choice.taken[e] * priced.costs[k, e]
                slope[rows + k - 1] += total
            for e in range(side.site_starts[j], side.site_starts[j + 1]):
                slope[rows + side.site_rows[e]] += side.site_values[e]
    misfit = 1.0 * priced.terms
    for i in range(len(slope)):
        if i >= rows:
            misfit += slope[i] > 0 or (volume.trial[i] > 0 and slope[i] < -1e-8)
        elif volume.trial[i] >= volume.cap[i] and slope[i] > 0:  # it takes its other way out
            for k in range(1, len(priced.costs)):
                slope[rows + k - 1] += slope[i] * priced.caps[k, i]
            slope[i] = 0.0
        else:
            misfit += abs(slope[i])
    return misfit


@kernel
def ascend(
    sub: Subproblem,
    priced: Priced,
    choice: Choice,
    volume: Volume,
    aims: tuple[float, float, float],
    steps: int,
) -> None:
    """Take steps. The `aims` are the bound to stop at, that to aim at, and the steps to recall."""
    (cutoff, target, memory), state = aims, volume.state
    slope, direction = volume.subgradient, volume.direction
    for _ in range(steps):
        _step(
            priced, volume, state[STEP_SIZE] * (target - state[BOUND]) if state[WEIGHT] > 0 else 0.0
        )
        bound = _price(sub, priced, volume)
        bound += choose(sub, volume.trial, choice)
        state[TURN] += 1
        blend = max(1 / memory, 1 / state[TURN])
        # Later flows weigh more, which spares fading all the earlier ones.
        part = state[WEIGHT] * blend / (1 - blend) if state[WEIGHT] > 0 else 1.0
        state[WEIGHT] += part
        state[MISFIT] = _subgradient(sub, priced, choice, volume, part)
        agreement = 0.0
        for i in range(len(slope)):
            if i < len(volume.cap) or (i >= len(volume.cap) + priced.terms and volume.trial[i] > 0):
                agreement += slope[i] * direction[i] * volume.scale[i]
            direction[i] += blend * (slope[i] - direction[i])
        better = bound > state[BOUND]
        for j in range(len(sub.fixed)):
            volume.share[j] += blend * (choice.chosen[j] - volume.share[j])
            if better:
                volume.best[0, j], volume.best[1, j] = choice.price[j], choice.reduced[j]
                volume.best[2, j] = choice.chosen[j]
        if better:
            state[BOUND] = bound
            state[STEP_SIZE] = min(2.0, state[STEP_SIZE] * (_GROW if agreement >= 0 else 1.0))
            for i in range(len(slope)):
                volume.centre[i] = volume.trial[i]
        else:
            state[STEP_SIZE] *= _SHRINK
        if state[BOUND] >= cutoff or state[MISFIT] == 0:
            break
