"""The fast path against enumeration, on small tasks with everything that it must handle."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import geoloc as gl
from geoloc._clock import Deadline
from geoloc.model.task import Task
from geoloc.model.trial import Trial
from geoloc.solvers.core.outcome import Impossible, Settings
from geoloc.solvers.pmedian import lists, solve_pmedian, truncated


class Matrix:
    """The exact costs behind a truncated matrix."""

    def __init__(self, costs):
        self.costs = costs

    def columns(self, sites):
        return self.costs[:, sites]

    def rows(self, demand):
        return self.costs[demand]

    def nearest(self, sites):
        cost = self.costs[:, sites].min(axis=1)
        return np.where(cost < np.inf, sites[self.costs[:, sites].argmin(axis=1)], -1), cost


def nearest_only(costs, depth):
    order = np.argsort(costs, axis=1, kind="stable")
    ranked = np.take_along_axis(costs, order, axis=1)
    kept = np.isfinite(ranked) & (np.arange(costs.shape[1]) < depth)
    return gl.SparseCosts(
        pd.RangeIndex(costs.shape[0]),
        pd.RangeIndex(costs.shape[1]),
        np.append(0, np.cumsum(kept.sum(axis=1))),
        order[kept].astype(np.int32),
        ranked[kept],
        np.where(kept, np.inf, ranked).min(axis=1),
        Matrix(costs),
    )


def draw(seed):
    """Costs, the problem's other arguments, an objective, and the task's options."""
    rng = np.random.default_rng(seed)
    rows, sites = rng.integers(1, 40), rng.integers(1, 12)
    costs = rng.uniform(0, 10, (rows, sites))
    if rng.random() < 0.5:
        costs = np.floor(costs)
    if rng.random() < 0.4:
        costs[rng.random(costs.shape) < rng.uniform(0, 0.6)] = rng.choice([np.inf, np.inf, 1e15])
    costs[0, 0] = 1
    weight = rng.integers(0, 5, rows) * rng.choice([1, 1, 0.37, 1e7, 1e-7])
    weight[0] = weight.max() or 1
    role = rng.choice(4, sites, p=[0.79, 0.07, 0.07, 0.07])
    rules = [
        kind(np.flatnonzero(role == code).tolist())
        for code, kind in ((2, gl.Require), (3, gl.Forbid))
        if (role == code).any()
    ]
    if rng.random() < 0.3:
        rules.append(gl.Within([7, np.inf, rng.uniform(4, 12, rows)][rng.integers(3)]))
    fixed = rng.integers(0, 30, sites) * weight.max() * rng.choice([0.1, 1])
    objective = [
        gl.TotalCost(),
        gl.TotalCost(),
        gl.Expense(fixed=fixed, rate=rng.choice([0, 0.5, 1, 1])),
        gl.Expense(fixed=fixed, weighted=False),
        gl.KolmPollak(kappa=rng.choice([1e-3, 0.3, 3, 200])),
        gl.Attendance(6),
        gl.Attendance(8, power=2),
        gl.Attendance(decay=rng.choice([0.2, 5])),
    ][rng.integers(8)]
    most = int((role != 1).sum())
    count = int(rng.integers(0, min(most, 5) + 1))
    p = [count, count, (count, count + 2), None][rng.integers(4)]
    given = {"weight": weight, "existing": np.flatnonzero(role == 1).tolist()}
    return costs, given, objective, {"p": p, "rules": rules}


def check(seed, *, depth=None, gap=0.0, exact=True, **settings):
    costs, given, objective, options = draw(seed)
    dense = task = Task(gl.Problem(costs, **given), objective, **options)
    if depth:
        task = Task(gl.Problem(nearest_only(costs, depth), **given), objective, **options)
    masks = np.array(list(itertools.product([False, True], repeat=costs.shape[1])))
    values, violations = dense.judge(Trial(dense, masks[(masks >= dense.existing).all(axis=1)]))
    best = values[violations == 0].min(initial=np.inf)
    try:
        outcome = solve_pmedian(
            task, Settings(**{"deadline": Deadline(60), "gap": gap, **settings})
        )
    except Impossible:
        assert best == np.inf, seed
        return
    rounding = 1e-10 * abs(best) + 1e-12 if best < np.inf else 0
    bound = -np.inf if outcome.bound is None else objective._sign * outcome.bound
    assert bound <= best + rounding, seed
    if outcome.open is None:
        assert not exact, seed
        return
    value, violation = dense.judge(Trial(dense, outcome.open))
    assert violation == 0 and (outcome.open >= dense.existing).all(), seed
    if exact:
        assert value - bound <= gap * abs(value) + rounding, seed


def test_matches_enumeration():
    for seed in range(600):
        check(seed)


def test_a_loose_gap_still_gives_a_true_bound():
    for seed in range(600, 750):
        check(seed, gap=0.05)


def test_truncated_costs_give_the_dense_answer(monkeypatch):
    monkeypatch.setattr("geoloc.solvers.pmedian.rows._MANY_ROWS", 20)
    for seed in range(1000, 1300):
        check(seed, depth=1 + seed % 4)


def test_truncated_costs_too_large_to_extend_give_no_false_bound(monkeypatch):
    monkeypatch.setattr(truncated, "MOST_PAIRS", 40)
    for seed in range(2000, 2200):
        check(seed, depth=1 + seed % 4, exact=False)


def test_short_lists_grow_until_the_answer_is_exact(monkeypatch):
    monkeypatch.setattr(lists.Lists, "_usual_depth", lambda self: min(1, len(self.form.free)))
    monkeypatch.setattr("geoloc.solvers.pmedian.rows._MANY_ROWS", 1)
    for seed in range(3000, 3250):
        check(seed)


def test_without_time_or_proof_the_bound_is_still_true(monkeypatch):
    monkeypatch.setattr("geoloc.solvers.pmedian.rows._BATCH", 30)
    for seed in range(4000, 4150):
        check(seed, exact=False, deadline=Deadline(0))
        check(seed, exact=False, prove=False)


@pytest.mark.parametrize("depth", [1, 8])
def test_lists_that_stop_far_short_still_give_a_good_plan(monkeypatch, depth):
    rng = np.random.default_rng(0)
    costs = cdist(rng.random((3000, 2)), rng.random((200, 2)))
    best = gl.solve(gl.Problem(costs), gl.TotalCost(), p=3).value
    monkeypatch.setattr(truncated, "MOST_PAIRS", 50_000)
    plan = gl.solve(gl.Problem(nearest_only(costs, depth)), gl.TotalCost(), p=3)
    assert plan.status == "feasible" and plan.bound <= best
    assert plan.value == pytest.approx(costs[:, plan.selected].min(axis=1).sum())
    assert plan.value < 1.03 * best
    assert "larger `nearest`" in plan.warnings[-1]
