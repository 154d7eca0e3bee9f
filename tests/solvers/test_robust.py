"""`Robust` against enumeration, and what it says when scenarios do not fit together."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import geoloc as gl
from tests.solvers import oracle, towns

pytestmark = pytest.mark.filterwarnings("ignore::geoloc.GeolocWarning")
KINDS = "mean", "worst", "regret"


def combined(kind, losses, bests, chances):
    if kind == "mean":
        return sum(chance * loss for chance, loss in zip(chances, losses, strict=True) if chance)
    if kind == "worst":
        return max(losses)
    return max((loss - best) / (abs(best) or 1) for loss, best in zip(losses, bests, strict=True))


def best_of(kind, tables, chances):
    """From each scenario's losses by choice of sites; None if no choice suits them all."""
    bests = [min(table.values(), default=None) for table in tables]
    shared = set.intersection(*map(set, tables))
    losses = (combined(kind, [table[x] for table in tables], bests, chances) for x in shared)
    return min(losses, default=None), bests


def check(seed, kind, objective=None, allocation=None, **options):
    rng, base = np.random.default_rng([seed, 1]), oracle.draw(seed, objective, allocation)
    if base.objective == "apart":
        base.p = 2
    cases = [oracle.varied(base, rng) for _ in range(rng.integers(1, 4))]
    if seed % 2:
        cases[-1] = base
    chances = np.append(1, rng.integers(0, 4, len(cases) - 1))
    chances = chances / chances.sum()
    tables = [oracle.losses(case) for case in cases]
    loss, bests = best_of(kind, tables, chances)

    model = oracle.model_of(base)
    problems = [model["problem"] if x is base else oracle.model_of(x)["problem"] for x in cases]
    inner, given = model["objective"], {"probability": chances} if kind == "mean" else {}
    model["objective"] = gl.Robust(
        inner, dict(zip("abc", problems, strict=False)), kind=kind, **given
    )
    if loss is None:
        with pytest.raises(gl.Infeasible, match="scenario" * (None in bests) or None):
            gl.solve(**model, gap=0, **options)
        return
    plan, sign = gl.solve(**model, gap=0, **options), 1 if inner.sense == "min" else -1
    assert plan.value == pytest.approx(loss if kind == "regret" else sign * loss, abs=1e-6)
    assert plan.status == "optimal"
    table, opened = plan.scenarios(), tuple(plan.sites.index)
    assert (sign * table["best"]).tolist() == pytest.approx(bests, abs=1e-6)
    assert (sign * table["value"]).tolist() == pytest.approx([x[opened] for x in tables], abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("objective", oracle.OBJECTIVES)
def test_every_objective_matches_enumeration(objective, kind):
    for seed in range(4):
        check(seed + 100 * oracle.OBJECTIVES.index(objective), kind, objective)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("objective", sorted(set(oracle.OBJECTIVES) - {"kolm_pollak"}))
def test_the_milp_matches_enumeration(objective, kind):
    check(50 + 100 * oracle.OBJECTIVES.index(objective), kind, objective, method="milp")


def futures(town, rng, count=3):
    def one():
        costs = town.costs * rng.uniform(1, 1.4, town.costs.shape[1])
        return replace(town, costs=costs, weight=town.weight * rng.uniform(0.5, 1.1, len(costs)))

    return [one() for _ in range(count)]


def solved(town, others, objective, kind, **options):
    scenarios = {f"s{k}": one.model()["problem"] for k, one in enumerate(others)}
    return gl.solve(objective=gl.Robust(objective, scenarios, kind=kind), **town.model(), **options)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "name", ["total", "coverage", "attendance", "expense", "longest", "kolm_pollak"]
)
def test_the_trees_match_enumeration(name, kind, monkeypatch):
    monkeypatch.setattr("geoloc.solvers.dispatch.enumeration_work", lambda task: np.inf)
    monkeypatch.setattr("geoloc.solvers.dispatch._FEW_PAIRS", 0)
    gap = 1e-2 if name == "kolm_pollak" else 1e-6
    for seed in range(3):
        rng = np.random.default_rng([seed, len(name)])
        rules = [[], ["share"], ["budget", "spacing"], ["within"], ["relocate"]][
            (seed + len(name)) % 5
        ]
        town = towns.Town.draw(rng, 40, 12, rules)
        others = futures(town, rng)
        tables = [
            {tuple(x): found[0] for x in one.choices() if (found := one.by_nearest([name], x))}
            for one in others
        ]
        loss, _ = best_of(kind, tables, [1 / 3] * 3)
        if loss is None:
            with pytest.raises(gl.Infeasible, match="scenario"):
                solved(town, others, towns.OBJECTIVES[name], kind)
            continue
        plan = solved(town, others, towns.OBJECTIVES[name], kind, gap=gap)
        assert abs(plan.value) == pytest.approx(abs(loss), rel=gap, abs=1e-9), seed
        assert plan.status == "optimal" and plan.method != "enumeration", seed


