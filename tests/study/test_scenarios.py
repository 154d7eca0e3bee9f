"""Scenarios, phases, the build order and outages in a study, and in its outputs."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

import geoloc as gl
from tests.study.town import CRS, DEMAND, EXISTING, GIVEN, MODEL, ROADS, SITES, X, Y

pytestmark = pytest.mark.filterwarnings("ignore::geoloc.GeolocWarning")
TIMED = GIVEN + 'cost = "time"\n' + EXISTING
TODAY = "[scenarios.today]\n"
YOUNG = '[scenarios.young]\nweight = "children"\n'
FUTURES = TODAY + YOUNG + '[scenarios.slow]\nnetwork.speed = 2\nclosed = ["old1"]\n'


def robust(kind):
    objective = f'{{ name = "robust", objective = "total_cost", kind = "{kind}" }}'
    return f"[model]\nobjective = {objective}\np = 2\n"


def problem_of(town, text):
    return gl.run_study(town.study(text + MODEL)).plan.problem


def scenarios_of(town, text, **options):
    return gl.run_study(town.study(text), **options).scenarios


@pytest.mark.parametrize("kind", ["mean", "worst", "regret"])
def test_a_scenario_is_the_study_with_those_keys_changed(town, kind):
    base = problem_of(town, TIMED)
    slow = problem_of(town, TIMED.replace("cost =", "speed = 2\ncost ="))
    rest = {"sites": base.sites, "existing": base.existing, "weight": base.weight}
    scenarios = {
        "today": base,
        "young": problem_of(town, TIMED.replace('weight = "people"', 'weight = "children"')),
        "slow": gl.Problem(slow.costs.assign(old1=np.inf), **rest),
    }
    expected = gl.solve(base, gl.Robust(gl.TotalCost(), scenarios, kind=kind), p=2)
    plan = gl.run_study(town.study(TIMED + robust(kind) + FUTURES)).plan
    assert (plan.selected, plan.status) == (expected.selected, "optimal")
    pd.testing.assert_frame_equal(plan.scenarios(), expected.scenarios())


def test_a_plain_objective_takes_the_mean_by_the_probabilities(town):
    text = TODAY + "probability = 0.75\n" + YOUNG + "probability = 0.25\n"
    plan = gl.run_study(town.study(GIVEN + MODEL + text)).plan
    assert plan.value == pytest.approx(plan.scenarios()["value"] @ [0.75, 0.25])


def test_several_objectives_each_take_the_mean(town):
    model = '[model]\nobjectives = ["total_cost", "max_cost"]\np = 2\n[pareto]\n'
    result = gl.run_study(town.study(TIMED + model + FUTURES), town.out)
    assert list(result.plan.details["objectives"]) == ["robust_total_cost", "robust_max_cost"]
    assert len(result.tradeoffs) == 1


def test_scenarios_share_work(town, monkeypatch):
    calls, costs = [], gl.Network.costs
    monkeypatch.setattr(gl.Network, "costs", lambda *a, **k: calls.append(1) or costs(*a, **k))
    both = '[scenarios.both]\ndemand.weight = "children"\nnetwork.speed = 2\n'
    found = scenarios_of(town, text := TIMED + MODEL + FUTURES + both, cache=False)
    assert len(calls) == 2
    assert np.shares_memory(found["today"].costs, found["young"].costs)
    scenarios_of(town, text)
    calls.clear()
    scenarios_of(town, text.replace("p = 2", "p = 3"))
    assert not calls


def test_a_bridge_out_adds_to_the_studys_barriers(town):
    for name, y in (("south", (-50, 450)), ("north", (450, 950))):
        wall = shapely.LineString([(X + 450, Y + at) for at in y])
        gpd.GeoDataFrame(geometry=[wall], crs=CRS).to_file(town / f"{name}.gpkg")
    both = problem_of(town, GIVEN + 'barriers = ["south.gpkg", "north.gpkg"]\n')
    text = TODAY + '[scenarios.flood]\nnetwork.barriers = "north.gpkg"\n'
    found = scenarios_of(town, GIVEN + 'barriers = "south.gpkg"\n' + MODEL + text, out=town.out)
    pd.testing.assert_frame_equal(found["flood"].costs, both.costs)
    assert found["flood"].costs.sum().sum() > found["today"].costs.sum().sum()
    assert "north.gpkg" in town.summary["inputs"]


def test_another_mode_does_not_keep_the_studys_speed(town):
    walking = GIVEN + 'cost = "time"\nspeed = 3\n'
    found = scenarios_of(town, walking + MODEL + '[scenarios.car.network]\nmode = "drive"\n')
    driving = problem_of(town, GIVEN.replace("walk", "drive") + 'cost = "time"\n')
    pd.testing.assert_frame_equal(found["car"].costs, driving.costs)


def test_seasons_on_a_terrain(town):
    ground = DEMAND + SITES + "[terrain]\nspeeds = 4\ncell_size = 50\n"
    found = scenarios_of(town, ground + MODEL + TODAY + "[scenarios.wet]\nterrain.speeds = 2\n")
    dry, wet = (one.costs.sum().sum() for one in found.values())
    assert wet == pytest.approx(2 * dry, rel=0.05)


def test_other_cost_tables_and_other_demand(town):
    (town / "dry.csv").write_text("town,A,B\nnorth,2,5\nsouth,3,4\n")
    (town / "wet.csv").write_text("town,B,A\nsouth,4,12\nnorth,5,2\n")
    text = '[costs]\npath = "dry.csv"\n[scenarios.dry]\n[scenarios.wet]\ncosts.path = "wet.csv"\n'
    plan = gl.run_study(town.study(text + robust("worst").replace("p = 2", "p = 1"))).plan
    assert (plan.selected, plan.scenarios()["best"].tolist()) == (["B"], [5, 9])
    found = scenarios_of(town, GIVEN + MODEL + "[scenarios.w]\ndemand.where = \"side = 'west'\"\n")
    assert found["w"].costs.shape == (18, 9)


def test_a_scenarios_weight_is_shared_out_in_a_split(town):
    zones = '[demand]\npath = "wards.gpkg"\nweight = "adults"\nsplit = 250\n'
    text = zones + 'compute.later = "adults * 2"\n' + SITES + ROADS + MODEL
    weight = scenarios_of(town, text + '[scenarios.later]\nweight = "later"\n')["later"].weight
    assert len(weight) > 2 and weight.sum() == pytest.approx(2600)


def test_a_site_out_is_the_same_with_truncated_costs(town):
    text = EXISTING + MODEL + TODAY + '[scenarios.out]\nclosed = ["old1", "A", "B"]\n'
    whole, cut = (gl.run_study(town.study(GIVEN + x + text)) for x in ("", "nearest = 1\n"))
    assert np.allclose(cut.plan.scenarios()["value"], whole.plan.scenarios()["value"])
    assert np.allclose(cut.scenarios["out"].costs.to_frame(), whole.scenarios["out"].costs)


def test_a_closed_site_owes_no_least_load(town):
    rules = 'rules = [{ name = "min_load", value = 10 }, { name = "require", ids = ["A"] }]\n'
    text = GIVEN + MODEL + rules + TODAY + '[scenarios.out]\nclosed = "A"\n'
    assert "A" in gl.run_study(town.study(text)).plan.selected


A = MODEL + "[scenarios.a]\n"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (robust("worst"), "[model] objective robust: It needs scenarios"),
        (A + "probability = -1\n", "[scenarios] The probability of scenario 'a' is negative"),
        (A + "probability = 1\n[scenarios.b]\n", "Scenarios 'b' have no probability"),
        (A + "wieght = 'x'\n", "[scenarios.a] Unknown key 'wieght'. Did you mean 'weight'"),
        (A + "network.mod = 1\n", "[scenarios.a.network] Unknown key 'mod'. Did you mean 'mode'"),
        (A + "network.mode = 'boat'\n", '[scenarios.a.network] mode is "boat"'),
        (A + "network.path = 'no.gpkg'\n", "[scenarios.a.network]"),
        (A + "weight = 'childen'\n", "[scenarios.a] The demand has no column 'childen'"),
        (A + "closed = ['Z']\n", "[scenarios.a] closed: 'Z' not found"),
        (A + "[scenarios.b]\nnetwork.cost = 'time'\n", "those of 'b' in min"),
        (A + "candidates.count = 3\n", "Unknown key 'candidates'"),
        ("[scenarios]\nwet = 3\n" + MODEL, "wet is 3, but must be a table"),
        (MODEL + "[phases]\np = [3, 2]\n", "[phases] p falls from 3 to 2"),
        (MODEL + "[phases]\np = [1, 3]\n", "[phases] The last phase has 3 new sites, but p in"),
        (MODEL + "[phases]\np = [1, 2]\nweights = [1]\n", "[phases] weights needs one number"),
    ],
)
def test_mistakes_are_told_once_by_check_and_by_run(town, text, said):
    [problem] = gl.check_study(town.study(GIVEN + text)).problems
    assert said in problem
    result = town.command("run")
    assert result.exit_code == 2 and said in " ".join(result.output.split())


def test_a_fault_in_the_studys_own_table_is_not_the_scenarios(town):
    [problem] = gl.check_study(town.study(GIVEN + "sped = 3\n" + MODEL + FUTURES)).problems
    assert problem.startswith("[network] Unknown key 'sped'")


def test_an_infeasible_scenario_is_named(town):
    rules = 'rules = [{ name = "within", radius = 12 }]\n'
    result = town.command("run", TIMED + MODEL + rules + FUTURES)
    assert result.exit_code == 3 and "In scenario 'slow'" in result.output


def test_every_output_has_them_all(town):
    text = TIMED + robust("mean").replace("p = 2", "") + FUTURES.replace("young", '"<b>young"')
    printed = town.command("run", text + "[phases]\np = [1, 3]\n[build_order]\n[outages]\n").output
    summary, file = town.summary, town.out / "plan.gpkg"
    plan = gl.read_plan(file)
    phases, order = summary["phases"], plan.build_order()
    assert (phases["status"], [len(row["added"]) for row in phases["table"]]) == ("optimal", [1, 2])
    assert phases["value"] == pytest.approx(sum(row["value"] for row in phases["table"]))
    assert order["phase"].tolist() == [1, 2, 2] and order["value"].iloc[-1] == plan.value
    sites = pyogrio.read_dataframe(file, layer="selected_sites").set_index("site_id")
    assert sites["phase"].dropna().to_dict() == order["phase"].to_dict()
    for name, key in (("build_order", "gain"), ("outages", "loss"), ("scenarios", "regret")):
        expected = getattr(plan, name)()[key].tolist()
        assert [row[key] for row in summary[name]] == expected
        assert pyogrio.read_dataframe(file, layer=name)[key].tolist() == expected
    styles = pyogrio.read_dataframe(file, layer="layer_styles").set_index("f_table_name")
    assert 'label="Phase 2"' in styles.loc["selected_sites", "styleQML"]
    first = gl.read_plan(town.out / "tradeoffs_phases.gpkg", label=1)
    assert first.selected == phases["table"][0]["added"]
    page = (town.out / "report.html").read_text()
    for words in ("Regret", "Cost of phasing", "Gain from each further site", "They would go to"):
        assert words in page
    assert "&lt;b&gt;young" in page and "<b>young" not in page
    assert "over all the phases: optimal" in printed
