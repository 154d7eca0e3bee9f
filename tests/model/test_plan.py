import numpy as np
import pandas as pd
import pytest

import geoloc as gl


@pytest.fixture(scope="module")
def plan():
    rng = np.random.default_rng(1)
    demand = pd.DataFrame(
        {
            "people": rng.integers(0, 9, 40),
            "old": rng.integers(0, 3, 40),
            "ward": rng.choice(list("abc"), 40),
        }
    )
    sites = pd.DataFrame({"beds": rng.integers(5, 20, 6), "load": "mine"})
    costs = rng.uniform(0, 100, (40, 6))
    problem = gl.Problem(costs, demand=demand, sites=sites, weight="people", existing=[0])
    return gl.solve(problem, gl.TotalCost(), p=2)


def test_percentiles_are_those_of_the_people(plan):
    trips = np.repeat(plan.allocation["cost"], plan.demand["people"])
    for key, share in {"p25": 0.25, "median": 0.5, "p90": 0.9, "max": 1}.items():
        assert plan.metrics[key] == np.quantile(trips, share, method="inverted_cdf")
    assert plan.metrics["mean"] == pytest.approx(trips.mean())


def test_loads_add_up_by_site(plan):
    loads = plan.allocation.groupby("site")["weight"].sum()
    assert plan.sites["load"].to_dict() == loads.to_dict()
    assert plan.sites["role"].tolist() == ["existing", "new", "new"]


def test_a_users_column_that_clashes_is_kept(plan):
    assert set(plan.sites["load_input"]) == {"mine"}
    assert any("'load' is kept as 'load_input'" in note for note in plan.warnings)


def test_before_is_the_existing_sites_alone(plan):
    before = np.average(plan.problem.costs[0], weights=plan.demand["people"])
    row = plan.before_after().loc["mean"]
    assert row.tolist() == pytest.approx([before, row["after"], plan.metrics["mean"] - before])


def test_measures_by_district_and_group(plan):
    table = plan.by("ward", weights=["people", "old"])
    for (ward, group), row in table.iterrows():
        inside = plan.demand["ward"] == ward
        cost, weight = plan.allocation["cost"][inside], plan.demand[group][inside]
        assert row["mean"] == pytest.approx(np.average(cost, weights=weight))
        assert row["gini"] == pytest.approx(gl.equity(cost, weight=weight)["gini"])
    assert len(table) == 6


def test_floating_catchments(plan):
    costs, people = plan.problem.costs, plan.demand["people"]
    ratio = {j: beds / people[costs[j] <= 40].sum() for j, beds in plan.sites["beds"].items()}
    expected = [sum(r for j, r in ratio.items() if costs.loc[i, j] <= 40) for i in costs.index]
    access = plan.access(40, supply="beds")
    assert access["after"].tolist() == pytest.approx(expected)
    assert access["before"] @ people == pytest.approx(plan.sites["beds"][0])


def test_unreachable_demand_stays_in_the_plan_and_is_counted():
    problem = gl.Problem([[1, 2], [np.inf, np.inf], [5, 3]], weight=[1, 7, 0])
    with pytest.warns(gl.GeolocWarning, match="1 demand rows, of weight 7, can reach no site"):
        plan = gl.solve(problem, gl.TotalCost(), p=1)
    assert plan.allocation["site"].tolist() == [0, None, 0]
    assert (plan.value, plan.metrics["unserved_weight"]) == (1, 7)


def test_gravity_shares_survive_a_steep_decay():
    problem = gl.Problem([[5000, 5001]], weight=[10])
    plan = gl.evaluate(problem, [0, 1], allocation=gl.Gravity(decay=1))
    assert plan.sites["load"].tolist() == pytest.approx([10 / (1 + np.exp(-1)), 10 / (1 + np.e)])


def test_a_radius_may_be_a_column():
    demand = pd.DataFrame({"limit": [2, 9]})
    problem = gl.Problem([[2, 3], [9, 0]], demand=demand)
    assert gl.solve(problem, gl.TotalCost(), p=1, rules=[gl.Within("limit")]).selected == [0]


