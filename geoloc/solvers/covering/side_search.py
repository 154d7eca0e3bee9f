"""Local search for a full cover that obeys rules on sites.

Each row to cover, side constraint and conflict has a penalty that grows while it is broken, as in
Morris's breakout method.
"""

from typing import NamedTuple

import numpy as np

from geoloc._clock import Deadline
from geoloc._native import kernel
from geoloc.solvers.covering.incidence import Incidence, Lists
from geoloc.solvers.covering.site_rules import SiteRules
from geoloc.solvers.covering.weighting import SLICE

_STEPS = 256  # between two looks at the clock, at most
_TENURE = 3  # steps for which a site that closed stays closed
_BREACH = 0.5  # what a broken side constraint counts, besides its excess; a row to cover counts 1


class _Cover(NamedTuple):
    penalty: np.ndarray
    covers: np.ndarray  # how many open sites cover each row
    owner: np.ndarray  # the slot of one of them


class _Side(NamedTuple):
    """The side constraints, by site."""

    starts: np.ndarray
    rows: np.ndarray
    coefficients: np.ndarray
    limits: np.ndarray
    penalty: np.ndarray
    excess: np.ndarray


class _Plan(NamedTuple):
    """A slot holds a site, or the stand-in for none, which is numbered after the sites."""

    slots: np.ndarray
    free_at: np.ndarray  # the step from which each site may open; never, while it is open
    loss: np.ndarray  # by slot: the penalty of the rows that it alone covers
    change: np.ndarray  # by slot: how the total penalty would change
    clash: np.ndarray
    penalty: np.ndarray  # by site, of its conflicts
    clock: np.ndarray  # the step, the slot filled last, and the fewest sites allowed


_NEVER = 2**62


@kernel
def _swaps(
    by_row: Lists, by_site: Lists, cover: _Cover, side: _Side, plan: _Plan, draws: np.ndarray
) -> tuple[bool, int]:
    """Make the best swap for each random draw. Returns whether nothing is broken, and the work."""
    row_starts, row_sites = by_row
    starts, rows = by_site
    row_penalty, covers, owner = cover
    side_starts, side_rows, coefficients, limits, side_penalty, excess = side
    slots, free_at, loss, change, clash, site_penalty, clock = plan
    none, work = len(free_at) - 1, 0
    for draw in draws:
        clock[0] += 1
        size, broken, row = 0, False, -1
        for i in range(len(covers)):
            covers[i] = 0
        for r in range(len(limits)):
            excess[r] = -limits[r]
        for k in range(len(slots)):
            j, loss[k] = slots[k], 0.0
            size += j != none
            for e in range(starts[j], starts[j + 1]):
                covers[rows[e]] += 1
                owner[rows[e]] = k
            for e in range(side_starts[j], side_starts[j + 1]):
                excess[side_rows[e]] += coefficients[e]
        for r in range(len(limits)):
            if excess[r] > 0:
                broken = True
                side_penalty[r] += 1.0
        for k in range(len(slots) if len(clash) else 0):
            for other in slots:
                if clash[slots[k], other]:
                    broken = True
                    site_penalty[slots[k]] += 0.5
                    loss[k] -= site_penalty[slots[k]] + site_penalty[other]
        for turn in range(len(covers)):
            i = (turn + draw) % len(covers)
            if covers[i] == 0:
                row = i
                row_penalty[i] += 1.0
            elif covers[i] == 1:
                loss[owner[i]] += row_penalty[i]
        if row < 0 and not broken:
            return True, work
        if work > SLICE:
            break

        # Try the sites that cover one uncovered row. If there is no such row, try them all.
        offers = none + 1 if row < 0 else row_starts[row + 1] - row_starts[row]
        least, entering, slot = np.inf, -1, -1
        for turn in range(offers):
            j = (turn + draw) % offers
            j = j if row < 0 else row_sites[row_starts[row] + j]
            if free_at[j] > clock[0] or (j == none and size <= clock[2]):
                continue
            added = 0.0
            for k in range(len(slots)):
                change[k] = loss[k]
                if len(clash) and clash[j, slots[k]]:
                    added += site_penalty[j] + site_penalty[slots[k]]
                    change[k] -= site_penalty[j] + site_penalty[slots[k]]
            for e in range(starts[j], starts[j + 1]):
                if covers[rows[e]] == 0:
                    added -= row_penalty[rows[e]]
                elif covers[rows[e]] == 1:
                    change[owner[rows[e]]] -= row_penalty[rows[e]]
            for e in range(side_starts[j], side_starts[j + 1]):
                r = side_rows[e]
                added += side_penalty[r] * _rise(excess[r], coefficients[e])
                excess[r] += coefficients[e]
            for k in range(len(slots)):
                for e in range(side_starts[slots[k]], side_starts[slots[k] + 1]):
                    r = side_rows[e]
                    change[k] += side_penalty[r] * _rise(excess[r], -coefficients[e])
                if added + change[k] < least and k != clock[1] and slots[k] != j:
                    least, entering, slot = added + change[k], j, k
            for e in range(side_starts[j], side_starts[j + 1]):
                excess[side_rows[e]] -= coefficients[e]
            work += starts[j + 1] - starts[j] + 4 * len(slots)
        work += 20 + len(covers) + len(limits)
        clock[1] = slot
        if slot >= 0:
            free_at[slots[slot]], free_at[entering] = clock[0] + _TENURE, _NEVER
            slots[slot], free_at[none] = entering, 0
    return False, work


