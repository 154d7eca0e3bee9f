"""What a map shows behind a plan, to say where things are: context layers, and tiles."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import numpy as np
import shapely

from geoloc.errors import InputError, suggest
from geoloc.present.scene import has_geometry, is_layer


class Look(NamedTuple):
    fill: str | None
    line: str
    width: float  # in pixels


# Land lies under everything, water over the service areas' tints, and boundaries over the demand.
STYLES = {
    "land": Look("#f4f1e8", "#b9b3a1", 0.6),
    "water": Look("#cfe4f2", "#7fb0d3", 0.8),
    "boundary": Look(None, "#9678b4", 0.8),
}


@dataclass(frozen=True, eq=False)
class ContextLayer:
    name: str
    style: str
    frame: Any


@dataclass(frozen=True)
class Tiles:
    """A server of Web Mercator tiles, which the reader's browser or QGIS asks as the map opens."""

    url: str
    credit: str = ""

    def __post_init__(self) -> None:
        server = r"https?://[\w.-]+(:\d+)?/[^\s\"'<>\\]*"
        sound = isinstance(self.url, str) and re.fullmatch(server, self.url, re.ASCII)
        if not sound or not all(f"{{{axis}}}" in self.url for axis in "zxy"):
            raise InputError(
                f"tiles is {self.url!r}. Give one server's address with {{z}}, {{x}} and {{y}} in "
                "it, as in https://tiles.example.org/{z}/{x}/{y}.png."
            )

    @property
    def origin(self) -> str:
        return "{0.scheme}://{0.netloc}".format(urlsplit(self.url))

    @property
    def note(self) -> str:
        return f"Background tiles: {(self.credit or urlsplit(self.url).netloc).rstrip('.')}."


def tiles_of(given: Any) -> Tiles | None:
    """From an address, or an address and its credit."""
    if given is None or isinstance(given, Tiles):
        return given
    return Tiles(*given) if isinstance(given, tuple | list) and len(given) == 2 else Tiles(given)


def context_layers(given: Any) -> list[ContextLayer]:
    """From layers by name. Each has the style that is its name or is paired with it."""
    if given is None:
        return []
    if not isinstance(given, Mapping):
        raise InputError('Give context as layers by name, as in {"water": lakes, "wards": wards}.')
    layers = []
    for name, one in given.items():
        frame, style = one if isinstance(one, tuple) and len(one) == 2 else (one, None)
        if style is None:
            style = str(name).casefold() if str(name).casefold() in STYLES else "boundary"
        if not isinstance(style, str) or style not in STYLES:
            raise InputError(
                f"The context layer {name!r} has no such style. {suggest(style, STYLES)}"
            )
        if not is_layer(frame):
            raise InputError(f"The context layer {name!r} is no GeoDataFrame. Use read_layer.")
        layers += [ContextLayer(str(name), style, frame)] * has_geometry(frame)
    return layers


def cut_to(shapes: np.ndarray, bounds: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The polygons, the lines and outlines, and the points that lie in or near these bounds."""
    west, south, east, north = bounds
    margin = max(east - west, north - south)
    box = west - margin, south - margin, east + margin, north + margin
    parts = shapely.get_parts(shapely.get_parts(shapes))
    parts = parts[np.isfinite(shapely.bounds(parts)).all(axis=1)]
    kind = shapely.get_dimensions(parts)
    lines = np.concatenate([parts[kind == 1], shapely.get_rings(parts[kind == 2])])
    areas, lines, points = (
        shapely.get_parts(shapely.clip_by_rect(some, *box))
        for some in (parts[kind == 2], lines, parts[kind == 0])
    )
    # Neighbours share a border, which would look darker if it were drawn twice.
    if len(lines) > 1 and shapely.get_num_coordinates(lines).sum() < 200_000:
        lines = shapely.get_parts(shapely.line_merge(shapely.union_all(lines)))
    return areas[shapely.get_dimensions(areas) == 2], lines, points
