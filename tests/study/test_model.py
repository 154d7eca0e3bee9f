"""Each way of writing ``[model]`` gives the plan that the same call gives in Python."""

import itertools
import math

import pandas as pd
import pytest

import geoloc as gl
from geoloc.study import catalogue
from tests.study.town import DEMAND, EXISTING, GIVEN, MODEL, ROADS, SITES

OBJECTIVES = {
    '"total_cost"': gl.TotalCost(),
    '"max_cost"': gl.MaxCost(),
    '{ name = "coverage", radius = 400 }': gl.Coverage(400),
    '{ name = "coverage", radius = 600, weighted = false, times = 2 }': gl.Coverage(
        600, weighted=False, times=2
    ),
    '"site_count"': gl.SiteCount(),
    '{ name = "expense", fixed = "rent", rate = 0.001 }': gl.Expense(fixed="rent", rate=0.001),
    '{ name = "site_sum", column = "rent", sense = "min" }': gl.SiteSum("rent", sense="min"),
    '"envy"': gl.Envy(),
    '"MaxLoad"': gl.MaxLoad(),
    '{ name = "overlap", radius = 500 }': gl.Overlap(500),
    '{ name = "dispersion", kind = "min" }': gl.Dispersion(kind="min"),
    '{ name = "kolm_pollak", epsilon = 2 }': gl.KolmPollak(2),
    '{ name = "attendance", decay = 0.002 }': gl.Attendance(decay=0.002),
    '{ name = "market_share", competitors = ["old1"] }': gl.MarketShare(["old1"]),
}
RULES = {
    '{ name = "within", radius = 500, share = 0.8 }': gl.Within(500, share=0.8),
    '{ name = "capacity", column = "beds" }': gl.Capacity("beds"),
    '{ name = "min_load", value = 900 }': gl.MinLoad(900),
    '{ name = "budget", column = "rent", limit = 90 }': gl.Budget("rent", 90),
    '{ name = "quota", column = "kind", min = { x = 2 } }': gl.Quota("kind", min={"x": 2}),
    '{ name = "spacing", distance = 300 }': gl.Spacing(300),
    '{ name = "require", ids = ["A"] }': gl.Require(["A"]),
    '{ name = "forbid", ids = ["B", "C", "D"] }': gl.Forbid(["B", "C", "D"]),
    '{ name = "relocate", count = 1 }': gl.Relocate(1),
    '{ name = "bound", objective = { name = "site_sum", column = "size" }, value = 7 }': gl.Bound(
        gl.SiteSum("size"), 7
    ),
}
METHODS = {
    '"milp"': "milp",
    '"search"': "p-median",
    '"pulp"': "Pulp",
    '{ name = "pulp", solver = "highs" }': "HiGHS",
    '"ga"': "GA",
    '"improved_ga"': "improved",
    '"pso"': "PSO",
    '"binary_ga"': "binary",
    '"utility_greedy"': "greedy",
}


def run(town, model, tables=GIVEN + EXISTING):
    return gl.run_study(town.study(f"{tables}[model]\n{model}")).plan


def assert_as_in_python(plan, objective, **options):
    direct = gl.solve(plan.problem, objective, **options)
    assert plan.description == direct.description
    assert (plan.selected, plan.value, plan.status) == (direct.selected, direct.value, "optimal")


def test_every_public_objective_and_rule_is_tried_here():
    tried = {one.name for one in (*OBJECTIVES.values(), *RULES.values())} | {"compromise"}
    tried |= {"robust"}  # in test_scenarios.py
    assert tried == {*catalogue.classes("objective"), *catalogue.classes("rule")}


def test_a_study_is_the_public_functions_in_order(town):
    people = gl.read_layer(town / "people.csv", id="block")
    sites = gl.read_layer(town / "sites.gpkg", id="site")
    costs = gl.Network.from_file(town / "roads.gpkg", mode="walk").costs(people, sites)
    pairs = itertools.combinations(sites.index, 2)
    totals = {pair: costs[list(pair)].min(axis=1) @ people["people"] for pair in pairs}
    plan = gl.run_study(town.study(GIVEN + MODEL)).plan
    assert tuple(plan.selected) == min(totals, key=totals.get)
    assert plan.value == pytest.approx(min(totals.values()), rel=1e-4)
    assert plan.allocation.index[0] == "000"


@pytest.mark.parametrize("written", OBJECTIVES)
def test_objectives(town, written):
    assert_as_in_python(run(town, f"objective = {written}\np = 2"), OBJECTIVES[written], p=2)


@pytest.mark.parametrize("written", RULES)
def test_rules(town, written):
    plan = run(town, f'objective = "total_cost"\np = 2\nrules = [{written}]')
    assert_as_in_python(plan, gl.TotalCost(), p=2, rules=[RULES[written]])


