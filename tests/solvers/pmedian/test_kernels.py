"""Each compiled step against an obvious slow version on a dense matrix."""

import itertools

import numpy as np
import pytest
from scipy.optimize import brentq, linprog

from geoloc._clock import Deadline
from geoloc.solvers.core.primal_dual.shares import Shares, move_shares
from geoloc.solvers.pmedian import branching, primal_dual, rows
from geoloc.solvers.pmedian.dual import Dual
from geoloc.solvers.pmedian.form import Form
from geoloc.solvers.pmedian.lists import Lists
from geoloc.solvers.pmedian.swaps import Swaps

FOREVER = Deadline(np.inf)
SEEDS = range(25)


def draw(seed, shape=(30, 9)):
    """Costs, often with ties, and their instance. Every other one has fixed costs and a range."""
    rng = np.random.default_rng(seed)
    costs = np.round(rng.uniform(0, 10, shape), rng.choice([0, 6]))
    low = int(rng.integers(1, 4))
    fixed = rng.uniform(0, 15, shape[1]) * (seed % 2)
    height, width = map(np.arange, shape)
    form = Form(costs, height, np.ones(shape[0]), width, fixed, width[:0], low, low + seed % 2 * 3)
    return costs, Lists(form, FOREVER).instance


def value(costs, instance, plan):
    return instance.fixed[plan].sum() + costs[:, plan].min(axis=1).sum()


def plans(instance):
    for mask in itertools.product([False, True], repeat=len(instance.fixed)):
        if instance.low <= sum(mask) <= instance.high:
            yield np.array(mask, bool)


@pytest.mark.parametrize("depth", [1, 4, 60, 299, 300, 400])
def test_ranking_matches_a_full_sort(depth):
    rng = np.random.default_rng(depth)
    block = rng.uniform(0, 6, (60, 300))
    block[:20] = np.floor(block[:20])
    block[::2][block[::2] >= 5] = np.inf
    block[::3, 7] = 1e15
    block[-5:] = [[0], [np.inf], [3], [1e-320], [1e308]]
    block[-5:-1, 9] = 0
    sites, costs = rows.ranked(block, depth)
    assert np.array_equal(costs, np.sort(block, axis=1)[:, :depth])
    assert np.array_equal(np.take_along_axis(block, sites, axis=1), costs)
    assert all(len(set(row)) == len(row) for row in sites)


@pytest.mark.parametrize(("count", "pairs"), [(1, 10**7), (7, 10), (1001, 10**6), (5003, 10**6)])
def test_batches_hold_every_row_once(count, pairs):
    parts = rows.in_batches(lambda part: part, np.arange(count), pairs, FOREVER)
    assert sorted(np.concatenate(parts)) == list(range(count))


def test_lists_give_every_plan_its_value():
    for seed in SEEDS:
        costs, instance = draw(seed)
        for plan in plans(instance):
            assert instance.value(plan) == pytest.approx(value(costs, instance, plan))


def test_deciding_sites_keeps_the_value_of_the_other_plans():
    for seed in SEEDS:
        costs, instance = draw(seed)
        role = np.random.default_rng(seed).permutation([1, 2, 2, 0, 0, 0, 0, 0, 0])
        part = instance.reduced(role == 1, role == 2)
        for plan in plans(part):
            whole = np.isin(np.arange(9), part.original(plan))
            assert part.value(plan) == pytest.approx(value(costs, instance, whole))


def test_a_descent_ends_where_no_move_pays():
    for seed in SEEDS:
        costs, instance = draw(seed)
        found = Swaps(instance, FOREVER).descend(np.random.default_rng(seed).random(9) < 0.5)
        assert instance.low <= found.sum() <= instance.high
        near = [plan for plan in plans(instance) if max(sum(plan & ~found), sum(found & ~plan)) < 2]
        least = min(value(costs, instance, plan) for plan in near)
        assert value(costs, instance, found) == pytest.approx(least)


def test_kicks_reach_the_best_plan():
    for seed in SEEDS:
        costs, instance = draw(seed)
        rng = np.random.default_rng(seed)
        found = Swaps(instance, FOREVER).iterate(np.zeros(9, bool), rng, kicks=200, steps=1e8)
        least = min(value(costs, instance, plan) for plan in plans(instance))
        assert value(costs, instance, found) == pytest.approx(least)


