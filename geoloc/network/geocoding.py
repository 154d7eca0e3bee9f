"""Find the outline of a named place with Nominatim."""

import json
import unicodedata
from pathlib import Path
from typing import Any, NamedTuple

import shapely

from geoloc import __version__, io
from geoloc.errors import InputError, warn

INSTEAD = "download an extract (.osm.pbf) and give its path."


class _Match(NamedTuple):
    title: str
    name: str
    kind: str  # the key of its main tag
    shape: shapely.Geometry
    box: shapely.Geometry

    @property
    def is_settlement(self) -> bool:
        return self.kind in ("place", "boundary")


def request_options(settings: Any) -> dict[str, Any]:
    """What OSMnx would send with a request, and our own name."""
    headers = {
        "User-Agent": f"{settings.http_user_agent} geoloc/{__version__}",
        "Referer": settings.http_referer,
        "Accept-Language": settings.http_accept_language,
    }
    options = dict(settings.requests_kwargs)
    return options | {"headers": headers | options.get("headers", {})}


def outline_of(name: str, settings: Any, refresh: bool) -> shapely.Geometry:
    """The place in longitude and latitude, with a warning wherever another could be meant."""
    query = {"q": name, "format": "json", "polygon_geojson": "1", "limit": "10"}
    query |= {"key": settings.nominatim_key} if settings.nominatim_key else {}
    reply = io.fetch(
        settings.nominatim_url.rstrip("/") + "/search",
        params=query,
        check=lambda path: _matches(path, name),
        refresh=refresh,
        timeout=min(settings.requests_timeout, 30),
        options=request_options(settings),
    )
    found, asked = _matches(reply, name), _first_part(name)
    likely = [match for match in found if match.is_settlement or match.name == asked]
    best = (likely or found)[0]
    # A station or an airport may bear its town's very name.
    towns = [m for m in found if m.is_settlement and m.name == best.name]
    best = towns[0] if towns and not best.is_settlement else best
    if not best.shape.area:
        best = next(
            (town for town in towns if town.shape.area and town.shape.covers(best.shape)), best
        )
    outline = best.shape if best.shape.area else best.box
    if not best.shape.area:
        west, south, east, north = outline.bounds
        warn(
            f"{best.title!r} has no boundary in OpenStreetMap, so the box from {west:.3f}, "
            f"{south:.3f} to {east:.3f}, {north:.3f} was taken, "
            f"{111 * (north - south):.1f} km from north to south. Raise buffer to take more, or "
            "name the district that it lies in."
        )
    if not likely:
        warn(f"{name!r} is no town or district, and was taken to mean {best.title!r}.")
    elif elsewhere := [other for other in likely if other.shape.disjoint(outline.envelope)]:
        warn(
            f"{name!r} was taken to mean {best.title!r}, not {elsewhere[0].title!r}. If that is "
            "wrong, add the region and country."
        )
    return outline


def _first_part(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.partition(",")[0].casefold())
    return "".join(filter(str.isalnum, letters))


def _matches(path: Path, name: str) -> list[_Match]:
    def read(match: dict[str, Any]) -> _Match:
        title = match.get("display_name", name)
        if "geojson" in match:
            shape = shapely.make_valid(shapely.geometry.shape(match["geojson"]))
        else:
            shape = shapely.Point(float(match["lon"]), float(match["lat"]))
        box = shape.envelope
        if "boundingbox" in match:
            south, north, west, east = map(float, match["boundingbox"])
            box = shapely.MultiPoint([(west, south), (east, north)]).envelope
        kind = match.get("class") or match.get("category") or "place"
        return _Match(title, _first_part(match.get("name") or title), kind, shape, box)

    try:
        found = list(map(read, json.loads(path.read_bytes())))
    except (TypeError, AttributeError, KeyError, shapely.errors.ShapelyError):
        raise ValueError("it is not a list of places") from None
    if not found:
        raise InputError(
            f"OpenStreetMap has no area named {name!r}. Check the spelling and add the country, "
            f"or {INSTEAD}"
        )
    return found