@pytest.mark.parametrize(
    ("written", "allocation"),
    [
        ('"free"', "free"),
        ('"gravity"', gl.Gravity()),
        (
            '{ name = "gravity", attractiveness = "size", power = 2 }',
            gl.Gravity(attractiveness="size", power=2),
        ),
    ],
)
def test_allocations(town, written, allocation):
    plan = run(town, f'objective = "total_cost"\np = 2\nallocation = {written}')
    assert_as_in_python(plan, gl.TotalCost(), p=2, allocation=allocation)


@pytest.mark.parametrize("written", METHODS)
def test_methods(town, written):
    plan = run(town, f'objective = "total_cost"\np = 2\nseed = 3\nmethod = {written}')
    assert METHODS[written].lower() in plan.method.lower()
    assert len(plan.selected) == 2


@pytest.mark.parametrize(("written", "p"), [("p = [1, 3]", (1, 3)), ("", None)])
def test_a_range_of_counts_or_none(town, written, p):
    rule = '[[model.rules]]\nname = "within"\nradius = 800'
    plan = run(town, f'objective = "site_count"\n{written}\n{rule}')
    assert_as_in_python(plan, gl.SiteCount(), p=p, rules=[gl.Within(800)])


@pytest.mark.parametrize(
    ("written", "options"),
    [
        ("objectives = { total_cost = 3, coverage = { radius = 300, weight = 1 } }", {}),
        (
            'power = inf\nscale = "range"\nobjectives = [{ name = "total_cost", weight = 3 }, '
            '{ name = "coverage", radius = 300 }]',
            {"power": math.inf, "scale": "range"},
        ),
        (
            'objective = { name = "compromise", power = 2, objectives = { total_cost = 3, '
            "coverage = { radius = 300 } } }",
            {"power": 2},
        ),
    ],
)
def test_several_objectives(town, written, options):
    objective = gl.Compromise({gl.TotalCost(): 3, gl.Coverage(300): 1}, **options)
    plan = run(town, f"p = 2\n{written}")
    direct = gl.solve(plan.problem, objective, p=2)
    assert (plan.selected, plan.value) == (direct.selected, direct.value)
    assert plan.details["objectives"]["total_cost"]["weight"] == 0.75


def test_a_given_plan_is_scored(town):
    plan = run(town, 'objective = "max_cost"\nselected = ["A", "C"]\nclosed = ["old1"]')
    assert (plan.selected, plan.closed, plan.bound) == (["A", "C"], ["old1"], None)
    assert plan.value == plan.problem.costs[["A", "C", "old2"]].min(axis=1).max()


def test_competitors_are_not_ours(town):
    tables = GIVEN + EXISTING + '[competitors]\npath = "rivals.gpkg"\nid = "site"\n'
    plan = run(
        town, 'objective = { name = "market_share", attractiveness = "size" }\np = 2', tables
    )
    direct = gl.solve(plan.problem, gl.MarketShare(["rival"], attractiveness="size"), p=2)
    assert plan.value == direct.value < 1
    assert set(plan.sites.index) == {*plan.selected, "old1", "old2"}
    with pytest.raises(gl.InputError, match="market_share must be among"):
        run(town, 'objective = "total_cost"\np = 2', tables)


def test_sites_alone_with_scores_and_quotas(town):
    kinds = pd.DataFrame({"kind": list("xyz"), "visits": [5, 9, 2], "risk": [3, 1, 2]})
    kinds.to_csv(town / "kinds.csv", index=False)
    tables = f"""{SITES}join = {{ path = "wards.gpkg", columns = "ward" }}
[scores.type]
path = "kinds.csv"
on = "kind"
method = "topsis"
weights = "entropy"
cost = "risk"
[scores.own]
method = "saw"
weights = {{ rent = 1, size = 3 }}
cost = ["rent"]
[scores.both]
sum = ["type", "own"]
"""
    model = 'objective = { name = "site_sum", column = "both" }\np = 2\n'
    plan = run(town, model + 'rules = { name = "quota", column = "ward", max = 1 }', tables)
    sites, kinds = gl.read_layer(town / "sites.gpkg", id="site"), kinds.set_index("kind")
    score = sites["kind"].map(gl.topsis(kinds, gl.entropy_weights(kinds), cost=["risk"]))
    score += gl.saw(sites, {"rent": 1, "size": 3}, cost=["rent"])
    best = score.groupby(sites.geometry.x > 500_500).idxmax()
    assert set(plan.selected) == set(best)
    assert plan.value == pytest.approx(score[best].sum())


def test_spacing_along_the_roads(town):
    model = 'objective = { name = "dispersion", kind = "min" }\np = 2'
    plan = run(town, model, DEMAND + SITES + ROADS + "between_sites = true\n")
    sites = plan.problem.sites
    along = gl.Network.from_file(town / "roads.gpkg", mode="walk").costs(sites, sites)
    assert plan.value == pytest.approx(along.to_numpy().max(), rel=1e-4)
    along.to_csv(town / "between.csv")
    given = run(town, model, SITES + '[site_costs]\npath = "between.csv"\n')
    assert given.value == pytest.approx(plan.value, rel=1e-4)
