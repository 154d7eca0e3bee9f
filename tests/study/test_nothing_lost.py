"""Whatever befalls ``geoloc run``, the inputs, the earlier outputs and the solve survive."""

import errno
import os
import signal
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import pytest

import geoloc as gl
from tests.study.town import GIVEN, MODEL, WHOLE

OTHER = WHOLE.replace("p = 2", "p = 3")
posix = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")

# Each stage is run in a fork that sends itself a signal on reaching a function.
_KILLER = """
import os, pkgutil, sys, tempfile, time
import geoloc as gl
from geoloc.cli import main

def die(*arguments, **options):
    os.kill(os.getpid(), int(number))
    time.sleep(30)

gl.run_study(sys.argv[2], cache=False)  # loads the libraries once
for line in sys.stdin:
    name, number = line.split()
    if not (child := os.fork()):
        os.environ["GEOLOC_CACHE"] = tempfile.mkdtemp(dir=os.path.dirname(sys.argv[2]))
        home, _, attribute = name.rpartition(".")
        setattr(pkgutil.resolve_name(home), attribute, die)
        os.dup2(2, 1)
        main()
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
sys.exit()
"""
BEFORE_THE_PLAN = [
    "geoloc.study.inputs.read_layer",
    "geoloc.study.stages.land.overlay",
    "geoloc.study.cache._seal",
    "geoloc.network.Network.costs",
    "geoloc.solvers.solve",
]
AFTER_THE_PLAN = [
    "geoloc.study.analyses.explore",
    "geoloc.suitability.Surface.to_tif",
    "geoloc.present.outputs.report_html",
    "geoloc.present.publish._swap",
]


@posix
def test_killed_or_interrupted_at_each_stage(town):
    assert town.command("run", WHOLE).exit_code == 0
    earlier = town.outputs()
    town.study(OTHER + "[outages]\n")
    expected = gl.run_study(town.file).plan.selected
    process = town.start(before=_KILLER, stdin=-1, env=os.environ | {"GEOLOC_THREADS": "1"})
    try:
        for number, code, step in ((signal.SIGKILL, -9, 1), (signal.SIGINT, 130, 4)):
            for stage in (BEFORE_THE_PLAN + AFTER_THE_PLAN)[::step]:
                print(stage, int(number), file=process.stdin, flush=True)
                assert int(process.stdout.readline()) == code, stage
                assert town.outputs() == earlier, stage
                rescued = list(town.out.glob("rescued-plan-*.gpkg"))
                assert len(rescued) == (stage in AFTER_THE_PLAN), stage
                for file in rescued:
                    assert gl.read_plan(file).selected == expected
                    file.unlink()
    finally:
        said = process.communicate(timeout=60)[1]
    assert "Traceback" not in said
    assert said.count("Stopped. The plan is saved in") == 1
    assert town.command("run").exit_code == 0
    assert town.summary["selected"] == expected
    assert {file.name for file in town.out.iterdir()} == set(earlier)


def test_a_full_disk(town, monkeypatch):
    assert town.command("run", WHOLE).exit_code == 0
    earlier, write = town.outputs(), Path.write_text

    def full(path, *arguments, **options):
        if town.out in path.parents:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(path, *arguments, **options)

    monkeypatch.setattr(Path, "write_text", full)
    result = town.command("run", OTHER)
    assert (result.exit_code, town.outputs()) == (2, earlier)
    spare = Path(result.stderr.rpartition("saved in ")[2].strip())
    assert len(gl.read_plan(spare / "plan.gpkg").selected) == 3


def test_the_output_is_open_in_qgis(town):
    assert town.command("run", WHOLE).exit_code == 0
    with closing(sqlite3.connect(town.out / "plan.gpkg")) as database:
        database.execute("PRAGMA journal_mode = WAL").fetchall()
        database.execute("SELECT count(*) FROM candidates").fetchall()
        result = town.command("run", OTHER)
    assert result.exit_code == 2
    assert "QGIS" in result.stderr
    assert len(gl.read_plan(town.out / "plan.gpkg").selected) == len(town.summary["selected"]) == 2
    assert len(gl.read_plan(next(town.out.glob("run-*/plan.gpkg"))).selected) == 3


