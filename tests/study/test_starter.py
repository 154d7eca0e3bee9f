"""``geoloc init`` writes a study that runs, from bare data files."""

import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
import rasterio
from rasterio.transform import from_origin

import geoloc as gl
from geoloc.study.file import read_study
from geoloc.study.starter.columns import counts_in
from geoloc.study.writing import study_text
from tests.study.town import CRS, X, Y
from tests.test_cli import SAMPLES, geoloc


def started(folder):
    """The study that init writes, and its run. Nothing else in the folder changes."""
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    result = geoloc("init", folder)
    assert result.exit_code == 0, result.output
    after = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    text = after.pop(folder / "study.toml").decode()
    assert after == before
    run = gl.run_study(folder)
    assert f"still has {text.count('# GUESS:')} of the guesses" in run.warnings[0]
    return tomllib.loads(text), run.plan, text


def bare(source, folder):
    skipped = shutil.ignore_patterns("study.toml")
    shutil.copytree(source, folder, ignore=skipped, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    return folder


def keep(town, *names):
    for path in town.folder.iterdir():
        if path.name not in names:
            path.unlink()


@pytest.mark.parametrize(
    ("name", "total", "tables"),
    [
        ("coquimbo", 451_899, "network"),
        ("helsinki", 2_638_267, "network existing"),
        ("porto_alegre", 812_935, "network existing"),
        ("comoros", 869_595, "network terrain existing"),
        ("san_francisco", 955_113, "costs"),
    ],
)
def test_real_places(request, tmp_path, name, total, tables):
    home = SAMPLES if (SAMPLES / name).exists() else request.getfixturevalue("data")
    study, plan, _ = started(bare(home / name, tmp_path / name))
    assert study.keys() & {"network", "terrain", "existing", "costs"} == set(tables.split())
    assert (round(plan.allocation["weight"].sum()), len(plan.selected)) == (total, 5)
    if name == "san_francisco":  # the published value
        assert gl.solve(plan.problem, gl.TotalCost(), p=4).value == pytest.approx(2_848_268_129.71)


def test_each_file_gets_its_part(town):
    (town / "notes.csv").write_bytes(b"")
    (town / "broken.gpkg").write_text("no GeoPackage")
    far = gl.read_layer(town / "clinics.gpkg").set_crs(32733, allow_override=True)
    pd.concat([far] * 2).to_file(town / "hospitals.gpkg")
    study, plan, text = started(town.folder)
    paths = [study[table]["path"] for table in ("demand", "existing", "candidates", "network")]
    assert paths == ["people.csv", "clinics.gpkg", "sites.gpkg", "roads.gpkg"]
    assert (study["demand"]["weight"], study["network"]["mode"]) == ("people", "walk")
    assert plan.baseline is not None
    for unused in ("rivals.gpkg", "heights.tif", "broken.gpkg", "hospitals.gpkg"):
        assert unused in text.partition("format = 1")[0]


def test_layers_of_one_file_and_a_census_to_join(town):
    blocks, sites = gl.read_layer(town / "people.csv"), gl.read_layer(town / "sites.gpkg")
    keep(town)
    (town / "my data").mkdir()
    blocks[["block", "geometry"]].to_file(town / "my data" / "città.gpkg", layer="manzanas")
    sites.to_file(town / "my data" / "città.gpkg", layer='candidate "plots"')
    census = {"Código": blocks["block"], "Población 2010": 5000, "Población 2020": blocks["people"]}
    pd.DataFrame(census)[:-2].to_excel(town / "censo.xlsx", index=False)
    study, plan, _ = started(town.folder)
    assert study["candidates"]["layer"] == 'candidate "plots"'
    assert plan.allocation["weight"].tolist() == [*blocks["people"][:-2], 0, 0]


def test_tiles_of_people_and_a_known_land_cover(town):
    keep(town)
    cover = np.where(np.arange(20) == 10, 80, 30) * np.ones((10, 1))
    rasters = {"pop_1.tif": (0, np.ones((10, 10))), "pop_2.tif": (1000, np.ones((10, 10)))}
    for name, (east, values) in (rasters | {"LandCover.tif": (0, cover)}).items():
        grid = {"width": values.shape[1], "height": 10, "crs": CRS}
        grid["transform"] = from_origin(X + east, Y, 100, 100)
        with rasterio.open(town / name, "w", count=1, dtype="uint8", **grid) as file:
            file.write(values.astype("uint8"), 1)
    study, plan, _ = started(town.folder)
    assert (study["demand"]["path"], plan.allocation["weight"].sum()) == ("pop_*.tif", 200)
    assert study["terrain"]["speeds"] == {"30": 4, "80": 0}


def test_it_overwrites_nothing_and_passes_over_results(town):
    gl.read_layer(town / "wards.gpkg").dissolve()[["geometry"]].to_file(town / "comune.geojson")
    keep(town, "people.csv", "comune.geojson")
    first, _, text = started(town.folder)
    assert first["suitability"]["area"] == {"path": "comune.geojson"}
    gl.run_study(town.file, town.out)
    result = geoloc("init", town.folder)
    assert (result.exit_code, town.file.read_text("utf-8")) == (2, text)
    assert geoloc("init", town.folder, "--name", "b.toml").exit_code == 0
    assert tomllib.loads((town / "b.toml").read_text("utf-8")) == first


def test_with_no_demand_it_says_what_it_saw(town):
    keep(town, "roads.gpkg")
    (town / "villages.csv").write_text("x,y,people\n500100,5000100,4\n")
    result = geoloc("init", town.folder)
    assert result.exit_code == 2 and not town.file.exists()
    assert "roads.gpkg (lines)" in result.stderr and "crs" in result.stderr


@pytest.mark.parametrize(
    ("columns", "weight"),
    [
        ({"pop_density": 900, "POP_MALE": 4, "TOTPOP": 9, "jobs": 70}, "TOTPOP"),
        ({"pop2020": 4, "pop2010": 5, "pop_id": 99}, "pop2020"),
        ({"Einwohner": 3, "poplar": 8}, "Einwohner"),
        ({"population": "12", "people_said": "many"}, "population"),
        ({"popup": 3, "households": 2}, "households"),
    ],
)
def test_the_likeliest_weight(columns, weight):
    assert counts_in(pd.DataFrame(columns, index=[0]))[0][1] == weight


def test_any_text_comes_back_as_it_was_written(tmp_path):
    rng, signs = (
        np.random.default_rng(0),
        [*"a\"\\'\n\t#=[]{} é\x7f\u2028", "path = ", ".shp", "u0041"],
    )
    for _ in range(200):
        text = "".join(rng.choice(signs, 8))
        study = {"name": text, "demand": {"path": text, "fill": {text: text}}}
        (tmp_path / "study.toml").write_text(study_text(study, text), "utf-8")
        read = read_study(tmp_path).study
        assert (read.name, read.demand.path, read.demand.fill) == (text, text, {text: text})
