"""Studies whose result is a suitability map, or today's travel times."""

import json

import geopandas as gpd
import numpy as np
import pytest
import rasterio

import geoloc as gl
from tests.study.town import DEMAND, EXISTING, ROADS, WHOLE

SURFACE, TIMES = 'result = "suitability"\n', 'result = "travel_time"\n'


def test_a_surface_alone_and_then_the_plan(town):
    result = town.command("run", SURFACE + WHOLE)
    assert result.exit_code == 0 and "people 50%, clinics 33%, slope 17%" in result.stdout
    assert town.summary["result"] == "suitability"
    assert town.summary["weights"]["people"] == pytest.approx(0.5)
    alone = (town.out / "suitability.tif").read_bytes()
    with pytest.raises(gl.InputError, match="holds a map, and no plan"):
        gl.read_plan(town.out / "suitability.gpkg")
    assert not gl.run_study(town.study(WHOLE), town.out).text
    assert (town.out / "suitability.tif").read_bytes() == alone
    assert not (town.out / "suitability.gpkg").exists()
    outputs = town.outputs()
    assert "holds a plan" in town.command("run", SURFACE + WHOLE).stderr
    assert town.outputs() == outputs


def test_the_people_within_each_limit(town):
    study = TIMES + DEMAND + EXISTING + ROADS + "isochrones = [8, 4]\nmax_snap = 35"
    result = gl.run_study(town.study(study), town.out)
    people, sites = gl.read_layer(town / "people.csv"), gl.read_layer(town / "clinics.gpkg")
    roads = gl.Network.from_file(town / "roads.gpkg", mode="walk")
    minutes = roads.costs(people, sites, cost="time", max_snap=35).min(axis=1)
    table = json.loads((town.out / "summary.json").read_text())["tables"]["Within reach"]
    within = [people["people"][minutes <= limit].sum() for limit in (4, 8)]
    assert [row["weight"] for row in table] == within
    assert table[0]["share"] == pytest.approx(within[0] / people["people"].sum())
    assert result.plan is None and result.text[0].startswith("No route leads to")
    timed = gpd.read_file(town.out / "travel_time.gpkg", layer="demand")
    assert timed["minutes"].isna().tolist() == np.isinf(minutes).tolist()
    areas = gpd.read_file(town.out / "travel_time.gpkg", layer="isochrones").area / 1e6
    assert [row["area_km2"] for row in table] == pytest.approx(areas.tolist()[::-1])


def test_a_terrain_is_not_cut_to_the_sites(town):
    study = TIMES + EXISTING + '[terrain]\nelevation = "heights.tif"\ncell_size = 50'
    assert gl.check_study(town.study(study)).ok
    gl.run_study(town.file, town.out)
    terrain = gl.Terrain(elevation=town / "heights.tif", cell_size=50)
    with rasterio.open(town.out / "travel_time.tif") as file:
        expected = terrain.travel_time(gl.read_layer(town / "clinics.gpkg"))
        np.testing.assert_array_equal(file.read(1), expected)


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (SURFACE + DEMAND, "[suitability] This table is missing"),
        (TIMES + ROADS, "[existing] This table is missing"),
        (TIMES + EXISTING, "needs this table, or a [terrain]"),
        (TIMES + EXISTING + "where = 'beds < 0'\n" + ROADS, "has no rows that meet where"),
    ],
)
def test_what_is_missing(town, study, words):
    for command in ("run", "check"):
        result = town.command(command, study)
        assert result.exit_code == 2 and words in result.output
