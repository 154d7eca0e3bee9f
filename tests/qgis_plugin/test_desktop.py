"""The plugin among a project's own layers."""

import json
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import psutil
import pytest
import rasterio.shutil

import geoloc as gl
from tests.present.towns import HOSTILE
from tests.study.town import CRS, DEMAND, EXISTING, GIVEN, MODEL, SITES, X, Y, points

RECORD = Path(__file__).with_name("interface.json")


@pytest.fixture
def given(desktop, town):
    """An empty project with the town's demand and candidates, and a question about them."""
    desktop("clear")
    layers = {"DEMAND": desktop("add_table", town / "people.csv", "people")}
    layers["CANDIDATES"] = desktop("add", town / "sites.gpkg", "sites")
    return layers | {"WEIGHT": "people", "COUNT": 2, "COST": 1, "OUTPUT": town.out}


def planned(desktop, **values):
    outputs = desktop("run", "choose_sites", **values)
    assert outputs["ok"], outputs["log"]
    return gl.read_plan(outputs["GEOPACKAGE"]), outputs


def test_selections_filters_and_unsaved_edits(desktop, town, given):
    people, sites = gl.read_layer(town / "people.csv"), gl.read_layer(town / "sites.gpkg")
    people.to_file(town / "people.gpkg", layer_options={"FID": "OBJECTID"})
    demand = desktop("add", town / "people.gpkg", "people", only="side = 'west'")
    village = people.geometry.iloc[-1]
    changes = {"new": [(village.wkt, {"people": 900, "side": "west"})], "delete": "block = '000'"}
    desktop(
        "edit",
        demand,
        **changes,
        put=[("block = '001'", "people", 1000)],
        virtual={"w": "2 * people"},
    )
    some = {"selected": desktop("add", town / "sites.gpkg", "some", select="kind <> 'x'")}
    before = (town / "people.gpkg").read_bytes()
    plan, _ = planned(desktop, **given | {"DEMAND": demand, "WEIGHT": "w", "CANDIDATES": some})

    rows, weight = people.iloc[[*range(1, 18), -1]], people["people"].tolist()
    weight = [2 * count for count in (1000, *weight[2:18], 900)]
    sites = sites.set_axis(range(1, 10))[sites["kind"].to_numpy() != "x"]  # QGIS's feature ids
    costs = gl.straight_costs(rows, sites)
    expected = gl.solve(gl.Problem(costs, weight=weight), gl.TotalCost(), p=2)
    assert (plan.selected, plan.value) == (expected.selected, pytest.approx(expected.value))
    assert "new_1" in plan.demand.index and (town / "people.gpkg").read_bytes() == before
    desktop("clear")


@pytest.mark.parametrize("name", [HOSTILE[0], 'a"; touch x; "$(id)\\n[% 1 %]\nمدرسه.shp', "NUL"])
def test_a_memory_layer_and_its_names_stay_data(desktop, town, given, name):
    kinds = (
        "field=name:string&field=day:date&field=fid:integer&field=tags:string[]&field=geom:double"
    )
    row = {"name": name, "day": "2024-02-29", "fid": 7, "tags": ["a", "b"]}
    square = (
        f"POLYGON Z(({X} {Y} 1, {X + 90} {Y + 90} 1, {X + 90} {Y} 1, {X} {Y + 90} 1, {X} {Y} 1))"
    )
    plots = desktop("add_memory", name, f"PolygonZ?crs=EPSG:{CRS}&{kinds}", [(square, row)])
    plan, outputs = planned(desktop, **given | {"CANDIDATES": plots, "COUNT": 1, "NAME": name})
    assert plan.candidates[["name", "fid"]].to_numpy().tolist() == [[name, 7]]
    assert json.loads((town.out / "summary.json").read_text())["name"] == name
    assert "were repaired" in outputs["log"] and "[% 1" not in next(iter(desktop("groups")))
    assert gl.run_study(outputs["STUDY_FILE"]).plan.value == plan.value


