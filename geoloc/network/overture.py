"""Turn the segments of Overture Maps into lines with OpenStreetMap's tags."""

import json
from itertools import pairwise
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from shapely.ops import substring

from geoloc import io
from geoloc.errors import InputError, warn
from geoloc.network.modes import ACCESS_KEYS

CONNECTORS = "connectors"
_RULES = ("access_restrictions", "speed_limits", "road_flags")
_MODES = {
    "drive": {"vehicle", "motor_vehicle", "car"},
    "bike": {"vehicle", "bicycle"},
    "walk": {"foot"},
}
_PUBLIC = {"at_destination", "as_customer"}
_UNBUILT = {"is_under_construction", "is_abandoned"}

_Rule = dict[str, Any]


def is_overture(layer: pd.DataFrame) -> bool:
    """Whether a layer has the columns of Overture's transport segments."""
    return "class" in layer and any(name in layer for name in ("subtype", CONNECTORS, *_RULES))


def as_tagged(layer: gpd.GeoDataFrame, mode: str, name: str) -> gpd.GeoDataFrame:
    """A row for each stretch under the same rules. Its connectors are (id, share of length)."""
    if "subtype" in layer and (other := layer["subtype"].isin(["rail", "water"])).any():
        warn(f"{name}: {other.sum():,} railways and waterways were left out.")
        layer = layer[~other]
    if layer.empty:
        return layer
    layer = layer.to_crs(io.local_crs(layer))  # where along a line a rule starts is a true share
    names = [key for key in ("class", "subclass", "names", CONNECTORS, *_RULES) if key in layer]
    rows, sources = [], []
    for at, (shape, *cells) in enumerate(zip(layer.geometry, *map(layer.get, names), strict=True)):
        try:
            pieces = _pieces(dict(zip(names, cells, strict=True)), shape, mode)
        except (ValueError, TypeError, KeyError, AttributeError):
            raise InputError(
                f"{name}: the rules or connectors of segment {layer.index[at]} cannot be read. A "
                "Shapefile cuts them short; use Overture's GeoParquet or GeoJSON."
            ) from None
        rows += pieces
        sources += [at] * len(pieces)
    tagged = pd.DataFrame(rows).dropna(axis=1, how="all")
    rest = pd.DataFrame(layer.iloc[sources]).drop(columns=[*names, layer.geometry.name])
    return gpd.GeoDataFrame(rest.assign(**{c: tagged[c].to_numpy() for c in tagged}), crs=layer.crs)


def _nested(cell: Any) -> Any:
    """A list or a mapping, which a format without them holds as JSON. A blank is an empty list."""
    if isinstance(cell, str):
        return (json.loads(cell) if cell.strip() else None) or []
    return cell if isinstance(cell, dict) else list(cell) if np.ndim(cell) else []


def _pieces(segment: dict[str, Any], shape: Any, mode: str) -> list[dict[str, Any]]:
    rules = {key: _nested(segment.get(key)) for key in _RULES}
    spans = {id(r): _nested(r.get("between")) or [0, 1] for own in rules.values() for r in own}
    cuts = sorted({0, 1, *(at for span in spans.values() for at in span)})
    if shape is None or shape.geom_type != "LineString":
        cuts = [0, 1]
    joints = [(c["connector_id"], c["at"]) for c in _nested(segment.get(CONNECTORS))]
    joints += [(object(), at) for at in cuts[1:-1] if joints and at not in dict(joints).values()]
    kind, subclass, names = segment["class"], segment.get("subclass"), segment.get("names")
    link = subclass == "link" and kind in ("motorway", "trunk", "primary", "secondary", "tertiary")
    common = {"highway": f"{kind}_link" if link else kind, "service": subclass}
    if isinstance(names, dict) or str(names).startswith("{"):
        common["name"] = _nested(names).get("primary")
    pieces = []
    for low, high in pairwise(cuts):
        access, limits, flags = (
            [rule for rule in own if spans[id(rule)][0] <= low and high <= spans[id(rule)][1]]
            for own in rules.values()
        )
        tags = common | _access(access, mode) | _limits(limits) | _flags(flags)
        line = shape if len(cuts) == 2 else substring(shape, low, high, normalized=True)
        own = [(joint, (at - low) / (high - low)) for joint, at in joints if low <= at <= high]
        pieces.append(tags | {"geometry": line, CONNECTORS: own or None})
    return pieces


def _scope(rule: _Rule, mode: str) -> _Rule | None:
    """The conditions of a rule, if it holds at all hours for an ordinary traveller in this mode."""
    when = {k: v for k, v in (rule.get("when") or {}).items() if v is not None and len(v)}
    if (
        "during" in when
        or "vehicle" in when
        or _MODES[mode].isdisjoint(when.get("mode", _MODES[mode]))
    ):
        return None
    return when


def _access(rules: list[_Rule], mode: str) -> dict[str, str]:
    """Of the rules that apply, the last decides."""
    tags = {}
    for rule in rules:
        when, denied = _scope(rule, mode), rule["access_type"] == "denied"
        if when is None or (mode == "walk" and "heading" in when and "mode" not in when):
            continue
        people = {*when.get("using", ()), *when.get("recognized", ())}
        if people and denied:
            continue
        key = ACCESS_KEYS[mode][0] + (f":{when['heading']}" if "heading" in when else "")
        if denied or (people and not people & _PUBLIC):
            tags[key] = "no"
        else:  # leave for all to pass does not open a footway to cars
            tags[key] = "yes" if "mode" in when else ""
    return tags


def _limits(rules: list[_Rule]) -> dict[str, str]:
    tags = {}
    for rule in rules:
        if (when := _scope(rule, "drive")) is not None and (limit := rule.get("max_speed")):
            key = "maxspeed" + (f":{when['heading']}" if "heading" in when else "")
            tags[key] = f"{limit['value']} {limit['unit']}"
    return tags


def _flags(rules: list[_Rule]) -> dict[str, str]:
    flags = {flag for rule in rules for flag in _nested(rule.get("values"))}
    tags = {"tunnel": "yes"} if "is_tunnel" in flags else {}
    return tags | ({"highway": "construction"} if flags & _UNBUILT else {})
