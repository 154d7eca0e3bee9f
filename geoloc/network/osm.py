"""Read roads from OpenStreetMap files and Overpass replies."""

from array import array
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoloc.errors import InputError, warn
from geoloc.io.osm import matches, wanted_tags
from geoloc.io.osm_files import osm_file
from geoloc.network import modes
from geoloc.network.roads import Roads, assemble, cut, localise, offsets, owners

SUFFIXES = (".pbf", ".osm", ".osm.bz2", ".osm.gz", ".xml", ".xml.bz2", ".xml.gz")
_KEYS = frozenset(modes.KEYS)


class _Ways:
    """Collects the ways that a mode may use."""

    def __init__(self, mode: str) -> None:
        self.mode = mode
        self.refs = array("q")
        self.rows: list[tuple[Any, ...]] = []
        self.barriers: list[int] = []
        self._verdicts: dict[tuple[Any, ...], tuple[Any, ...] | None] = {}

    def add(self, osmid: int, tags: Mapping[str, str], refs: Iterable[int]) -> None:
        key = tuple(item for item in tags.items() if item[0] in _KEYS)
        if key not in self._verdicts:
            self._verdicts[key] = self._judge(tags)
        if verdict := self._verdicts[key]:
            before = len(self.refs)
            self.refs.extend(refs)
            labels = osmid, tags.get("name"), tags.get("tunnel")
            self.rows.append((len(self.refs) - before, *labels, *verdict))

    def _judge(self, tags: Mapping[str, str]) -> tuple[Any, ...] | None:
        if not modes.usable(tags, self.mode):
            return None
        limits = modes.speed_limits(tags if self.mode == "drive" else {})
        return tags["highway"], *modes.directions(tags, self.mode), *limits

    def add_barrier(self, osmid: int, tags: Mapping[str, str]) -> None:
        if not modes.passable(tags, self.mode):
            self.barriers.append(osmid)


def read_osm(path: Path, mode: str, speed: float | None, tags: Mapping[str, Any] | None) -> Roads:
    """Roads from a PBF or XML file, which may be compressed, unsorted or clipped."""
    import osmium

    ways, wanted = _Ways(mode), () if tags is None else wanted_tags(tags)
    places = osmium.index.create_map("flex_mem")
    with osm_file(path) as file:
        nodes = osmium.FileProcessor(file, osmium.osm.NODE)
        nodes.with_filter(handler := osmium.NodeLocationsForWays(places))
        for node in nodes.with_filter(osmium.filter.KeyFilter("barrier")):
            ways.add_barrier(node.id, dict(node.tags))
        handler.ignore_errors()
        found = osmium.FileProcessor(file, osmium.osm.WAY)
        found.with_filter(osmium.filter.KeyFilter("highway")).with_filter(handler)
        way: Any
        for way in found:
            if way.visible and matches(own := dict(way.tags), wanted):
                ways.add(way.id, own, (node.ref for node in way.nodes))
        ids, inverse = np.unique(np.asarray(ways.refs), return_inverse=True)
        drafts = {}
        if len(ids) and ids[0] < 0:  # drawn in an editor; osmium does not index these
            drawn: Any = osmium.FileProcessor(file, osmium.osm.NODE)
            drafts = {n.id: n.location for n in drawn if n.id < 0}
    lonlat = array("d")
    for osmid in ids.tolist():
        try:
            place = places.get(osmid) if osmid >= 0 else drafts[osmid]
            lonlat.extend((place.lon, place.lat))
        except (KeyError, osmium.InvalidLocationError):
            lonlat.extend((np.nan, np.nan))
    return _to_roads(ways, ids, inverse, np.reshape(lonlat, (-1, 2)), speed, path.name)


def read_overpass(elements: list[Any], mode: str, speed: float | None, name: str) -> Roads:
    """Roads from the elements of an Overpass reply."""
    ways, places = _Ways(mode), {}
    for element in elements:
        tags = element.get("tags", {})
        if element["type"] == "way":
            ways.add(element["id"], tags, element["nodes"])
        elif element["type"] == "node":
            places[element["id"]] = element["lon"], element["lat"]
            if "barrier" in tags:
                ways.add_barrier(element["id"], tags)
    ids, inverse = np.unique(np.asarray(ways.refs), return_inverse=True)
    lonlat = np.array([places.get(osmid, (np.nan, np.nan)) for osmid in ids.tolist()], float)
    return _to_roads(ways, ids, inverse, lonlat.reshape(-1, 2), speed, name)


def _to_roads(
    ways: _Ways,
    ids: np.ndarray,
    node: np.ndarray,
    lonlat: np.ndarray,
    speed: float | None,
    name: str,
) -> Roads:
    labels = ["osmid", "name", "tunnel", "highway"]
    columns = ["size", *labels, "along", "against", "limit", "limit_back"]
    table = pd.DataFrame(ways.rows, columns=columns).astype({"size": int})
    way = owners(offsets(table["size"]))
    placed = np.isfinite(lonlat[node, 0])
    # A way is followed as far as its nodes are known. Bridging a gap would invent a road.
    linked = placed[:-1] & placed[1:] & (way[:-1] == way[1:])
    if not linked.any():
        raise InputError(
            f"{name} has no roads for mode {ways.mode!r}"
            + (", as the nodes of its ways are missing" if len(way) and not placed.any() else "")
            + ". Check the mode, and that the extract holds highways with their nodes."
        )
    if not placed.all():
        warn(
            f"{name}: {len(np.unique(way[~placed])):,} of {len(table):,} ways have nodes that "
            "are missing from the extract. Only their known stretches are used."
        )
    arrives, leaves = np.append(False, linked), np.append(linked, False)
    kept = arrives | leaves
    node, way = node[kept], way[kept]
    starts = np.append(np.flatnonzero(~arrives[kept]), len(node))
    barred = np.isin(ids, ways.barriers)
    junction = (np.bincount(node)[node] > 1) | barred[node]
    line, ends, vertices, edge_starts = cut(node, starts, junction)
    # Each edge ends at a copy of a closed barrier of its own, so that nothing passes through.
    shut = barred[ends]
    ends[shut] = len(ids) + np.arange(shut.sum())
    ids = np.append(ids, min(ids[0], 0) - 1 - np.arange(shut.sum()))
    xy, crs = localise(lonlat[node], "EPSG:4326")
    table = table.iloc[way[starts[line]]].reset_index(drop=True)
    return assemble(
        crs=crs,
        mode=ways.mode,
        ids=ids,
        ends=ends,
        xy=xy[vertices],
        starts=edge_starts,
        open_=table[["along", "against"]].to_numpy(bool),
        speeds=table[["limit", "limit_back"]].to_numpy(float),
        labels=table[["highway", "name", "tunnel", "osmid"]],
        speed=speed,
    )
