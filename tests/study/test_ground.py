"""Studies on raster demand and terrain, and what they show of the travel."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
from numpy.testing import assert_allclose

import geoloc as gl
from geoloc.study.stages import travel
from tests.network.towns import lines
from tests.study.town import DEMAND, DRAWN, EXISTING, LAND, MODEL, ROADS, SITES, WEIGHTS
from tests.terrain.ground import write_raster

PEOPLE = np.random.default_rng(0).poisson(1.5, (20, 20))
CELLS = '[demand]\npath = "cells.tif"\n'
TERRAIN = """
[terrain]
cell_size = 50
land_cover = "cover*.tif"
speeds = "speeds.csv"
elevation = { path = "heights.tif", unit = "m" }
barriers = "river.gpkg"
"""
COVER = '[model]\nobjective = { name = "coverage", radius = 4 }\np = 2\n'
STUDY = CELLS + SITES + EXISTING + ROADS + TERRAIN


@pytest.fixture
def town(town):
    write_raster(town / "cells.tif", PEOPLE, size=50)
    for kind in (1, 2):
        write_raster(town / f"cover{kind}.tif", np.full((20, 10), kind), 50, (500 * (kind - 1), 0))
    (town / "speeds.csv").write_text("class,speed\n1,4\n2,1.5\n")
    lines([(-50, 430), (1050, 440)]).to_file(town / "river.gpkg")
    return town


def test_a_study_measures_as_the_functions_do_and_shows_it(town):
    plan = gl.run_study(town.study(STUDY + COVER), town.out).plan
    terrain = gl.Terrain(
        town / "cover*.tif",
        speeds={1: 4, 2: 1.5},
        elevation=town / "heights.tif",
        barriers=town / "river.gpkg",
        roads=gl.Network.from_file(town / "roads.gpkg", mode="walk"),
        cell_size=50,
    )
    assert_allclose(plan.problem.costs, terrain.costs(plan.demand, plan.candidates))
    rows, xy = plan.allocation, plan.demand.get_coordinates().to_numpy()
    for name, column in (("travel_time", "cost"), ("travel_time_today", "cost_before")):
        with rasterio.open(town.out / f"{name}.tif") as file:
            times = np.ravel(list(file.sample(xy)))
        dry = np.isfinite(times)
        assert dry.mean() > 0.9
        assert_allclose(times[dry], rows[column][dry], rtol=1e-6)
    with rasterio.open(town.out / "demand_cells.tif") as file:
        assert_allclose(np.nan_to_num(file.read(1)), PEOPLE)
    bands = gpd.read_file(town.out / "plan.gpkg", layer="isochrones").set_index("minutes")
    assert (plan.demand.within(bands.geometry[4]) == (rows["cost"] <= 4))[dry].all()
    routes = gpd.read_file(town.out / "plan.gpkg", layer="routes")
    assert routes["cost"].tolist() == rows["cost"].tolist()
    assert routes["site_id"].tolist() == rows["site"].tolist()
    assert (
        "over the terrain, with its slopes, and on foot" in (town.out / "report.html").read_text()
    )
    assert plan.plot(show="cost").images

    gl.run_study(town.study(DEMAND + SITES + MODEL), town.out)
    assert not list(town.out.glob("*.tif"))


@pytest.mark.parametrize("model", [COVER, MODEL])
def test_a_large_study_keeps_fewer_costs_with_the_same_answer(town, model, monkeypatch, cache):
    whole = gl.run_study(town.study(STUDY + model)).plan
    monkeypatch.setattr(travel, "_WHOLE", 100)
    for reused in (False, True):
        result = gl.run_study(town.file)
        assert ("costs" in result.reused) == reused
        assert isinstance(result.plan.problem.costs, gl.SparseCosts)
        pd.testing.assert_frame_equal(result.plan.allocation, whole.allocation)
        assert any("people (" in message for message in result.warnings)


@pytest.mark.parametrize("change", ["speeds.csv", "cover2.tif", "river.gpkg"])
def test_a_changed_file_is_measured_again(town, change, cache):
    before = gl.run_study(town.study(STUDY + MODEL)).plan.value
    {
        "speeds.csv": lambda path: path.write_text("class,speed\n1,4\n2,9\n"),
        "cover2.tif": lambda path: write_raster(path, np.ones((20, 10)), 50, (500, 0)),
        "river.gpkg": lines([(-50, 730), (1050, 740)]).to_file,
    }[change](town / change)
    assert gl.run_study(town.file).plan.value != before


def test_a_terrain_alone_serves_criteria_and_candidates(town):
    land = LAND.replace('measure = "distance"', 'measure = "travel"') + WEIGHTS
    study = CELLS + "cell_size = 200\n" + EXISTING + "[terrain]\nroutes = 7\n" + land + DRAWN
    result = gl.run_study(town.study(study + MODEL), town.out)
    assert (len(result.plan.demand), result.plan.unit) == (25, "min")
    assert result.plan.allocation["weight"].sum() == PEOPLE.sum()
    assert 0 < len(gpd.read_file(town.out / "plan.gpkg", layer="routes")) <= 7


def test_road_options_and_their_files(town):
    lines([(430, -50), (430, 950)]).buffer(9).to_file(town / "flood.gpkg")
    more = 'cost = "time"\nelevation = "heights.tif"\nisochrones = []\nbridge_gaps = 1\n'
    flood = 'barriers = [{ path = "flood.gpkg", speed_factor = 0.1 }, "river.gpkg"]\n'
    result = gl.run_study(town.study(DEMAND + SITES + ROADS + more + flood + MODEL), town.out)
    barriers = [(town / "flood.gpkg", 0.1), town / "river.gpkg"]
    options = {"mode": "walk", "elevation": town / "heights.tif", "barriers": barriers}
    roads, plan = gl.Network.from_file(town / "roads.gpkg", **options), result.plan
    assert_allclose(plan.problem.costs, roads.costs(plan.demand, plan.candidates, cost="time"))
    assert "travel_time.tif" not in result.files


def test_merged_demand_keeps_its_counts_and_finds_its_wards(town):
    more = 'merge = 8\ncounts = "children"\njoin = { path = "wards.gpkg", columns = "ward" }\n'
    demand = gl.run_study(town.study(DEMAND + more + SITES + MODEL)).plan.demand
    given = pd.read_csv(town / "people.csv")[["people", "children"]]
    assert demand[given.columns].sum().tolist() == given.sum().tolist()
    assert (len(demand), set(demand["ward"])) == (8, {"W", "E"})


def test_a_split_leaves_no_hole_where_a_zone_has_no_street(town):
    gpd.read_file(town / "roads.gpkg").iloc[[0, 10, 11]].to_file(town / "roads.gpkg")
    zones = '[demand]\npath = "wards.gpkg"\nweight = "adults"\nsplit = 100\n'
    surface = gl.run_study(town.study(zones + ROADS + LAND + WEIGHTS + DRAWN + MODEL)).surface
    assert np.isfinite(surface.read()[0]).sum() == 40 * 40


def test_an_input_is_never_overwritten_by_a_raster(town):
    town.out.mkdir()
    before = (town / "cells.tif").rename(town.out / "demand_cells.tif").read_bytes()
    result = gl.run_study(
        town.study('demand.path = "out/demand_cells.tif"\n' + SITES + MODEL), town.out
    )
    assert (town.out / "demand_cells.tif").read_bytes() == before
    assert any("is an input" in message for message in result.warnings)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"speeds.csv"', "{ 1 = 4 }", "[terrain] cover1.tif has classes with no speed: 2"),
        ('"speeds.csv"', '{ path = "speeds.csv", sheet = 1 }', "sheet"),
        ('"speeds.csv"', '"slow.csv"', "[terrain.speeds] There is no file"),
        ("land_cover", "landcover", "Did you mean 'land_cover'?"),
        ("cover*.tif", "*.gpkg", "Only a raster may come in tiles"),
        ("cell_size = 50", "cell_size = 0.01", "too large"),
        ('mode = "walk"', 'cost = "distance"', "gives minutes"),
        ("[terrain]", "[costs]\n[terrain]", "takes the place of [terrain]"),
        ('"cells.tif"', '"cells.tif"\nid = "cell"', "is a raster, so id does not apply"),
        ('"cells.tif"', '"people.csv"\ncell_size = 9', "not a raster, so cell_size"),
    ],
)
def test_mistakes_are_named(town, old, new, message):
    problems = gl.check_study(town.study(STUDY.replace(old, new) + MODEL)).problems
    assert message in " ".join(problems)


def test_the_comoros_keep_all_their_people(data):
    plan = gl.run_study(data / "comoros").plan
    assert plan.allocation["weight"].sum() == pytest.approx(869_595, abs=0.5)
    assert plan.gap <= 0.001
    assert plan.metrics["unserved_weight"] < 0.015 * 869_595  # on islets with no ferry