@kernel
def _rise(excess: float, change: float) -> float:
    """How much more a side constraint is broken after a change in its excess."""
    after = excess + change
    return (after > 0) * (_BREACH + after) - (excess > 0) * (_BREACH + excess)


def cover_within(
    incidence: Incidence,
    rules: SiteRules,
    start: np.ndarray,
    work: float,
    rng: np.random.Generator,
    deadline: Deadline,
) -> np.ndarray | None:
    """A plan that covers every row and obeys the rules, if this much work finds one."""
    none, (matrix, limits) = incidence.sites, rules.side
    if rules.low > rules.high:
        return None
    order = np.lexsort((rng.random(none), ~start))
    slots = np.full(rules.high, none)
    members = order[: np.clip(start.sum(), rules.low, rules.high)]
    slots[: len(members)] = members
    free_at = np.zeros(none + 1, np.int64)
    free_at[members] = _NEVER
    clash = np.zeros((0, 0), bool) if rules.clash is None else np.pad(rules.clash, (0, 1))
    scratch, clock = np.empty((2, len(slots))), np.array([0, -1, rules.low], np.int64)
    plan = _Plan(slots, free_at, scratch[0], scratch[1], clash, np.ones(none + 1), clock)
    columns = matrix.tocsc()
    loose = limits + 1e-10 * np.abs(limits) + 1e-13  # rounding must not break an equation
    side = _Side(*_padded(Lists.of(columns)), columns.data, loose, *np.ones((2, len(limits))))
    covers, owner = np.zeros((2, incidence.rows), np.int64)
    cover, by_site = _Cover(np.ones(incidence.rows), covers, owner), _padded(incidence.by_site)
    while work > 0 and not deadline.passed:
        draws = rng.integers(2**31, size=_STEPS)
        found, done = _swaps(incidence.by_row, by_site, cover, side, plan, draws)
        if found:
            chosen = np.isin(np.arange(none), slots)
            return chosen if rules.allow(chosen) else None
        work -= max(done, 100 * _STEPS)
    return None


def plan_within(
    rules: SiteRules, start: np.ndarray, work: float, rng: np.random.Generator, deadline: Deadline
) -> np.ndarray | None:
    """Any plan that obeys the rules, if this much work finds one."""
    return cover_within(Incidence.no_rows(len(start)), rules, start, work, rng, deadline)


def _padded(lists: Lists) -> Lists:
    """With an empty list for the stand-in."""
    return Lists(np.append(lists.starts, lists.starts[-1]), lists.items)
