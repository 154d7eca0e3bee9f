"""The methods for large models against enumeration. No bound may pass the optimum."""

import math

import numpy as np
import pytest

import geoloc as gl
from geoloc import _clock
from geoloc.model.task import Task
from geoloc.model.trial import Trial
from geoloc.solvers import dispatch
from geoloc.solvers.capacitated import driver, solve
from geoloc.solvers.constrained import solve as constrained
from geoloc.solvers.core.incumbent import TaskIncumbent
from geoloc.solvers.core.outcome import Settings
from geoloc.solvers.core.tree import BestFirst
from geoloc.solvers.heuristics import search
from geoloc.solvers.norms import Intervals
from tests.solvers.towns import OBJECTIVES, PAYS, SITE_RULES, Town


@pytest.fixture(autouse=True)
def nodes(monkeypatch):
    """Takes every model for a large one, and counts the nodes that are branched on."""
    for name in ("dispatch", "general.exact"):
        monkeypatch.setattr(f"geoloc.solvers.{name}.enumeration_work", lambda task: np.inf)
    for module in (dispatch, solve, search):
        monkeypatch.setattr(module, "_FEW_PAIRS", 0)
    monkeypatch.setattr(dispatch, "_FEW_CENTER_PAIRS", 0)
    pushed, push = [], BestFirst.push
    monkeypatch.setattr(BestFirst, "push", lambda *given: pushed.append(1) or push(*given))
    return pushed


def town_of(seed, rows, size, always=(), maybe=()):
    rng = np.random.default_rng(seed)
    some = rng.choice([*SITE_RULES, *maybe], rng.integers(0 if always else 1, 3), replace=False)
    return Town.draw(rng, rows, size, [*always, *some.tolist()])


def check(town, name, allocation, *, exact=True, **options):
    best = town.best(name, allocation)
    try:
        plan = gl.solve(
            objective=OBJECTIVES[name], allocation=allocation, gap=1e-7, **town.model(), **options
        )
    except gl.Infeasible:
        assert best == np.inf
        return None
    except gl.NoPlanFound:
        assert not exact
        return None
    sign, rounding = 1 if plan.sense == "min" else -1, 2e-7 * abs(best) + 1e-9
    assert sign * plan.value >= best - rounding
    assert plan.bound is None or sign * plan.bound <= best + rounding
    assert not exact or (plan.status == "optimal" and sign * plan.value <= best + rounding)
    return plan


@pytest.mark.parametrize("name", [*PAYS, "overlap"])
def test_sums_under_side_constraints(name, nodes, monkeypatch):
    monkeypatch.setattr(constrained._Search, "suggest", lambda *_, **__: None)
    monkeypatch.setattr(constrained._Plans, "improve", lambda *_: None)
    monkeypatch.setattr(dispatch, "_only_steps", lambda task: False)
    for seed in range(12):
        check(town_of(seed, 45, 13, maybe=["within", "share", "bound"]), name, "nearest")
    assert len(nodes) > 20


@pytest.mark.parametrize("name", ["total", "coverage", "kolm_pollak", "score"])
def test_the_whole_method_with_limits_on_other_sums(name):
    for seed in range(20, 28):
        check(town_of(seed, 45, 13, [("share", "bound")[seed % 2]]), name, "nearest")


@pytest.mark.parametrize("loads", [["capacity"], ["min_load"], ["capacity", "min_load"]])
def test_limits_on_loads_when_people_go_to_the_nearest_site(loads, nodes):
    for seed, name in enumerate(2 * [*PAYS]):
        check(town_of(40 + seed, 30, 11, loads), name, "nearest")
    assert len(nodes) > 20


@pytest.mark.parametrize("many_rows", [1, 30], ids=["primal-dual", "knapsacks"])
@pytest.mark.parametrize("allocation", ["free", "split"])
def test_any_sum_with_capacities_and_rules_on_sites(allocation, many_rows, nodes, monkeypatch):
    monkeypatch.setattr(driver, "_MANY_ROWS", many_rows)
    for seed, name in enumerate(2 * [*PAYS]):
        plan = check(town_of(60 + seed, 16, 8, ["capacity"], ["within"]), name, allocation)
        assert plan is None or allocation == "split" or plan.flows["demand"].is_unique
    assert len(nodes) > 5


@pytest.mark.parametrize("allocation", ["free", "split"])
def test_the_longest_trip_with_capacities_and_rules_on_sites(allocation):
    for seed in range(80, 85):
        check(town_of(seed, 12, 7, ["capacity"]), "longest", allocation)


@pytest.mark.parametrize("allocation", ["free", "split"])
@pytest.mark.parametrize("rules", [["min_load"], ["capacity", "min_load"], ["capacity", "share"]])
def test_least_loads_and_shares_when_the_model_chooses_who_goes_where(rules, allocation):
    for seed, name in enumerate(["total", "expense", "squares", "kolm_pollak"]):
        check(town_of(90 + seed, 12, 7, rules), name, allocation)


