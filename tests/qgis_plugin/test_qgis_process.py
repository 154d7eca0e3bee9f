"""Every algorithm through real ``qgis_process``, against studies that are written by hand."""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio

import geoloc as gl
from tests.study.town import EXISTING, GIVEN, WHOLE


def people_layer(town):
    gl.read_layer(town / "people.csv").to_file(town / "people.gpkg")
    return {"DEMAND": "people.gpkg", "WEIGHT": "people"}


def assert_same_plan(outputs, expected):
    plan = gl.read_plan(outputs["GEOPACKAGE"])
    assert plan.selected == expected.selected
    assert outputs["VALUE"] == plan.value == pytest.approx(expected.value, rel=1e-12)
    assert plan.allocation["site"].tolist() == expected.allocation["site"].tolist()
    assert outputs["STATUS"] == expected.status
    assert gl.run_study(outputs["STUDY_FILE"]).plan.value == plan.value


def cells(path):
    with rasterio.open(path) as file:
        return file.read(1)


def test_choose_sites(qgis, town):
    given = {"CANDIDATES": "sites.gpkg", "CANDIDATES_ID": "site", "ROADS": "roads.gpkg", "MODE": 1}
    given |= {"EXISTING": "clinics.gpkg", "EXISTING_ID": "site", "COST": 1, "COUNT": 2}
    rules = {"BUDGET": 100, "PRICE_FIELD": "rent", "SPACING": 150, "CAPACITY": 1500}
    rules |= {"EXISTING_CAPACITY_FIELD": "beds", "OUTPUT": "result"}
    outputs = qgis.run("choose_sites", town.folder, **people_layer(town), **given, **rules)
    model = """[model]
    objective = "total_cost"
    p = 2
    rules = [
        { name = "budget", column = "rent", limit = 100 },
        { name = "spacing", distance = 150 },
        { name = "capacity", column = "room" },
    ]"""
    study = GIVEN.replace("[network]", "fill.room = 1500\n[network]") + EXISTING
    expected = gl.run_study(town.study(f'{study}compute.room = "beds"\n{model}')).plan
    assert_same_plan(outputs, expected)
    assert Path(outputs["REPORT"]) == town / "result" / "report.html"
    assert len(gpd.read_file(outputs["GEOPACKAGE"], layer=outputs["SITES"].split("=")[-1])) == 4


def test_run_study(qgis, town):
    outputs = qgis.run("run_study", STUDY=town.study(WHOLE), OUTPUT=town / "result")
    assert_same_plan(outputs, gl.run_study(town.file, town.out).plan)
    np.testing.assert_array_equal(
        cells(outputs["SUITABILITY"]), cells(town.out / "suitability.tif")
    )


def test_suitability_and_the_sites_on_it(qgis, town):
    demand = people_layer(town)
    criteria = {"LAYER_1": "people.gpkg", "BEST_1": 2, "FIELD_1": "people", "REACH_1": 300}
    criteria |= {"LAYER_2": "clinics.gpkg", "BEST_2": 1, "LAYER_5": "heights.tif", "BEST_5": 6}
    more = {"COMPARISONS": "1,2,2,clinics,5,3,5,1,1/4", "CELL_SIZE": 25, "OUTPUT": "land"}
    outputs = qgis.run("suitability", town.folder, AREA="people.gpkg", **criteria, **more)
    judged = [["people", "clinics", 2], ["clinics", "slope", 3], ["people", "slope", 4]]
    study = WHOLE.replace("{ people = 3, clinics = 2, slope = 1 }", "JUDGED")
    study = study.replace("JUDGED", f"{{ comparisons = {json.dumps(judged)} }}")
    expected = gl.run_study(town.study(study), town.out)
    ours, theirs = cells(outputs["SUITABILITY"]), cells(town.out / "suitability.tif")
    np.testing.assert_allclose(ours, theirs, atol=1e-6)
    assert outputs["CONSISTENCY_RATIO"] == pytest.approx(0.0158, abs=1e-4)
    np.testing.assert_array_equal(gl.run_study(outputs["STUDY_FILE"]).surface.read()[0], ours)

    given = {"SURFACE": outputs["SUITABILITY"], "CANDIDATE_COUNT": 20, "COUNT": 2, "COST": 1}
    given |= {"EXISTING": "clinics.gpkg", "EXISTING_ID": "site", "ROADS": "roads.gpkg", "MODE": 1}
    outputs = qgis.run("choose_sites", town.folder, **demand, **given, OUTPUT="land")
    assert_same_plan(outputs, expected.plan)
    assert Path(outputs["OUTPUT"]) == town / "land" / "run-2"


