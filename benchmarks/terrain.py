"""Travel over ground against scikit-image, two whole countries, and the price of turn rules."""

import json
import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable, Iterable
from pathlib import Path

import geopandas as gpd
import numpy as np
import rasterio
import shapely
from affine import Affine
from scipy import ndimage
from scipy.spatial import Delaunay
from skimage.graph import MCP_Geometric

import geoloc as gl
from benchmarks.harness import DATA, Row, best_of, timed

CRS, WEST, NORTH = 32633, 250_000, 1_500_000
SPEEDS = {1: 5, 2: 4, 3: 3, 4: 2, 5: 1.5, 6: 0}
SIDE, CANDIDATES = 5_000, 5_000
COUNTRY = f"""
demand.path = "people.tif"
existing.path = "hospitals.gpkg"
candidates.path = "sites.gpkg"
network = {{ path = "roads.gpkg", mode = "drive", speed = "km/h" }}
model = {{ objective = {{ name = "coverage", radius = 60 }}, p = 50, gap = 0.01, time_limit = 120 }}

[terrain]
land_cover = "cover.tif"
elevation = "heights.tif"
barriers = "rivers.gpkg"
speeds = {{ {", ".join(f"{kind} = {speed}" for kind, speed in SPEEDS.items())} }}
"""


def write(path: Path, values: np.ndarray) -> Path:
    grid = {"crs": CRS, "transform": Affine(100, 0, WEST, 0, -100, NORTH), "tiled": True}
    with rasterio.open(path, "w", "GTiff", *values.shape, 1, dtype=values.dtype, **grid) as file:
        file.write(values, 1)
    return path


