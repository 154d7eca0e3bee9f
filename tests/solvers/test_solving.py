import signal
import subprocess
import sys
import time
from contextlib import suppress
from itertools import combinations, count

import numpy as np
import pulp
import pytest
from scipy.spatial.distance import cdist

import geoloc as gl
from geoloc._clock import Deadline
from geoloc.solvers import dispatch
from geoloc.solvers.general import exact


def town(rows, sites, seed=0, **options):
    rng = np.random.default_rng(seed)
    costs = cdist(rng.uniform(0, 100, (rows, 2)), rng.uniform(0, 100, (sites, 2)))
    return gl.Problem(costs, weight=rng.integers(1, 50, rows), **options)


def totals(problem, p):
    costs = problem.costs.to_numpy()
    plans = combinations(range(costs.shape[1]), p)
    return {plan: costs[:, plan].min(axis=1) @ problem.weight for plan in plans}


def test_evaluate_scores_the_sites_given():
    problem = town(30, 8, existing=[0])
    plan = gl.evaluate(problem, [3, 5])
    assert plan.value == pytest.approx(totals(problem, 3)[0, 3, 5])
    assert (plan.selected, plan.status, plan.bound, plan.gap) == ([3, 5], "feasible", None, None)
    moved = gl.evaluate(problem, [3, 5], closed=[0])
    assert moved.closed == [0] and moved.value == pytest.approx(totals(problem, 2)[3, 5])


def test_evaluate_names_the_rule_that_a_plan_breaks():
    with pytest.raises(gl.Infeasible, match=r"breaks Within\(5\)"):
        gl.evaluate(gl.Problem([[1, 9], [2, 3]]), [1], rules=[gl.Within(5)])


def test_evaluate_finds_the_best_allocation_under_capacities():
    problem = gl.Problem([[0, 9, 1], [1, 2, 1], [1, 5, 1]])
    plan = gl.evaluate(problem, [0, 1], rules=[gl.Capacity(2)])
    assert plan.allocation["site"].tolist() == [0, 1, 0]
    assert plan.metrics["detoured_weight"] == 1


@pytest.mark.parametrize("method", ["auto", "milp"])
def test_next_best_gives_the_leading_plans_in_order(method):
    problem = town(25, 9)
    plans = gl.next_best(problem, gl.TotalCost(), p=3, count=4, gap=0, method=method)
    assert [x.value for x in plans] == pytest.approx(sorted(totals(problem, 3).values())[:4])


def test_next_best_keeps_plans_apart_and_says_when_they_run_out():
    with pytest.warns(gl.GeolocWarning, match="Only 3 distinct plans exist"):
        plans = gl.next_best(town(25, 6), gl.TotalCost(), p=2, count=5, differ=2)
    assert sorted(site for plan in plans for site in plan.selected) == list(range(6))


def test_kolm_pollak_takes_its_kappa_from_the_median_plan():
    problem = town(40, 9)
    costs, weight = problem.costs.to_numpy(), problem.weight.to_numpy()
    every = totals(problem, 2)
    trips = costs[:, min(every, key=every.get)].min(axis=1)
    kappa = 2 * (weight @ trips) / (weight @ trips**2)
    means = [np.exp(kappa * costs[:, plan].min(axis=1)) @ weight / weight.sum() for plan in every]
    plan = gl.solve(problem, gl.KolmPollak(2), p=2, gap=0)
    assert plan.details["kappa"] == pytest.approx(kappa)
    assert plan.value == pytest.approx(np.log(min(means)) / kappa)


class Squared(gl.Objective):
    def value(self, trial):
        return trial.cost**2 @ trial.weight


class Apart(gl.Rule):
    def __init__(self, sites):
        self.sites = sites

    def violation(self, trial):
        return max(0, trial.open[self.sites].sum() - 1)

    def rows(self, model):
        model.add(model.open[self.sites].sum() <= 1)


def test_a_users_objective_works_without_a_linear_form():
    problem = town(20, 7)
    squared = gl.Problem(problem.costs**2, weight=problem.weight)
    assert gl.solve(problem, Squared(), p=2).value == pytest.approx(
        min(totals(squared, 2).values())
    )
    with pytest.raises(gl.InputError, match="no linear form"):
        gl.solve(problem, Squared(), p=2, method="milp")


@pytest.mark.parametrize("method", ["auto", "milp", "search", gl.Pulp(pulp.HiGHS(msg=False))])
def test_a_users_rule_holds_in_every_method(method):
    problem = town(20, 7)
    best, second = sorted(totals(problem, 2).items(), key=lambda plan: plan[1])[:2]
    plan = gl.solve(problem, gl.TotalCost(), p=2, rules=[Apart(list(best[0]))], method=method)
    assert tuple(plan.selected) == second[0]


