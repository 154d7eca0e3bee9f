"""Split allocation, least loads and closures, from the study file to the outputs."""

import json

import geopandas as gpd
import pandas as pd
import pytest

import geoloc as gl
from tests.study.town import EXISTING, GIVEN, MODEL

SPLIT = (
    GIVEN + EXISTING + MODEL + 'allocation = "split"\n'
    'rules = [{ name = "capacity", column = "beds" }, { name = "min_load", value = 1000 }]\n'
)


def test_a_split_study_writes_its_flows(town):
    result = town.command("run", SPLIT + '[[sweep]]\nover = "p"\nvalues = [1, 2]\n')
    assert result.exit_code == 0 and "rows that are split" in result.stdout
    plan, summary = gl.read_plan(town.out), town.summary
    layer = gpd.read_file(town.out / "plan.gpkg", layer="flows")
    columns = ["demand_id", "site_id", "weight", "cost"]
    assert layer[columns].to_numpy().tolist() == plan.flows.to_numpy().tolist()
    loads = layer.groupby("site_id")["weight"].sum()
    assert loads.to_dict() == pytest.approx(plan.sites["load"].to_dict())
    assert loads[plan.selected].min() >= 1000 - 1e-6 and layer.is_valid.all()
    assert summary["split_rows"] == layer["demand_id"][layer["share"] < 1].nunique() > 0
    short = pd.read_csv(town / "people.csv")["people"].sum() - 1800
    assert summary["baseline"]["unserved_weight"] == pytest.approx(short)
    assert summary["details"]["today"]["no_room"] == pytest.approx(short)
    assert summary["same_people"]["after"]["total_weight"] == pytest.approx(1800)
    swept = gpd.read_file(town.out / "tradeoffs_sweep_p.gpkg", layer="flows")
    assert swept.groupby("plan")["weight"].sum().tolist() == pytest.approx([short + 1800] * 2)


def test_a_study_asks_which_site_to_close(town):
    rule = 'p = 0\nrules = [{ name = "relocate", count = 1, replace = false, exactly = true }]'
    assert town.command("run", GIVEN + EXISTING + MODEL.replace("p = 2", rule)).exit_code == 0
    assert (len(town.summary["closed"]), town.summary["selected"]) == (1, [])


def test_trip_sum_is_for_python_only(town):
    with pytest.raises(gl.InputError, match="takes a Python function"):
        gl.run_study(town.study(GIVEN + MODEL.replace("total_cost", "trip_sum")))
    with pytest.raises(gl.InputError, match="Unknown objective") as error:
        gl.run_study(town.study(GIVEN + MODEL.replace("total_cost", "trip_sums")))
    assert "trip_sum" not in str(error.value).replace("trip_sums", "")


def test_saved_rounds_keep_their_flows(tmp_path):
    problem = gl.Problem([[0, 2, 5], [0, 3, 5], [10, 6, 4]], weight=[7, 5, 3])
    goals, path = [gl.TotalCost(), gl.SiteSum([1, 3, 2], sense="max")], tmp_path / "rounds.json"
    model = {"p": 2, "rules": [gl.Capacity(9)], "allocation": "split"}
    first = gl.RLTP(problem, goals, path=path, **model)
    again = gl.RLTP.resume(path, problem, goals, **model)
    assert any(plan.flows["demand"].duplicated().any() for plan in first.plans)
    for old, new in zip(first.plans, again.plans, strict=True):
        pd.testing.assert_frame_equal(old.flows, new.flows)

    content = json.loads(path.read_text())
    content["rounds"][0]["plans"][0]["allocation"]["share"][0] += 0.5
    path.write_text(json.dumps(content))
    with pytest.raises(gl.InputError, match="damaged"):
        gl.RLTP.resume(path, problem, goals, **model)
