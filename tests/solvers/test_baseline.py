"""Today's allocation, against scipy's linprog and enumeration."""

import itertools

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

import geoloc as gl
from geoloc.model.task import Task
from geoloc.solvers.baseline import rounding, today_of
from geoloc.solvers.baseline import today as baseline

AIMS = {
    "travel": (gl.TotalCost(), lambda d: d),
    "squares": (gl.TripSum(np.square), np.square),
    "kolm_pollak": (gl.KolmPollak(kappa=0.08), lambda d: np.exp(0.08 * d)),
    "no sum": (gl.MaxCost(), lambda d: d),
}


def instance(seed, rows, sites, *, kinds=1):
    """Some with too little room, with pairs that have no route, or with amounts of their own."""
    rng = np.random.default_rng(seed)
    costs = cdist(rng.uniform(0, 100, (rows, 2)), rng.uniform(0, 100, (sites, 2)))
    costs[:, 1:][rng.random((rows, sites - 1)) < 0.3 * (seed % 3 == 0)] = np.inf
    weight = rng.integers(1, 20, rows).astype(float)
    amounts = rng.integers(0, 9, (kinds, rows)).astype(float)
    amounts[0] = amounts[0] if seed % 4 == 3 else weight
    room = rng.dirichlet(np.full(sites, 4), kinds) * amounts.sum(axis=1, keepdims=True)
    return costs, weight, amounts, np.round(room * [0.7, 1.1][seed % 2])


def today(costs, weight, amounts, room, objective, allocation):
    """The shares, rows by sites."""
    problem = gl.Problem(costs, weight=weight, existing=range(costs.shape[1]))
    rules = [gl.Capacity(high, demand=amount) for amount, high in zip(amounts, room, strict=True)]
    found = today_of(Task(problem, objective, p=0, rules=rules, allocation=allocation))
    row, site, share, cost = found.trips.only(found.trips.site >= 0)
    shares = np.zeros(costs.shape)
    shares[row, site] = share
    assert (cost == costs[row, site]).all() and (amounts @ shares <= room + 1e-6).all()
    assert np.bincount(found.trips.row, found.trips.share) == pytest.approx(1)
    return shares


def by_linprog(paid, weight, amounts, room):
    """The most weight served, and the least paid for that."""
    rows, sites = paid.shape
    matrix = np.vstack([np.kron(np.eye(rows), np.ones(sites)), np.kron(amounts, np.eye(sites))])
    limits, served = np.append(np.ones(rows), room), np.repeat(weight, sites)
    bounds = [(0, int(routed)) for routed in np.isfinite(paid).ravel()]
    most = -linprog(-served, matrix, limits, bounds=bounds).fun
    cost = served * np.nan_to_num(paid, posinf=0).ravel()
    least = linprog(cost, np.vstack([matrix, -served]), [*limits, 1e-9 - most], bounds=bounds).fun
    return most, least


def score(shares, paid, weight):
    return weight @ shares.sum(axis=1), weight @ (shares * np.where(shares > 0, paid, 0)).sum(
        axis=1
    )


@pytest.mark.parametrize("kinds", [1, 2])
@pytest.mark.parametrize("aim", AIMS)
@pytest.mark.parametrize("seed", range(8))
def test_split_rows_match_the_linear_program(seed, aim, kinds):
    costs, *rest = instance(seed, 30, 7, kinds=kinds)
    objective, function = AIMS[aim]
    shares, paid = today(costs, *rest, objective, "split"), function(costs)
    assert score(shares, paid, rest[0]) == pytest.approx(by_linprog(paid, *rest), rel=1e-5)


@pytest.mark.parametrize("kinds", [1, 2])
@pytest.mark.parametrize("aim", ["travel", "kolm_pollak"])
@pytest.mark.parametrize("seed", range(8))
def test_whole_rows_match_enumeration(seed, aim, kinds):
    costs, weight, amounts, room = data = instance(seed, 7, 3, kinds=kinds)
    objective, function = AIMS[aim]
    ways = np.eye(4)[list(itertools.product(range(4), repeat=7))][:, :, :3]
    ways = ways[(amounts @ ways <= room).all(axis=(1, 2))]
    scores = [score(way, function(costs), weight) for way in ways]
    best = min((one for one in scores if one[1] < np.inf), key=lambda one: (-one[0], one[1]))
    shares = today(*data, objective, "free")
    assert score(shares, function(costs), weight) == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("core", [1500, 50])
@pytest.mark.parametrize("seed", range(8))
def test_rounding_stays_near_the_linear_program(seed, core, monkeypatch):
    monkeypatch.setattr(rounding, "_CORE_ROWS", core)
    costs, *rest = data = instance(seed, 200, 6)
    shares = today(*data, gl.TotalCost(), "free")
    (served, paid), (most, least) = score(shares, costs, rest[0]), by_linprog(costs, *rest)
    assert set(shares.ravel()) == {0, 1} and served >= 0.995 * most and paid <= 1.03 * least
    assert (shares == today(*data, gl.TotalCost(), "free")).all()