def test_a_price_moves_by_the_share_that_it_lacks():
    for seed in SEEDS:
        costs, instance = draw(seed)
        rng = np.random.default_rng(seed)
        scale, before, share = rng.uniform(1, 9, 30), rng.uniform(0, 9, 30), rng.uniform(0, 0.6, 9)
        prices, sums = before.copy(), np.zeros((2, 9))
        lists = instance.starts, instance.sites, instance.costs, instance.cap
        bids, reduced_cost = primal_dual.Bids(*lists, scale, prices), sums[0]
        total, _ = primal_dual.move_multipliers(bids, share, sums, (0, 30), 0.3, True)
        for i, row in enumerate(costs):

            def excess(price, i=i, row=row, old=before, step_size=0.3 * scale, share=share):
                return price - old[i] - step_size[i] * (1 - share[row < price].sum())

            assert prices[i] == pytest.approx(min(brentq(excess, -99, 99), row.max()), abs=1e-9)
        assert total == pytest.approx(prices.sum())
        assert reduced_cost == pytest.approx(np.minimum(costs - prices[:, None], 0).sum(axis=0))


def test_shares_add_up_and_the_best_sites_are_counted():
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        reduced_cost, share = np.round(rng.normal(rng.normal(), 1, 40), 1), np.full(40, 0.2)
        low = int(rng.integers(1, 12))
        high = low + seed % 2 * 8
        shares = Shares(share, np.full(40, np.nan), rng.uniform(1, 30, 40), rng.permutation(40))
        best, level = move_shares(shares, reduced_cost, (low, high), 0.1, np.nan)
        assert best == pytest.approx(np.cumsum(np.sort(reduced_cost))[low - 1 : high].min())
        assert low - 1e-3 <= share.sum() <= high + 1e-3
        assert np.array_equal(share > 0.2 + 1e-12, reduced_cost < level)


def linear_relaxation(costs, instance):
    height, width = costs.shape
    link = np.hstack([np.eye(costs.size), -np.tile(np.eye(width), (height, 1))])
    count = np.append(np.zeros(costs.size), np.ones(width))
    serve = np.hstack([np.repeat(np.eye(height), width, axis=1), np.zeros((height, width))])
    return linprog(
        np.append(costs, instance.fixed),
        np.vstack([link, count, -count]),
        np.append(np.zeros(costs.size), [instance.high, -instance.low]),
        serve,
        np.ones(height),
        bounds=(0, 1),
    ).fun


def bounded(instance, rounds):
    dual = Dual.from_plan(instance, Swaps(instance, FOREVER).descend(instance.cheapest()))
    dual.ascend(rounds, enough=np.inf, deadline=FOREVER)
    return dual


def test_the_bound_comes_close_to_the_linear_relaxation_from_below():
    for seed in SEEDS:
        costs, instance = draw(seed)
        relaxed = linear_relaxation(costs, instance)
        assert 0.998 * relaxed <= bounded(instance, 240).bound <= relaxed + 1e-7


def test_reduced_costs_keep_every_plan_below_the_cutoff():
    for seed in SEEDS:
        costs, instance = draw(seed)
        values = sorted(value(costs, instance, plan) for plan in plans(instance))
        cutoff = values[4] + 1e-6
        part = bounded(instance, 24).reduced(cutoff)
        kept = sorted(part.value(plan) for plan in plans(part))
        assert [v for v in kept if v < cutoff] == pytest.approx([v for v in values if v < cutoff])


def test_splitting_by_area_loses_no_plan_and_flatters_none():
    splits = 0
    for seed in SEEDS:
        costs, instance = draw(seed)
        dual = bounded(instance, 3)
        row, entry = branching._most_divided(
            instance.starts, instance.sites, instance.costs, dual.share
        )
        if row < 0:
            continue
        splits += 1
        assert 0.3 < dual.share[costs[row] <= instance.costs[entry]].sum() <= 0.7
        least = {}
        for child in branching._by_area(dual, row, entry, 5.0):
            for plan in plans(child.instance):
                sites = tuple(sorted(child.instance.original(plan)))
                least[sites] = min(least.get(sites, np.inf), child.instance.value(plan))
        true = {tuple(np.flatnonzero(p)): value(costs, instance, p) for p in plans(instance)}
        assert least == pytest.approx(true)
    assert splits > 10
