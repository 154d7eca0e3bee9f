import dataclasses
import datetime as dt
import json
import sqlite3
from contextlib import closing
from decimal import Decimal

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from geopandas.testing import assert_geodataframe_equal

import geoloc as gl
from geoloc.present import write_outputs
from tests.present import towns


def assert_same_plan(read, plan):
    for field in dataclasses.fields(plan):
        got, wanted = getattr(read, field.name), getattr(plan, field.name)
        if field.name in ("problem", "_gravity"):
            assert got is None
        elif isinstance(wanted, pd.DataFrame):
            assert type(got) is type(wanted)
            pd.testing.assert_frame_equal(got, wanted, check_column_type=False)
            assert getattr(got, "crs", None) == getattr(wanted, "crs", None)
        elif isinstance(wanted, pd.Series):
            assert got.to_dict() == pytest.approx(wanted.to_dict(), nan_ok=True, rel=0, abs=0)
        else:
            assert got == wanted, field.name
    if "expected_cost" not in plan.allocation:
        pd.testing.assert_frame_equal(read.flows, plan.flows)


@pytest.mark.parametrize("kind", towns.KINDS)
def test_every_kind_of_plan_writes_and_reads_back(kind, tmp_path):
    plan = towns.KINDS[kind]()
    files = write_outputs(plan, tmp_path)
    assert sorted(files) == sorted(file.name for file in tmp_path.iterdir())
    assert sorted(files) == ["plan.gpkg", "report.html", "summary.json"]
    assert_same_plan(gl.read_plan(tmp_path), plan)
    assert len(gpd.read_file(files["plan.gpkg"], layer="selected_sites")) == len(plan.sites)
    summary = json.loads(files["summary.json"].read_text(), parse_constant=pytest.fail)
    assert (summary["selected"], summary["value"]) == (plan.selected, plan.value)


def test_columns_of_every_type_come_back(tmp_path):
    demand, sites, costs = towns.town(rows=3)
    demand = demand.assign(
        kind=pd.Categorical(["b", "a", "b"], ["b", "a"], ordered=True),
        mixed=[1, "1", None],
        nested=[[1, 2], {"a": (1,)}, b"\x00"],
        when=pd.to_datetime(["2020-01-01", None, "2021-06-01"], utc=True),
        day=[dt.date(2020, 1, 2)] * 3,
        span=pd.to_timedelta([1, 2, 3], "h"),
        money=[Decimal("1.10")] * 3,
        huge=np.array([2**63, 1, 2], np.uint64),
        far=[np.inf, np.nan, 1],
        door=demand.geometry.translate(1).to_crs(4326),
    ).rename_geometry("shape")
    demand[7] = True
    plan = towns.plan_for(demand, sites, costs)
    plan.to_gpkg(tmp_path / "plan.gpkg")
    assert_same_plan(gl.read_plan(tmp_path), plan)
    assert len(gpd.read_file(tmp_path / "plan.gpkg", layer="allocated_blocks")) == 3


def test_a_plan_that_was_read_can_be_written_again(tmp_path):
    towns.plain_plan().to_gpkg(tmp_path / "a.gpkg")
    gl.read_plan(tmp_path / "a.gpkg").to_gpkg(tmp_path / "b.gpkg")
    first, second = (gpd.read_file(tmp_path / f"{x}.gpkg", layer="allocated_blocks") for x in "ab")
    assert_geodataframe_equal(first, second)


def test_files_that_hold_no_plan_say_so(tmp_path):
    towns.town()[0].to_file(tmp_path / "theirs.gpkg")
    (tmp_path / "text.gpkg").write_text("not a database, whatever its name")
    for name, words in (("theirs", "holds no plan"), ("text", "damaged"), ("gone", "not exist")):
        with pytest.raises(gl.InputError, match=words):
            gl.read_plan(tmp_path / f"{name}.gpkg")


def test_a_newer_format_is_neither_read_nor_overwritten(tmp_path):
    plan, path = towns.plain_plan(), tmp_path / "plan.gpkg"
    plan.to_gpkg(path)
    with closing(sqlite3.connect(path)) as database, database:
        query = "UPDATE geoloc_archive SET data = ? WHERE name = 'manifest'"
        database.execute(query, [b'{"format": 2}'])
    with pytest.raises(gl.InputError, match=r"format 2.*Upgrade"):
        gl.read_plan(path)
    newer = path.read_bytes()
    with pytest.warns(gl.GeolocWarning, match="a newer geoloc"):
        plan.to_gpkg(path)
    assert [file.read_bytes() for file in tmp_path.glob("plan-earlier-*.gpkg")] == [newer]
