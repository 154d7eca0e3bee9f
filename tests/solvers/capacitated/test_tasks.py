"""The capacitated path against enumeration of every allocation."""

from itertools import product

import numpy as np

import geoloc as gl
from geoloc._clock import Deadline
from geoloc.model.task import Task
from geoloc.solvers.capacitated import driver, incumbent, solve_capacitated
from geoloc.solvers.capacitated.incumbent import CapacitatedSearch
from geoloc.solvers.core.incumbent import TaskIncumbent
from geoloc.solvers.core.outcome import Impossible, Settings
from tests.solvers.covering.cases import Case


def check(seed, *, depth=None, gap=0.0, exact=True, worst=False, **settings):
    rng = np.random.default_rng(seed)
    rows, sites = rng.integers(1, 9), rng.integers(1, 7)
    case = Case.draw(rng, rows, sites, most=4)
    own = rng.integers(0, 6, rows) * rng.choice([1, 0.1]) if rng.random() < 0.5 else None
    amount = (case.weight if own is None else own)[case.rows]
    capacity = rng.integers(0, 7, sites) / 6 * amount.sum()
    if rng.random() < 0.3:
        capacity[:] = capacity.max()
    capacity[rng.random(sites) < 0.05] = np.inf
    fixed, rate, objective = np.zeros(sites), 1.0, gl.TotalCost()
    if rng.random() < 0.5:
        fixed, rate = rng.integers(0, 20, sites) * case.weight.max(), rng.choice([0, 0.5, 1, 1])
        objective = gl.Expense(fixed=fixed, rate=rate)
    objective = gl.MaxCost() if worst else objective
    limit = 8 if rng.random() < 0.2 else np.inf
    rules = [*case.rules, gl.Capacity(capacity, demand=own), *[gl.Within(8)] * (limit == 8)]
    costs, weight = case.costs[case.rows], case.weight[case.rows]

    def values(mask, site):
        trips = costs[np.arange(len(costs)), site]
        legal = ((trips <= limit) & (trips < np.inf) & mask[site]).all(axis=1)
        for j in np.flatnonzero(mask):
            legal &= (site == j) @ amount <= capacity[j] * (1 + 1e-12)
        if worst:
            return np.where(legal, trips.max(axis=1), np.inf)
        travel = np.nan_to_num(trips, posinf=0) @ weight
        return np.where(legal, rate * travel + fixed[mask & ~case.existing].sum(), np.inf)

    plans, best = case.plans(), np.inf
    for mask in plans[plans.any(axis=1)]:
        if mask.sum() ** len(costs) > 20_000:
            return
        every = np.array(list(product(np.flatnonzero(mask), repeat=len(costs))))
        best = min(best, values(mask, every).min())
    task = Task(case.problem(depth), objective, p=case.p, rules=rules)
    starts = (rng.random(sites) < 0.4,) if seed % 3 == 0 else ()
    settings = {"deadline": Deadline(20), "gap": gap, "starts": starts, "seed": seed, **settings}
    try:
        found = TaskIncumbent(task, Settings(**settings))
        outcome = found.outcome(solve_capacitated(found))
    except Impossible:
        assert best == np.inf, seed
        return
    rounding = 1e-11 * abs(best) + 1e-12 if best < np.inf else 0
    assert outcome.bound is None or outcome.bound <= best + rounding, seed
    if outcome.open is None:
        assert not exact, seed
        return
    value = values(outcome.open, outcome.site[None])[0]
    assert value < np.inf and (plans == outcome.open).all(axis=1).any(), seed
    assert not exact or value - outcome.bound <= gap * abs(value) + rounding, seed


def test_matches_enumeration():
    for seed in range(400):
        check(seed, gap=0.1 * (seed % 5 == 0))


def test_the_least_worst_cost_matches_enumeration():
    for seed in range(3000, 3120):
        check(seed, worst=True, depth=seed % 3, gap=0.1 * (seed % 5 == 0))
        check(seed, worst=True, exact=False, deadline=Deadline(0))


def test_a_coarse_start_leads_to_the_same_value(monkeypatch):
    rng = np.random.default_rng(0)
    costs = np.abs(rng.random((200, 1)) - rng.random(12))
    costs[costs > 0.6] = np.inf
    problem = gl.Problem(costs, weight=rng.integers(1, 4, 200))
    model = {"objective": gl.TotalCost(), "p": 4, "rules": [gl.Capacity(105)], "gap": 0.002}
    plain, made, coarse = gl.solve(problem, **model), [], driver.Coarse
    monkeypatch.setattr(driver, "_FINE_ROWS", 100)
    monkeypatch.setattr(driver, "Coarse", lambda *args: made.append(1) or coarse(*args))
    plan = gl.solve(problem, **model)
    assert made and plan.status == plain.status == "optimal"
    assert plan.bound <= plain.value and plain.bound <= plan.value


def test_the_tree_alone_matches_enumeration(monkeypatch):
    monkeypatch.setattr(CapacitatedSearch, "offer", lambda self, layout: None)
    monkeypatch.setattr(incumbent, "pack", lambda cost, *_: np.zeros(len(cost), int))
    for seed in range(500, 800):
        check(seed)


def test_truncated_costs_give_the_dense_answer():
    for seed in range(1000, 1100):
        check(seed, depth=1 + seed % 3)


def test_without_time_or_proof_the_bound_is_still_true():
    for seed in range(2000, 2060):
        check(seed, depth=seed % 3, exact=False, deadline=Deadline(0))
        check(seed, exact=False, prove=False)
