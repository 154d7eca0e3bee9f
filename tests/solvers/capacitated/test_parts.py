"""Each part of the capacitated solver against enumeration or SciPy."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from geoloc._clock import Deadline
from geoloc.solvers.capacitated import assignment
from geoloc.solvers.capacitated.assignment import assign, pack
from geoloc.solvers.capacitated.transport import transport
from geoloc.solvers.core.branching import Groups
from geoloc.solvers.core.model import Model
from geoloc.solvers.core.search import Multipliers
from geoloc.solvers.core.volume.ascent import Ascent, Pairs
from geoloc.solvers.core.volume.knapsack import knapsack

NEVER = Deadline(np.inf)


def masks(size):
    return np.array(list(product([0, 1], repeat=size)))


def packed(profit, size, room):
    items, order = np.zeros((5, len(size) + 1)), np.arange(len(size) + 1)
    items[:3, :-1] = profit, size, profit / size
    value, _ = knapsack(items, order, len(size), room, True)
    return value, items[3, :-1][np.argsort(order[:-1])]


def test_a_small_knapsack_is_exact():
    rng = np.random.default_rng(0)
    for _ in range(100):
        profit, size = rng.integers(1, 12, (2, count := rng.integers(1, 11))) * 1.0
        room, every = float(rng.integers(0, 40)), masks(count)
        value, taken = packed(profit, size, room)
        assert value == (every @ profit)[every @ size <= room].max()
        assert taken @ profit == value and taken @ size <= room


def test_a_large_knapsack_lies_between_the_whole_and_the_split_answer():
    profit, size = np.random.default_rng(0).integers(1, 30, (2, 200)) * 1.0
    split = -linprog(-profit, [size], [500], bounds=(0, 1)).fun
    whole = -linprog(-profit, [size], [500], bounds=(0, 1), integrality=1).fun
    assert whole - 1e-9 <= packed(profit, size, 500.0)[0] <= split + 1e-9


def draw(rng, rows, size):
    cost, demand = rng.integers(0, 20, (rows, size)) * 1.0, rng.integers(0, 6, rows) * 1.0
    capacity = np.ceil(rng.dirichlet(np.full(size, 4)) * demand.sum() * rng.choice([1, 1.2]))
    return cost, demand, capacity


def test_transport_matches_a_linear_program():
    rng = np.random.default_rng(0)
    for turn in range(60):
        cost, demand, capacity = draw(rng, rows := rng.integers(2, 30), size := rng.integers(1, 7))
        start = rng.random(size) * 3 if turn % 2 else None
        value, _, flow = transport(cost, demand, capacity, start, np.inf, NEVER)
        loads, once = np.kron(demand, np.eye(size)), np.kron(np.eye(rows), np.ones(size))
        assert value == pytest.approx(linprog(cost.ravel(), loads, capacity, once, [1] * rows).fun)
        part = flow[:, :rows].T / np.maximum(demand, 1)[:, None]
        assert (part * cost).sum() == pytest.approx(value)
        assert part.sum(axis=1) == pytest.approx(1) and (demand @ part <= capacity + 1e-9).all()


def test_assignment_fits_and_is_nearly_always_the_best():
    rng, misses = np.random.default_rng(0), 0
    every = np.array(list(product(range(3), repeat=8)))
    for _ in range(40):
        cost, demand, capacity = draw(rng, 8, 3)
        fits = np.all([(every == j) @ demand <= capacity[j] for j in range(3)], axis=0)
        best = cost[np.arange(8), every[fits]].sum(axis=1).min(initial=np.inf)
        _, price, flow = transport(cost, demand, capacity, None, np.inf, NEVER)
        value, site = assign(
            cost, demand, capacity, price, flow,
            cutoff=np.inf, room=np.inf, choices=12, sweeps=300, rng=rng, deadline=NEVER,
        )  # fmt: skip
        if site is not None:
            assert (np.bincount(site, demand, 3) <= capacity).all()
            assert value == cost[np.arange(8), site].sum()
        misses += value > best
    assert misses <= 3


def test_ties_do_not_bring_every_pair_into_the_search(monkeypatch):
    pairs, flow = [], np.zeros((5, 2001))
    flow[0] = 1
    monkeypatch.setattr(assignment, "_oscillate", lambda *args: pairs.append(len(args[0].rows)))
    assign(
        np.zeros((2000, 5)), np.ones(2000), np.full(5, 500.0), np.zeros(5), flow, cutoff=1,
        room=1, choices=12, sweeps=1, rng=np.random.default_rng(0), deadline=NEVER,
    )  # fmt: skip
    assert 60 <= pairs[0] <= 360


def test_packing_gives_the_largest_rows_the_first_choice():
    cost = np.array([[0.0, 5], [0, 1], [0, 9]])
    assert pack(cost, np.array([2.0, 4, 1]), np.array([5.0, 5])).tolist() == [1, 0, 0]


def test_the_relaxation_picks_the_best_sites_within_every_range():
    rng, rows, size = np.random.default_rng(0), 7, 6
    for _ in range(150):
        cost, demand, capacity = draw(rng, rows, size)
        fixed, multiplier = rng.integers(0, 25, size) * 1.0, rng.uniform(0, 20, rows)
        groups = Groups.alike(rng.random((size, 4)))
        count = groups.members.sum(axis=1).astype(int)
        ends = np.sort(rng.integers(0, count + 1, (2, len(count))), axis=0)
        ranges = np.where(rng.random(len(count)) < 0.3, ends, [0 * count, count])
        none, side = np.zeros(size), (sparse.csr_array((0, size)), np.zeros(0))
        model = Model(cost, fixed, none > 0, 0, size, demand, none, capacity, *side)
        model = replace(model, allocation="whole")
        start, pairs = Multipliers(multiplier, rng.random(size)), Pairs.of(model, cost >= 0)
        ascent = Ascent(model, pairs, (groups.parent, ranges), start, np.ones(rows))
        ascent.climb(np.inf, 0, 5, 1)

        takes = masks(rows)
        paid = takes @ (cost - multiplier[:, None])
        net = fixed + np.where((takes @ demand)[:, None] <= capacity, paid, np.inf).min(axis=0)
        counts = masks(size) @ groups.members.T
        allowed = ((ranges[0] <= counts) & (counts <= ranges[1])).all(axis=1)
        best = (masks(size) @ net)[allowed].min(initial=np.inf)
        assert ascent.bound == pytest.approx(multiplier.sum() + best)