def test_a_steep_exponential_keeps_its_order():
    costs = np.array([[0.0, 50], [1, 60], [900, 2], [3, 55]])
    shares = today(
        costs, np.ones(4), np.ones((1, 4)), np.full((1, 2), 2), gl.KolmPollak(kappa=2), "split"
    )
    assert shares.argmax(axis=1).tolist() == [1, 0, 1, 0]


@pytest.mark.parametrize("seed", range(4))
def test_covering_serves_only_those_it_covers(seed):
    costs, *rest = data = instance(seed, 30, 4)
    shares = today(*data, gl.Coverage(35), "split")
    expected = by_linprog(np.where(costs <= 35, costs, np.inf), *rest)
    assert score(shares, costs, rest[0]) == pytest.approx(expected, rel=1e-5)


def short_of_room(**options):
    costs = [[1, 8, 9], [2, 3, 9], [7, 6, 1]]
    problem = gl.Problem(costs, weight=[6, 6, 8], existing=[0, 1])
    rules = [gl.Capacity([8, 8, 20]), *options.pop("rules", ())]
    return gl.solve(problem, gl.TotalCost(), p=1, rules=rules, **options)


def test_those_left_out_are_counted():
    with pytest.warns(gl.GeolocWarning, match=r"no room for a weight of 4 \(20.0%\)"):
        plan = short_of_room(allocation="split")
    assert plan.baseline[["unserved_weight", "load_max", "max"]].tolist() == [4, 8, 6]
    assert plan.allocation["cost_before"].tolist() == pytest.approx([1, 16 / 6, 6])
    same = plan.before_after(same_people=True)
    assert same.loc["total_weight"].tolist() == pytest.approx([16, 16, 0])
    assert same.loc["mean", ["before", "after"]].tolist() == pytest.approx([46 / 16, 26 / 16])


def test_whole_rows_may_not_fit_where_split_ones_do():
    plan = short_of_room()
    assert plan.baseline["unserved_weight"] == plan.details["today"]["no_room"] == 6
    assert any("split rows would leave out 4." in note for note in plan.warnings)


def test_rules_on_service_and_new_sites_do_not_bind_today():
    rules = [gl.Within(3), gl.Bound(gl.MaxLoad(), 8), gl.MinLoad(7)]
    assert short_of_room(rules=rules).baseline.equals(short_of_room().baseline)


@pytest.mark.parametrize("allocation", ["nearest", gl.Gravity(decay=50)])
def test_people_who_choose_overload_todays_sites(allocation):
    problem = gl.Problem([[1, 8, 9], [2, 3, 1]], weight=[6, 6], existing=[0, 1])
    plan = gl.solve(problem, gl.TotalCost(), p=1, rules=[gl.Capacity(8)], allocation=allocation)
    assert plan.details["today"] == {"overload": pytest.approx(4), "overloaded": [0]}
    assert plan.baseline["unserved_weight"] == 0
    assert "1 of the 2 existing sites are over capacity, by 4 in all" in plan.warnings[0]


@pytest.mark.parametrize(("given", "mean"), [(5, 3), (np.nan, 1)])
def test_a_site_that_must_close_has_its_capacity_today(given, mean):
    sites = pd.DataFrame({"places": [given, 10, 10]})
    problem = gl.Problem([[1, 5, 2]] * 2, sites=sites, weight=5, existing=[0, 1])
    rules = [gl.Capacity("places"), gl.Relocate(1), gl.Forbid([0])]
    plan = gl.solve(problem, gl.TotalCost(), p=0, rules=rules)
    assert plan.baseline["mean"] == mean
    assert any("no capacity given" in note for note in plan.warnings) == np.isnan(given)


def test_the_same_sites_show_no_change():
    costs, weight, _, room = instance(1, 40, 5)
    problem = gl.Problem(costs, weight=weight, existing=range(5))
    plan = gl.evaluate(problem, [], rules=[gl.Capacity(room[0])])
    assert not plan.before_after()["change"].any()


def test_truncated_costs_give_the_same_today():
    rng = np.random.default_rng(0)
    homes, plots = (
        gpd.GeoDataFrame(geometry=gpd.points_from_xy(*rng.uniform(5e5, 505e3, (2, n))), crs=32635)
        for n in (40, 8)
    )
    found = []
    for options in ({}, {"nearest": 2}):
        costs = gl.straight_costs(homes, plots, **options)
        problem = gl.Problem(costs, existing=range(5))
        found.append(today_of(Task(problem, gl.TotalCost(), p=1, rules=[gl.Capacity(7)])))
    assert found[0].trips.cost == pytest.approx(found[1].trips.cost) and found[1].no_room == 5


def test_variations_of_a_task_share_one_today():
    costs, weight, _, room = instance(0, 30, 4)
    problem = gl.Problem(costs, weight=weight, existing=range(4))
    task = Task(problem, gl.TotalCost(), p=0, rules=[gl.Capacity(room[0])])
    bounded = task.varied(task.objective, [*task.rules, gl.Bound(gl.MaxLoad(), 50)])
    assert today_of(task) is today_of(bounded)


def test_a_plan_outlives_a_today_that_takes_too_long(monkeypatch):
    monkeypatch.setattr(baseline, "_SECONDS", 0)
    plan = short_of_room()
    assert plan.baseline is None and "cost_before" not in plan.allocation
    assert any("not compared with today" in note for note in plan.warnings)
