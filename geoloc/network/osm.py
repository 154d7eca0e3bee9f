"""Read roads from OpenStreetMap data."""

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
from geoloc.network.speeds import speed_limits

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
        if not any(open_ := modes.directions(tags, self.mode)):
            return None
        return tags["highway"], *open_, *speed_limits(tags if self.mode == "drive" else {})

    def add_barrier(self, osmid: int, tags: Mapping[str, str]) -> None:
        if not modes.passable(tags, self.mode):
            self.barriers.append(osmid)


def _tags(element: Any, wanted: Any) -> dict[str, str] | None:
    """The tags of a wanted way or relation. A pier is a footway unless it says otherwise."""
    tags = dict(element.tags)
    if not element.visible or not matches(tags, wanted):
        return None
    if tags.get("man_made") == "pier":
        tags.setdefault("highway", "footway")
    return tags if "highway" in tags else None


def read_osm(
    path: Path, mode: str, speed: float | None, tags: Mapping[str, Any] | None, name: str
) -> Roads:
    """Roads from PBF, XML or Overpass JSON, which may be compressed, unsorted or clipped."""
    import osmium

    ways, wanted = _Ways(mode), () if tags is None else wanted_tags(tags)
    places = osmium.index.create_map("flex_mem")
    with osm_file(path, ordered=False) as file:

        def each(kind: Any, *filters: Any) -> Any:
            found = osmium.FileProcessor(file, kind)
            for one in filters:
                found.with_filter(one)
            return found

        handler = osmium.NodeLocationsForWays(places)
        for node in each(osmium.osm.NODE, handler, osmium.filter.KeyFilter("barrier")):
            ways.add_barrier(node.id, dict(node.tags))
        handler.ignore_errors()
        keyed = osmium.filter.KeyFilter("highway", *(() if mode == "drive" else ("man_made",)))
        for way in each(osmium.osm.WAY, keyed, handler):
            if own := _tags(way, wanted):
                ways.add(way.id, own, (node.ref for node in way.nodes))
        edges: dict[int, dict[str, str]] = {}  # of squares and piers, which cars do not use
        for area in () if mode == "drive" else each(osmium.osm.RELATION, keyed):
            if (own := _tags(area, wanted)) and own.get("type") == "multipolygon":
                edges |= {m.ref: own for m in area.members if m.type == "w" and m.ref > 0}
        for way in each(osmium.osm.WAY, osmium.filter.IdFilter(edges), handler) if edges else ():
            ways.add(way.id, edges[way.id], (node.ref for node in way.nodes))
        ids, inverse = np.unique(np.asarray(ways.refs), return_inverse=True)
        drafts = {}
        if len(ids) and ids[0] < 0:  # drawn in an editor; osmium does not index these
            drafts = {n.id: n.location for n in each(osmium.osm.NODE) if n.id < 0}
    lonlat = array("d")
    for osmid in ids.tolist():
        try:
            place = places.get(osmid) if osmid >= 0 else drafts[osmid]
            lonlat.extend((place.lon, place.lat))
        except (KeyError, osmium.InvalidLocationError):
            lonlat.extend((np.nan, np.nan))
    return _to_roads(ways, ids, inverse, np.reshape(lonlat, (-1, 2)), speed, name)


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
