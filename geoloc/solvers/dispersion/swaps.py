"""Tabu search for the largest sum of distances, by swaps that keep the rules."""

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.covering import SiteRules
from geoloc.solvers.dispersion.relaxation import Quadratic

_TENURE = 3, 10  # the range of steps for which a site that closed stays closed


def greedy(model: Quadratic) -> np.ndarray:
    """Open the site that adds most, again and again, whatever the rules."""
    chosen, gain = np.zeros(len(model.linear), bool), model.linear.copy()
    for _ in range(model.count):
        chosen[site := np.where(chosen, -np.inf, gain).argmax()] = True
        gain += model.apart[site]
    return chosen


def improve(
    model: Quadratic,
    rules: SiteRules,
    start: np.ndarray,
    patience: int,
    rng: np.random.Generator,
    deadline: Deadline,
) -> np.ndarray:
    """The best plan met until this many swaps in a row gain nothing. The start obeys the rules."""
    chosen, best = start.copy(), start
    gain, free_at = model.linear + model.apart[chosen].sum(axis=0), np.zeros(len(start), int)
    rounding, behind, step, last = 1e-12 * np.abs(gain).sum(), 0.0, 0, 0
    while step - last <= patience and chosen.any() and not deadline.passed:
        step += 1
        members = np.flatnonzero(chosen)
        change = gain - gain[members, None] - model.apart[members]
        change[:, members] = -np.inf
        _bar(change, rules, chosen)
        tabu = (free_at > step) | (free_at[members, None] > step)
        change[tabu & (change <= behind + rounding)] = -np.inf
        slot, entering = divmod(int(change.argmax()), len(gain))
        if change[slot, entering] == -np.inf:
            continue
        leaving, behind = members[slot], behind - change[slot, entering]
        chosen[leaving], chosen[entering] = False, True
        gain += model.apart[entering] - model.apart[leaving]
        free_at[leaving] = step + rng.integers(*_TENURE)
        free_at[entering] = step + rng.integers(1, min(len(members), _TENURE[1]) + 1)
        if behind < -rounding and rules.allow(chosen):
            best, behind, last = chosen.copy(), 0.0, step
    return best


def _bar(change: np.ndarray, rules: SiteRules, chosen: np.ndarray) -> None:
    """Rule out the swaps, members by sites, that would break a rule."""
    if rules.clash is not None:
        clash = rules.clash[chosen]
        change[clash.sum(axis=0) > clash] = -np.inf
    matrix, limits = rules.side
    room = limits - matrix @ chosen + 1e-12
    for r in np.flatnonzero(room < 2):  # no coefficient is above 1 in size
        entries, row = slice(*matrix.indptr[r : r + 2]), np.zeros(len(chosen))
        row[matrix.indices[entries]] = matrix.data[entries]
        change[row > room[r] + row[chosen, None]] = -np.inf