def field(rng: np.random.Generator, side: int, patch: int) -> np.ndarray:
    """Smooth noise, with patches of about so many cells."""
    return ndimage.zoom(rng.normal(size=(side // patch,) * 2).astype("float32"), patch, order=1)


def places(cells: np.ndarray) -> np.ndarray:
    return (cells[:, ::-1] + 0.5) * [100, -100] + [WEST, NORTH]


def surface() -> Iterable[Row]:
    """Each side has its speeds on its grid before its clock starts, and uses one core."""
    for side, runs in ((1_000, 5), (4_000, 2)):
        cover = 1 + np.digitize(field(np.random.default_rng(0), side, 10), [-0.6, -0.2, 0.2, 0.6])
        paces = np.array([np.inf, *(6 / SPEEDS[kind] for kind in range(1, 6))])[cover]
        middle = np.array([[side // 2, side // 2]])
        site = gpd.GeoSeries(shapely.points(places(middle)), crs=CRS)
        with tempfile.TemporaryDirectory() as folder:
            path = write(Path(folder, "cover.tif"), cover.astype("uint8"))
            gl.Terrain(path, speeds=SPEEDS, cell_size=2000).travel_time(site)
            terrain, reading = timed(lambda p=path: gl.Terrain(p, speeds=SPEEDS, neighbours=8))
            tracemalloc.start()
            gl.Terrain(path, speeds=SPEEDS, neighbours=8).travel_time(site)
            size = tracemalloc.get_traced_memory()[1] / side**2
            tracemalloc.stop()
        ours, seconds = best_of(runs, lambda t=terrain, s=site: t.travel_time(s))
        theirs, slow = best_of(runs, lambda p=paces, m=middle: MCP_Geometric(p).find_costs(m)[0])
        same = np.allclose(ours, theirs, rtol=1e-6)
        yield Row(
            f"Travel-time surface, {side**2:,} cells, 8 neighbours",
            "4 times scikit-image's `MCP_Geometric`, 40 bytes a cell",
            f"{slow / seconds:.1f} times ({seconds:.2f} s against {slow:.2f} s), "
            f"{'the same' if same else 'OTHER'} times, {size:.0f} bytes; reading the land cover "
            f"takes {reading:.2f} s more",
            same and slow >= 4 * seconds and size <= 40,
        )


def run(study: Path, folder: Path) -> tuple[float, float, dict]:
    """The seconds, the peak memory and the summary of ``geoloc run``, with an empty cache."""
    command = [sys.executable, "-m", "geoloc", "run", str(study), "--out", str(folder / "out")]
    with tempfile.TemporaryDirectory() as cache, (folder / "log").open("w") as log:
        settings = os.environ | {"GEOLOC_CACHE": cache}
        process = subprocess.Popen(command, env=settings, stdout=log, stderr=log)
        (_, status, usage), seconds = timed(lambda: os.wait4(process.pid, 0))
    process.returncode = status
    if status:
        raise RuntimeError((folder / "log").read_text())
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return seconds, peak, json.loads((folder / "out" / "summary.json").read_text())


def comoros() -> Iterable[Row]:
    with tempfile.TemporaryDirectory() as name:
        run(DATA / "comoros" / "study.toml", Path(name))  # compiles
        seconds, peak, summary = run(DATA / "comoros" / "study.toml", Path(name))
        people = gl.read_plan(Path(name, "out")).allocation["weight"].sum()
    yield Row(
        "`geoloc run` on the Comoros: a population raster, terrain and roads, to all outputs",
        "869,595 people, 0.1%, 60 s, 3 GB",
        f"{people:,.0f} people, {summary['gap']:.3%}, {seconds:.0f} s, {peak:.1f} GB",
        round(people) == 869_595 and summary["gap"] <= 0.001 and seconds <= 60 and peak <= 3,
    )


def write_country(folder: Path) -> int:
    """A made-up country of hills, lakes, rivers and roads between towns. Returns its rows."""
    rng = np.random.default_rng(0)
    cover = 1 + np.digitize(field(rng, SIDE, 20), [-0.6, -0.2, 0.2, 0.6]).astype("uint8")
    cover[field(rng, SIDE, 100) > 1.4] = 6
    write(folder / "cover.tif", cover)
    write(folder / "heights.tif", 300 * field(rng, SIDE, 100) + 30 * field(rng, SIDE, 10))
    towns = rng.integers(SIDE, size=(1_000, 2))
    villages = towns[rng.integers(len(towns), size=20_000)] + rng.normal(0, 80, (20_000, 2))
    homes = villages[rng.integers(len(villages), size=1_200_000)] + rng.normal(0, 4, (1_200_000, 2))
    people = np.zeros(cover.shape, "float32")
    np.add.at(people, tuple((homes % SIDE).astype(int).T), rng.gamma(2, 8, len(homes)))
    write(folder / "people.tif", people * (cover != 6))
    dry = (villages % SIDE)[cover[tuple((villages % SIDE).astype(int).T)] != 6]
    pairs = np.unique(np.sort(Delaunay(towns).simplices[:, :2]), axis=0)
    courses = [
        np.c_[np.arange(0, SIDE, 10), x + rng.normal(0, 6, 500).cumsum()] for x in towns[:12, 1]
    ]
    layers = {
        "roads": {
            "km/h": rng.choice([20, 40, 60], len(pairs)),
            "geometry": shapely.linestrings(places(towns)[pairs]),
        },
        "rivers": {"geometry": [shapely.LineString(places(course)) for course in courses]},
        "sites": {"geometry": shapely.points(places(dry[:CANDIDATES]))},
        "hospitals": {"geometry": shapely.points(places(towns[:60]))},
    }
    for name, columns in layers.items():
        gpd.GeoDataFrame(columns, crs=CRS).to_file(folder / f"{name}.gpkg")
    (folder / "study.toml").write_text(COUNTRY)
    return np.count_nonzero(people * (cover != 6))


def country() -> Iterable[Row]:
    with tempfile.TemporaryDirectory() as name:
        rows = write_country(Path(name))
        seconds, peak, summary = run(Path(name, "study.toml"), Path(name))
    stages = ", ".join(f"{k} {v:.0f}" for k, v in summary["seconds"].items() if v >= 1)
    yield Row(
        f"`geoloc run` on a generated country of {SIDE**2:,} cells, {rows:,} of them with people, "
        f"{CANDIDATES:,} candidates, roads, coverage within 60 minutes, p = 50",
        "under 8 GB",
        f"{peak:.1f} GB, {seconds:.0f} s ({stages}), proven to {summary['gap']:.2%}",
        peak < 8,
    )


def turns() -> Iterable[Row]:
    (file,) = (DATA / "las_palmas").glob("*.pbf")
    homes = gl.read_layer(file, tags={"building": True}).representative_point()
    sites, spent, costs = homes.sample(500, random_state=0), {}, {}
    for obeyed in (False, True):
        roads = gl.Network.from_file(file, turns=obeyed)
        costs[obeyed], spent[obeyed] = best_of(
            7, lambda r=roads: r.costs(homes, sites, cost="time")
        )
    longer = (costs[True] > costs[False] + 0.01).to_numpy().mean()
    yield Row(
        f"Turn restrictions on Las Palmas's driving matrix, {len(homes):,} × {len(sites)}",
        "under 1.5 times the time",
        f"{spent[True] / spent[False]:.2f} times ({spent[True]:.3f} s against "
        f"{spent[False]:.3f} s); {longer:.0%} of the trips are longer",
        spent[True] < 1.5 * spent[False],
    )


CASES: list[Callable[[], Iterable[Row]]] = [surface, comoros, country, turns]
