"""Context layers and tiles on an interactive map."""

import math

import numpy as np
import shapely

from geoloc.present.background import STYLES, ContextLayer, Tiles, cut_to
from geoloc.present.maps.canvas import Canvas
from geoloc.present.maps.document import Model
from geoloc.present.maps.webmap import Entry, Switch
from geoloc.present.scene import Scene
from geoloc.present.wording import heading

_CORNERS = 60_000  # for all the context layers together
_EARTH = 6_378_137.0  # the radius of Web Mercator's sphere


def in_mercator(scene: Scene) -> Scene:
    """The scene in Web Mercator, but centred on it, and scaled to true metres there."""
    from pyproj import CRS, Transformer

    middle = np.reshape(scene.bounds, (2, 2)).mean(axis=0)
    lon, lat = Transformer.from_crs(scene.crs, 4326, always_xy=True).transform(*middle)
    other = Scene(scene.plan)
    sphere = f"+a={_EARTH} +b={_EARTH} +nadgrids=@null"
    other.crs = CRS(f"+proj=merc {sphere} +lat_ts={abs(lat):.4f} +lon_0={lon:.4f} +units=m")
    other.colours = scene.colours
    return other


def draw_tiles(canvas: Canvas, scene: Scene, tiles: Tiles) -> Switch:
    """The scene must be `in_mercator`."""
    from pyproj import Transformer

    to_web = Transformer.from_crs(scene.crs, 3857, always_xy=True)
    centre = np.array(to_web.transform(0, 0))
    scale = 1 / (to_web.transform(0, 1e3)[1] - centre[1]) * 1e3
    east, north = ((centre + math.pi * _EARTH) * scale + canvas.corner) / canvas.step
    source = Model(
        "WMTSTileSource",
        url=tiles.url,
        x_origin_offset=east,
        y_origin_offset=north,
        initial_resolution=2 * math.pi * _EARTH * scale / 256 / canvas.step,
        max_zoom=19,
    )
    canvas.renderers.append(Model("TileRenderer", tile_source=source, tags=["tiles"]))
    return Switch("tiles", "Background tiles")


def draw_context(
    canvas: Canvas, scene: Scene, layers: list[ContextLayer], style: str
) -> list[Switch]:
    """Draw the layers of one style. One that has too many corners for the page is left out."""
    look, switches = STYLES[style], []
    for number, layer in enumerate(layers):
        if layer.style != style:
            continue
        areas, lines, points = cut_to(scene.shapes(layer.frame), canvas.bounds)
        tags, room = [f"context{number}"], _CORNERS // len(layers)
        drawn = [canvas.simplified(x, room) for x in (areas[: len(areas) * bool(look.fill)], lines)]
        if drawn[0] is None or drawn[1] is None or len(points) > room:
            canvas.notes.append(f"The layer {layer.name} has too much detail for this map.")
            continue
        if len(drawn[0]):
            fill = {"fill_color": look.fill, "line_color": None}
            canvas.draw("MultiPolygons", canvas.rings(drawn[0]), **fill, tags=tags)
        pen = {"line_color": look.line, "line_width": look.width}
        canvas.lines(drawn[1], **pen, tags=tags)
        if len(points):
            xy = canvas.place(shapely.get_coordinates(points))
            canvas.draw("Scatter", xy, size=3, fill_color=look.line, line_color=None, tags=tags)
        key = Entry("", look.fill, "box") if len(drawn[0]) else Entry("", look.line, "line")  # type: ignore[arg-type]
        switches.append(Switch(tags[0], heading(layer.name), [key]))
    return switches
