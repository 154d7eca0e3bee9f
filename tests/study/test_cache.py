"""A rerun reuses what has not changed, and nothing else."""

import os

import geopandas as gpd
import pandas as pd
import pytest

import geoloc as gl
from geoloc.study.stages import land
from tests.study.town import DEMAND, GIVEN, MODEL, WHOLE, write_heights

pytestmark = pytest.mark.usefixtures("cache")
ALL = {"surface", "roads", "candidates", "costs"}


def assert_as_if_fresh(result, town):
    fresh = gl.run_study(town.file, cache=False)
    assert not fresh.reused
    pd.testing.assert_frame_equal(result.plan.candidates, fresh.plan.candidates)
    pd.testing.assert_frame_equal(result.plan.problem.costs, fresh.plan.problem.costs)
    assert (result.plan.selected, result.plan.value) == (fresh.plan.selected, fresh.plan.value)
    assert sorted(result.warnings) == sorted(fresh.warnings)


def test_a_new_model_reads_no_roads_and_scores_no_land(town, monkeypatch):
    study = WHOLE.replace('mode = "walk"', 'cost = "time"')  # assumed speeds give a warning
    assert not gl.run_study(town.study(study)).reused
    with monkeypatch.context() as patch:
        patch.delattr(gl.Network, "from_file")
        patch.delattr(land, "overlay")
        result = gl.run_study(town.study(study.replace("p = 2", "p = 3")), town.out)
    assert set(result.reused) == ALL
    assert result.warnings
    assert_as_if_fresh(result, town)


@pytest.mark.parametrize(
    ("old", "new", "kept"),
    [
        ("people = 3", "people = 1", {"roads"}),
        ("radius = 300", "radius = 200", {"roads"}),
        ("cell_size = 25", "cell_size = 20", {"roads"}),
        ("count = 20", "count = 15", {"roads", "surface"}),
        ('mode = "walk"', 'mode = "walk"\ncost = "time"', ALL - {"costs"}),
        ('mode = "walk"', 'mode = "bike"', {"surface"}),
        ('weight = "people"', 'weight = "children"', ALL),
        ("[network]", "where = \"site = 'old1'\"\n[network]", ALL - {"costs"}),
        ("[demand]", "crs = 32632\n[demand]", {"roads"}),
    ],
)
def test_a_changed_setting(town, old, new, kept):
    gl.run_study(town.study(WHOLE))
    result = gl.run_study(town.study(WHOLE.replace(old, new)))
    assert set(result.reused) == kept
    assert_as_if_fresh(result, town)


ZONES = 'path = "wards.gpkg"\nid = "ward"\nweight = "adults"\nsplit = 200\n'


@pytest.mark.parametrize(
    ("old", "new", "kept"),
    [
        ("p = 2", "p = 3", True),
        ('weight = "adults"', 'weight = "twice"\ncompute.twice = "2 * adults"', True),
        ("split = 200", "split = 300", False),
        ("split = 200", 'split = 200\nsplit_by = "area"', False),
        ("split = 200", "split = 200\nwhere = \"ward = 'W'\"", False),
    ],
)
def test_the_cells_of_split_zones(town, old, new, kept):
    study = GIVEN.replace(DEMAND, f"[demand]\n{ZONES}") + MODEL
    gl.run_study(town.study(study))
    result = gl.run_study(town.study(study.replace(old, new)))
    assert ("cells" in result.reused) == kept
    fresh = gl.run_study(town.file, cache=False)
    pd.testing.assert_frame_equal(result.plan.demand, fresh.plan.demand)


def test_stored_warnings_count_the_people_of_this_run(town):
    study = GIVEN + "max_snap = 30\n" + MODEL
    for weight in ("people", "children", "people"):
        result = gl.run_study(town.study(study.replace('"people"', f'"{weight}"')))
        assert any("30 m" in text for text in result.warnings)
        assert_as_if_fresh(result, town)


def fewer_roads(path):
    gpd.read_file(path).iloc[::2].to_file(path)


def other_people(path):
    path.write_text(path.read_text().replace("000,171,", "000,971,"))


@pytest.mark.parametrize(
    ("name", "change", "stale"),
    [
        ("roads.gpkg", fewer_roads, "costs"),
        ("people.csv", other_people, "surface"),
        ("heights.tif", lambda path: write_heights(path, 0.05), "surface"),
    ],
)
def test_changed_content_under_the_same_date(town, name, change, stale):
    gl.run_study(town.study(WHOLE))
    stamp = (town / name).stat()
    change(town / name)
    os.utime(town / name, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    result = gl.run_study(town.file)
    assert stale not in result.reused
    assert_as_if_fresh(result, town)


def test_an_input_that_changes_during_the_run_is_not_stored(town, monkeypatch):
    original, criterion = (town / "heights.tif").read_bytes(), land.criterion

    def meddle(*arguments):
        write_heights(town / "heights.tif", 0.05)
        return criterion(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(land, "criterion", meddle)
        gl.run_study(town.study(WHOLE))
    (town / "heights.tif").write_bytes(original)
    assert_as_if_fresh(gl.run_study(town.file), town)


def flip(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


@pytest.mark.parametrize("damage", [flip, os.remove, lambda file: os.truncate(file, 10)])
@pytest.mark.parametrize("record", [True, False])
def test_damage_is_noticed_and_mended(town, cache, damage, record):
    gl.run_study(town.study(WHOLE))
    for entry in cache.iterdir():
        files = [file for file in entry.iterdir() if (file.name == "record.json") == record]
        damage(max(files, key=os.path.getsize))
    result = gl.run_study(town.file)
    assert not result.reused
    assert_as_if_fresh(result, town)
    assert set(gl.run_study(town.file).reused) == ALL


def test_a_cache_that_cannot_be_written_stops_nothing(town, monkeypatch):
    monkeypatch.setenv("GEOLOC_CACHE", str(town / "people.csv" / "cache"))
    assert town.command("run", WHOLE).exit_code == 0


def test_old_entries_make_room(town, cache, monkeypatch):
    gl.run_study(town.study(WHOLE))
    size = sum(file.stat().st_size for file in cache.glob("*/*"))
    monkeypatch.setenv("GEOLOC_CACHE_GB", str(1.05 * size / 1e9))
    gl.run_study(town.study(WHOLE.replace("people = 3", "people = 1")))
    assert sum(file.stat().st_size for file in cache.glob("*/*")) < 1.1 * size
    assert set(gl.run_study(town.file).reused) == ALL
