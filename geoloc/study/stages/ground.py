"""The terrain, and so what people travel on."""

import geopandas as gpd
import numpy as np
import shapely

from geoloc.errors import InputError
from geoloc.network import Network
from geoloc.study import schema
from geoloc.study.cache import digest_of, key_of
from geoloc.study.stages import given, layers, roads
from geoloc.study.workspace import Workspace, stage
from geoloc.terrain import Terrain


@stage("terrain", "terrain")
def _area(work: Workspace) -> gpd.GeoDataFrame | None:
    """The user's area, or else the corners of all the places that trips start from or go to.

    A map of travel time with no demand takes all the ground that the terrain has data for.
    """
    spec, crs = work.study.terrain, given.crs(work)
    assert spec is not None
    if spec.area is not None:
        area = work.inputs.layer(spec.area, "terrain", "area")
        return given.overlapping(work, area, "terrain", "area")
    if work.study.result == "travel_time" and work.study.demand is None:
        return None
    if crs is None:
        raise InputError("A terrain needs demand or candidates that have geometry.")
    reads = given.demand, given.area, given.candidates, layers.existing, layers.competitors
    found = [frame for read in reads if isinstance(frame := read(work), gpd.GeoDataFrame)]
    bounds = np.array([frame.geometry.to_crs(crs).total_bounds for frame in found])
    corners = bounds[np.isfinite(bounds).all(axis=1)].reshape(-1, 2)
    return gpd.GeoDataFrame(geometry=shapely.points(corners), crs=crs)


@stage("terrain", "terrain")
def terrain(work: Workspace) -> Terrain | None:
    spec = work.study.terrain
    if spec is None:
        return None
    cover = spec.land_cover and work.inputs.raster(spec.land_cover, "terrain", "land_cover")
    options = spec.given("cell_size", "neighbours") | roads.surroundings(work, spec, "terrain")
    options |= {"roads": roads.network(work), "area": _area(work)}
    work.stopwatch.announce("Laying out the terrain")
    made = Terrain(cover, **options)
    work.inputs.understood["[terrain]"] = repr(made).removeprefix("<Terrain: ")[:-1]
    return made


def travel(work: Workspace) -> Terrain | Network | None:
    """What trips are measured on; None for straight lines."""
    return terrain(work) or roads.network(work)


def key(work: Workspace) -> str | None:
    """Stands for that in cache keys."""
    spec = work.study.terrain
    if spec is None:
        return roads.key(work)
    files, area = work.inputs.digests(spec, "terrain"), _area(work)
    outline = None if area is None else digest_of(area)
    return key_of(roads.key(work), files, spec.beyond(schema.Trips), outline)