def test_rows_added_to_the_pulp_model_hold():
    problem = town(20, 7)
    best, second = sorted(totals(problem, 2).items(), key=lambda plan: plan[1])[:2]
    model = gl.pulp_model(problem, gl.TotalCost(), p=2)
    model.lp += pulp.lpSum(model.open[site] for site in best[0]) <= 1
    assert model.solve().value == pytest.approx(second[1])
    model.lp += pulp.lpSum(model.open.values()) <= 1
    with pytest.raises(gl.Infeasible, match="rows that were added"):
        model.solve()


def test_the_milp_in_its_own_process_agrees(monkeypatch):
    monkeypatch.setattr("geoloc.solvers.core.highs._THREAD_NONZEROS", 0)
    problem = town(30, 8)
    plan = gl.solve(problem, gl.TotalCost(), p=3, method="milp", gap=0)
    assert plan.status == "optimal"
    assert plan.value == pytest.approx(min(totals(problem, 3).values()))


def test_a_model_too_large_for_memory_is_searched_or_refused(monkeypatch):
    for module in (dispatch, exact):
        monkeypatch.setattr(module, "memory_room", lambda: 100)
        monkeypatch.setattr(module, "enumeration_work", lambda task: np.inf)
    plan = gl.solve(town(30, 10), gl.Envy(), p=3)
    assert (plan.method, plan.status, plan.gap) == ("local search", "feasible", None)
    with pytest.raises(gl.InputError, match="fit in memory"):
        gl.solve(town(30, 10), gl.Envy(), p=3, method="milp")


@pytest.mark.parametrize("method", ["auto", "milp", "search"])
@pytest.mark.parametrize("objective", [gl.Envy(), gl.MaxLoad(), gl.TotalCost()])
def test_a_run_cut_short_is_not_called_optimal(objective, method):
    plan = gl.solve(town(300, 120), objective, p=15, time_limit=1e-3, gap=0, method=method)
    assert plan.status == "feasible" and len(plan.selected) == 15


@pytest.mark.parametrize("ticks", [1, 3, 6, 10, 20, 40, 80])
def test_time_may_run_out_at_any_step(ticks, monkeypatch):
    looks = count()
    monkeypatch.setattr(Deadline, "passed", property(lambda _: next(looks) >= ticks))
    problem, budget = town(150, 40), gl.Budget(np.arange(40) % 7, 8)
    for objective in (gl.TotalCost(), gl.MaxCost(), gl.Coverage(20), gl.MaxLoad()):
        for method in ("auto", "milp"):
            looks = count()
            with suppress(gl.NoPlanFound):
                plan = gl.solve(problem, objective, p=4, rules=[budget], method=method)
                assert len(plan.selected) == 4 and sum(j % 7 for j in plan.selected) <= 8


def test_the_same_seed_gives_the_same_plan():
    problem = town(40, 25)
    first, second = (gl.solve(problem, gl.Envy(), p=4, method="search", seed=3) for _ in "ab")
    assert first.selected == second.selected


ENDLESS = """
import numpy as np, geoloc as gl
costs = np.random.default_rng(0).uniform(0, 100, (150, 90))
gl.solve(gl.Problem(costs[:9, :4]), gl.MaxLoad(), p=2, method="milp")
print("solving", flush=True)
gl.solve(gl.Problem(costs), gl.Envy(), p=9, method="milp", time_limit=None)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_solve():
    with subprocess.Popen(
        [sys.executable, "-c", ENDLESS],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as child:
        try:
            assert child.stdout.readline() == "solving\n"
            time.sleep(3)
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=120)[1]
        finally:
            child.kill()


def test_whole_rows_on_given_sites_come_near_the_bound_of_split_rows():
    rng = np.random.default_rng(0)
    places, weight = rng.random((1200, 2)) ** 2, rng.integers(1, 2000, 1200)
    costs = np.linalg.norm(places[:, None] - rng.random((12, 2)), axis=2)
    problem, rules = gl.Problem(costs, weight=weight), [gl.Capacity(weight.sum() / 11.5)]
    with pytest.warns(gl.GeolocWarning, match="past its nearest"):
        split, whole = (
            gl.evaluate(problem, range(12), rules=rules, allocation=allocation, time_limit=1).value
            for allocation in ("split", "free")
        )
    assert split <= whole <= 1.002 * split