@pytest.mark.parametrize(
    ("values", "model"),
    [
        ({"OBJECTIVE": 1, "LIMIT": 300}, 'objective = { name = "coverage", radius = 300 }\np = 2'),
        (
            {"OBJECTIVE": 2, "LIMIT": 300, "SHARE": 80},
            'objective = "site_count"\nrules = [{ name = "within", radius = 300, share = 0.8 }]',
        ),
        (
            {"OBJECTIVE": 3, "RELOCATE": 1},
            'objective = "max_cost"\np = 2\nrules = [{ name = "relocate", count = 1 }]',
        ),
        (
            {"OBJECTIVE": 4, "MIN_LOAD": 1000},
            'objective = "kolm_pollak"\np = 2\nrules = [{ name = "min_load", value = 1000 }]',
        ),
        (
            {"OBJECTIVE": 5, "LIMIT": 600, "CAPACITY": 700, "ALLOCATION_RULE": 2},
            'objective = { name = "attendance", radius = 600 }\np = 2\nallocation = "split"\n'
            'rules = [{ name = "capacity", column = 700 }]',
        ),
        (
            {"OBJECTIVE": 6},
            'objective = "market_share"\np = 2\n[competitors]\npath = "rivals.gpkg"',
        ),
    ],
    ids=["coverage", "site_count", "max_cost", "kolm_pollak", "attendance", "market_share"],
)
def test_each_objective_is_that_of_a_study(desktop, town, given, values, model):
    given |= {"EXISTING": town / "clinics.gpkg", "CANDIDATES_ID": "site", "LOAD": False}
    given |= {"COMPETITORS": town / "rivals.gpkg" if "competitors" in model else None}
    plan, _ = planned(desktop, **given | values)
    expected = gl.run_study(town.study(f"{DEMAND}{SITES}{EXISTING}[model]\n{model}")).plan
    assert (plan.selected, plan.value) == (expected.selected, pytest.approx(expected.value))


def test_results_load_styled_and_a_rerun_leaves_them_whole(desktop, town, given):
    given |= {"ROADS": town / "roads.gpkg", "COST": 0}
    _, first = planned(desktop, **given)
    assert first["shares"] == sorted(first["shares"]) and len(set(first["shares"])) > 4
    assert first["steps"][-2:] == ["Writing the outputs", "Loading resulting layers"]
    _, second = planned(desktop, **given | {"COUNT": {"is": "1 + 2"}})
    assert Path(second["OUTPUT"]) == town.out / "run-2" and "is on the map" in second["log"]
    assert not any(step.startswith("Measuring") for step in second["steps"])  # from the cache
    groups = desktop("groups")
    assert list(groups) == ["New sites (2)", "New sites"]
    for layers, outputs, count in zip(groups.values(), (second, first), (3, 2), strict=True):
        sites, link = layers["selected_sites"], Path(outputs["REPORT"]).as_uri()
        assert next(iter(layers)) == "selected_sites" and sites["labelled"]
        assert (sites["features"], sites["renderer"]) == (count, "categorizedSymbol")
        assert layers["travel_time"]["renderer"] == "singlebandpseudocolor"
        assert layers["allocated_blocks"]["shown"] and not layers["candidates"]["shown"]
        assert all(one["valid"] and one["links"] == [link] for one in layers.values())


def test_copies_of_the_same_features_have_the_same_bytes(desktop, town):
    """GDAL stamps the time on a file as it writes, which is no write if the clock stood still."""
    files = [shutil.copy(town / "sites.gpkg", town / f"{name}.gpkg") for name in "ab"]
    with closing(sqlite3.connect(files[1], isolation_level=None)) as database:
        database.execute("UPDATE gpkg_contents SET last_change = '2020-02-02T00:00:00.000Z'")
    for file in files:
        desktop("undate", file)
    assert files[0].read_bytes() == files[1].read_bytes()
    assert gpd.read_file(files[0]).equals(gpd.read_file(town / "sites.gpkg"))


def test_a_plans_own_candidates_can_be_marked_and_used_again(desktop, town, given):
    first, outputs = planned(desktop, **given | {"CANDIDATES": None, "CANDIDATE_COUNT": 30})
    layer = desktop("add", outputs["GEOPACKAGE"] + "|layername=candidates", "candidates")
    marks = [(f"site_id = '{first.selected[0]}'", "status", "forbidden")]
    desktop("edit", layer, put=marks, new=[(f"POINT({X} {Y})", {"status": "required"})])
    second, _ = planned(desktop, **given | {"CANDIDATES": layer})
    assert "N001" in second.selected and first.selected[0] not in second.selected
    desktop("clear")


def test_a_rerun_replaces_only_what_the_plugin_saved(desktop, town, given):
    given |= {"LOAD": False}
    planned(desktop, **given)
    assert Path(planned(desktop, **given | {"COUNT": 3})[1]["OUTPUT"]) == town.out
    assert not desktop("run", "choose_sites", **given | {"WITHIN": 1})["ok"]
    assert len(gl.run_study(town.out).plan.selected) == 3 == len(gl.read_plan(town.out).selected)
    (town.out / "study.toml").write_text("# mine")
    assert Path(planned(desktop, **given)[1]["OUTPUT"]) == town.out / "run-2"
    assert (town.out / "study.toml").read_text() == "# mine" and desktop("groups") == {}


