"""Local searches for covering models. Effort is counted in list entries, so runs repeat."""

import numpy as np

from geoloc._clock import Deadline
from geoloc._native import kernel
from geoloc.solvers.covering.model import Covering

_SLICE = 10_000_000  # list entries visited between two looks at the clock
_MODULUS = 2_147_483_647  # of the Park-Miller generator


@kernel
def _weighting(
    row_starts: np.ndarray,
    row_sites: np.ndarray,
    site_starts: np.ndarray,
    site_rows: np.ndarray,
    price: np.ndarray,
    penalty: np.ndarray,
    score: np.ndarray,
    state: np.ndarray,
    members: np.ndarray,
    stamp: np.ndarray,
    counters: np.ndarray,
    limit: float,
    high: int,
    work: int,
) -> int:
    """Swap sites until all rows are covered within the limits; returns the work left.

    A row's penalty grows while it is uncovered. ``score`` is the penalty that a closed site
    would cover, or that an open one alone covers. ``stamp`` is the step of a site's last change.
    """
    count, owner, place, missing = state[0], state[1], state[2], state[3]
    size, gaps, step, random = counters[0], counters[1], counters[2], counters[3]
    total, added, dropped = 0.0, -1, -1
    for k in range(size):
        total += price[members[k]]
    while work > 0:
        step += 1
        random = random * 48271 % _MODULUS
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
            owner[i] += sign * site  # a sum of positions names the site when there is one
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
    reach = model.reach
    if (np.diff(reach.by_row[0]) == 0).any():
        return None
    tiny = 1e-12 * (model.price.max(initial=0) or 1)
    price = np.maximum(model.price, tiny)
    count = reach.per_row(start)
    missing = np.flatnonzero(count == 0)
    state = np.zeros((4, reach.rows), np.int64)
    state[0], state[1] = count, reach.per_row(start * np.arange(reach.sites))
    state[2, missing], state[3, : len(missing)] = np.arange(len(missing)), missing
    score = np.where(start, reach.per_site(count == 1), reach.per_site(count == 0))
    members, stamp = np.argsort(~start, kind="stable"), -rng.permutation(reach.sites)
    counters = np.array([start.sum(), len(missing), 0, rng.integers(1, _MODULUS)], np.int64)
    arrays = (*reach.by_row, *reach.by_site, price, np.ones(reach.rows), score, state, members)
    best, step = None, model.step
    while work > 0 and limit >= 0 and not deadline.passed:
        allowed = int(min(work, _SLICE)) + 1
        work -= allowed - _weighting(*arrays, stamp, counters, float(limit), model.high, allowed)
        sites = members[: counters[0]]
        total = price[sites].sum()
        if counters[1] == 0 and total <= limit * (1 + 1e-12) and len(sites) <= model.high:
            best = np.zeros(reach.sites, bool)
            best[sites] = True
            if total <= goal:
                break
            limit = total - max(step / 2, 1e-9 * total, tiny)
        work -= 1_000
    return best


