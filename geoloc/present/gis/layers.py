"""The layers of a plan's GeoPackage, as frames."""

import re
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoloc.model.plan import tables_of
from geoloc.present.context import Context
from geoloc.present.gis.columns import free_name, id_column, table
from geoloc.present.reach import Reach
from geoloc.present.roads import road_ranks
from geoloc.present.scene import Scene, has_geometry, is_layer, site_labels

STATUSES = ("required", "forbidden")
CONTEXT = "context_"  # begins the name of each context layer
_MOST_ROADS = 150_000
_ALL = (
    "selected_sites",
    "allocated_blocks",
    "allocation_lines",
    "flows",
    "service_areas",
    "closed_sites",
    "competitors",
    "candidates",
    "build_order",
    "outages",
    "scenarios",
    "phases",
)
_Columns = Callable[[dict[str, Any], pd.DataFrame, str], pd.DataFrame]


def plan_layers(
    scene: Scene, notes: list[str], names: Collection[str] = _ALL, *, reserved: Collection[str] = ()
) -> dict[str, pd.DataFrame]:
    """Those of the named layers that this plan has something to put in.

    The user's columns keep off our names and the reserved ones; the notes say which were renamed.
    """
    plan = scene.plan
    columns = partial(table, notes=notes, reserved=reserved)
    ids = id_column(plan.candidates.index)
    open_ids = ids[scene.open_rows]
    layers = {"selected_sites": _selected_sites(scene, open_ids, columns)}
    if "allocated_blocks" in names and scene.has_trips:
        layers["allocated_blocks"] = blocks = _allocated_blocks(scene, open_ids, columns)
        if "allocation_lines" in names and scene.has_demand and scene.has_sites:
            layers["allocation_lines"] = _allocation_lines(scene, blocks)
    if "flows" in names and scene.split:
        layers["flows"] = _flows(scene, open_ids)
    if "service_areas" in names and scene.has_demand and scene.has_trips:
        served = layers["selected_sites"][["site_id", "role", "load"]].iloc[list(scene.areas)]
        layers["service_areas"] = _derived(scene, served, list(scene.areas.values()))
    for name, rows in (("closed_sites", scene.closed_rows), ("competitors", scene.rival_rows)):
        if name in names and len(rows):
            sites = plan.candidates.iloc[rows]
            layers[name] = _with_geometry(columns({"site_id": ids[rows]}, sites, name), sites)
    if "candidates" in names:
        layers["candidates"] = _candidates(scene, ids[scene.is_candidate], columns)
    for name, found in zip(("build_order", "outages"), tables_of(plan), strict=True):
        if name in names and found is not None and len(found):
            layers[name] = _by_site(scene, found, open_ids, layers["selected_sites"])
    if "scenarios" in names and "robust" in plan.details:
        layers["scenarios"] = table({}, plan.scenarios().reset_index(), "", [])
    if "phases" in names and "phases" in plan.details:
        layers["phases"] = table({}, pd.DataFrame(plan.details["phases"]["table"]), "", [])
    return layers


def own_rows(
    frame: pd.DataFrame, id_name: str, ours: dict[str, Any], layer: str, notes: list[str]
) -> pd.DataFrame:
    """The user's rows as a layer, after their ids and these columns of ours."""
    columns = table({id_name: id_column(frame.index)} | ours, frame, layer, notes)
    return _with_geometry(columns, frame)


def stacked(frames: list[Any]) -> pd.DataFrame:
    """The same layer of several plans as one."""
    crs = getattr(frames[0], "crs", None)
    frames = [f.to_crs(crs) if crs and getattr(f, "crs", crs) != crs else f for f in frames]
    frame = pd.concat(frames, ignore_index=True)
    return frame.astype({name: "string" for name in frame if frame[name].dtype == object})


def background_layers(context: Context) -> dict[str, pd.DataFrame]:
    """The suitability classes, the roads and the context layers, where there are any."""
    surface, roads, layers = context.surface, context.roads, dict[str, pd.DataFrame]()
    for one in context.layers:
        name = free_name(CONTEXT + re.sub(r"\W+", "_", one.name.casefold())[:40], set(layers))
        about = pd.DataFrame({"layer": one.name, "style": one.style}, range(len(one.frame)))
        layers[name] = _with_geometry(about, one.frame)
    if surface is not None:
        layers["suitability_classes"] = surface.class_polygons().reset_index(drop=True)
    if has_geometry(roads):
        rank = road_ranks(roads)
        rows = np.sort(np.argsort(rank, kind="stable")[:_MOST_ROADS])
        kept = roads.iloc[rows]
        columns = table({"rank": rank[rows]}, kept.filter(["name", "highway"]), "", [])
        layers["background_roads"] = _with_geometry(columns, kept)
    return layers


def isochrone_layers(reach: Reach) -> dict[str, pd.DataFrame]:
    """In each, the widest comes first, so that it is drawn beneath."""
    layers = {}
    for state, times in reach.times.items():
        name = "isochrones" if state == "plan" else f"isochrones_{state}"
        layers[name] = times.isochrones(reach.breaks)[::-1].reset_index(drop=True)
    return layers


def travel_layers(scene: Scene, reach: Reach) -> dict[str, pd.DataFrame]:
    """The isochrones and the routes."""
    layers = isochrone_layers(reach)
    if reach.routes is not None and len(routes := reach.routes.dropna(subset="destination")):
        rows = scene.plan.allocation.index.get_indexer(routes.index)
        columns = {
            "demand_id": id_column(scene.plan.allocation.index)[rows],
            "site_id": id_column(scene.plan.candidates.index)[scene.open_rows][scene.site_of[rows]],
            "cost": routes["cost"].to_numpy(),
            "weight": _figures(scene.plan.allocation, "weight")[rows],
        }
        layers["routes"] = _with_geometry(pd.DataFrame(columns), routes)
    return layers


