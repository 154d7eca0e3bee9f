"""A terrain from files as they come, and what it says of bad ones."""

import numpy as np
import pandas as pd
import pytest
from affine import Affine
from numpy.testing import assert_allclose

import geoloc as gl
from tests.network.towns import degrees, lines, points, trip
from tests.terrain.ground import write_raster

ENDS = (50, 450), (1950, 450)
ACROSS = 9.5 * 1.2 + 9.5 * 3  # half at 5 km/h, half at 2


@pytest.fixture
def cover(tmp_path):
    return write_raster(tmp_path / "cover.tif", np.tile(np.repeat([10, 20], 10), (9, 1)))


@pytest.mark.parametrize(
    "table",
    [
        {"class": [10, 20], "label": ["Town", "Bush"], "speed": [5, 2], "mode": "WALKING"},
        {"Name": ["Town", "Bush"], "Code": ["10", "20"], "Speed (km/h)": ["5", "2,0"]},
        {"lc": [10.0, 20.0, 30.0], "mph": [5 / 1.609344, 2 / 1.609344, 0]},
    ],
)
@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_speeds_from_a_table(cover, tmp_path, table, suffix):
    frame, path = pd.DataFrame(table), tmp_path / f"speeds{suffix}"
    (frame.to_csv if suffix == ".csv" else frame.to_excel)(path, index=False)
    assert trip(gl.Terrain(cover, speeds=path), *ENDS) == pytest.approx(ACROSS)


def test_a_finer_cover_in_degrees(tmp_path):
    (west, north), (middle, _) = degrees((-500, 1500)), degrees((1000, 450))
    classes = np.where(west + (np.arange(400) + 0.5) * 1e-4 < middle, 10, 20)
    grid = {"crs": 4326, "transform": Affine(1e-4, 0, west, 0, -1e-4, north)}
    path = write_raster(tmp_path / "c.tif", np.tile(classes, (200, 1)), **grid)
    assert trip(gl.Terrain(path, speeds={"10": 5, "20": 2}), *ENDS) == pytest.approx(ACROSS)


def test_the_grid_follows_the_cover(tmp_path):
    path = write_raster(tmp_path / "c.tif", np.ones((7, 9)), size=30, corner=(13, 17))
    terrain = gl.Terrain(path, cell_size=30)
    assert terrain.shape == (7, 9)
    assert_allclose(terrain.travel_time(points((20, 20))).bounds, gl.read_raster(path).bounds)


def test_points_on_a_barrier_or_off_the_grid_join_it_and_are_counted(cover):
    terrain = gl.Terrain(cover, speeds={10: 5, 20: 0})
    demand = points((50, 450), (1250, 450), (-150, 450), (4000, 450)).assign(n=[70, 10, 5, 15])
    with pytest.warns(gl.GeolocWarning) as heard:
        costs = terrain.costs(demand, points((50, 450)), weight="n")
    assert_allclose(costs[0], [0, 14.4, 2.4, np.inf])
    far, moved = (str(one.message) for one in heard)
    assert "1 of the 4 demand rows, with 15 people (15.0%), are more than max_snap" in far
    assert "2 of the 4 demand rows, with 15 people (15.0%), lie on a barrier" in moved


def test_a_point_in_a_lake_passes_over_a_rock(tmp_path):
    cover = np.pad(np.ones((9, 5)), ((0, 0), (0, 9)))
    cover[4, 9] = 1
    terrain = gl.Terrain(write_raster(tmp_path / "c.tif", cover), speeds={0: 0, 1: 5})
    assert trip(terrain, (850, 450), (50, 450)) == pytest.approx(9.6)
    with pytest.warns(gl.GeolocWarning, match="1 of the 3 demand rows lie on islands"):
        terrain.costs(points((950, 450), (50, 50), (50, 150)), points((50, 450)))


def test_what_is_assumed_is_said(cover, tmp_path):
    with pytest.warns(gl.GeolocWarning, match="water too, is crossed at 5 km/h"):
        gl.Terrain(cover)
    half = write_raster(tmp_path / "z.tif", np.zeros((9, 10)))
    with pytest.warns(gl.GeolocWarning, match="no height in 90 of the 180 passable cells"):
        terrain = gl.Terrain(cover, speeds={10: 5, 20: 2}, elevation=half)
    assert trip(terrain, *ENDS) == pytest.approx(ACROSS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"speeds": {10: 5}}, r"classes with no speed: 20 \(90 cells\)"),
        ({"speeds": {10: 5, 20: "slow"}}, "class 20 has the speed 'slow'"),
        ({"speeds": {10: 5, "forest": 2}}, "classes of a land cover are numbers"),
        ({"speeds": {10: 0, 20: 0}}, "No cell of the terrain is passable"),
        ({"speeds": pd.DataFrame({"class": [10, 10], "speed": [1, 2]})}, "several speeds"),
        ({"speeds": pd.DataFrame({"class": [10], "speed": [1], "mode": "fly"})}, "mode 'fly'"),
        ({"speeds": pd.DataFrame({"a": [10], "b": [1]})}, "one named class"),
        ({"speeds": 0}, "above 0"),
        ({"land_cover": None, "speeds": {1: 5}, "area": points((0, 0))}, "need a land_cover"),
        ({"land_cover": None}, "where it is"),
        ({"cell_size": 0.001}, "too large: raise cell_size"),
        ({"neighbours": 4}, "8 or 16"),
        ({"area": points((0, 90_000)).buffer(500)}, "cover.tif, does not overlap the area"),
        ({"roads": lines([(0, 0), (9, 9)])}, "must be a Network"),
        ({"roads": gl.Network.from_lines(lines([(0, 9e5), (9, 9e5)]))}, "does not overlap"),
        ({"barriers": (points((0, 0)).buffer(9), 0.5)}, "only close"),
    ],
)
def test_bad_input_names_its_cause(cover, options, message):
    with pytest.raises(gl.InputError, match=message):
        gl.Terrain(**{"land_cover": cover} | options)


def test_heights_and_sites_that_miss_the_terrain(cover, tmp_path):
    away = write_raster(tmp_path / "z.tif", np.zeros((9, 9)), corner=(0, 90_000))
    with pytest.raises(gl.InputError, match=r"z\.tif, does not overlap"):
        gl.Terrain(cover, elevation=away)
    with pytest.raises(gl.InputError, match="sites does not overlap the terrain"):
        trip(gl.Terrain(cover), (50, 50), (0, 90_000))
    with pytest.raises(gl.InputError, match="gives minutes"):
        trip(gl.Terrain(cover), *ENDS, cost="distance")
