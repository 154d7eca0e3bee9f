"""OpenStreetMap features, chosen by tag."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoloc.errors import InputError, some, warn
from geoloc.io.numerals import Numerals
from geoloc.io.osm_files import is_reply, osm_file
from geoloc.io.overpass import STANDS_FOR
from geoloc.io.storage import version_of
from geoloc.io.where import mentions

_MOST_COLUMNS = 200  # a city's buildings use thousands of keys, and a GeoPackage holds 2,000
# A closed way with one of these keys is a loop, unless its value is one of those listed.
_LINEAR = {
    "highway": ("services", "rest_area", "platform"),
    "railway": ("station", "platform", "turntable", "roundhouse"),
    "waterway": ("riverbank", "dock", "boatyard", "dam"),
    "barrier": (),
    "aerialway": ("station",),
    "route": (),
}
_LINEAR_VALUES = {
    "natural": ("coastline", "cliff", "ridge", "arete", "tree_row"),
    "power": ("line", "minor_line", "cable"),
    "man_made": ("pipeline", "embankment", "cutline"),
    "aeroway": ("taxiway",),
}
_AREAL = ("building", "landuse", "amenity", "leisure", "tourism", "shop", "place", "water")

Wanted = tuple[tuple[str, frozenset[str] | None], ...]


@dataclass(frozen=True)
class _Features:
    ids: list[str]
    tags: list[dict[str, str]]
    shapes: np.ndarray
    remarks: list[str]


def read_osm(
    path: Path, tags: Mapping[str, Any] | None, where: str | None, id: str | None
) -> gpd.GeoDataFrame:
    """Nodes, ways and multipolygons with any of the tags, indexed as ``way/123``."""
    if tags is None and where is None and not is_reply(path):
        raise InputError(
            f"{path.name} holds every kind of OpenStreetMap feature. Choose some with tags, as in "
            'tags = { amenity = ["clinic", "hospital"] } or tags = { building = true }.'
        )
    wanted = () if tags is None else wanted_tags(tags)
    found = _scan(path, version_of(path), wanted)
    for remark in found.remarks:
        warn(f"{path.name}: {remark}")
    if not found.ids:
        warn(f"{path.name} has no feature with the tags {dict(tags or {})}.")
    counts = Counter(key for feature in found.tags for key in feature)
    keys = [key for key, _ in wanted] + [key for key, _ in counts.most_common(_MOST_COLUMNS)]
    keys += [key for key in counts if key == id or mentions(where, key)]
    keys = [key for key in keys if key not in ("geometry", "osm_id", "other_tags")]
    columns: dict[str, list[Any]] = {key: [None] * len(found.ids) for key in keys}
    others: dict[int, dict[str, str]] = {}
    for row, feature in enumerate(found.tags):
        for key, value in feature.items():
            if key in columns:
                columns[key][row] = value
            else:
                others.setdefault(row, {})[key] = value
    frame = pd.DataFrame({key: _column(values, key == id) for key, values in columns.items()})
    frame = frame.reindex(range(len(found.ids)))
    if others:
        frame["other_tags"] = pd.Series(
            {row: json.dumps(rest, ensure_ascii=False) for row, rest in others.items()}
        )
    frame.index = pd.Index(found.ids, name="osm_id")
    return gpd.GeoDataFrame(frame, geometry=gpd.array.from_shapely(found.shapes.copy(), crs=4326))


def has_key(path: Path, key: str) -> bool:
    """Whether any way of the file has this tag."""
    import osmium

    with osm_file(path, ordered=False) as file:
        ways = osmium.FileProcessor(file, osmium.osm.WAY).with_filter(osmium.filter.KeyFilter(key))
        return any(True for _ in ways)


def _column(values: list[str | None], as_typed: bool) -> pd.Series:
    """Numbers where every value is a plain one, as for ``beds``; else text."""
    distinct = pd.Series(list(set(values) - {None}), dtype=object)
    if len(distinct) and not as_typed and distinct[0][-1:].isdecimal():
        plain = distinct.str.fullmatch(r"-?[0-9]+(\.[0-9]+)?").all()
        if plain and not Numerals.scan(distinct).is_code:
            return pd.to_numeric(pd.Series(values, dtype=object))
    return pd.Series(values)


def wanted_tags(tags: Mapping[str, Any]) -> Wanted:
    """Each key with its values, or with None for any value."""
    if not isinstance(tags, Mapping) or not tags:
        raise InputError(
            f'tags must pair keys with values, as in {{"amenity": "clinic"}}; found {tags!r}.'
        )
    wanted: list[tuple[str, frozenset[str] | None]] = []
    for key, value in tags.items():
        values = list(value) if isinstance(value, list | tuple | set | frozenset) else [value]
        if any(v is True or v == "*" for v in values):
            wanted.append((str(key), None))
        elif values and all(type(v) in (str, int) for v in values):
            wanted.append((str(key), frozenset(map(str, values))))
        else:
            raise InputError(
                f"The tag {key!r} is set to {value!r}. Give a value, a list of values, or true "
                "for any value."
            )
    return tuple(wanted)


def matches(tags: Mapping[str, str], wanted: Wanted) -> bool:
    """Whether a feature has any of the wanted tags. With none wanted, every feature matches."""
    return not wanted or any(
        key in tags and (tags[key] != "no" if values is None else tags[key] in values)
        for key, values in wanted
    )


@lru_cache(maxsize=4)
def _scan(path: Path, version: object, wanted: Wanted) -> _Features:
    """Read the file; ``version`` only keeps a changed file out of the cache."""
    with osm_file(path) as file:
        return _collect(file, wanted)


def _collect(file: Any, wanted: Wanted) -> _Features:
    import osmium

    def sieve() -> Any:
        if not wanted:
            return osmium.filter.EmptyTagFilter()
        if any(values is None for _, values in wanted):
            return osmium.filter.KeyFilter(*(key for key, _ in wanted))
        return osmium.filter.TagFilter(*((k, v) for k, values in wanted for v in values or ()))

    factory = osmium.geom.WKBFactory()
    rows: dict[str, dict[str, str]] = {}
    shapes: dict[str, Any] = {}
    rings, cut, others = [], [], []
    for item in osmium.FileProcessor(file).with_areas(sieve()).with_filter(sieve()):
        kind = item.type_str()
        feature: Any = item
        if kind == "a":
            if not feature.from_way() and feature.num_rings()[0]:
                shapes[f"relation/{feature.orig_id()}"] = factory.create_multipolygon(feature)
            continue
        if not matches(tags := dict(feature.tags), wanted):
            continue
        if kind == "n":
            label = tags.pop(STANDS_FOR, f"node/{feature.id}")
            shapes[label] = factory.create_point(feature) if feature.location.valid() else None
        elif kind == "w":
            label = f"way/{feature.id}"
            area = len(feature.nodes) > 3 and feature.is_closed() and _is_area(tags)
            try:
                shapes[label] = factory.create_linestring(feature)
                rings += [label] * area
            except (osmium.InvalidLocationError, RuntimeError):
                shapes[label] = _remains(feature, area)
                cut.append(label)
        else:
            label = f"relation/{feature.id}"
            if tags.get("type") not in ("multipolygon", "boundary"):
                others.append(label)
                continue
        rows[label] = tags
    remarks = []
    if cut:
        remarks.append(
            f"{len(cut):,} ways ({some(cut, 3)}) have nodes outside the extract, and were drawn "
            "from the nodes that it has."
        )
    if others:
        remarks.append(
            f"{len(others):,} relations that are not areas ({some(others, 3)}) were left out."
        )
    ids = list(rows)
    return _Features(ids, list(rows.values()), _build(ids, shapes, set(rings)), remarks)


def _build(ids: list[str], wkb: dict[str, Any], rings: set[str]) -> np.ndarray:
    shapes = shapely.from_wkb(np.array([wkb.get(label) for label in ids], object))
    closed = np.array([label in rings for label in ids], bool)
    closed &= shapely.get_num_coordinates(shapes) > 3
    if closed.any():
        xy, owner = shapely.get_coordinates(shapes[closed], return_index=True)
        shapes[closed] = shapely.polygons(shapely.linearrings(xy, indices=owner))
    return np.where(
        shapely.get_num_geometries(shapes) == 1, shapely.get_geometry(shapes, 0), shapes
    )


def _is_area(tags: dict[str, str]) -> bool:
    if "area" in tags:
        return tags["area"] != "no"
    if any(key in tags for key in _AREAL):
        return True
    return not (
        any(key in tags and tags[key] not in areas for key, areas in _LINEAR.items())
        or any(tags.get(key) in lines for key, lines in _LINEAR_VALUES.items())
    )


def _remains(way: Any, area: bool) -> bytes | None:
    """What the extract holds of a way. A line is not joined up across a gap."""
    nodes = [(node.lon, node.lat) if node.location.valid() else None for node in way.nodes]
    known = [node for node in nodes if node is not None]
    if area and len(set(known)) > 2:
        return shapely.Polygon(known).wkb
    runs = [list(run) for found, run in groupby(nodes, bool) if found]
    if lines := [run for run in runs if len(set(run)) > 1]:
        return shapely.MultiLineString(lines).wkb
    return shapely.MultiPoint(list(dict.fromkeys(known))).wkb if known else None