def _figures(frame: pd.DataFrame, name: str) -> np.ndarray:
    """A column of numbers, empty where there is no route or no such column."""
    if name not in frame:
        return np.full(len(frame), np.nan)
    values = frame[name].to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def _with_geometry(columns: pd.DataFrame, source: Any) -> pd.DataFrame:
    if not is_layer(source):
        return columns
    shapes = source.geometry.to_numpy()
    shapes = np.where(shapely.is_empty(shapes), np.array(None), shapes)
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=source.crs)


def _derived(scene: Scene, columns: pd.DataFrame, shapes: Any) -> gpd.GeoDataFrame:
    """A layer made in the scene's CRS, moved to that of the demand."""
    frame = gpd.GeoDataFrame(columns.reset_index(drop=True), geometry=shapes, crs=scene.crs)
    crs = scene.plan.demand.crs
    if crs is None or crs == scene.crs:
        return frame
    moved = frame.to_crs(crs)
    west, _, east, _ = moved.total_bounds
    # In degrees, a shape that crosses the antimeridian would be drawn around the whole world.
    return frame if crs.is_geographic and east - west > 180 else moved


def _selected_sites(scene: Scene, ids: Any, columns: _Columns) -> pd.DataFrame:
    sites = scene.plan.sites
    ours = {"site_id": ids, "role": np.where(scene.new, "new", "existing")}
    if any(scene.phases):
        ours["phase"] = pd.array([phase or None for phase in scene.phases], dtype="Int64")
    ours |= {name: _figures(sites, name) for name in ("load", "mean_cost", "max_cost")}
    frame = _with_geometry(columns(ours, scene.open_sites, "selected_sites"), scene.open_sites)
    if has_geometry(frame) and len(set(shapely.get_dimensions(frame.geometry)) - {-1}) > 1:
        # QGIS draws one kind of geometry in a layer; parcels keep their shape in `candidates`.
        frame.geometry = frame.representative_point()
    return frame


def _by_site(scene: Scene, found: pd.DataFrame, ids: Any, sites: pd.DataFrame) -> pd.DataFrame:
    """A table about some of the open sites, with their places."""
    rows = scene.plan.sites.index.get_indexer(found.index)
    names = np.array(site_labels(scene.open_sites), object)[rows]
    columns = table({"site_id": ids[rows], "name": pd.array(names, dtype="string")}, found, "", [])
    return _with_geometry(columns, sites.iloc[rows])


def _allocated_blocks(scene: Scene, open_ids: Any, columns: _Columns) -> pd.DataFrame:
    plan = scene.plan
    ours = {
        "demand_id": id_column(plan.allocation.index),
        "site_id": open_ids.take(scene.site_of, allow_fill=True),
    }
    names = ["cost", "weight", "cost_before", *plan.allocation.filter(["expected_cost"])]
    ours |= {name: _figures(plan.allocation, name) for name in names}
    return _with_geometry(columns(ours, plan.demand, "allocated_blocks"), plan.demand)


def _lines(scene: Scene, row: np.ndarray, site: np.ndarray) -> np.ndarray:
    """From these demand rows to these open sites; None where either has no place."""
    site_xy = np.vstack([scene.site_xy, [np.nan, np.nan]])
    ends = np.stack([scene.demand_xy[row], site_xy[site]], axis=1)
    drawn = np.isfinite(ends).all(axis=(1, 2))
    # GEOS calls a line of no length invalid, and a site often stands on its demand point.
    ends[(ends[:, 0] == ends[:, 1]).all(axis=1), 0, 0] += 1e-3
    lines = np.full(len(ends), None)
    lines[drawn] = shapely.linestrings(ends[drawn])
    return lines


def _allocation_lines(scene: Scene, blocks: pd.DataFrame) -> gpd.GeoDataFrame:
    lines = _lines(scene, np.arange(len(blocks)), scene.site_of)
    drawn = shapely.is_geometry(lines)
    return _derived(scene, blocks.loc[drawn, ["demand_id", "site_id", "cost"]], lines[drawn])


def _flows(scene: Scene, open_ids: Any) -> pd.DataFrame:
    rows = scene.plan.allocation
    row, site, share, cost = scene.trips.only(scene.trips.site >= 0)
    ids = {"demand_id": id_column(rows.index)[row], "site_id": open_ids[site]}
    weight = rows["weight"].to_numpy(float)[row] * share
    frame = pd.DataFrame(ids | {"weight": weight, "cost": cost, "share": share})
    if not (scene.has_demand and scene.has_sites and len(frame)):
        return frame
    return _derived(scene, frame, _lines(scene, row, site))


def _candidates(scene: Scene, ids: Any, columns: _Columns) -> pd.DataFrame:
    sites = scene.candidates
    own = {str(name): sites.iloc[:, i] for i, name in enumerate(sites.columns)}
    blank = pd.Series([None] * len(sites), dtype=object)
    # Columns of these names are ours only if they hold what ours would.
    score, rank, status = (own.get(name, blank) for name in ("suitability", "class", "status"))
    if not pd.api.types.is_numeric_dtype(score):
        score = blank
    if score is blank or not pd.api.types.is_numeric_dtype(rank) or (rank.dropna() % 1).any():
        rank = blank
    status = status.astype(object).where(status.isin(["", *STATUSES]), None)
    chosen = set(scene.plan.sites.index[scene.new])
    ours = {
        "site_id": ids,
        "suitability": score.astype("Float64").array,
        "class": rank.astype("Int64").array,
        "selected": np.array([site in chosen for site in sites.index], bool),
        "status": status.astype("string").array,
    }
    return _with_geometry(columns(ours, sites, "candidates"), sites)
