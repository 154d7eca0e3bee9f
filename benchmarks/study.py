"""The command line as a user meets it: each figure is a whole process, imports included."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from statistics import median

import pyogrio

from benchmarks.harness import DATA, Row, timed
from geoloc import copy_example

CITY = DATA / "porto_alegre"


def seconds(*arguments: object, cache: Path | None = None) -> float:
    """How long Python takes with these arguments."""
    command = [sys.executable, *map(str, arguments)]
    settings = os.environ | ({"GEOLOC_CACHE": str(cache)} if cache else {})
    return timed(lambda: subprocess.run(command, env=settings, check=True, capture_output=True))[1]


def run(study: Path, out: Path, *options: str) -> tuple[float, dict]:
    """The seconds and the summary of ``geoloc run``, with a cache beside the output folder."""
    cache = out.parent / "cache"
    spent = seconds("-m", "geoloc", "run", study, "--out", out, *options, cache=cache)
    return spent, json.loads((out / "summary.json").read_text())


def starting() -> Iterable[Row]:
    starts = {"`import geoloc`": ("-c", "import geoloc"), "`geoloc --help`": ("-m", "geoloc", "-h")}
    for work, arguments in starts.items():
        spent = median(seconds(*arguments) for _ in range(5))
        yield Row(work, "under 0.5 s", f"{spent:.2f} s", spent < 0.5)


def porto_alegre() -> Iterable[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder, study = Path(name), CITY / "study.toml"
        run(study, folder / "compiling", "--no-cache")
        spent, first = run(study, folder / "first")
        rows = pyogrio.read_info(folder / "first/plan.gpkg", layer="allocated_blocks")["features"]
        yield Row(
            "`geoloc run` on Porto Alegre, from raw layers to all outputs",
            "optimal, 1,227 rows, 20 s",
            f"{first['status']}, {rows:,} rows, {spent:.1f} s",
            first["status"] == "optimal" and rows == 1227 and spent <= 20,
        )

        # The copy names the same files, so only its [model] differs.
        for file in CITY.iterdir():
            (folder / file.name).symlink_to(file)
        (folder / "other.toml").write_text(study.read_text().replace("p = 6", "p = 8"))
        spent, second = run(folder / "other.toml", folder / "second")
        stages = ("suitability", "network", "candidates", "costs")
        cold, warm = (sum(one["seconds"][stage] for stage in stages) for one in (first, second))
        yield Row(
            "The same with p = 8, from the cache",
            "reuses the surface and the costs",
            f"{spent:.1f} s; those stages take {warm:.2f} s, against {cold:.1f} s",
            len(second["selected"]) == 8 and warm < cold / 4,
        )


def rerun() -> Iterable[Row]:
    with tempfile.TemporaryDirectory() as name:
        study = copy_example("coquimbo", name)
        text, out, spent = study.read_text("utf-8"), study.with_name("out"), []
        run(study, out)
        for p in (5, 6, 7, 9, 10, 11, 12):
            study.write_text(text.replace("p = 8", f"p = {p}"), "utf-8")
            spent.append(run(study, out)[0])
    measured = f"median {median(spent):.1f} s, from {min(spent):.1f} to {max(spent):.1f} s"
    yield Row(
        "A rerun of Coquimbo with another `p`, to all outputs; seven runs", "", measured, None
    )


def cluster() -> Iterable[Row]:
    from distributed import LocalCluster

    layout = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        tempfile.TemporaryDirectory() as name,
        LocalCluster(**layout, dashboard_address=None) as workers,
    ):
        study, out = CITY / "study.toml", Path(name, "out")
        here, local = run(study, out, "--no-cache")
        options = "--no-cache", "--scheduler", workers.scheduler_address
        run(study, out, *options)  # the workers load their libraries
        there, remote = run(study, out, *options)
    same = all(local[key] == remote[key] for key in ("selected", "value", "outputs"))
    yield Row(
        "That study with `--scheduler`, on two workers of the same machine",
        "the same plan and surface",
        f"{'the same' if same else 'different'}; {there:.1f} s, against {here:.1f} s without",
        same,
    )


CASES: list[Callable[[], Iterable[Row]]] = [starting, porto_alegre, rerun, cluster]
