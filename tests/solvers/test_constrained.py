"""Branch and bound from a poor start, so that a bound that is too high would show."""

import numpy as np
import pandas as pd
import pytest
from geoloc.solvers.constrained import branch_and_bound, form_of, tree
from scipy.spatial.distance import cdist

import geoloc as gl
from geoloc.model.trial import Trial
from geoloc.solvers.core.incumbent import Incumbent
from geoloc.solvers.session import open_session


def draw(seed):
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 100, (14, 2))
    costs = cdist(rng.uniform(0, 100, (45, 2)), places).round()
    costs[rng.random(costs.shape) < rng.choice([0, 0.1])] = np.inf
    sites = pd.DataFrame({"price": rng.integers(1, 20, 14), "zone": rng.integers(0, 3, 14)})
    existing = list(range(rng.choice([0, 2])))
    rules = [
        gl.Budget("price", 35),
        gl.Quota("zone", min=1, max=2),
        gl.Spacing(22),
        gl.Within(25, share=0.6),
        gl.Within(55),
        gl.Within(80, times=2),
        gl.Bound(gl.Coverage(15, weighted=False), 12),
        gl.Bound(gl.MaxCost(), 50),
        gl.Bound(gl.KolmPollak(kappa=0.05), 27),
        gl.Bound(gl.SiteSum("price"), 30),
        gl.Relocate(1, replace=bool(seed % 2)) if existing else gl.Require([3]),
    ]
    objectives = [
        gl.TotalCost(),
        gl.Expense(fixed="price", rate=0.02),
        gl.Attendance(40),
        gl.KolmPollak(kappa=0.1),
        gl.Coverage(20),
        gl.SiteSum("price", sense="min"),
    ]
    return {
        "problem": gl.Problem(
            costs,
            sites=sites,
            weight=rng.integers(0, 30, 45),
            existing=existing,
            site_costs=cdist(places, places),
        ),
        "objective": objectives[seed % len(objectives)],
        "rules": [rules[k] for k in rng.permutation(len(rules))[: rng.integers(1, 4)]],
        "p": [3, 4, (2, 5)][rng.integers(3)],
    }


def feasible_plans(task):
    """Every plan's value to minimise and its sites, best first."""
    masks = (np.arange(2**14)[:, None] >> np.arange(14) & 1).astype(bool)
    masks = masks[(masks.sum(axis=1) <= 7) & masks[:, task.always].all(axis=1)]
    values, violations = task.judge(Trial(task, masks))
    order = [k for k in np.argsort(values) if not violations[k]]
    return values[order], masks[order]


@pytest.mark.parametrize("first", range(0, 48, 6))
def test_the_tree_finds_and_proves_the_best_plan(first, monkeypatch):
    monkeypatch.setattr(tree._Tree, "guess", lambda *_, **__: None)
    proven = 0
    for seed in range(first, first + 6):
        try:
            session = open_session(**draw(seed), gap=0)
        except gl.Infeasible:
            continue
        values, masks = feasible_plans(session.task)
        if len(values):
            best = Incumbent(session.task, session.settings)
            best.offer(masks[min(8, len(masks) - 1)])
            branch_and_bound(best, form_of(best))
            assert best.value == pytest.approx(values[0]) and best.proven
            proven += 1
    assert proven


def test_auto_branches_at_town_size():
    rng = np.random.default_rng(0)
    costs = cdist(rng.uniform(0, 100, (150, 2)), rng.uniform(0, 100, (40, 2)))
    problem, budget = gl.Problem(costs), gl.Budget(rng.integers(1, 20, 40), 20)
    plan, proof = (
        gl.solve(problem, gl.TotalCost(), p=5, rules=[budget], gap=0, method=method)
        for method in ("auto", "milp")
    )
    assert (plan.method, plan.status) == ("branch and bound", "optimal")
    assert plan.value == pytest.approx(proof.value)
