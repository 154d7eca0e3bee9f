"""Maximal covering by simulated annealing."""

from typing import NamedTuple

import numpy as np

from geoloc._clock import Deadline
from geoloc._native import kernel
from geoloc.solvers.covering.incidence import Lists
from geoloc.solvers.covering.model import Covering
from geoloc.solvers.covering.weighting import MODULUS, MULTIPLIER, SLICE

_STAGES = 12  # of cooling, at least
_FROZEN = 0.002  # the last temperature


class _Rows(NamedTuple):
    weight: np.ndarray
    covers: np.ndarray  # how many open sites cover it
    owner: np.ndarray  # the sum of their positions, which names the site when there is one


class _Sites(NamedTuple):
    price: np.ndarray
    loss: np.ndarray  # the weight that an open site alone covers
    kept: np.ndarray  # the part of that which the site on offer covers too
    members: np.ndarray  # the open sites come first
    best: np.ndarray  # the members of the best plan
    counters: np.ndarray  # open sites, the generator's state, and open sites in the best plan
    missed: np.ndarray  # the uncovered weight now, and in the best plan


class _Limits(NamedTuple):
    price: float
    high: int
    allowance: float


@kernel
def _anneal(
    by_site: Lists, demand: _Rows, sites: _Sites, limits: _Limits, temperature: float, work: int
) -> None:
    """Offer random sites, each in place of the open one that suits it best.

    Stops early when no more than the allowance is uncovered.
    """
    starts, rows = by_site
    weight, count, owner = demand
    price, loss, kept, members, best, counters, missed = sites
    limit, high, allowance = limits
    size, random = counters[0], counters[1]
    total = 0.0
    for k in range(size):
        total += price[members[k]]
    while work > 0 and size < len(members) and missed[0] > allowance:
        random = random * MULTIPLIER % MODULUS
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
        random = random * MULTIPLIER % MODULUS
        if least - gain > -temperature * np.log(random / MODULUS):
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
    temperature: float,
) -> np.ndarray:
    """The plan that covers most, found by annealing within a total price of ``limit``.

    The first ``temperature`` is a share of the weight that a typical open site alone covers.
    """
    incidence, weight, chosen = model.incidence, model.weight, start.copy()
    while True:
        count = incidence.per_row(chosen)
        loss = incidence.per_site(weight * (count == 1)) * chosen
        if not chosen.any() or (model.price[chosen].sum() <= limit and chosen.sum() <= model.high):
            break
        sites = np.flatnonzero(chosen)
        order = sites[np.argsort(loss[sites] / (model.price[sites] + 1e-100), kind="stable")]
        chosen[order[: max(1, (len(sites) - model.high) // 2)]] = False
    owner = incidence.per_row(chosen * np.arange(incidence.sites)).astype(np.int64)
    members = np.argsort(~chosen, kind="stable")
    best, size = members.copy(), int(chosen.sum())
    counters = np.array([size, rng.integers(1, MODULUS), size], np.int64)
    missed = np.full(2, weight[count == 0].sum())
    rows = _Rows(weight, count.astype(np.int64), owner)
    state = _Sites(model.price, loss, np.zeros(incidence.sites), members, best, counters, missed)
    limits = _Limits(float(limit), int(model.high), float(model.allowance or 0))
    stages = max(_STAGES, int(work / SLICE))
    for now in np.geomspace(temperature, _FROZEN, stages) * loss.sum() / max(size, 1):
        if deadline.passed or missed[1] <= limits.allowance:
            break
        _anneal(incidence.by_site, rows, state, limits, now, int(work / stages))
    chosen[:] = False
    chosen[best[: counters[2]]] = True
    return chosen
