import json
import math

import numpy as np
import pandas as pd
import pytest

import geoloc as gl
from tests.tradeoffs import oracle

MIXES = [
    ["total_cost", "max_cost"],
    ["overlap", "coverage", "site_sum"],
    ["total_cost", "envy", "max_load"],
    ["site_sum", "total_cost", "max_cost", "coverage", "overlap"],
]


def blend(names, weights, **options):
    return gl.Compromise(dict(zip(oracle.pick(names), weights, strict=True)), **options)


@pytest.mark.parametrize("method", ["auto", "milp"])
@pytest.mark.parametrize("power", [1, 2, math.inf])
@pytest.mark.parametrize("seed", range(len(MIXES)))
def test_matches_enumeration(seed, power, method):
    town, names = oracle.town(seed, 10, 7), MIXES[seed]
    weights = np.random.default_rng(seed).integers(1, 6, len(names)).tolist()
    scale = "range" if (seed, power) in [(0, 2), (1, 1)] else "ideal"
    objective = blend(names, weights, power=power, scale=scale)
    plan = gl.solve(town.problem, objective, p=3, method=method, gap=0)
    losses = town.losses(names, 3)
    assert plan.value == pytest.approx(oracle.compromise(losses, weights, power, scale), abs=1e-9)
    assert (plan.status, plan.bound) == ("optimal", plan.value)
    shown = pd.DataFrame(plan.details["objectives"]).T
    assert shown["ideal"].tolist() == pytest.approx(losses.min(axis=0) * oracle.signs(names))
    assert shown["value"].tolist() == pytest.approx([town.of(plan)[name] for name in names])
    json.dumps(plan.details, allow_nan=False)


@pytest.mark.parametrize("method", ["auto", "milp"])
def test_an_ideal_of_zero_is_divided_by_the_range(method):
    town, names = oracle.town(1), ["total_cost", "overlap", "site_sum"]
    losses = town.losses(names, 3)
    assert losses[:, 1].min() == 0 < oracle.payoff(losses)[:, 1].max()
    plan = gl.solve(town.problem, blend(names, [5, 1, 5]), p=3, method=method)
    assert plan.value == pytest.approx(oracle.compromise(losses, [5, 1, 5], 1))
    assert plan.details["objectives"]["overlap"]["worst"] == oracle.payoff(losses)[:, 1].max()
    assert plan.status == "optimal"


def test_objectives_that_agree_at_zero():
    plan = gl.solve(gl.Problem([[0, 9], [9, 0]]), blend(["total_cost", "max_cost"], [1, 1]), p=2)
    assert (plan.value, plan.status) == (0, "optimal")
    assert [goal["satisfaction"] for goal in plan.details["objectives"].values()] == [1, 1]


def test_rounding_does_not_blur_a_plan_that_meets_every_ideal():
    costs = np.random.default_rng(0).random((40, 1)) + np.arange(6)
    problem = gl.Problem(costs, weight=np.arange(1, 41) * 1e5)
    objective = gl.Compromise({gl.TotalCost(): 1, gl.Attendance(9): 1}, scale="range")
    plan = gl.solve(problem, objective, p=2)
    assert (plan.value, plan.status) == (0, "optimal")


def test_satisfaction_follows_each_sense():
    town = oracle.town(3)
    goals = gl.solve(town.problem, blend(["total_cost", "site_sum"], [3, 2]), p=3).details
    cost, profit = goals["objectives"].values()
    assert cost["satisfaction"] == pytest.approx(cost["ideal"] / cost["value"])
    assert profit["satisfaction"] == pytest.approx(profit["value"] / profit["ideal"])
    assert cost["satisfaction"] * profit["satisfaction"] < 1
    assert (cost["weight"], profit["weight"]) == pytest.approx((0.6, 0.4))


def test_with_rules_existing_sites_and_a_range_of_counts():
    town, names = oracle.town(5, existing=(2,)), ["expense", "coverage"]
    rules = [gl.Budget("price", 70)]
    plan = gl.solve(town.problem, blend(names, [1, 2], power=2), p=(1, 3), rules=rules)
    losses = town.losses(names, (1, 3), budget=70)
    assert plan.value == pytest.approx(oracle.compromise(losses, [1, 2], 2))