def test_travel_time(qgis, town):
    given = {"SITES": "clinics.gpkg", "ROADS": "roads.gpkg", "MODE": 1, "BREAKS": "3, 7.5"}
    outputs = qgis.run("travel_time", town.folder, **people_layer(town), **given, OUTPUT="times")
    roads, sites = gl.Network.from_file(town / "roads.gpkg", mode="walk"), town / "clinics.gpkg"
    times = roads.travel_time(sites := gl.read_layer(sites))
    np.testing.assert_array_equal(cells(outputs["TRAVEL_TIME"]), times)
    drawn = gpd.read_file(outputs["GEOPACKAGE"], layer="isochrones")
    assert drawn.area.tolist() == times.isochrones([3, 7.5]).area.tolist()[::-1]
    minutes = roads.costs(gl.read_layer(town / "people.csv"), sites, cost="time").min(axis=1)
    timed = gpd.read_file(outputs["GEOPACKAGE"], layer="demand")
    assert timed["minutes"].tolist() == pytest.approx(minutes.tolist())
    assert gl.run_study(outputs["STUDY_FILE"]).text[-1] in outputs["log"]["info"]


def test_no_plan_is_an_error_in_plain_words(qgis, town):
    given = {"CANDIDATES": "sites.gpkg", "COST": 1, "COUNT": 1, "WITHIN": 100, "OUTPUT": "result"}
    done = qgis.attempt("choose_sites", town.folder, **people_layer(town), **given)
    said = done.stdout + done.stderr
    assert done.returncode and "No plan:" in said and "Traceback" not in said
    with pytest.raises(gl.Infeasible):
        gl.run_study(town / "result" / "failed-1")


def test_the_comoros_over_terrain(qgis, data, tmp_path):
    place = data / "comoros"
    speeds = {1: 5, 2: 4, 3: 3.5, 4: 4, 5: 3, 6: 2, 7: 0}
    given = {
        "DEMAND_RASTER": place / "population.tif",
        "SPLIT": 500,
        "MODE": 1,
        "TERRAIN_CELL": 200,
    }
    given |= {"OSM_FILE": place / "comoros.osm.pbf", "LAND_COVER": place / "land_cover.tif"}
    given |= {"SPEEDS": ",".join(f"{kind},{speed}" for kind, speed in speeds.items())}
    question = {"OBJECTIVE": 1, "LIMIT": 60, "COUNT": 4, "CANDIDATE_COUNT": 100}
    outputs = qgis.run(
        "choose_sites",
        place,
        **given | {"OSM_FILE": "comoros.osm.pbf"},
        **question,
        OUTPUT=tmp_path,
    )
    plan = gl.read_plan(tmp_path)
    roads = gl.Network.from_file(given["OSM_FILE"], mode="walk")
    people = gl.read_population(given["DEMAND_RASTER"], cell_size=500)
    terrain = gl.Terrain(
        given["LAND_COVER"], speeds=speeds, roads=roads, cell_size=200, area=people
    )
    minutes = terrain.costs(people, plan.sites).min(axis=1)
    assert outputs["VALUE"] == pytest.approx(people["people"][minutes <= 60].sum(), rel=1e-3)
