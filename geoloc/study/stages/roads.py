"""The road network."""

import geopandas as gpd
import pandas as pd

from geoloc import io
from geoloc.network import Network
from geoloc.study.cache import LAYER, digest_of, key_of
from geoloc.study.schema.places import LINE_KEYS
from geoloc.study.stages import given
from geoloc.study.workspace import Workspace, stage

_ROAD_KEYS = ("mode", "speed", "min_island", "buffer", *LINE_KEYS)
_FILE_KEYS = ("layer", "where", "tags", "crs", "encoding")


@stage("network", "network", doing="Reading the roads")
def _read(work: Workspace) -> Network:
    spec = work.study.network
    assert spec is not None
    if spec.place is not None:
        return Network.from_place(spec.place, **spec.given(*_ROAD_KEYS))
    return Network.from_file(work.inputs.path(spec), **spec.given(*_ROAD_KEYS, *_FILE_KEYS))


def network(work: Workspace) -> Network | None:
    return None if work.study.network is None else _read(work)


@stage("network", "network")
def key(work: Workspace) -> str | None:
    """Stands for the network in cache keys. A file need not be parsed to know it."""
    spec = work.study.network
    if spec is None:
        return None
    origin: object = work.inputs.digests(spec, "network")
    if spec.place is not None:
        downloaded = _read(work).roads
        values = pd.util.hash_pandas_object(downloaded[["oneway", "length", "minutes"]])
        origin = digest_of(downloaded.set_axis(values))
    return key_of(origin, spec.given("path", *_ROAD_KEYS, *_FILE_KEYS))


@stage("network", "network")
def lines(work: Workspace) -> gpd.GeoDataFrame | None:
    """The roads as a layer, to split zones along and to draw."""
    spec = work.study.network
    if spec is None:
        return None
    roads = work.cache.get("roads", key_of(key(work)), LAYER, lambda: _read(work).roads)
    kilometres = roads.to_crs(io.local_crs(roads)).length.sum() / 1000
    work.inputs.note(("network",), spec, f"{kilometres:,.0f} km of roads for mode {spec.mode}")
    return given.overlapping(work, roads, "network")
