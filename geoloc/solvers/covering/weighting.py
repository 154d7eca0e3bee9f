"""Set covering by local search with row weighting (Gao, Yao, Weise and Li 2015)."""

from typing import NamedTuple

import numpy as np

from geoloc._clock import Deadline
from geoloc._native import kernel
from geoloc.solvers.covering.incidence import Lists
from geoloc.solvers.covering.model import Covering

SLICE = 10_000_000  # list entries visited between two looks at the clock
MODULUS, MULTIPLIER = 2_147_483_647, 48_271  # of the Park-Miller generator


class _Rows(NamedTuple):
    """A row's ``penalty`` grows while it is uncovered."""

    penalty: np.ndarray
    covers: np.ndarray  # how many open sites cover it
    owner: np.ndarray  # the sum of their positions, which names the site when there is one
    missing: np.ndarray  # the uncovered rows come first
    place: np.ndarray  # of an uncovered row in `missing`


class _Sites(NamedTuple):
    price: np.ndarray
    score: np.ndarray  # the penalty that a closed site would cover, or an open one alone covers
    stamp: np.ndarray  # the step of its last change
    members: np.ndarray  # the open sites come first
    counters: np.ndarray  # open sites, uncovered rows, steps, and the generator's state


@kernel
def _weighting(
    by_row: Lists, by_site: Lists, rows: _Rows, sites: _Sites, limit: float, high: int, work: int
) -> int:
    """Swap sites until all rows are covered within the limits; returns the work left."""
    row_starts, row_sites = by_row
    site_starts, site_rows = by_site
    penalty, count, owner, missing, place = rows
    price, score, stamp, members, counters = sites
    size, gaps, step, random = counters[0], counters[1], counters[2], counters[3]
    total, added, dropped = 0.0, -1, -1
    for k in range(size):
        total += price[members[k]]
    while work > 0:
        step += 1
        random = random * MULTIPLIER % MODULUS
        site, merit = -1, -np.inf
        if total > limit or size > high:
            if size == 0:
                break
            slot = 0
            for k in range(size):
                j = members[k]
                mine = -score[j] / price[j]
                if j != added and (mine > merit or (mine == merit and stamp[j] < stamp[site])):
                    site, merit, slot = j, mine, k
            dropped = site = members[slot]
            work -= size
            size -= 1
            members[slot] = members[size]
            sign = -1
        elif gaps == 0:
            break
        else:
            for k in range(gaps):
                i = missing[k]
                penalty[i] += 1.0
                for e in range(row_starts[i], row_starts[i + 1]):
                    score[row_sites[e]] += 1.0
                work -= row_starts[i + 1] - row_starts[i]
            i = missing[random % gaps]
            site = row_sites[row_starts[i]]
            for e in range(row_starts[i], row_starts[i + 1]):
                j = row_sites[e]
                mine = score[j] / price[j]
                if j != dropped and (mine > merit or (mine == merit and stamp[j] < stamp[site])):
                    site, merit = j, mine
            added = members[size] = site
            size += 1
            sign = 1
        stamp[site] = step
        total += sign * price[site]
        own = score[site]
        work -= 20 + site_starts[site + 1] - site_starts[site]
        for e in range(site_starts[site], site_starts[site + 1]):
            i = site_rows[e]
            others = count[i] - (sign < 0)
            if others == 0:
                change = sign * penalty[i]
                for f in range(row_starts[i], row_starts[i + 1]):
                    score[row_sites[f]] -= change
                work -= row_starts[i + 1] - row_starts[i]
                if sign > 0:
                    gaps -= 1
                    missing[place[i]] = missing[gaps]
                    place[missing[gaps]] = place[i]
                else:
                    missing[gaps], place[i] = i, gaps
                    gaps += 1
            elif others == 1:
                score[owner[i] - site * (sign < 0)] -= sign * penalty[i]
            count[i] += sign
            owner[i] += sign * site
        score[site] = own
    counters[0], counters[1], counters[2], counters[3] = size, gaps, step, random
    return work


def cover_all(
    model: Covering,
    start: np.ndarray,
    limit: float,
    goal: float,
    work: float,
    rng: np.random.Generator,
    deadline: Deadline,
) -> np.ndarray | None:
    """The cheapest full cover found with a total price of at most ``limit``; stops at ``goal``."""
    incidence = model.incidence
    if incidence.uncoverable.any():
        return None
    tiny = 1e-12 * (model.price.max(initial=0) or 1)
    price = np.maximum(model.price, tiny)
    count = incidence.per_row(start)
    owner = incidence.per_row(start * np.arange(incidence.sites)).astype(np.int64)
    missing, place = np.argsort(count > 0, kind="stable"), np.cumsum(count == 0) - 1
    rows = _Rows(np.ones(incidence.rows), count.astype(np.int64), owner, missing, place)
    score = np.where(start, incidence.per_site(count == 1), incidence.per_site(count == 0))
    members, stamp = np.argsort(~start, kind="stable"), -rng.permutation(incidence.sites)
    counters = np.array([start.sum(), (count == 0).sum(), 0, rng.integers(1, MODULUS)], np.int64)
    state = (
        incidence.by_row,
        incidence.by_site,
        rows,
        _Sites(price, score, stamp, members, counters),
    )
    best, step = None, model.step
    while work > 0 and limit >= 0 and not deadline.passed:
        allowed = int(min(work, SLICE)) + 1
        work -= allowed - _weighting(*state, float(limit), model.high, allowed)
        sites = members[: counters[0]]
        total = price[sites].sum()
        if counters[1] == 0 and total <= limit * (1 + 1e-12) and len(sites) <= model.high:
            best = np.zeros(incidence.sites, bool)
            best[sites] = True
            if total <= goal:
                break
            limit = total - max(step / 2, 1e-9 * total, tiny)
        work -= 1_000
    return best
