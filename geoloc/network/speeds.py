"""Speeds in km/h, from tags and cells."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache

MPH = 1.609344
STEADY_SPEEDS = {"walk": 5.0, "bike": 15.0}
FERRY_SPEED = 10.0  # illustrative, with the wait, for a crossing that states no duration

# Illustrative free-flow speeds, for roads that state no limit.
TYPICAL_SPEEDS = {
    "motorway": 100.0,
    "motorway_link": 60.0,
    "trunk": 80.0,
    "trunk_link": 50.0,
    "primary": 60.0,
    "primary_link": 40.0,
    "secondary": 50.0,
    "secondary_link": 40.0,
    "tertiary": 40.0,
    "tertiary_link": 30.0,
    "unclassified": 30.0,
    "residential": 30.0,
    "road": 30.0,
    "living_street": 10.0,
    "service": 15.0,
}
_IMPLYING = ("maxspeed:type", "source:maxspeed", "zone:maxspeed", "zone:traffic")
SPEED_KEYS = ("maxspeed", "maxspeed:forward", "maxspeed:backward", *_IMPLYING)

_CODE = re.compile(r"\b([a-z]{2}(?:-[a-z]{2,3})?):([\w:]+)|\bwalk\b")
# Legal limits that OSMnx's table lacks, or has otherwise. German motorways advise 130.
_LIMITS = {
    "AT:living_street": STEADY_SPEEDS["walk"],
    "CH:living_street": 20.0,
    "DE:living_street": 7.0,
    "DE:motorway": 130.0,
    "DE:rural": 100.0,
    "FR:living_street": 20.0,
    "FR:motorway": 130.0,
    "GB:motorway": 70 * MPH,
    "GB:nsl_dual": 70 * MPH,
    "GB:nsl_restricted": 30 * MPH,
    "GB:nsl_single": 60 * MPH,
    "NL:living_street": 15.0,
    "NL:rural": 80.0,
    "NL:urban": 50.0,
    "PL:living_street": 20.0,
    "PL:motorway": 140.0,
    "PL:rural": 90.0,
    "PL:urban": 50.0,
    "UA:urban": 50.0,
}


@lru_cache(maxsize=1024)
def read_speed(text: str, unit: float = 1.0) -> float:
    """A speed from a tag or a cell: the mean of several, and NaN for none.

    A number that names no unit of its own is multiplied by ``unit``.

    >>> read_speed("30;50"), round(read_speed("25 mph"), 1), read_speed("DE:zone30")
    (40.0, 40.2, 30.0)
    >>> read_speed("signals")
    nan
    """
    text = text.lower()
    for word, factor in (("mph", MPH), ("knot", 1.852), ("km", 1.0), ("kph", 1.0)):
        unit = factor if word in text else unit
    numbers = re.findall(r"-?\d+(?:[.,]\d+)?", _CODE.sub("", text))
    speeds = [float(number.replace(",", ".")) * unit for number in numbers]
    speeds += [_implicit(country.upper(), kind) for country, kind in _CODE.findall(text)]
    return sum(speeds) / len(speeds) if speeds and all(s > 0 for s in speeds) else math.nan


@lru_cache(maxsize=1024)
def _implicit(country: str, kind: str) -> float:
    """The limit that a country's law sets for a kind of road."""
    country = "GB" if country == "UK" else country
    if kind in ("", "walk"):
        return STEADY_SPEEDS["walk"]
    if zone := re.fullmatch(r"(?:zone:?)?(\d+)", kind):
        return float(zone[1]) * (MPH if country[:2] in ("GB", "US") else 1)
    if (code := f"{country}:{kind}") in _LIMITS:
        return _LIMITS[code]
    import networkx as nx
    from osmnx.routing import add_edge_speeds

    road = nx.MultiDiGraph([(0, 1, {"highway": "road", "maxspeed": code})], crs="EPSG:4326")
    return add_edge_speeds(road, hwy_speeds={"road": 0}).edges[0, 1, 0]["speed_kph"] or math.nan


def speed_limits(tags: Mapping[str, str]) -> tuple[float, float]:
    """The limit along a way and against it."""
    implied = (tags[key] for key in _IMPLYING if _CODE.fullmatch(tags.get(key, "").lower()))
    both = tags.get("maxspeed") or next(implied, "")
    along, against = tags.get("maxspeed:forward", both), tags.get("maxspeed:backward", both)
    return read_speed(along), read_speed(against)


def typical_speed(highway: str) -> float:
    """The driving speed assumed on a class of road."""
    return TYPICAL_SPEEDS.get(highway, 15.0 if highway == "track" else 30.0)


def read_duration(text: str) -> float:
    """The minutes in OpenStreetMap's ``duration`` tag; NaN if it states none.

    >>> [read_duration(text) for text in ("01:30", "0:05:30", "45", "PT1H5M", "20 min", "long")]
    [90.0, 5.5, 45.0, 65.0, 20.0, nan]
    """
    text = text.strip().lower().replace(",", ".")
    number = r"(\d+(?:\.\d+)?)"
    if clock := re.fullmatch(r"(\d+):(\d\d?)(?::(\d\d?))?", text):
        parts = (None, *clock.groups())
    elif worded := re.fullmatch(
        rf"p?(?:{number} ?d[ays]* ?)?t?(?:{number} ?h[ours]* ?)?(?:{number}(?: ?m[inutes]* ?|$))?"
        rf"(?:{number} ?s[econds]*)?",
        text,
    ):
        parts = worded.groups()
    else:
        return math.nan
    units = (1440, 60, 1, 1 / 60)
    return sum(float(part or 0) * unit for part, unit in zip(parts, units, strict=True)) or math.nan
