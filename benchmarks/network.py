"""Travel costs against networkx and SciPy, and a region too large for a full matrix."""

import tempfile
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import geopandas as gpd
import networkx as nx
import numpy as np
import pyogrio
import shapely
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

import geoloc as gl
from benchmarks import porto_alegre
from benchmarks.harness import Row, best_of, peak_gb, timed

CRS, BLOCK, CORNER = 32633, 150, np.array([450_000, 5_000_000])
DEMAND, SITES, NODES, P, NEAREST = 1_000_000, 5_000, 500_000, 500, 30


def walking_matrix() -> Iterable[Row]:
    """The peers route between nodes only, so all three get points moved to their nearest junction.

    The peers' graphs are built before their clocks start. Ours joins the points on the clock.
    """
    warnings.simplefilter("ignore", gl.GeolocWarning)
    city = porto_alegre.problem()
    roads = gl.Network.from_file(porto_alegre.FOLDER / "roads.osm.pbf", mode="walk")
    graph = nx.DiGraph()
    for tail, head, length in sorted(roads.graph.edges(data="length"), key=lambda edge: -edge[2]):
        graph.add_edge(tail, head, weight=length)  # the shortest of parallel edges comes last
    nodes = list(graph)
    main = max(nx.strongly_connected_components(graph), key=len)
    usable = np.flatnonzero([node in main for node in nodes])
    xy = np.array([[roads.graph.nodes[node][axis] for axis in "xy"] for node in nodes])
    rows, columns = (
        usable[KDTree(xy[usable]).query(layer.to_crs(roads.crs).get_coordinates())[1]]
        for layer in (city.demand, city.sites)
    )
    demand, sites = (
        gpd.GeoDataFrame(geometry=shapely.points(xy[at]), crs=roads.crs) for at in (rows, columns)
    )
    links = nx.to_scipy_sparse_array(graph, nodes)

    def with_networkx() -> np.ndarray:
        found = (nx.single_source_dijkstra_path_length(graph, nodes[site]) for site in columns)
        return np.array([[lengths[nodes[row]] for row in rows] for lengths in found]).T

    ours, seconds = best_of(3, lambda: roads.costs(demand, sites))
    peers = {
        ("SciPy's Dijkstra", 2): best_of(3, lambda: dijkstra(links, indices=columns)[:, rows].T),
        ("networkx", 50): timed(with_networkx),
    }
    work = (
        f"Cost matrix, Porto Alegre on foot, {len(nodes):,} nodes, {len(rows):,} × {len(columns)}"
    )
    for (peer, factor), (theirs, slow) in peers.items():
        same = np.allclose(ours, theirs, rtol=0, atol=1e-3)
        yield Row(
            work,
            f"{factor} times {peer}",
            f"{slow / seconds:,.0f} times ({seconds:.3f} s against {slow:.2f} s), "
            f"{'the same' if same else 'OTHER'} costs",
            same and slow >= factor * seconds,
        )


def write_region(share: float, folder: Path) -> None:
    """A made-up region: an uneven street grid, and towns. It is as dense whatever its size."""
    rng, side = np.random.default_rng(0), int(np.ceil((share * NODES) ** 0.5))
    xy = (np.argwhere(np.ones((side, side))) + rng.uniform(-0.3, 0.3, (side**2, 2))) * BLOCK
    node = np.arange(side**2).reshape(side, side)
    across = np.column_stack([node[:-1].ravel(), node[1:].ravel()])
    along = np.column_stack([node[:, :-1].ravel(), node[:, 1:].ravel()])
    ends = np.vstack([across, along[rng.random(len(along)) < 0.5]])  # three streets at a junction
    towns = rng.uniform(0, side * BLOCK, (max(1, round(share * 400)), 2))

    def places(count: int) -> np.ndarray:
        spots = towns[rng.integers(len(towns), size=count)] + rng.normal(0, 1200, (count, 2))
        rural = rng.random(count) < 0.3
        spots[rural] = rng.uniform(0, side * BLOCK, (rural.sum(), 2))
        return shapely.points(spots % ((side - 1) * BLOCK) + CORNER)

    homes = places(round(share * DEMAND))
    layers = {
        "roads": {"geometry": shapely.linestrings(xy[ends] + CORNER)},
        "homes": {"people": rng.integers(1, 20, len(homes)), "geometry": homes},
        "sites": {"geometry": places(round(share * SITES))},
    }
    for name, columns in layers.items():
        gpd.GeoDataFrame(columns, crs=CRS).to_parquet(folder / f"{name}.parquet")


def run_region(share: float, folder: Path) -> tuple[dict[str, float], float, float]:
    """From the files to the GeoPackage: the seconds by stage, the peak memory and the gap."""
    seconds = {}
    (homes, sites, roads), seconds["read"] = timed(
        lambda: (
            gl.read_layer(folder / "homes.parquet"),
            gl.read_layer(folder / "sites.parquet"),
            gl.Network.from_file(folder / "roads.parquet", mode="walk"),
        )
    )
    costs, seconds["costs"] = timed(lambda: roads.costs(homes, sites, nearest=NEAREST))
    plan, seconds["solve"] = timed(
        lambda: gl.solve(
            gl.Problem(costs, demand=homes, sites=sites, weight="people"),
            gl.TotalCost(),
            p=round(share * P),
            gap=0.01,
            time_limit=120,
        )
    )
    _, seconds["write"] = timed(lambda: plan.to_gpkg(folder / "plan.gpkg"))
    written = pyogrio.read_info(folder / "plan.gpkg", layer="allocated_blocks")["features"]
    assert written == len(homes) == plan.allocation["site"].notna().sum()
    return seconds, peak_gb(), plan.gap


def measure(share: float) -> tuple[dict[str, float], float, float]:
    """Run a region in a process of its own, so that the memory measured is its own."""
    with (
        tempfile.TemporaryDirectory() as name,
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
    ):
        for size in (0.01, share):  # the first pays for imports and compiled code
            folder = Path(tempfile.mkdtemp(dir=name))
            write_region(size, folder)
            result = pool.submit(run_region, size, folder).result()
        return result


def large_region() -> Iterable[Row]:
    (short, little, _), (long, much, gap) = measure(0.1), measure(1)
    stages = ", ".join(f"{stage} {seconds:.0f}" for stage, seconds in long.items())
    tenth, whole = sum(short.values()), sum(long.values())
    yield Row(
        f"Region of {DEMAND:,} demand points, {SITES:,} sites and {NODES:,} road nodes, "
        f"{NEAREST} nearest, p = {P}, from files to GeoPackage",
        "under 8 GB",
        f"{much:.1f} GB, {whole:.0f} s ({stages}), proven to {gap:.2%}",
        much < 8,
    )
    yield Row(
        "That region against a tenth of it",
        "at most 10 times the time and memory",
        f"{whole / tenth:.1f} times {tenth:.1f} s, {much / little:.1f} times {little:.2f} GB",
        whole <= 10 * tenth and much <= 10 * little,
    )


CASES: list[Callable[[], Iterable[Row]]] = [walking_matrix, large_region]
