"""Read roads from OpenStreetMap data."""

from array import array
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoloc.errors import InputError, some, warn
from geoloc.io.osm import matches, wanted_tags
from geoloc.io.osm_files import osm_file
from geoloc.network import modes
from geoloc.network.options import RoadOptions
from geoloc.network.roads import (
    Restriction,
    Roads,
    assemble,
    cut,
    drawn_lengths,
    fresh_ids,
    localise,
    offsets,
    owners,
    shared_by_length,
)
from geoloc.network.speeds import read_duration, speed_limits
from geoloc.network.turns import banned_paths, read_restrictions

SUFFIXES = (".pbf", ".osm", ".osm.bz2", ".osm.gz", ".xml", ".xml.bz2", ".xml.gz")
_KEYS = frozenset(modes.KEYS)
_NONE: tuple[dict[str, str], int] = ({}, 0)
_LABELS = ("osmid", "name", "tunnel", "bridge", "highway")


class _Ways:
    """Collects the ways that a mode may use."""

    def __init__(self, mode: str, opened: Collection[str]) -> None:
        self.mode, self._opened = mode, opened
        self.restrictions: list[Restriction] = []
        self.faulty: list[int] = []  # restrictions
        self.refs = array("q")
        self.rows: list[tuple[Any, ...]] = []
        self.barriers: list[int] = []
        self._verdicts: dict[tuple[Any, ...], tuple[Any, ...] | None] = {}

    def add(self, osmid: int, tags: Mapping[str, str], refs: Iterable[int], route: int = 0) -> None:
        """``route`` is the relation whose duration the way shares with others."""
        key = tuple(item for item in tags.items() if item[0] in _KEYS)
        if key not in self._verdicts:
            self._verdicts[key] = self._judge(tags)
        if verdict := self._verdicts[key]:
            before = len(self.refs)
            self.refs.extend(refs)
            labels = -route or osmid, osmid, *map(tags.get, _LABELS[1:-1])
            self.rows.append((len(self.refs) - before, *labels, *verdict))

    def _judge(self, tags: Mapping[str, str]) -> tuple[Any, ...] | None:
        if not any(open_ := modes.directions(tags, self.mode, self._opened)):
            return None
        ferry = tags["highway"] == modes.FERRY
        limits = speed_limits(tags if self.mode == "drive" and not ferry else {})
        return tags["highway"], *open_, *limits, read_duration(tags.get("duration", "") * ferry)

    def add_barrier(self, osmid: int, tags: Mapping[str, str]) -> None:
        if not modes.passable(tags, self.mode):
            self.barriers.append(osmid)

    def add_restriction(self, relation: Any) -> None:
        found = read_restrictions(relation, self.mode)
        self.restrictions += found or ()
        self.faulty += [relation.id] * (found is None)


def _tags(element: Any, wanted: Any) -> dict[str, str] | None:
    """The tags of a wanted way or relation. A pier is a footway unless it says otherwise."""
    tags = dict(element.tags)
    if not element.visible or not matches(tags, wanted):
        return None
    if tags.get("man_made") == "pier":
        tags.setdefault("highway", "footway")
    highway = modes.class_of(tags.get("highway"), tags.get("route"))
    return {**tags, "highway": highway} if highway else None


def read_osm(path: Path, travel: RoadOptions, tags: Mapping[str, Any] | None, name: str) -> Roads:
    """Roads from PBF, XML or Overpass JSON, which may be compressed, unsorted or clipped."""
    import osmium

    mode = travel.mode
    ways, wanted = _Ways(mode, travel.opened), () if tags is None else wanted_tags(tags)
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
        keys = "highway", "route", *(() if mode == "drive" else ("man_made",))
        # The ways of squares and piers, which cars do not use, and of ferry routes.
        members: dict[int, tuple[dict[str, str], int]] = {}
        for relation in each(osmium.osm.RELATION, osmium.filter.KeyFilter("type")):
            kind = relation.tags["type"]
            if kind.startswith("restriction") and travel.turns and relation.visible:
                ways.add_restriction(relation)
            elif kind in ("multipolygon", "route") and (own := _tags(relation, wanted)):
                ferry = own["highway"] == modes.FERRY
                if ferry or (kind == "multipolygon" and mode != "drive"):
                    parts = (m for m in relation.members if not (ferry and "platform" in m.role))
                    shared = own, relation.id * ferry
                    members |= {m.ref: shared for m in parts if m.type == "w" and m.ref > 0}
        for way in each(osmium.osm.WAY, osmium.filter.KeyFilter(*keys), handler):
            if own := _tags(way, wanted):
                theirs, route = members.pop(way.id) if members.get(way.id, _NONE)[1] else _NONE
                timed = "duration" in own or own["highway"] != modes.FERRY
                refs = (node.ref for node in way.nodes)
                ways.add(way.id, own if timed else theirs | own, refs, 0 if timed else route)
        rest = each(osmium.osm.WAY, osmium.filter.IdFilter(members), handler) if members else ()
        for way in rest:
            own, route = members[way.id]
            ways.add(way.id, own, (node.ref for node in way.nodes), route)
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
    roads = _to_roads(ways, ids, inverse, np.reshape(lonlat, (-1, 2)), travel.speed, name)
    if faulty := [*ways.faulty, *banned_paths(roads)[1]]:
        warn(
            f"{name}: {len(faulty):,} turn restrictions lack a member or fit several turns, and "
            f"are not obeyed (relations {some(faulty, 3)})."
        )
    return roads


def _to_roads(
    ways: _Ways,
    ids: np.ndarray,
    node: np.ndarray,
    lonlat: np.ndarray,
    speed: float | None,
    name: str,
) -> Roads:
    columns = ["size", "route", *_LABELS, "along", "against", "limit", "limit_back", "duration"]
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
    gates, copies = ids[ends[shut]], len(ids) + np.arange(shut.sum())
    ends[shut], ids = copies, fresh_ids(ids, len(copies))
    xy, crs = localise(lonlat[node], "EPSG:4326")
    table = table.iloc[way[starts[line]]].reset_index(drop=True)
    route, length = pd.factorize(table["route"])[0], drawn_lengths(xy[vertices], edge_starts)
    roads = assemble(
        crs=crs,
        mode=ways.mode,
        ids=ids,
        ends=ends,
        xy=xy[vertices],
        starts=edge_starts,
        open_=table[["along", "against"]].to_numpy(bool),
        speeds=table[["limit", "limit_back"]].to_numpy(float),
        labels=table[["highway", "name", "tunnel", "bridge", "osmid"]],
        speed=speed,
        minutes=shared_by_length(table[["duration"] * 2].to_numpy(float), route, length),
    )
    shut_at = tuple(zip(ids[copies].tolist(), gates.tolist(), strict=True))
    return replace(roads, restrictions=tuple(ways.restrictions), gates=shut_at)