def test_a_study_is_told_of_unsaved_edits(desktop, town, given):
    desktop("edit", given["CANDIDATES"], delete="site = 'A'")
    outputs = desktop("run", "run_study", STUDY=town.study(GIVEN + MODEL), OUTPUT=town.out)
    assert outputs["ok"] and "sites.gpkg has unsaved edits" in outputs["log"]
    desktop("clear")


def test_rasters_are_read_as_qgis_shows_them(desktop, town, given):
    with rasterio.open(town / "heights.tif") as file:
        heights, profile = file.read(1), file.profile
    heights[20, 20] = 12345
    with rasterio.open(town / "nowhere.tif", "w", **profile | {"crs": None}) as file:
        file.write(heights, 1)
    rasterio.shutil.copy(town / "nowhere.tif", town / "virtual.vrt", driver="VRT")
    surfaces = []
    for name in ("nowhere.tif", "virtual.vrt"):
        layer = desktop("add", town / name, "heights", crs=f"EPSG:{CRS}", nodata=12345)
        question = {"AREA": town / "wards.gpkg", "BEST_1": 4, "CELL_SIZE": 50, "OUTPUT": town.out}
        outputs = desktop("run", "suitability", LAYER_1=layer, **question)
        assert outputs["ok"], outputs["log"]
        with rasterio.open(outputs["SUITABILITY"]) as file:
            surfaces.append(file.read(1))
    inside = np.where(heights == 12345, np.nan, heights)[10:30, 10:30]
    expected = (inside - np.nanmin(inside)) / (np.nanmax(inside) - np.nanmin(inside))
    np.testing.assert_allclose(surfaces, [expected, expected], atol=1e-6)
    assert desktop("groups")["Suitability"]["suitability"]["renderer"] == "singlebandpseudocolor"


def test_a_raster_of_densities(desktop, town, given):
    with rasterio.open(town / "heights.tif") as file:
        profile = file.profile
    with rasterio.open(town / "density.tif", "w", **profile) as file:
        file.write(np.full((40, 40), 1000, "float32"), 1)
    given |= {"DEMAND": None, "WEIGHT": None, "DEMAND_RASTER": town / "density.tif"}
    given |= {"CANDIDATES": None, "CANDIDATE_COUNT": 20}
    assert "unit is “The population raster holds”" in desktop("run", "choose_sites", **given)["log"]
    plan, _ = planned(desktop, **given, DEMAND_UNIT=2)
    assert plan.allocation["weight"].sum() == pytest.approx(4 * 1000, rel=0.002)


def test_batch_mode(desktop, town, given):
    rows = [given | {"COUNT": count, "NAME": f"{count} sites"} for count in (1, 3)]
    outcome = desktop("batch", "choose_sites", rows)
    folders = town.out, town.out / "run-2"
    assert [len(gl.read_plan(folder).selected) for folder in folders] == [1, 3]
    assert outcome["faults"] == [] and list(desktop("groups")) == ["3 sites", "1 sites"]
    assert {str(folder / "report.html") for folder in folders} <= set(outcome["viewer"])


def test_a_model_chains_the_algorithms(desktop, town, given):
    land = {"AREA": given["DEMAND"], "LAYER_1": given["DEMAND"], "BEST_1": 2, "LOAD": False}
    land["CELL_SIZE"] = 12.5
    sites = given | {"CANDIDATES": None, "SURFACE": ["land", "SUITABILITY"], "LOAD": False}
    times = {"SITES": ["sites", "SITES"], "ROADS": town / "roads.gpkg", "OUTPUT": town / "times"}
    steps = {"land": ("geoloc:suitability", land), "sites": ("geoloc:choose_sites", sites)}
    steps["times"] = ("geoloc:travel_time", times)
    outcome = desktop("model", town / "chain.model3", steps)
    assert outcome["ok"] == "True", outcome["log"]
    timed = gpd.read_file(town / "times" / "travel_time.gpkg", layer="sites")
    assert timed["site_id"].tolist() == gl.read_plan(town.out).selected
    assert list(desktop("groups")) == ["Travel time"]
    # The surface was temporary, so the study has its own copy.
    study = (town.out / "study.toml").read_text()
    assert 'path = "study_inputs/suitability.tif"' in study and "cell_size = 12.5" in study


@pytest.mark.parametrize("how", ["run", "run_on_the_main_thread"])
def test_cancel_ends_the_child(desktop, town, given, how):
    rng = np.random.default_rng(0)
    points(rng.uniform(0, 9000, (2500, 2)), people=rng.integers(1, 99, 2500)).to_file(
        town / "all.gpkg"
    )
    hard = {"DEMAND": town / "all.gpkg", "CANDIDATES": town / "all.gpkg", "COUNT": 150}
    hard |= {"CAPACITY": 850, "TOLERANCE": 0, "TIME_LIMIT": 3000}
    when = {"cancel_at": "Choosing the sites"} if how == "run" else {}
    outputs = desktop(how, "choose_sites", **given | hard | when)
    assert not outputs["ok"] and "Cancelled." in outputs["log"]
    assert "Traceback" not in outputs["log"]
    mine = psutil.Process().children(recursive=True)
    assert [one for one in mine if "serve" in one.cmdline()] == []
    assert not town.out.exists()


