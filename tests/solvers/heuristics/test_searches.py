import numpy as np
import pandas as pd
import pytest

import geoloc as gl
from geoloc._clock import Deadline
from geoloc.model.task import Task
from geoloc.solvers.core.outcome import Settings
from geoloc.solvers.heuristics.population.binary import wheel
from geoloc.solvers.heuristics.population.genes import Genes
from geoloc.solvers.heuristics.population.greedy import log_utility
from geoloc.solvers.heuristics.population.run import Run, roulette
from tests.tradeoffs import oracle

KINDS = [gl.GA, gl.ImprovedGA, gl.PSO, gl.BinaryGA]
SHORT = [kind(population=40, generations=25) for kind in KINDS]
EVERY = [*SHORT, gl.UtilityGreedy()]


def run_of(p=6, sites=30):
    task = Task(oracle.town(0, 10, sites).problem, gl.TotalCost(), p=p)
    return Run(task, Settings(Deadline(60)))


@pytest.mark.parametrize("method", SHORT, ids=repr)
@pytest.mark.parametrize(
    ("name", "p"), [("total_cost", 3), ("coverage", 2), ("envy", 1), ("expense", (0, 8))]
)
def test_small_problems_are_solved_within_the_rules(method, name, p):
    town = oracle.town(1, existing=(4,))
    objective, rules = oracle.OBJECTIVES[name], [gl.Budget("price", 100)]
    plan = gl.solve(town.problem, objective, p=p, rules=rules, method=method)
    best = oracle.signs([name])[0] * town.losses([name], p, budget=100).min()
    assert plan.value == pytest.approx(best)
    assert (plan.status, plan.bound) == ("feasible", None)


@pytest.mark.parametrize("method", EVERY, ids=repr)
@pytest.mark.parametrize(
    "model",
    [
        {"p": 3, "rules": [gl.Capacity(70)]},
        {"p": 3, "rules": [gl.Require(["s1"]), gl.Forbid(["s2", "s3"])]},
        {"p": 1, "rules": [gl.Relocate(1)]},
        {"p": (1, 4), "allocation": gl.Gravity(attractiveness="profit")},
        {"p": 0},
        {"p": 7},
    ],
    ids=str,
)
def test_any_model_gives_a_sound_plan(method, model):
    problem = oracle.town(2, existing=(0, 5)).problem
    plan = gl.solve(problem, gl.TotalCost(), method=method, **model)
    best = gl.solve(problem, gl.TotalCost(), gap=0, **model).value
    assert best - 1e-6 <= plan.value <= best * (1.6 if method.name == "utility_greedy" else 1.03)


@pytest.mark.parametrize("method", EVERY, ids=repr)
def test_a_model_about_sites_alone(method):
    sites = oracle.town(3).sites
    plan = gl.solve(gl.Problem(sites=sites), gl.SiteSum("profit"), p=3, method=method)
    assert plan.value == sites["profit"].nlargest(3).sum()


@pytest.mark.parametrize("method", SHORT, ids=repr)
def test_seeds_and_history(method):
    problem = oracle.town(0, 60, 80).problem
    first, again, other = (
        gl.solve(problem, gl.Coverage(15), p=6, method=method, seed=seed) for seed in (1, 1, 2)
    )
    pd.testing.assert_frame_equal(first.history, again.history)
    assert first.selected == again.selected and not first.history.equals(other.history)
    best, mean = first.history["best"], first.history["mean"]
    assert len(best) == 26 and best.is_monotonic_increasing and best.iloc[-1] == first.value
    assert (mean <= best).all() and mean.iloc[-1] > 1.2 * mean.iloc[0]


def test_the_published_settings_are_the_defaults():
    assert gl.GA() == gl.GA(
        population=100, generations=150, crossover=0.84, elitism=0.16, mutation=0.2
    )
    assert gl.ImprovedGA() == gl.ImprovedGA(
        population=100, generations=120, genes=3, elitism=0.1, mutation=0.15
    )
    assert gl.PSO() == gl.PSO(population=100, generations=100, inertia=0.2, genes=2)


def test_polishing_reaches_the_grid_optimum():
    plan = gl.solve(gl.grid_instance(), gl.TotalCost(), p=6, method=gl.ImprovedGA(polish=True))
    assert plan.value == pytest.approx(2287.1685, abs=5e-5)
    assert plan.history["best"].iloc[-1] > plan.value


def test_variation_keeps_sites_distinct():
    coding = Genes(run_of(sites=8))
    takers, givers = coding.first(500), coding.first(500)
    crossed = coding.crossed(takers, givers, coding.positions(500) < 3)
    mutated = coding.mutated(takers, 0.3)
    assert all(len(set(plan)) == 6 for plan in (*crossed, *mutated))
    changes = (mutated != takers).sum(axis=1)
    assert changes.max() == 1 and changes.mean() == pytest.approx(0.3, abs=0.06)


def test_the_strong_parent_gives_three_genes_to_the_weak_one():
    run = run_of(sites=60)
    plans = np.arange(60).reshape(10, 6)  # best first, and each gene names its plan
    children = gl.ImprovedGA()._children(run, Genes(run), plans, None, 20_000) // 6
    assert {tuple(np.unique(child, return_counts=True)[1]) for child in children} == {(3, 3), (6,)}
    effective = np.arange(10, 0, -1) / 10
    expected = (effective / effective.sum() + (1 - effective) / (1 - effective).sum()) / 2
    np.testing.assert_allclose(np.bincount(children.ravel()) / children.size, expected, atol=0.006)


def test_the_better_half_holds_four_fifths_of_the_wheel():
    bad = np.random.default_rng(0).random(100)
    drawn = roulette(wheel(bad), 50_000, np.random.default_rng(1))
    assert (bad[drawn] < np.median(bad)).mean() == pytest.approx(0.8, abs=0.01)


def test_the_utility_order_and_its_count_of_evaluations(monkeypatch):
    problem, gravity = gl.gravity_instance(12), gl.Gravity(attractiveness="attractiveness")
    expense = gl.Expense(fixed="fixed", rate=0.005, weighted=False, nearest=True)
    sites, distance = problem.sites, problem.costs.sum()
    utility = sites.attractiveness / (problem.weight * sites.fixed * 0.005 * distance * distance)
    task = Task(problem, expense, allocation=gravity)
    np.testing.assert_allclose(np.exp(log_utility(task)), utility)
    judged, score = [], Run.score
    monkeypatch.setattr(Run, "score", lambda run, plans: judged.extend(plans) or score(run, plans))
    gl.solve(problem, expense, p=(1, 12), allocation=gravity, method=gl.UtilityGreedy())
    assert len(judged) == 12 * 13 // 2
    assert all(plan[utility.nlargest(plan.sum() - 1).index].all() for plan in judged)


def test_over_fifty_counts_are_narrowed():
    problem = gl.Problem(sites=pd.DataFrame({"gain": np.arange(120) - 82.5}))
    plan = gl.solve(problem, gl.SiteSum("gain"), p=(1, 120), method=gl.UtilityGreedy())
    assert plan.selected == list(range(83, 120)) and len(plan.history) < 20


def test_the_time_limit_ends_a_long_run():
    method = gl.GA(generations=10**9)
    assert gl.solve(
        oracle.town(0).problem, gl.TotalCost(), p=2, method=method, time_limit=0.2
    ).value


@pytest.mark.parametrize(
    "options", [{"population": 1}, {"mutation": 1.5}, {"generations": 2.5}, {"polish": "yes"}]
)
def test_bad_settings(options):
    with pytest.raises(gl.InputError, match=next(iter(options))):
        gl.GA(**options)
