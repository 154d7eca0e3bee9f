"""Search over sites: a first set, changes to the whole, and regions solved again."""

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.capacitated.region import Layout, Region, Split
from geoloc.solvers.core.model import Model


def first_sites(region: Region) -> np.ndarray:
    """Sites spread by where the demand is, enough of them to hold it all."""
    model, rng = region.model, region.rng
    taken = model.forced.copy()
    left = model.demand + (model.demand.mean() or 1) * 1e-3
    wanted = min(model.high, max(model.low, int(model.low * 1.1)))
    if not model.fixed.any():
        wanted = model.high
    forced = list(np.flatnonzero(taken))
    share = left.sum() / wanted
    scale = np.maximum(model.cost[:, :: max(1, len(taken) // 20)].mean(axis=1), 1e-100)
    for _ in range(wanted):
        if forced:
            site = forced.pop()
        else:
            row = np.searchsorted(np.cumsum(left), rng.random() * left.sum())
            site = np.where(taken, np.inf, model.cost[min(row, len(left) - 1)]).argmin()
        taken[site] = True
        if not region.deadline.passed:
            order = np.argsort(model.cost[:, site] / scale)
            left[order[np.cumsum(left[order]) <= share]] *= 1e-3
    sites = region.enlarge(np.flatnonzero(taken))
    assert sites is not None  # the model's lower count leaves room for enough capacity
    return sites


def wander(region: Region, split: Split, patience: int) -> Split:
    """Keep the changes of sites that lower the split value, until too many in a row fail."""
    failures = 0
    while failures < patience and not region.deadline.passed:
        failures += 1
        if (change := region.shake(split.sites, split.price)) is not None:
            trial = region.settle(*change, rounds=3)
            if trial.value < split.value - 1e-9 * abs(split.value) and not region.deadline.passed:
                failures = 0 if trial.value < split.value - 1e-4 * abs(split.value) else failures
                split = trial
    return split


def refine(
    model: Model,
    best: Layout,
    steps: int,
    enough: float,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Layout:
    """Solve small regions again with a site changed, now and then accepting a worse plan."""
    now, rows = best, len(best.site)
    warmth = 0.3 * abs(best.value - model.fixed[best.sites].sum()) / rows
    for step in range(steps):
        if deadline.passed or best.value <= enough:
            break
        inside = np.zeros(len(now.sites), bool)
        for _ in range(1 + (rng.random() < 0.3)):
            near = model.cost[int(rng.random() * rows), now.sites]
            inside[np.argsort(near, kind="stable")[: 2 + int(rng.random() * 7)]] = True
        sites, price, others = now.sites[inside], now.price[inside], now.sites[~inside]
        mine = np.zeros(len(model.capacity), bool)
        mine[sites] = True
        served = np.flatnonzero(mine[now.site])
        if not len(served):
            continue
        region = Region(model, served, others, rng, deadline)
        value = model.cost[served, now.site[served]].sum() + model.fixed[sites].sum()
        cutoff = value - 1e-10 * abs(value)
        change: tuple[np.ndarray, np.ndarray] | None = sites, price
        if rng.random() < 0.9:
            change = region.shake(sites, price)
            cutoff += rng.exponential(warmth * (1 - step / steps))
        if change is None:
            continue
        split = region.settle(*change, rounds=int(rng.random() * 3))
        if (found := region.whole(split, cutoff, 60)) is None:
            continue
        site = now.site.copy()
        site[served] = found.site
        sites, price = np.append(others, found.sites), np.append(now.price[~inside], found.price)
        now = Layout(sites, price, site, now.value - value + found.value)
        if now.value < best.value - 1e-10 * abs(best.value):
            exact = model.value(sites, site)
            best = Layout(sites, price, site, exact) if exact < best.value else best
    return best
