"""The GeoPackage in real, headless QGIS. These tests skip without it."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geoloc as gl
from geoloc.present import Context, write_outputs
from geoloc.present.colours import EXISTING, NEW, UNSERVED
from geoloc.present.gis import write_plans
from tests.network.towns import points
from tests.present import questions, towns
from tests.terrain.ground import write_raster

STUDY = """
demand = {path = "demand.gpkg", weight = "population"}
candidates = %s
model = {objective = "total_cost", p = 3}
"""


@pytest.fixture(scope="module")
def qgis(tmp_path_factory):
    """Call a function of in_qgis.py. QGIS must log no warning."""
    python = shutil.which(os.environ.get("QGIS_PYTHON", "/usr/bin/python3"))
    if python is None:
        pytest.skip("QGIS is not installed")
    home = str(tmp_path_factory.mktemp("qgis"))
    settings = {"QT_QPA_PLATFORM": "offscreen", "QGIS_CUSTOM_CONFIG_PATH": home, "HOME": home}
    # GDAL and PROJ in this environment's wheels must not lend QGIS their data folders.
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("GDAL_", "PROJ_", "PYTHON"))}
    command = [python, "-B", Path(__file__).with_name("in_qgis.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=kept | settings, **pipes) as process:
        if not process.stdout.readline():
            assert process.wait() == 77, "QGIS is installed, but did not start"
            pytest.skip("QGIS is not installed")

        def call(action, **options):
            print(json.dumps([action, options], default=str), file=process.stdin, flush=True)
            reply = json.loads(process.stdout.readline())
            assert reply["complaints"] == []
            return reply["answer"]

        yield call


def test_the_project_opens_in_order_after_the_folder_has_moved(qgis, tmp_path):
    plan = towns.plain_plan()
    context = Context(name="A & B", surface=towns.surface_for(plan.demand), roads=towns.streets())
    write_outputs(plan, tmp_path / "here", context)
    path = (tmp_path / "here").rename(tmp_path / "über there") / "plan.gpkg"
    project = qgis("open_project", path=path)
    assert (project["title"], project["crs"]) == ("A & B", towns.CRS)
    names = [layer["name"] for layer in project["layers"]]
    assert (names[0], names[-1], len(names)) == ("selected_sites", "suitability_classes", 7)
    assert {"selected_sites", "allocated_blocks", "service_areas"} <= {*project["shown"]}
    for layer in project["layers"]:
        alone = qgis("open_layer", path=path, name=layer["name"])
        assert layer["valid"] and layer["renderer"] != "singleSymbol"
        assert layer["colours"] == alone["colours"] and None not in layer["colours"]
    assert qgis("open_layer", path=path, name="candidates")["status"] == "ValueMap"


@pytest.mark.parametrize("kind", ["polygons", "unreachable, integer ids", "hostile ids", "odd ids"])
def test_blocks_take_the_colour_of_their_site(qgis, kind, tmp_path):
    plan = towns.KINDS[kind]()
    plan.to_gpkg(tmp_path / "plan.gpkg")
    drawn = qgis("open_layer", path=tmp_path / "plan.gpkg", name="allocated_blocks")["colours"]
    pairs = set(zip(plan.allocation["site"], drawn, strict=True))
    colour = dict(pairs)
    assert len(pairs) == len(colour) == len(set(drawn))
    for site, shade in colour.items():
        assert shade in (NEW if site in plan.selected else [UNSERVED] if site is None else EXISTING)


@pytest.mark.parametrize(
    "kind",
    ["mixed shapes", "no geometry", "no costs", "no CRS", "degrees", "relocation", "nothing new"],
)
def test_unusual_plans_open(qgis, kind, tmp_path):
    towns.KINDS[kind]().to_gpkg(tmp_path / "plan.gpkg")
    layers = qgis("open_project", path=tmp_path / "plan.gpkg")["layers"]
    assert layers and all(one["valid"] and None not in one.get("colours", []) for one in layers)


@pytest.mark.parametrize("column", ["Name", None])
def test_hostile_names_are_labelled_as_they_are(qgis, column, tmp_path):
    towns.hostile_plan(column).to_gpkg(tmp_path / "plan.gpkg")
    sites = qgis("open_layer", path=tmp_path / "plan.gpkg", name="selected_sites")
    assert sorted(sites["labels"]) == sorted(towns.HOSTILE)
    assert sites["legend"] == [*(f"New: {x}" for x in towns.HOSTILE[3::-1]), "Existing site"]


def test_an_expression_in_a_name_is_not_run_by_the_legend(qgis, tmp_path):
    demand, sites, costs = towns.town()
    towns.plan_for(demand, sites.assign(name="[% 1+1 %]"), costs).to_gpkg(tmp_path / "plan.gpkg")
    for name in ("selected_sites", "allocated_blocks", "service_areas"):
        assert qgis("open_layer", path=tmp_path / "plan.gpkg", name=name)["legend"][0].endswith(
            "[% 1+1 %]"
        )


def test_no_label_covers_a_site(qgis, tmp_path):
    plan = towns.crowded_plan()
    plan.to_gpkg(tmp_path / "plan.gpkg")
    labels = qgis("open_layer", path=tmp_path / "plan.gpkg", name="selected_sites")["labels"]
    boxes = shapely.box(*np.array(list(labels.values())).T)
    assert not shapely.intersects(boxes[:, None], plan.sites.geometry.to_numpy()).any()
    assert len(labels.keys() & plan.selected) >= 10 and len(labels.keys() - plan.selected) > 20


def test_context_layers_and_tiles_take_their_places(qgis, tmp_path):
    url, path = "http://127.0.0.1:9/{z}/{x}/{y}.png?a=1&b=2", tmp_path / "plan.gpkg"
    questions.plan("market_share").to_gpkg(path, context=towns.surroundings(), tiles=url)
    project = qgis("open_project", path=path)
    *layers, tiles = project["layers"]
    assert tiles["valid"] and tiles["url"] == url
    assert all(one["valid"] and None not in one["colours"] for one in layers)
    order = ["competitors", "context_wards", "allocated_blocks", "context_water", "context_island"]
    assert [one["name"] for one in layers if one["name"] in order] == order


def test_the_parts_of_split_blocks_are_drawn(qgis, tmp_path):
    plan = towns.split_plan()
    plan.to_gpkg(tmp_path / "plan.gpkg")
    assert all(one["valid"] for one in qgis("open_project", path=tmp_path / "plan.gpkg")["layers"])
    drawn = qgis("open_layer", path=tmp_path / "plan.gpkg", name="flows")["colours"]
    split = plan.flows["demand"].duplicated(keep=False)
    assert split.any() and [colour is not None for colour in drawn] == split.tolist()


def test_each_plan_of_a_sweep_has_its_group(qgis, tmp_path):
    town = towns.town()
    plans = {name: towns.plan_for(*town, new=p) for p, name in enumerate(towns.HOSTILE[:3], 1)}
    write_plans(plans, pd.DataFrame({"p": [1, 2, 3]}), tmp_path / "sweep.gpkg")
    project = qgis("open_project", path=tmp_path / "sweep.gpkg")
    assert project["groups"] == list(plans)
    assert [x["rows"] for x in project["layers"] if x["name"] == "selected_sites"] == [3, 4, 5]
    assert all(one["valid"] and None not in one.get("colours", []) for one in project["layers"])


def test_a_file_that_qgis_has_open_is_not_replaced(qgis, tmp_path):
    first, second = towns.plain_plan(0), towns.plain_plan(1)
    write_outputs(first, tmp_path)
    assert qgis("hold", path=tmp_path / "plan.gpkg") == 10
    with pytest.raises(gl.InputError, match="open in QGIS"):
        write_outputs(second, tmp_path)
    qgis("release")
    assert gl.read_plan(tmp_path).value == first.value
    assert gl.read_plan(next(tmp_path.glob("run-*"))).value == second.value


def test_candidates_edited_in_qgis_are_the_input_of_the_next_run(qgis, tmp_path):
    demand, sites, _ = towns.town()
    demand.to_file(tmp_path / "demand.gpkg")
    sites.rename_axis("plot").to_file(tmp_path / "sites.gpkg")
    study, out = tmp_path / "study.toml", tmp_path / "out"
    study.write_text(STUDY % '{path = "sites.gpkg", id = "plot"}')
    banned, deleted, moved = gl.run_study(study, out).plan.selected
    corner, middle = towns.CORNER.tolist(), (towns.CORNER + 2500).tolist()
    edits = {"move": {moved: middle}, "delete": deleted, "status": {banned: "forbidden"}}
    qgis("edit_candidates", path=out / "plan.gpkg", add=corner, **edits)

    study.write_text(STUDY % '{path = "out/plan.gpkg", layer = "candidates"}')
    for _ in range(2):
        plan = gl.run_study(study, out).plan
        places = plan.candidates.get_coordinates()
        [added] = set(places.index) - set(sites.index)
        assert added in plan.selected and banned not in plan.selected
        assert deleted not in places.index
        assert places.loc[[added, moved]].to_numpy().tolist() == [corner, middle]
        layer = gpd.read_file(out / "plan.gpkg", layer="candidates").set_index("site_id")
        assert layer["status"].dropna().to_dict() == {banned: "forbidden", added: "required"}
        assert {*layer.index[layer["selected"].astype(bool)]} == {*plan.selected}
    assert all(one["valid"] for one in qgis("open_project", path=out / "plan.gpkg")["layers"])


def test_travel_and_raster_demand_are_styled(qgis, tmp_path):
    people = np.random.default_rng(0).poisson(3, (12, 12))
    write_raster(tmp_path / "people.tif", people)
    points((150, 150), (1050, 950), (650, 250)).assign(n=range(3)).to_file(tmp_path / "sites.gpkg")
    (tmp_path / "study.toml").write_text(
        'demand.path = "people.tif"\nterrain.isochrones = [4, 7.5]\n'
        'candidates = {path = "sites.gpkg", where = "n > 0"}\n'
        'existing = {path = "sites.gpkg", where = "n = 0"}\n'
        'model = {objective = "total_cost", p = 1}'
    )
    gl.run_study(tmp_path, tmp_path / "here")
    project = qgis("open_project", path=(tmp_path / "here").rename(tmp_path / "ö") / "plan.gpkg")
    layers = {layer["name"]: layer for layer in project["layers"]}
    assert all(one["valid"] and None not in one.get("colours", []) for one in layers.values())
    assert "demand" in project["shown"] and "allocated_blocks" not in project["shown"]
    assert len(set(layers["isochrones"]["colours"])) == len(set(layers["routes"]["colours"])) == 2
    for name in ("travel_time", "travel_time_today"):
        assert layers[name]["legend"] == ["Up to 4 min", "4 to 7.5 min", "Over 7.5 min"]
        first, limit, second, last = layers[name]["shades"]
        assert first == limit != second != last


def test_phases_the_build_order_and_outages_open_styled(qgis, tmp_path):
    plan = gl.phases(towns.plain_plan().problem, gl.TotalCost(), p=[1, 3]).plans[-1]
    plan.to_gpkg(path := tmp_path / "plan.gpkg", build_order=True, outages=True)
    layers = {layer["name"]: layer for layer in qgis("open_project", path=path)["layers"]}
    assert all(layer["valid"] for layer in layers.values()) and "phases" in layers
    assert None not in layers["build_order"]["colours"] + layers["outages"]["colours"]
    assert layers["selected_sites"]["legend"][:2] == ["Phase 1", "Phase 2"]
    areas = [colour for colour in layers["service_areas"]["colours"] if colour not in EXISTING]
    assert sorted(map(areas.count, set(areas))) == [1, 2]
