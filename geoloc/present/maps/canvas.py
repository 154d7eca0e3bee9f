"""A Bokeh figure that takes shapely geometry, and keeps the page small."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import shapely

from geoloc._native import cores, in_threads
from geoloc.present import colours
from geoloc.present.maps.document import Model, source
from geoloc.present.maps.webmap import Entry, Switch
from geoloc.present.roads import CASING, road_pens, road_ranks, with_gaps

_ROAD_POINTS = 200_000


class Canvas:
    """Coordinates are kept as offsets from the corner, in few digits."""

    def __init__(self, bounds: Sequence[float], *, metres: bool = True) -> None:
        self.bounds, self.corner = tuple(bounds), np.array(bounds[:2])
        width, height = np.array(bounds[2:]) - self.corner
        self.extent, self.notes = max(width, height), list[str]()
        self.step = 2.0 ** np.floor(np.log2(self.extent / 2**15))
        self.renderers: list[Model] = []
        wheel = Model("WheelZoomTool", zoom_on_axis=False)
        self._tools = [wheel, *map(Model, ("PanTool", "ZoomInTool", "ZoomOutTool", "ResetTool"))]
        # The view starts on this frame, however far the roads or a stray site extend.
        corners = {"x": [0, float(width / self.step)], "y": [0, float(height / self.step)]}
        frame = self.draw("Scatter", corners, fill_alpha=0, line_alpha=0)
        self.figure = Model(
            "Figure",
            tags=[float(self.step) if metres else 0],
            renderers=self.renderers,
            x_range=Model("DataRange1d", renderers=[frame], range_padding=0),
            y_range=Model("DataRange1d", renderers=[frame], range_padding=0),
            toolbar=Model("Toolbar", tools=self._tools, logo=None, active_scroll=wheel),
            toolbar_location="above",
            match_aspect=True,
            sizing_mode="stretch_both",
            min_border=0,
            outline_line_color=None,
            lod_threshold=20_000,
        )

    def draw(
        self,
        glyph: str,
        data: Model | dict[str, Any],
        *,
        tags: Sequence[str] = (),
        name: str | None = None,
        **style: Any,
    ) -> Model:
        """Draw one of Bokeh's glyphs at the columns ``x`` and ``y``, or ``xs`` and ``ys``."""
        rows = data if isinstance(data, Model) else source(data)
        drawn = {"data_source": rows, "glyph": Model(glyph, **style)}
        self.renderers.append(Model("GlyphRenderer", **drawn, tags=list(tags), name=name))
        return self.renderers[-1]

    def place(self, xy: np.ndarray) -> dict[str, np.ndarray]:
        x, y = np.round((xy - self.corner) / self.step).astype(np.float32).T
        return {"x": x.copy(), "y": y.copy()}

    def simplified(self, shapes: np.ndarray, most: int) -> np.ndarray | None:
        """The shapes with no more than this many points in all; None if they cannot be."""
        for tolerance in self.step * 4.0 ** np.arange(4):
            simplify = partial(shapely.simplify, tolerance=tolerance)
            shapes = np.concatenate(in_threads(simplify, np.array_split(shapes, cores())))
            if shapely.get_num_coordinates(shapes).sum() <= most:
                return shapes
        return None

    def rings(self, shapes: np.ndarray) -> dict[str, list[Any]]:
        """Polygons as Bokeh nests them: by row, part and ring."""
        parts, rows = shapely.get_parts(shapes, return_index=True)
        rings, owners = shapely.get_rings(parts, return_index=True)
        ends = np.cumsum(shapely.get_num_coordinates(rings)).tolist()
        nested = {}
        for axis, values in self.place(shapely.get_coordinates(rings)).items():
            flat = values.astype(int).tolist()
            by_part: list[list[Any]] = [[] for _ in parts]
            for owner, start, end in zip(owners, [0, *ends], ends, strict=False):
                by_part[owner].append(flat[start : end - 1])
            by_row: list[list[Any]] = [[] for _ in shapes]
            for row, part in zip(rows, by_part, strict=True):
                if part:
                    by_row[row].append(part)
            nested[f"{axis}s"] = by_row
        return nested

    def lines(self, shapes: np.ndarray, casing: Any = None, /, **style: Any) -> None:
        """Draw lines as one glyph, which is far quicker, over any wider line that sets them off."""
        if len(shapes):
            corners = source(self.place(with_gaps(shapes)))
            for pen in filter(None, [casing and style | casing, style]):
                self.draw("Line", corners, **pen)

    def hover(self, renderers: list[Any], rows: dict[str, str], side: str, **lookups: Any) -> None:
        """Show these ``{label: "@column"}`` on hover. ``@column{custom}`` goes through a lookup:
        a list to index, or a unit."""
        code = "return geoloc_text(value, lookup, column)"
        formatters = {
            f"@{column}": Model(
                "CustomJSHover", args={"lookup": lookup, "column": column}, code=code
            )
            for column, lookup in lookups.items()
        }
        tips = {"renderers": renderers, "tooltips": list(rows.items()), "formatters": formatters}
        place = {"attachment": side, "point_policy": "follow_mouse"}
        self._tools.append(Model("HoverTool", **tips, **place, limit=1, visible=False))

    def roads(self, roads: Any, shapes: np.ndarray) -> Switch:
        """Draw the roads near the map, the main ones first, for as long as they fit the page."""
        west, south, east, north = self.bounds
        margin = 0.6 * self.extent
        box = shapely.bounds(shapes)
        near = (box[:, 2:] > [west - margin, south - margin]).all(axis=1)
        near &= (box[:, :2] < [east + margin, north + margin]).all(axis=1)
        ranks, room = road_ranks(roads), _ROAD_POINTS
        for rank, (width, opacity) in enumerate(road_pens(self.extent)):
            lines = shapely.get_parts(shapes[near & (ranks == rank)])
            if len(lines) > room // 3:
                lines = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines)))
            kept = self.simplified(lines, room - len(lines)) if len(lines) <= room // 3 else None
            if kept is None:
                break
            room -= int(shapely.get_num_coordinates(kept).sum()) + len(kept)
            style = {"line_color": colours.ROAD, "line_width": width, "line_alpha": opacity}
            if rank == 0:
                casing = {"line_color": "white", "line_width": width + 1.4, "line_alpha": CASING}
                self.lines(kept, casing | {"tags": ["roads", "detail"]}, **style, tags=["roads"])
            else:
                self.lines(kept, **style, tags=["roads", "detail"])
        return Switch("roads", "Roads", [Entry("", colours.ROAD, "line")], on=room < _ROAD_POINTS)