def test_a_blend_of_sums_is_solved_as_one_sum():
    town, names = oracle.town(0, 90, 60), ["total_cost", "coverage", "site_sum"]
    ours, milp = (
        gl.solve(town.problem, blend(names, [3, 2, 1]), p=5, gap=0, method=method)
        for method in ("auto", "milp")
    )
    assert (ours.method, ours.status) == ("fixed charge", "optimal")
    assert ours.value == pytest.approx(milp.value)


def test_with_free_allocation():
    town, names = oracle.town(2, 5, 4), ["total_cost", "envy", "max_load"]
    plan = gl.solve(town.problem, blend(names, [1, 1, 1]), p=2, allocation="free", gap=0)
    losses = town.losses(names, 2, free=True)
    assert plan.value == pytest.approx(oracle.compromise(losses, [1, 1, 1], 1))
    assert plan.status == "optimal"


def test_unproven_ideals_are_never_called_optimal():
    class Squares(gl.Objective):  # no linear form, and too many plans to list
        def value(self, trial):
            return trial.cost**2 @ trial.weight

    objective = gl.Compromise({gl.TotalCost(): 1, Squares(): 0})
    with pytest.warns(gl.GeolocWarning, match="squares.*not proven"):
        plan = gl.solve(oracle.town(0, 20, 40).problem, objective, p=8, time_limit=1.5)
    assert plan.status == "feasible" and plan.bound <= plan.value
    assert not plan.details["objectives"]["squares"]["proven"]


def test_a_part_that_needs_its_own_solve():
    problem, fair = oracle.town(4).problem, gl.KolmPollak()
    plan = gl.solve(problem, gl.Compromise({fair: 1, gl.SiteSum("profit"): 1}), p=3)
    alone = gl.solve(problem, fair, p=3, gap=0).value
    assert plan.details["objectives"]["kolm_pollak"]["ideal"] == pytest.approx(alone)
    assert plan.status == "optimal"


def test_as_a_bound_and_for_a_given_plan():
    problem, objective = oracle.town(6).problem, blend(["total_cost", "max_cost"], [1, 1], power=2)
    best = gl.solve(problem, objective, p=3)
    assert gl.evaluate(problem, best.selected, objective).value == pytest.approx(best.value)
    limit = gl.Bound(objective, best.value + 0.1)
    plans = [
        gl.solve(problem, gl.SiteSum("profit"), p=3, rules=[limit], method=method)
        for method in ("auto", "milp")
    ]
    assert plans[0].value == plans[1].value
    assert gl.evaluate(problem, plans[1].selected, objective).value <= limit.value


def test_objectives_of_one_name_get_their_own_labels():
    goals = [gl.SiteSum("profit"), gl.SiteSum("price", sense="min"), gl.Coverage(20)]
    goals += [gl.Coverage(20, weighted=False)]
    plan = gl.solve(oracle.town(0).problem, gl.Compromise(dict.fromkeys(goals, 1)), p=2)
    assert list(plan.details["objectives"]) == [
        "site_sum_profit",
        "site_sum_price",
        "coverage_weighted",
        "coverage_not_weighted",
    ]


@pytest.mark.parametrize(
    ("objectives", "options", "message"),
    [
        ({gl.TotalCost(): -1, gl.MaxCost(): 2}, {}, "total_cost is negative"),
        ({gl.TotalCost(): 0, gl.MaxCost(): 0}, {}, "All weights are zero"),
        ({gl.TotalCost(): math.nan}, {}, "must be a number"),
        ({"total_cost": 1}, {}, "is no objective"),
        ([gl.TotalCost()], {}, "a weight for each"),
        ({gl.TotalCost(): 1}, {"power": 3}, "power is 1, 2"),
        ({gl.TotalCost(): 1}, {"scale": "max"}, "scale is"),
    ],
)
def test_bad_input(objectives, options, message):
    with pytest.raises(gl.InputError, match=message):
        gl.Compromise(objectives, **options)
