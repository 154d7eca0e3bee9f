"""Mid-sized models through `solve`: against the general MILP, repeated, cut and interrupted."""

import _thread
import threading

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import geoloc as gl
from geoloc.solvers.covering import driver, tree

MODELS = {
    "center": (gl.MaxCost(), {"p": 6}),
    "most": (gl.Coverage(0.2), {"p": 8}),
    "fewest": (gl.SiteCount(), {"rules": [gl.Within(0.35)]}),
    "share": (gl.SiteCount(), {"rules": [gl.Within(0.2, share=0.85)]}),
    "capacity": (gl.TotalCost(), {"p": 5, "rules": [gl.Capacity(75)]}),
}


def town(seed, rows=70, sites=30):
    rng = np.random.default_rng(seed)
    costs = cdist(rng.random((rows, 2)), rng.random((sites, 2)))
    return gl.Problem(costs, weight=rng.integers(1, 9, rows))


@pytest.mark.parametrize("name", MODELS)
def test_the_value_is_that_of_the_general_milp(name):
    objective, options = MODELS[name]
    plan = gl.solve(town(1), objective, gap=0, **options)
    general = gl.solve(town(1), objective, gap=0, method="milp", **options)
    assert plan.method != general.method and plan.status == general.status == "optimal"
    assert plan.value == pytest.approx(general.value)


@pytest.mark.parametrize("name", MODELS)
def test_the_same_seed_gives_the_same_plan(name):
    objective, options = MODELS[name]
    one, other = (gl.solve(town(2), objective, seed=5, **options) for _ in range(2))
    assert one.selected == other.selected and one.allocation.equals(other.allocation)


def test_highs_takes_over_from_a_tree_that_leads_nowhere(monkeypatch):
    problem, calls, milp = (
        gl.Problem(np.random.default_rng(3).random((80, 25))),
        [],
        driver.solve_milp,
    )
    plan = gl.solve(problem, gl.Coverage(0.15), p=6, gap=0)
    monkeypatch.setattr(tree, "_TRIAL", 0)
    monkeypatch.setattr(driver, "solve_milp", lambda *args: calls.append(1) or milp(*args))
    other = gl.solve(problem, gl.Coverage(0.15), p=6, gap=0)
    assert calls and other.status == plan.status == "optimal" and other.value == plan.value


@pytest.mark.parametrize("capacity", [False, True])
def test_a_hard_model_cut_short_is_feasible_and_can_be_interrupted(capacity):
    problem = town(4, 2_000, 600)
    model = {"objective": gl.Coverage(0.08), "p": 60}
    if capacity:
        model |= {"objective": gl.TotalCost(), "rules": [gl.Capacity(170)]}
    plan = gl.solve(problem, **model, gap=0, time_limit=0.5)
    assert plan.status == "feasible" and plan.gap > 0
    timer = threading.Timer(0.5, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        try:
            gl.solve(problem, **model, gap=0, time_limit=30)
        finally:
            timer.cancel()
