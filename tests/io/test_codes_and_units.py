"""Codes for a missing value, yes and no, units and code pages."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
from rasterio.transform import from_origin

import geoloc as gl
from geoloc.io import read_costs, read_layer, read_table


def shapes(**columns):
    count = len(next(iter(columns.values())))
    return gpd.GeoDataFrame(
        columns, geometry=gpd.points_from_xy(range(count), [50] * count), crs=4326
    )


@pytest.mark.parametrize("code", [-9999, -99997, -666666666, -222222222, -32768, -3.4028235e38])
@pytest.mark.parametrize("name", ["a.gpkg", "a.csv"])
def test_a_census_code_is_missing(tmp_path, code, name):
    layer = shapes(income=[410, code, 380, 0])
    layer.to_file(tmp_path / name) if name == "a.gpkg" else layer.to_wkt().to_csv(tmp_path / name)
    with pytest.warns(gl.GeolocWarning, match="1 cells of .* in 'income' were read as missing"):
        assert read_table(tmp_path / name)["income"].isna().tolist() == [False, True, False, False]
    assert read_table(tmp_path / name, nodata=np.nan)["income"].min() == pytest.approx(code)


def test_real_negative_numbers_stay():
    assert read_layer(shapes(balance=[-999, -1400, 250]))["balance"].notna().all()


def test_the_user_names_a_code(tmp_path):
    (tmp_path / "a.csv").write_text("id,people,area\n77,77,1\n2,geheim,2\n3,40,77\n")
    table = read_table(tmp_path / "a.csv", id="id", nodata=[77, "geheim"])
    assert table.index.tolist() == [77, 2, 3] and table.sum().tolist() == [40, 3]


def test_a_large_code_is_no_count_of_people():
    people = pd.DataFrame({"people": [120, 999999, 80]})
    with pytest.raises(gl.InputError, match="999999"):
        gl.Problem(np.ones((3, 2)), demand=people, weight="people")


@pytest.mark.parametrize("code", [-1, -9999, 99999, 2147483647, 4294967295, 1.7976931348623157e308])
def test_a_routers_code_is_no_route(code):
    with pytest.warns(gl.GeolocWarning, match="read as no route"):
        costs = read_costs(pd.DataFrame({"A": [300, code], "B": [500, 20]}))
    assert costs.to_numpy().tolist() == [[300, 500], [np.inf, 20]]


@pytest.mark.parametrize(
    ("unit", "value", "base"), [("s", 1.5, "min"), ("km", 90_000, "m"), ("miles", 144_840.96, "m")]
)
def test_a_cost_table_is_converted(unit, value, base):
    costs = read_costs(pd.DataFrame({"A": [90.0]}), unit=unit)
    assert (costs.iloc[0, 0], costs.attrs["unit"]) == (pytest.approx(value), base)


def test_a_heading_that_names_a_unit():
    trips, names = (
        pd.DataFrame({"o": [1], "d": [2], "Total_Miles": [3]}),
        {"demand": "o", "site": "d"},
    )
    with pytest.warns(gl.GeolocWarning, match='Set unit = "mi"'):
        read_costs(trips, **names, cost="Total_Miles")
    with pytest.raises(gl.InputError, match="the costs are in mi"):
        read_costs(trips, **names, cost="Total_Miles", unit="m")


def test_an_origin_absent_from_a_long_table_has_no_route():
    trips = pd.DataFrame({"o": list("aab"), "d": list("XYX"), "t": [4, 9, 6]})
    costs, people = (
        read_costs(trips, demand="o", site="d", cost="t"),
        pd.DataFrame(index=list("abc")),
    )
    with pytest.warns(gl.GeolocWarning, match="no row for 1 of the 3 demand rows"):
        plan = gl.solve(gl.Problem(costs, demand=people), gl.TotalCost(), p=1)
    assert plan.value == 10 and pd.isna(plan.allocation["site"]["c"])


@pytest.mark.parametrize("words", [("Yes", "No"), ("y", "n"), ("Sí", "no"), ("JA", "nein")])
def test_yes_and_no_are_true_and_false(words):
    sites = pd.DataFrame({"open": [words[1], words[0]]}, index=["A", "B"])
    problem = gl.Problem(pd.DataFrame({"A": [1], "B": [5]}), sites=sites, existing="open")
    assert gl.evaluate(problem, [], gl.TotalCost()).value == 5
    assert read_table(sites, where="open = true").index.tolist() == ["B"]


@pytest.mark.parametrize(
    ("crs", "units", "given"),
    [(32618, "ft", None), ("EPSG:26918+6360", None, None), (32618, None, "ft")],
)
def test_heights_in_feet_give_the_true_slope(tmp_path, crs, units, given):
    grid = {"width": 30, "height": 30, "transform": from_origin(5e5, 45e5, 10, 10), "crs": crs}
    with rasterio.open(tmp_path / "h.tif", "w", count=1, dtype="float32", **grid) as file:
        file.write(np.tile(np.arange(30, dtype="float32") * 10 / 0.3048, (30, 1)), 1)  # 45°
        if units:
            file.units = [units]
    heights = gl.read_raster(tmp_path / "h.tif", unit=given)
    slope = gl.Criterion(heights, measure="slope", range=(0, 90), prefer="high")
    area = gpd.GeoSeries.from_xy([500_150], [4_499_850], crs=32618).buffer(50).to_frame("geometry")
    surface = gl.overlay({"slope": slope}, {"slope": 1}, area=area, cell_size=10)
    assert surface.score(area)["suitability"].iloc[0] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("codec", "names"),
    [
        ("cp1250", "Plzeň Třebíč Děčín Příbram"),
        ("cp1250", "Győr Pécs Hódmezővásárhely"),
        ("cp1250", "Łódź Gdańsk Częstochowa"),
        ("cp1254", "Eskişehir Muğla Şanlıurfa"),
        ("cp1257", "Rīga Jēkabpils Cēsis Liepāja"),
        ("cp1257", "Šiauliai Panevėžys Klaipėda"),
    ],
)
def test_a_code_page_in_doubt_is_not_guessed(tmp_path, codec, names):
    (tmp_path / "a.csv").write_bytes("\n".join(["name", *names.split()]).encode(codec))
    with pytest.raises(gl.InputError, match=f"in {codec}.*Set encoding"):
        read_table(tmp_path / "a.csv")
    assert read_table(tmp_path / "a.csv", encoding=codec)["name"].tolist() == names.split()


@pytest.mark.parametrize(
    "names", ["Töölö Jyväskylä", "Concepción Ñuñoa Peñalolén", "Orléans Nîmes Sète"]
)
def test_western_text_is_still_read(tmp_path, names):
    (tmp_path / "a.csv").write_bytes("\n".join(["name", *names.split()]).encode("cp1252"))
    assert read_table(tmp_path / "a.csv")["name"].tolist() == names.split()


@pytest.mark.parametrize(
    ("codec", "name"),
    [("cp949", "서울"), ("shift_jis", "東京"), ("big5", "臺北"), ("cp874", "ไทย")],
)
def test_a_shapefile_in_any_codec(tmp_path, codec, name):
    raw = name.encode(codec).decode("latin-1")
    shapes(**{raw: [raw]}).to_file(tmp_path / "a.shp", encoding="ISO-8859-1")
    (tmp_path / "a.cpg").write_text(codec.removeprefix("cp"))
    assert read_layer(tmp_path / "a.shp")[name][0] == name
    (tmp_path / "a.cpg").unlink()
    assert read_layer(tmp_path / "a.shp", encoding=codec)[name][0] == name


def test_in_with_thousands_of_ids():
    table, wanted = pd.DataFrame({"code": [f"c{n}" for n in range(30_000)]}), range(0, 30_000, 3)
    where = "code IN ({})".format(", ".join(f"'c{n}'" for n in wanted))
    assert read_table(table, where=where).index.tolist() == list(wanted)