@pytest.mark.parametrize("allocation", ["free", "split"])
@pytest.mark.parametrize("kind", KINDS)
def test_capacities_hold_in_each_scenario_with_its_own_allocation(kind, allocation):
    rng = np.random.default_rng(KINDS.index(kind))
    town = towns.Town.draw(rng, 9, 6, ["capacity"])
    others = futures(town, rng, 2)
    every = [
        {tuple(x): one.by_program("total", x, allocation == "free") for x in one.choices()}
        for one in others
    ]
    tables = [{x: loss for x, loss in table.items() if loss < np.inf} for table in every]
    plan = solved(town, others, gl.TotalCost(), kind, allocation=allocation, gap=0)
    assert plan.value == pytest.approx(best_of(kind, tables, [0.5, 0.5])[0], abs=1e-6)
    opened = tuple(plan.sites.index)
    assert plan.scenarios()["value"].tolist() == pytest.approx([x[opened] for x in tables])
    again = gl.Robust(
        gl.TotalCost(), {k: one.model()["problem"] for k, one in enumerate(others)}, kind="worst"
    )
    model = town.model()
    scored = gl.evaluate(
        model["problem"], plan.selected, again, rules=model["rules"], allocation=allocation
    )
    assert scored.value == pytest.approx(plan.scenarios()["value"].max())


def test_a_large_model_with_capacities_gets_a_plan_and_a_bound():
    rng = np.random.default_rng(0)
    town = towns.Town.draw(rng, 120, 30, ["capacity"])
    town.p, town.costs = 4, np.minimum(town.costs, 150)
    plan = solved(town, futures(town, rng), gl.TotalCost(), "mean", time_limit=4)
    assert plan.bound <= plan.value <= 1.1 * plan.bound
    assert (plan.scenarios()["unserved"] == 0).all()


@pytest.fixture
def seasons():
    sites = pd.DataFrame({"price": [1, 2, 3]}, index=list("ABC"))
    dry = gl.Problem([[1, 5, 4], [3, 1, 4]], sites=sites, weight=[10, 10])
    wet = gl.Problem([[1, 9, 4], [12, 1, 5]], sites=sites, weight=[10, 10])
    return {"dry": dry, "wet": wet}


def test_a_best_value_of_zero_gives_a_plain_difference():
    near, far = gl.Problem([[0, 2, 1]]), gl.Problem([[40, 10, 25]])
    with pytest.warns(gl.GeolocWarning, match="best value in 'near' is 0"):
        plan = gl.solve(
            near, gl.Robust(gl.TotalCost(), {"near": near, "far": far}, kind="regret"), p=1
        )
    assert (plan.selected, plan.value, plan.status) == ([2], 1.5, "optimal")


def test_sites_are_matched_by_id_and_take_the_problems_columns(seasons):
    turned = gl.Problem(seasons["wet"].costs[["C", "A", "B"]], weight=[10, 10])
    objective = gl.Robust(gl.Expense(fixed="price"), seasons | {"wet": turned}, kind="worst")
    plan = gl.solve(seasons["dry"], objective, p=1)
    assert (plan.selected, plan.value) == (["C"], 93)
    assert plan.allocation["cost"].tolist() == [4, 4]


def test_scenarios_may_have_other_demand_rows(seasons):
    grown = gl.Problem(pd.DataFrame([[1, 5, 4], [3, 1, 4], [20, 2, 4]], columns=list("ABC")))
    plan = gl.solve(seasons["dry"], gl.Robust(gl.TotalCost(), {"grown": grown}), p=1)
    assert (plan.selected, plan.value, len(plan.allocation)) == (["B"], 8, 2)


def test_scenarios_need_no_costs():
    low, high = (gl.Problem(sites=pd.DataFrame({"gain": x})) for x in ([9, 5, 1], [1, 5, 9]))
    objective = gl.Robust(gl.SiteSum("gain"), {"low": low, "high": high}, kind="worst")
    assert gl.solve(low, objective, p=1).selected == [1]


@pytest.mark.parametrize("kind", KINDS)
def test_truncated_costs_give_the_same_plan(kind):
    import geopandas as gpd

    rng = np.random.default_rng(3)
    people, sites = (
        gpd.GeoDataFrame(geometry=gpd.points_from_xy(*rng.uniform(5e5, 5.1e5, (2, n))), crs=32631)
        for n in (200, 40)
    )
    weights, values = rng.uniform(1, 9, (2, 200)) ** 3, []
    for costs in (gl.straight_costs(people, sites), gl.straight_costs(people, sites, nearest=3)):
        scenarios = {k: gl.Problem(costs, weight=weight) for k, weight in enumerate(weights)}
        plan = gl.solve(scenarios[0], gl.Robust(gl.TotalCost(), scenarios, kind=kind), p=5, gap=0)
        values.append([plan.value, *plan.outages()["loss"], *plan.build_order()["value"]])
    assert values[1] == pytest.approx(values[0])


