"""The p-center and covering paths against enumeration."""

import numpy as np
import pytest

import geoloc as gl
from geoloc._clock import Deadline
from geoloc.model.task import Task
from geoloc.solvers.core.outcome import Impossible, Settings
from geoloc.solvers.covering import solve_coverage
from tests.solvers.covering.cases import Case, truncated

KINDS = ["center", "most", "fewest", "cheapest", "share"]


def model(kind, case, rng):
    """The objective, further rules, and the value to minimise for a stack of plans."""
    rows, sites = case.costs.shape
    radius = [3, 5, 7, rng.uniform(1, 10, rows), np.inf][
        rng.choice(5, p=[0.3, 0.2, 0.2, 0.25, 0.05])
    ]
    reach, weight = np.broadcast_to(radius, rows)[case.rows], case.weight[case.rows]
    price = rng.integers(0, 9, sites) * rng.choice([1, 0.31, 1e6, 1e-6])
    share = rng.choice([0.3, 0.5, 0.8, 0.95]) if kind == "share" else 1
    counted = kind == "fewest" or (kind == "share" and rng.random() < 0.5)
    limit, weighted = rng.choice([6, np.inf, np.inf]), rng.random() < 0.7

    def values(masks):
        cost = np.where(masks[:, None], case.costs[case.rows], np.inf).min(axis=2)
        covered = (cost <= reach) & (cost < np.inf)
        if kind == "center":
            return np.where(cost.max(axis=1) <= limit, cost.max(axis=1), np.inf)
        if kind == "most":
            return -1.0 * (covered @ weight if weighted else covered.sum(axis=1))
        paid = (masks & ~case.existing) @ (np.ones(sites) if counted else price)
        return np.where(covered @ weight >= (share - 1e-12) * weight.sum(), paid, np.inf)

    if kind == "center":
        return gl.MaxCost(), [gl.Within(limit)] if limit < np.inf else [], values
    if kind == "most":
        return gl.Coverage(radius, weighted=weighted), [], values
    objective = gl.SiteCount() if counted else gl.SiteSum(price, sense="min")
    return objective, [gl.Within(radius, share=share)], values


def check(kind, seed, *, depth=None, gap=0.0, exact=True, **settings):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    case = Case.draw(rng, rng.integers(1, 45), rng.integers(1, 12))
    objective, rules, values = model(kind, case, rng)
    task = Task(case.problem(depth), objective, p=case.p, rules=case.rules + rules)
    plans = case.plans()
    best = values(plans).min(initial=np.inf)
    starts = (rng.random(len(case.existing)) < 0.4,) if seed % 3 == 0 else ()
    settings = {"deadline": Deadline(60), "gap": gap, "starts": starts, "seed": seed, **settings}
    try:
        outcome = solve_coverage(task, Settings(**settings))
    except Impossible:
        assert best == np.inf, seed
        return
    rounding = 1e-11 * abs(best) + 1e-12 if best < np.inf else 0
    bound = objective._sign * outcome.bound
    assert bound <= best + rounding, seed
    if outcome.open is None:
        assert not exact, seed
        return
    value = values(outcome.open[None])[0]
    assert value < np.inf and (plans == outcome.open).all(axis=1).any(), seed
    assert not exact or value - bound <= gap * abs(value) + rounding, seed


@pytest.mark.parametrize("kind", KINDS)
def test_matches_enumeration(kind):
    for seed in range(200):
        check(kind, seed, gap=0.1 * (seed % 5 == 0))


@pytest.mark.parametrize("kind", KINDS)
def test_truncated_costs_give_the_dense_answer(kind):
    for seed in range(1000, 1080):
        check(kind, seed, depth=1 + seed % 4)


@pytest.mark.parametrize("kind", KINDS)
def test_without_time_or_proof_the_bound_is_still_true(kind):
    for seed in range(2000, 2040):
        check(kind, seed, depth=seed % 3, exact=False, deadline=Deadline(0))
        check(kind, seed, exact=False, prove=False)


def test_a_radius_within_the_kept_costs_needs_no_network():
    costs = np.random.default_rng(0).uniform(0, 10, (30, 12))
    radius = np.sort(costs, axis=1)[:, 6].min() - 1e-9
    plans = [
        solve_coverage(Task(gl.Problem(given), gl.Coverage(radius), p=12), Settings(Deadline(60)))
        for given in (costs, truncated(costs, 6, source=False))
    ]
    assert plans[0].bound == plans[1].bound == (costs.min(axis=1) <= radius).sum()
