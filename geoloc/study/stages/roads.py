"""The road network."""

from typing import Any

import geopandas as gpd
import pandas as pd

from geoloc.network import Network
from geoloc.network.modes import ferries
from geoloc.network.network import layout_of
from geoloc.network.storage import load_network, save_network
from geoloc.study import schema
from geoloc.study.cache import Codec, digest_of, key_of
from geoloc.study.schema.travel import LINE_KEYS
from geoloc.study.stages import given
from geoloc.study.workspace import Workspace, stage

_ROAD_KEYS = (
    "mode",
    "speed",
    "min_island",
    "buffer",
    "ferries",
    "turns",
    "bridge_gaps",
    *LINE_KEYS,
)
_FILE_KEYS = ("layer", "where", "tags", "crs", "encoding")
_NETWORK = Codec[Network](save_network, load_network)


def surroundings(work: Workspace, spec: Any, table: str) -> dict[str, Any]:
    """The speeds, heights and barriers of ``[network]`` or ``[terrain]``, read."""
    inputs, found = work.inputs, spec.given("speeds")
    if isinstance(spec.speeds, schema.Sheet):
        found["speeds"] = inputs.table(spec.speeds, table, "speeds")
    if spec.elevation is not None:
        found["elevation"] = inputs.raster(spec.elevation, table, "elevation")
    if spec.barriers:
        found["barriers"] = [
            (inputs.layer(one, table, "barriers", number), one.speed_factor or 0)
            for number, one in enumerate(spec.barriers)
        ]
    return found


@stage("network", "network", doing="Reading the roads")
def _read(work: Workspace) -> Network:
    spec = work.study.network
    assert spec is not None
    options = spec.given(*_ROAD_KEYS) | surroundings(work, spec, "network")
    if spec.place is not None:
        return Network.from_place(spec.place, **options)
    return Network.from_file(work.inputs.path(spec), **options, **spec.given(*_FILE_KEYS))


@stage("network", "network")
def network(work: Workspace) -> Network | None:
    if work.study.network is None:
        return None
    return work.cache.get("roads", key_of(key(work)), _NETWORK, lambda: _read(work))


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
        origin = digest_of(downloaded.set_axis(values)), layout_of(_read(work)).roads.restrictions
    return key_of(origin, spec.beyond(schema.Trips, "cost"))


@stage("network", "network")
def lines(work: Workspace) -> gpd.GeoDataFrame | None:
    """The roads as a layer, to split zones along and to draw."""
    spec, found = work.study.network, network(work)
    if spec is None or found is None:
        return None
    roads = found.roads
    kilometres = roads.length[~ferries(roads)].sum() / 1000
    work.inputs.note(("network",), spec, f"{kilometres:,.0f} km of roads for mode {spec.mode}")
    return given.overlapping(work, roads, "network")