@pytest.mark.parametrize("allocation", ["nearest", "free", "split"])
def test_the_general_milp_on_the_same_models(allocation):
    for seed, name in enumerate([*PAYS, "longest"]):
        loads = [["capacity"], ["min_load"], ["capacity", "min_load"]][seed % 3]
        check(town_of(110 + seed, 10, 7, loads), name, allocation, method="milp")


def test_a_run_cut_at_any_point_has_a_true_bound(monkeypatch):
    looks, bounded = iter(range(10**9)), 0
    monkeypatch.setattr(_clock._timer, "now", lambda: float(next(looks)))
    for seed in range(24):
        allocation, name = ("nearest", "free", "split")[seed % 3], [*PAYS][seed % 5]
        town = town_of(100 + seed, 16, 8, ["budget"] if allocation == "nearest" else ["capacity"])
        plan = check(town, name, allocation, exact=False, time_limit=30 * 1.25**seed)
        bounded += plan is not None and plan.bound is not None and plan.status == "feasible"
    assert bounded


@pytest.mark.parametrize("power", [1, 2, math.inf])
@pytest.mark.parametrize(
    ("names", "exact"),
    [
        (["total", "coverage"], True),
        (["squares", "attendance", "score"], True),
        (["total", "longest"], True),
        (["kolm_pollak", "score"], True),
        (["score", "total", "longest", "coverage", "overlap"], True),
        (["total", "envy", "load"], False),
    ],
)
def test_compromises(names, exact, power):
    solved = 0
    for seed in range(130, 133):
        town = town_of(seed, 30, 10)
        losses = np.array([x for one in town.choices() if (x := town.by_nearest(names, one))])
        if not len(losses):
            continue
        weights = np.random.default_rng(seed).uniform(1, 3, len(names))
        objective = gl.Compromise(
            dict(zip(map(OBJECTIVES.get, names), weights, strict=True)), power=power
        )
        plan = gl.solve(
            objective=objective, gap=1e-6, time_limit=30 if exact else 3, **town.model()
        )
        parts = plan.details["objectives"].values()
        ideal, worst = (
            np.array([(part[key] or 0) * (1 if part["sense"] == "min" else -1) for part in parts])
            for key in ("ideal", "worst")
        )
        assert ideal == pytest.approx(losses.min(axis=0))
        deviations = (losses - ideal) / np.where(ideal, np.abs(ideal), np.maximum(worst, 1))
        weights /= weights.sum()
        best = np.linalg.norm(
            deviations * weights ** (0.5 if power == 2 else 1), power, axis=1
        ).min()
        assert plan.bound <= best + 1e-8 and plan.value == pytest.approx(best, abs=1e-7)
        assert plan.status == "optimal" or not exact
        solved += 1
    assert solved


@pytest.mark.parametrize("power", [1, 2, math.inf])
@pytest.mark.parametrize("allocation", ["nearest", gl.Gravity(attractiveness="attractiveness")])
def test_a_loose_bound_is_true_though_the_plan_in_hand_is_poor(allocation, power):
    expense = gl.Expense(fixed="fixed", rate=0.5)

    class Balance(gl.Objective):
        def structure(self, task):
            terms = [one.structure(task) for one in (gl.MaxLoad(), expense)]
            return gl.structure.Norm(terms, factor=[1 / 60, 1 / 8000], offset=-1, power=power)

    for seed in range(2):
        task = Task(gl.gravity_instance(9, seed=seed), Balance(), p=(1, 9), allocation=allocation)
        masks = (np.arange(1, 2**9)[:, None] >> np.arange(9) & 1).astype(bool)
        least = min(task.judge(Trial(task, mask))[0] for mask in masks)
        best = TaskIncumbent(task, Settings(deadline=_clock.Deadline(5), gap=1e-6))
        best.offer(masks[-1])
        best.offer = lambda *_: None
        Intervals(best, dispatch.by_search).grow(25)
        assert 0 < best.bound <= least + 1e-9 < best.value


def test_a_front_found_in_stages_is_the_whole_front(monkeypatch):
    monkeypatch.setattr("geoloc.tradeoffs.exploring._MANY_PAIRS", 0)
    monkeypatch.setattr("geoloc.tradeoffs.exploring.worth_listing", lambda *_: False)
    for seed, names in enumerate([["total", "coverage"], ["total", "score"]]):
        town = town_of(140 + seed, 30, 10)
        losses = {tuple(x) for one in town.choices() if (x := town.by_nearest(names, one))}
        whole = [a for a in losses if not any(b != a and np.less_equal(b, a).all() for b in losses)]
        objectives, model = [OBJECTIVES[name] for name in names], town.model()
        front = gl.pareto(objectives=objectives, **model)
        assert front.table.to_numpy() * [1, -1] == pytest.approx(np.array(sorted(whole)))
        assert front.exact and front.complete
        shown = gl.RLTP(objectives=objectives, **model).plans
        for plan in (*shown, *gl.pareto(objectives=objectives, gap=0.01, **model).plans):
            (limit,) = plan.details["non_dominated"]["limits"].values()
            best = min(a for a, b in losses if -b >= limit["value"] - 1e-9)
            assert plan.bound <= best * (1 + 1e-9) and plan.gap <= 0.01
            assert "non-dominated" in repr(plan) and "optimal" not in repr(plan)