def test_it_works_inside_the_other_analyses(seasons):
    dry = seasons["dry"]
    mean, worst = (gl.Robust(gl.TotalCost(), seasons, kind=kind) for kind in ("mean", "worst"))
    front = gl.pareto(dry, [mean, worst], p=1)
    assert front.table.to_dict("list") == {"robust_mean": [80, 85], "robust_worst": [100, 90]}
    assert gl.solve(dry, mean, p=1, rules=[gl.Bound(worst, 95)]).selected == ["C"]
    assert gl.solve(dry, gl.SiteCount(), rules=[gl.Bound(worst, 50)]).selected == ["A", "B"]
    assert gl.solve(dry, gl.Compromise({mean: 1, worst: 9}), p=1).selected == ["C"]
    assert [plan.value for plan in gl.next_best(dry, worst, p=1)] == [90, 100, 130]
    assert gl.sweep(dry, worst, over="p", values=[1, 2]).table["value"].tolist() == [90, 20]
    assert gl.solve(dry, worst, p=1, method=gl.GA()).selected == ["C"]
    assert gl.pulp_model(dry, worst, p=1).solve().selected == ["C"]
    assert pickle.loads(pickle.dumps(gl.solve(dry, worst, p=2))).outages()["loss"].tolist() == [
        110,
        80,
    ]


def test_a_radius_inside_can_be_swept(seasons):
    objective = gl.Robust(gl.Coverage(1), seasons, kind="worst")
    found = gl.sweep(seasons["dry"], objective, over="radius", values=[1, 5], p=1)
    assert found.table["value"].tolist() == [10, 20]


@pytest.mark.parametrize("kind", KINDS)
def test_a_compromise_has_its_ideals_in_each_scenario(kind):
    rng = np.random.default_rng(5)
    problems = {k: gl.Problem(rng.uniform(1, 9, (8, 5))) for k in "ab"}
    inner = gl.Compromise({gl.TotalCost(): 1, gl.MaxCost(): 1})
    tables = [
        {j: gl.evaluate(one, [j], inner).value for j in range(5)} for one in problems.values()
    ]
    plan = gl.solve(problems["a"], gl.Robust(inner, problems, kind=kind), p=1)
    assert plan.value == pytest.approx(best_of(kind, tables, [0.5, 0.5])[0])


def test_a_users_own_objective_and_rule_are_judged_in_each_scenario(seasons):
    class Squared(gl.Objective):
        def value(self, trial):
            return trial.cost**2 @ trial.weight

    class Near(gl.Rule):
        def violation(self, trial):
            return max(0, trial.cost.max() - 9)

    plan = gl.solve(
        seasons["dry"], gl.Robust(Squared(), seasons, probability=[1, 0]), p=1, rules=[Near()]
    )
    assert (plan.selected, plan.value) == (["B"], 260)
    assert pickle.loads(pickle.dumps(plan)).value == 260


def test_the_problem_itself_counts_only_as_a_scenario(seasons):
    objective = gl.Robust(gl.TotalCost(), {"dry": seasons["dry"]})
    with pytest.warns(gl.GeolocWarning, match=r"breaks Within\(3\) on the problem that its tables"):
        assert gl.solve(seasons["wet"], objective, p=1, rules=[gl.Within(3)]).selected == ["A"]


def test_those_cut_off_in_a_scenario_are_counted(seasons):
    flood = gl.Problem([[1, 5, 4], [np.inf] * 3], sites=seasons["dry"].sites, weight=[10, 7])
    with pytest.warns(gl.GeolocWarning, match="In scenario 'flood', 1 demand rows, of weight 7"):
        plan = gl.solve(seasons["dry"], gl.Robust(gl.TotalCost(), seasons | {"flood": flood}), p=1)
    assert plan.scenarios()["unserved"].tolist() == [0, 0, 7]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"probability": [1.2, -0.2]}, "probability of scenario 'wet' is negative"),
        ({"probability": {"dry": 1}}, "'wet' have no probability"),
        ({"probability": {"dry": 1, "wett": 0}}, "Did you mean 'wet'"),
        ({"probability": [1]}, "one number for each of the 2"),
        ({"probability": [0, 0]}, "Every probability is 0"),
        ({"probability": [1, np.nan]}, "must be a number"),
        ({"kind": "regrets"}, "Did you mean 'regret'"),
        ({"scenarios": {}}, "a Problem for each scenario"),
        ({"scenarios": {"dry": [[1]]}}, "a Problem for each scenario"),
        ({"objective": "total_cost"}, "is no objective"),
    ],
)
def test_bad_options(seasons, options, said):
    with pytest.raises(gl.InputError, match=said):
        gl.Robust(**{"objective": gl.TotalCost(), "scenarios": seasons} | options)