def test_flows_of_whole_rows_are_the_allocation(plan):
    assert (
        plan.flows.set_index("demand")
        .rename_axis(None)
        .equals(
            plan.allocation[["site", "weight", "cost"]].astype(plan.flows.dtypes.drop("demand"))
        )
    )


def test_gravity_flows_add_up_to_the_loads():
    problem = gl.Problem([[1, 3, 2], [np.inf, 2, 2]], weight=[90, 5])
    plan = gl.evaluate(problem, [0, 1], allocation=gl.Gravity(power=1))
    assert plan.flows.to_numpy().ravel() == pytest.approx([0, 0, 60, 1, 0, 1, 30, 3, 1, 1, 5, 2])


@pytest.fixture(scope="module", params=[gl.TotalCost(), gl.Coverage(40)], ids=repr)
def split(request):
    """Weights and capacities are whole, so the flows are too, and people can be counted."""
    rng = np.random.default_rng(2)
    demand = pd.DataFrame(
        {"people": rng.integers(0, 40, 12), "ward": list("abc") * 4}, [f"b{i}" for i in range(12)]
    )
    costs = pd.DataFrame(rng.uniform(0, 100, (12, 6)), demand.index, list("UVWXYZ"))
    problem = gl.Problem(costs, demand=demand, weight="people", existing=["V", "Y"])
    room = 70 if request.param.serves_all else 37
    return gl.solve(problem, request.param, p=2, rules=[gl.Capacity(room)], allocation="split")


def people_of(plan):
    flows = plan.flows
    assert flows["weight"].tolist() == pytest.approx(flows["weight"].round().tolist())
    return flows.loc[flows.index.repeat(flows["weight"].round())]


def test_split_rows_are_counted_by_their_flows(split):
    people, costs, total = people_of(split), split.problem.costs, split.demand["people"].sum()
    assert split.flows["demand"].duplicated().any()
    assert people["cost"].tolist() == [costs.loc[i, j] for i, j in people.to_numpy()[:, :2]]
    by_site = people.groupby("site")["cost"].agg(["size", "mean", "max"])
    figures = split.sites.loc[by_site.index, ["load", "mean_cost", "max_cost"]]
    assert figures.to_numpy() == pytest.approx(by_site.to_numpy())
    nearest = costs[split.sites.index].min(axis=1)[people["demand"]].to_numpy()
    expected = dict(gl.equity(people["cost"].to_numpy())) | {
        "mean": people["cost"].mean(),
        "p75": np.quantile(people["cost"], 0.75, method="inverted_cdf"),
        "unserved_weight": total - len(people),
        "detoured_weight": (people["cost"] > nearest).sum(),
    }
    assert dict(split.metrics[list(expected)]) == pytest.approx(expected)


def test_a_split_row_keeps_its_main_site_and_mean_cost(split):
    for row, people in people_of(split).groupby("demand"):
        counts = people["site"].value_counts()
        assert counts[split.allocation.loc[row, "site"]] == counts.max()
        assert split.allocation.loc[row, "cost"] == pytest.approx(people["cost"].mean())


def test_districts_count_the_parts_of_split_rows(split):
    people, table = people_of(split), split.by("ward")
    for ward, cost in people.groupby(people["demand"].map(split.demand["ward"]))["cost"]:
        assert table.loc[ward, ["mean", "max"]].tolist() == pytest.approx([cost.mean(), cost.max()])
    assert table["unserved_weight_before"].sum() == pytest.approx(split.baseline["unserved_weight"])
    everyone = split.by(weights="people").iloc[0]
    assert everyone["gini_before"] == pytest.approx(split.baseline["gini"])
    assert everyone["gini"] == pytest.approx(split.metrics["gini"])


def test_warnings_name_the_allocation_and_the_parts_left_out():
    problem, rules = gl.Problem([[1, 2]], weight=[12]), [gl.Capacity(5)]
    plan = gl.solve(problem, gl.Coverage(3), p=2, rules=rules, allocation="split")
    assert plan.warnings == (
        "1 demand rows are served only in part, which leaves out a weight of 2: 0.",
        "Split allocation sends a weight of 5 (41.7%) past its nearest open site.",
    )