def test_a_layer_added_to_the_output_survives_and_can_be_an_input(town):
    assert town.command("run", WHOLE).exit_code == 0
    own = gpd.read_file(town / "sites.gpkg")
    own.to_file(town.out / "plan.gpkg", layer="my_sites")
    study = GIVEN.replace('"sites.gpkg"', '"out/plan.gpkg"\nlayer = "my_sites"') + MODEL
    assert town.command("run", study).exit_code == 0
    assert gpd.read_file(town.out / "plan.gpkg", layer="my_sites").equals(own)


@pytest.mark.parametrize(
    ("source", "name"), [("roads.gpkg", "plan.gpkg"), ("heights.tif", "suitability.tif")]
)
@pytest.mark.parametrize("linked", [False, pytest.param(True, marks=posix)])
def test_an_input_with_an_outputs_name_is_refused(town, source, name, linked):
    content = (town / source).rename(town / name).read_bytes()
    if linked:
        (town / source).symlink_to(name)
    result = town.command("run", WHOLE if linked else WHOLE.replace(source, name), "-o", town / ".")
    assert result.exit_code == 2
    assert "is an input" in result.stderr
    assert "Choosing" not in result.stderr
    assert (town / name).read_bytes() == content


def test_a_result_layer_is_not_overwritten_while_it_is_an_input(town):
    assert town.command("run", GIVEN + MODEL).exit_code == 0
    earlier = town.outputs()
    built = "[existing]\npath = 'out/plan.gpkg'\nlayer = 'selected_sites'\nid = 'site_id'\n"
    assert town.command("run", GIVEN + built + MODEL).exit_code == 2
    assert town.command("run", None, "--out", town / "next").exit_code == 0
    assert town.outputs() == earlier
    assert len(gl.read_plan(town / "next/plan.gpkg").sites) == 4


def test_outputs_can_lie_among_the_inputs(town):
    town.study(WHOLE)
    inputs = {file: file.read_bytes() for file in town.folder.iterdir()}
    for _ in range(2):
        assert town.command("run", None, "--out", town.folder).exit_code == 0
    assert all(file.read_bytes() == content for file, content in inputs.items())


def test_two_runs_into_one_folder_do_not_mix_and_each_is_repeatable(town):
    search = WHOLE.replace("p = 2", "p = {}\nseed = 7\nmethod = { name = 'pso', generations = 2 }")
    # Both wait until the other has its plan, so that they write at the same time.
    meet = f"""
import pathlib, os, time
from geoloc.study import analyses
def meet(*arguments):
    folder = pathlib.Path({str(town.folder)!r})
    (folder / f"ready{{os.getpid()}}").touch()
    end = time.time() + 60
    while len(list(folder.glob("ready*"))) < 2 and time.time() < end:
        time.sleep(0.01)
    return {{}}
analyses.explore = meet
"""
    runs, plans = {}, {}
    for p in (2, 3):
        town.file = town / f"{p}.toml"
        town.study(f"name = 'Study of {p}'\n" + search.replace("{}", str(p)))
        environment = os.environ | {"PYTHONHASHSEED": str(p), "GEOLOC_THREADS": str(p - 1)}
        runs[p] = town.start("--no-cache", before=meet, env=environment)
        plans[p] = gl.run_study(town.file).plan
    for p, process in runs.items():
        shown, said = process.communicate(timeout=240)
        assert process.returncode == 0, said
        assert f"{plans[p].value:,.10g}" in shown
    p = len(town.summary["selected"])
    assert gl.read_plan(town.out / "plan.gpkg").selected == plans[p].selected
    assert town.summary["selected"] == plans[p].selected
    assert f"Study of {p}" in (town.out / "report.html").read_text(encoding="utf-8")
    assert {file.name for file in town.out.iterdir()} == set(town.outputs())
