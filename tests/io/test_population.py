"""People from rasters, rasters in tiles and zips, and merged demand."""

import gzip
import zipfile
from itertools import product

import numpy as np
import pyproj
import pytest
import rasterio
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal

import geoloc as gl
from tests.network.towns import CORNER, CRS, points
from tests.terrain.ground import write_raster

PEOPLE = np.random.default_rng(0).poisson(0.7, (40, 60)) * 2.5
GRIDS = {
    "metres": {},
    "degrees": {"crs": 4326, "transform": Affine(1 / 1200, 0, 15, 0, -1 / 1200, 60)},
    "date line": {"crs": 4326, "transform": Affine(1 / 1200, 0, 179.98, 0, -1 / 1200, -17)},
    "mollweide": {"crs": "ESRI:54009", "transform": Affine(100, 0, 9e6, 0, -100, 4e6)},
    "rotated": {"transform": Affine(80, 60, 5e5, 60, -80, 5e6)},
}


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("cell_size", [None, 130, 1000])
def test_the_total_outlasts_any_grid(tmp_path, grid, cell_size):
    path = write_raster(tmp_path / "people.tif", PEOPLE, **GRIDS[grid])
    demand = gl.read_population(path, cell_size=cell_size)
    assert demand["people"].sum() == PEOPLE.sum()
    if cell_size is None:
        assert_array_equal(demand["people"], PEOPLE[PEOPLE > 0])
        with rasterio.open(path) as file:
            assert_allclose(demand.get_coordinates().T, file.xy(*np.nonzero(PEOPLE)))
    else:
        assert not (demand.get_coordinates() // cell_size).duplicated().any()


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("radius", [150, 900])
def test_a_density_criterion_keeps_the_total(tmp_path, grid, radius):
    path = write_raster(tmp_path / "people.tif", PEOPLE, **GRIDS[grid])
    dense = gl.Criterion(path, measure="density", radius=radius, prefer="high", range=(0, 1e4))
    area = gl.read_population(path)
    surface = gl.overlay({"d": dense}, {"d": 1}, area=area, margin=1200, cell_size=35)
    assert np.nansum(surface.read()[0]) * 1e4 * 0.035**2 == pytest.approx(PEOPLE.sum(), rel=2e-3)


def test_an_area_takes_the_cells_whose_centres_it_holds(tmp_path):
    path = write_raster(tmp_path / "people.tif", PEOPLE)
    area = points((1000, 0), (3000, 1000)).dissolve().envelope.to_crs(4326)
    assert gl.read_population(path, area=area)["people"].sum() == PEOPLE[30:, 10:30].sum()


def test_densities_are_multiplied_by_true_areas(tmp_path):
    grid = {"crs": 4326, "transform": Affine(0.5, 0, 10, 0, -0.5, 70)}
    path = write_raster(tmp_path / "pop_density.tif", np.full((8, 2), 3), **grid)
    with pytest.raises(gl.InputError, match=r"holds densities.*per_km2"):
        gl.read_population(path)
    assert gl.read_population(gl.read_raster(path, unit="per_cell"))["people"].sum() == 48
    with rasterio.open(path, "r+") as file:
        file.units = ["persons per square kilometer"]
    with pytest.warns(gl.GeolocWarning, match="holds densities"):
        total = gl.read_population(path)["people"].sum()
    ground = pyproj.Geod(ellps="WGS84").polygon_area_perimeter([10, 11, 11, 10], [66, 66, 70, 70])
    assert total == pytest.approx(3 * ground[0] / 1e6, rel=1e-4)


def test_counts_that_cannot_be(tmp_path):
    with pytest.warns(gl.GeolocWarning, match="may be densities"):
        gl.read_population(write_raster(tmp_path / "a.tif", 2000 * PEOPLE))
    path = write_raster(tmp_path / "b.tif", np.where(PEOPLE > 5, -3, PEOPLE))
    with pytest.raises(gl.InputError, match="negative counts of people, such as -3"):
        gl.read_population(path)
    kept = gl.read_population(gl.read_raster(path, nodata=-3))
    assert kept["people"].sum() == PEOPLE[PEOPLE <= 5].sum()
    with pytest.raises(gl.InputError, match="no cell with people"):
        gl.read_population(write_raster(tmp_path / "c.tif", 0 * PEOPLE))


@pytest.fixture
def tiles(tmp_path):
    """Four tiles that share a row and a column, as SRTM's do."""
    folder = tmp_path / "tiles [1]"
    folder.mkdir()
    for (top, bottom), (left, right) in product([(0, 21), (20, 40)], [(0, 26), (25, 60)]):
        corner = 100 * left, 100 * (40 - bottom)
        write_raster(folder / f"{bottom}_{left}.tif", PEOPLE[top:bottom, left:right], corner=corner)
    return folder


@pytest.mark.parametrize("form", ["list", "pattern", "one zip", "zips", "gz"])
def test_tiles_read_as_the_whole(tiles, tmp_path, form):
    files = sorted(tiles.iterdir(), reverse=True)
    for file in files:
        for name in (tmp_path / "all.zip", f"{file}.zip"):
            with zipfile.ZipFile(name, "a") as archive:
                archive.write(file, f"data/{file.name}")
        file.with_name(f"{file.name}.gz").write_bytes(gzip.compress(file.read_bytes()))
    patterns = {"pattern": "*.tif", "zips": "*.zip", "gz": "*.tif.gz", "one zip": "../all.zip"}
    source = files if form == "list" else tiles / patterns[form]
    parts, whole = gl.read_raster(source), gl.read_raster(write_raster(tmp_path / "w.tif", PEOPLE))
    assert (parts.shape, parts.bounds) == (whole.shape, whole.bounds)
    grid = CRS, Affine(170, 0, CORNER[0], 0, -170, CORNER[1] + 4000), (25, 37)
    for way in ("bilinear", "average"):
        assert_array_equal(parts.read(*grid, resampling=way), whole.read(*grid, resampling=way))
    assert gl.read_population(parts)["people"].sum() == PEOPLE.sum()
    if form != "list":
        assert repr(gl.Criterion(source, prefer="high")).startswith("Criterion(value")


def test_files_that_are_no_tiles(tiles):
    with pytest.raises(gl.InputError, match="No file fits"):
        gl.read_raster(tiles / "*.asc")
    write_raster(tiles / "odd.tif", PEOPLE, size=70)
    with pytest.raises(gl.InputError, match=r"odd\.tif are not tiles of one grid"):
        gl.read_raster(tiles / "*.tif")
    years = [write_raster(tiles / f"{year}.tif", PEOPLE) for year in (2020, 2021)]
    with pytest.raises(gl.InputError, match="cover the same ground"):
        gl.read_raster(years)


@pytest.mark.parametrize("seed", range(3))
def test_merging_finds_the_villages_and_reports_the_moves(seed):
    rng = np.random.default_rng(seed)
    village = np.repeat(np.arange(6), 30)
    xy = 5000.0 * np.c_[village % 3, village // 3] + rng.normal(0, 200, (180, 2))
    people = rng.integers(0, 9, 180)
    demand = points(*xy).assign(people=people, young=people // 2).to_crs(4326)
    totals = np.bincount(village, people)
    middles = np.c_[[np.bincount(village, people * v) / totals for v in xy.T]].T
    moved = np.hypot(*(xy - middles[village]).T)
    with pytest.warns(
        gl.GeolocWarning, match=f"by {people @ moved / people.sum():.0f} m on average"
    ):
        blocks = gl.merge_demand(demand, 6, weight=["people", "young"])
    assert blocks.crs == demand.crs
    assert_array_equal(blocks["people"], totals)
    assert blocks["young"].sum() == demand["young"].sum()
    assert_allclose(blocks.to_crs(CRS).get_coordinates() - CORNER, middles, atol=1e-3)
    assert blocks["moved_most"].max() == pytest.approx(moved[people > 0].max())


def test_merging_into_many_blocks_or_more_than_there_are_places(tmp_path):
    demand = gl.read_population(write_raster(tmp_path / "people.tif", PEOPLE))
    blocks = gl.merge_demand(demand, 700, weight="people")
    assert (len(blocks), blocks["people"].sum()) == (700, PEOPLE.sum())
    assert blocks.equals(gl.merge_demand(demand, 700, weight="people"))
    assert gl.merge_demand(points((0, 0), (0, 0), (9, 0)), 5, weight=None)["rows"].tolist() == [
        2,
        1,
    ]
    with pytest.raises(gl.InputError, match="blank weight"):
        gl.merge_demand(demand.assign(people=demand["people"].shift()), 5, weight="people")
    with pytest.raises(gl.InputError, match="whole number"):
        gl.merge_demand(demand, 0, weight="people")