def test_probabilities_that_are_scaled_or_unused_are_said_to_be(seasons):
    with pytest.warns(gl.GeolocWarning, match="add up to 4"):
        objective = gl.Robust(gl.TotalCost(), seasons, probability={"wet": 1, "dry": 3})
    assert gl.solve(seasons["dry"], objective, p=1).value == 62.5
    with pytest.warns(gl.GeolocWarning, match="play no part"):
        gl.Robust(gl.TotalCost(), seasons, kind="worst", probability=[0.5, 0.5])


def test_scenarios_that_do_not_fit(seasons):
    dry, costs = seasons["dry"], seasons["dry"].costs
    metres, minutes = costs.copy(), costs.copy()
    metres.attrs["unit"], minutes.attrs["unit"] = "m", "min"
    for scenarios, said in [
        ({"x": gl.Problem(costs.rename(columns={"C": "D"}))}, "'x' lacks 'C' and adds 'D'"),
        ({"x": gl.Problem(costs, existing=["B"])}, "same existing sites .* 'x' differs on 'B'"),
        (
            {"x": gl.Problem(metres), "y": gl.Problem(minutes)},
            "'x' are in m, and those of 'y' in min",
        ),
        ({"x": dry, "y": gl.Problem(sites=dry.sites)}, "'y' have no costs"),
    ]:
        with pytest.raises(gl.InputError, match=said):
            gl.solve(dry, gl.Robust(gl.TotalCost(), scenarios), p=1)
    robust = gl.Robust(gl.TotalCost(), seasons)
    with pytest.raises(gl.InputError, match=r"MaxCost\(\) stands beside a Robust"):
        gl.solve(dry, gl.Compromise({robust: 1, gl.MaxCost(): 1}), p=1)
    with pytest.raises(gl.InputError, match="needs the same scenarios"):
        gl.pareto(dry, [robust, gl.Robust(gl.MaxCost(), {"dry": dry})], p=1)
    with pytest.raises(gl.InputError, match="cannot hold another"):
        gl.Robust(robust, seasons)


def test_candidates_at_other_places_are_other_sites():
    import geopandas as gpd

    here, there = (
        gpd.GeoDataFrame(geometry=gpd.points_from_xy([0, x], [0, 0]), crs=3857) for x in (50, 90)
    )
    scenarios = {"redrawn": gl.Problem([[1, 2]], sites=there)}
    with pytest.raises(gl.InputError, match="'redrawn' has 1 at other places"):
        gl.solve(gl.Problem([[1, 2]], sites=here), gl.Robust(gl.TotalCost(), scenarios), p=1)


def test_an_infeasible_model_names_its_scenarios(seasons):
    dry = seasons["dry"]
    with pytest.raises(gl.Infeasible, match=r"In scenario 'wet': No plan .* a radius of 5"):
        gl.solve(dry, gl.Robust(gl.TotalCost(), seasons), p=1, rules=[gl.Within(4)])
    with pytest.raises(gl.Infeasible, match=r"In scenario 'wet': This plan breaks Within\(5\)"):
        gl.evaluate(dry, ["A"], gl.Robust(gl.TotalCost(), seasons), rules=[gl.Within(5)])
    rows = {"west": [1, 9, 9], "any": [1, 1, 1], "east": [9, 9, 1]}
    apart = {name: gl.Problem([row], sites=dry.sites) for name, row in rows.items()}
    with pytest.raises(
        gl.Infeasible, match=r"scenarios 'west', 'east' at once\. It would take p = 2"
    ):
        gl.solve(dry, gl.Robust(gl.TotalCost(), apart), p=1, rules=[gl.Within(4)])


@pytest.mark.parametrize("kind", ["mean", "worst"])
def test_memory_grows_in_proportion_to_the_scenarios(kind):
    rng = np.random.default_rng(0)
    costs, peaks = cdist(rng.random((150, 2)), rng.random((80, 2))), []
    for count in (3, 3, 30):  # the first run loads the compiled code
        scenarios = {k: gl.Problem(costs, weight=rng.uniform(1, 9, 150)) for k in range(count)}
        tracemalloc.start()
        gl.solve(scenarios[0], gl.Robust(gl.TotalCost(), scenarios, kind=kind), p=6, gap=0.02)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] <= 10 * peaks[1]