@kernel
def _anneal(
    starts: np.ndarray,
    rows: np.ndarray,
    weight: np.ndarray,
    price: np.ndarray,
    count: np.ndarray,
    owner: np.ndarray,
    loss: np.ndarray,
    kept: np.ndarray,
    members: np.ndarray,
    best: np.ndarray,
    counters: np.ndarray,
    missed: np.ndarray,
    limit: float,
    high: int,
    spare: float,
    heat: float,
    work: int,
) -> None:
    """Offer random sites, each in place of the open one that suits it best.

    ``members`` lists the open sites and then the others. ``missed`` holds the uncovered weight
    now, and that of the plan in ``best``. Stops early when no more than ``spare`` is uncovered.
    """
    size, random = counters[0], counters[1]
    total = 0.0
    for k in range(size):
        total += price[members[k]]
    while work > 0 and size < len(members) and missed[0] > spare:
        random = random * 48271 % _MODULUS
        offer = size + random % (len(members) - size)
        site, gain = members[offer], 0.0
        for e in range(starts[site], starts[site + 1]):
            i = rows[e]
            if count[i] == 0:
                gain += weight[i]
            elif count[i] == 1:
                kept[owner[i]] += weight[i]
        work -= 20 + size + starts[site + 1] - starts[site]
        slot, least = size, np.inf
        for k in range(size):
            j = members[k]
            if loss[j] - kept[j] < least and total + price[site] - price[j] <= limit:
                slot, least = k, loss[j] - kept[j]
            kept[j] = 0.0
        if size < high and total + price[site] <= limit:
            slot, least = size, 0.0
        random = random * 48271 % _MODULUS
        if least - gain > -heat * np.log(random / _MODULUS):
            continue
        leaving = members[slot]
        members[offer], members[slot] = leaving, site
        for sign in range(1, -2 if slot < size else 0, -2):
            j = site if sign > 0 else leaving
            total += sign * price[j]
            for e in range(starts[j], starts[j + 1]):
                i = rows[e]
                others = count[i] - (sign < 0)
                if others == 0:
                    loss[j] += sign * weight[i]
                elif others == 1:
                    loss[owner[i] - j * (sign < 0)] -= sign * weight[i]
                count[i] += sign
                owner[i] += sign * j
            work -= starts[j + 1] - starts[j]
        size += slot == size
        missed[0] += least - gain
        if missed[0] < missed[1]:
            missed[1], counters[2] = missed[0], size
            for k in range(size):
                best[k] = members[k]
    counters[0], counters[1] = size, random


def cover_most(
    model: Covering,
    start: np.ndarray,
    limit: float,
    work: float,
    rng: np.random.Generator,
    deadline: Deadline,
    heat: float,
) -> np.ndarray:
    """The plan that covers most, found by annealing within a total price of ``limit``.

    The first ``heat`` is a share of the weight that a typical open site alone covers.
    """
    reach, weight, chosen = model.reach, model.weight, start.copy()
    while True:
        count = reach.per_row(chosen)
        loss = reach.per_site(weight * (count == 1)) * chosen
        if not chosen.any() or (model.price[chosen].sum() <= limit and chosen.sum() <= model.high):
            break
        sites = np.flatnonzero(chosen)
        order = sites[np.argsort(loss[sites] / (model.price[sites] + 1e-100), kind="stable")]
        chosen[order[: max(1, (len(sites) - model.high) // 2)]] = False
    owner = reach.per_row(chosen * np.arange(reach.sites)).astype(np.int64)
    members = np.argsort(~chosen, kind="stable")
    best, size = members.copy(), int(chosen.sum())
    counters = np.array([size, rng.integers(1, _MODULUS), size], np.int64)
    missed = np.full(2, weight[count == 0].sum())
    arrays = (weight, model.price, count.astype(np.int64), owner, loss, np.zeros(reach.sites))
    spare, stages = float(model.spare or 0), max(12, int(work / _SLICE))
    for warmth in np.geomspace(heat, 0.002, stages) * loss.sum() / max(size, 1):
        if deadline.passed or missed[1] <= spare:
            break
        _anneal(
            *reach.by_site, *arrays, members, best, counters, missed,
            float(limit), model.high, spare, warmth, int(work / stages),
        )  # fmt: skip
    chosen[:] = False
    chosen[best[: counters[2]]] = True
    return chosen


def improve(
    model: Covering,
    start: np.ndarray,
    goal: float,
    work: float,
    rng: np.random.Generator,
    deadline: Deadline,
    heat: float = 0.04,
) -> np.ndarray:
    """A plan no worse than the start; the search ends early at a value of ``goal``."""
    if model.spare is None:
        return model.prune(cover_most(model, start, np.inf, work, rng, deadline, heat))
    best = start
    while (value := model.value(best)) > goal and not deadline.passed:
        limit = (value - model.base) * (1 - 1e-9) - model.step / 2
        if model.spare == 0:
            found = cover_all(model, best, limit, goal - model.base, work, rng, deadline)
        else:
            found = cover_most(model, best, limit, work, rng, deadline, heat)
        if found is None or model.value(found := model.prune(found)) >= value:
            break
        best = found
        if model.spare == 0:  # that search lowers its own limit
            break
    return best