@pytest.mark.parametrize(
    ("algorithm", "values", "words"),
    [
        ("choose_sites", {"DEMAND": None, "WEIGHT": None}, "Give “Demand: a layer” or"),
        ("choose_sites", {"OBJECTIVE": 1}, "needs “The limit"),
        ("choose_sites", {"LIMIT": 5}, "is not used here"),
        ("choose_sites", {"OBJECTIVE": 1, "LIMIT": 15, "COST": 0}, "is in minutes, which needs"),
        ("choose_sites", {"BUDGET": 5}, "needs “Price field"),
        ("choose_sites", {"COUNT": 10}, "(Here, p is “Number of new sites”.)"),
        ("choose_sites", {"WEIGHT": "side"}, "people.gpkg: weight (column 'side')"),
        ("choose_sites", {"SPEEDS": [1, "fast"], "COST": 0}, "'fast' where a number"),
        ("suitability", {"BEST_1": 6}, "is no raster, so it has no slope"),
        ("suitability", {"WEIGHT_2": 1}, "“Criterion 2: weight” needs “Criterion 2”"),
        ("suitability", {"COMPARISONS": [1, "x", 3]}, "names 'x', but the criteria are 1 (sites)"),
        ("suitability", {"COMPARISONS": [1, 1, 1], "WEIGHT_1": 2}, "but not both"),
        ("travel_time", {}, "Give “Roads: a line layer”, or tick"),
    ],
)
def test_mistakes_are_told_in_the_dialogs_words(desktop, given, algorithm, values, words):
    sites = given["CANDIDATES"]
    given |= {"LAYER_1": sites, "AREA": sites} if algorithm == "suitability" else {"SITES": sites}
    outputs = desktop("run", algorithm, **given | values)
    assert not outputs["ok"] and words in outputs["log"] and "Traceback" not in outputs["log"]


def test_an_empty_selection_and_a_missing_crs(desktop, town, given):
    outputs = desktop("run", "choose_sites", **given | {"DEMAND": {"selected": given["DEMAND"]}})
    assert "people has no features" in outputs["log"]
    lost = desktop("add", town / "sites.gpkg", "lost", crs="")
    assert "lost has no CRS" in desktop("run", "choose_sites", **given | {"EXISTING": lost})["log"]


@pytest.mark.skipif(sys.platform == "win32", reason="stands in for Python with a script")
@pytest.mark.parametrize(
    ("script", "words"),
    [
        (None, "could not be started"),
        ("echo 'python: No module named geoloc' >&2; exit 1", "geoloc is not installed in"),
        ("echo \"Error: No such command 'qgis'.\" >&2; exit 2", "too old for this plugin"),
        ('echo \'["hello", {"version": "0", "protocol": 0}]\'', "too old for this plugin"),
        ('echo \'["hello", {"version": "9", "protocol": 9}]\'; kill -9 $$', "run out of memory"),
    ],
)
def test_a_missing_or_old_geoloc(desktop, town, given, script, words):
    if script:
        (town / "python").write_text(f"#!/bin/sh\n{script}\n")
        (town / "python").chmod(0o755)
    desktop("set_python", town / "python")
    log = desktop("run", "choose_sites", **given)["log"]
    desktop("set_python", "")
    assert words in log and ("geoloc qgis install" in log or "memory" in words)


def test_qgis_keeps_its_libraries_to_itself(desktop, town, given, qgis):
    (town / "numpy.py").write_text("raise SystemExit('QGIS lent its numpy')")
    names = ("PYTHONPATH", "PYTHONHOME", "PROJ_LIB", "GDAL_DRIVER_PATH")
    desktop("set_environment", **dict.fromkeys(names, str(town.folder)))
    outputs = desktop("run", "choose_sites", **given)
    desktop("set_environment", **{name: qgis.settings.get(name, "") for name in names})
    assert outputs["ok"], outputs["log"]


def test_saved_models_and_scripts_keep_working(desktop):
    """Add to the record. Take nothing out of it, and move no option."""
    assert desktop("reload")
    assert desktop("interface") == json.loads(RECORD.read_text("utf-8"))


def test_enums_are_scoped_for_qt_6(desktop):
    assert desktop("unscoped_enums") == []
