"""A Bokeh figure that takes shapely geometry, and keeps the page small."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from geoloc.present import colours
from geoloc.present.maps.webmap import Entry, Switch
from geoloc.present.roads import CASING, road_pens, road_ranks, with_gaps

_ROAD_POINTS = 200_000


class Canvas:
    """Coordinates are kept as offsets from the corner, in few digits."""

    def __init__(self, bounds: Sequence[float], *, metres: bool = True) -> None:
        from bokeh import models
        from bokeh.plotting import figure

        self.bounds, self.corner = tuple(bounds), np.array(bounds[:2])
        width, height = np.array(bounds[2:]) - self.corner
        self.extent, self.notes = max(width, height), list[str]()
        self.step = 2.0 ** np.floor(np.log2(self.extent / 2**15))
        wheel = models.WheelZoomTool(zoom_on_axis=False)
        self.figure: Any = figure(
            tools=["pan", wheel, "zoom_in", "zoom_out", "reset"],
            toolbar_location="above",
            match_aspect=True,
            sizing_mode="stretch_both",
            x_axis_location=None,
            y_axis_location=None,
            min_border=0,
            outline_line_color=None,
            lod_threshold=20_000,
        )
        self.figure.toolbar.update(logo=None, active_scroll=wheel)
        self.figure.grid.visible = False
        # The view starts on this frame, however far the roads or a stray site extend.
        frame = self.figure.scatter([0, width / self.step], [0, height / self.step], alpha=0)
        for axis in (self.figure.x_range, self.figure.y_range):
            axis.update(renderers=[frame], range_padding=0)
        self.figure.tags = [float(self.step) if metres else 0]

    def place(self, xy: np.ndarray) -> dict[str, np.ndarray]:
        x, y = np.round((xy - self.corner) / self.step).astype(np.float32).T
        return {"x": x.copy(), "y": y.copy()}

    def simplified(self, shapes: np.ndarray, most: int) -> np.ndarray | None:
        """The shapes with no more than this many points in all; None if they cannot be."""
        for tolerance in self.step * 4.0 ** np.arange(4):
            shapes = shapely.simplify(shapes, tolerance)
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
        from bokeh.models import ColumnDataSource

        if len(shapes):
            source = ColumnDataSource(self.place(with_gaps(shapes)))
            for pen in filter(None, [casing and style | casing, style]):
                self.figure.line("x", "y", source=source, **pen)

    def hover(self, renderers: list[Any], rows: dict[str, str], side: str, **lookups: Any) -> None:
        """Show these ``{label: "@column"}`` on hover. ``@column{custom}`` goes through a lookup:
        a list to index, or a unit."""
        from bokeh.models import CustomJSHover, HoverTool

        code = "return geoloc_text(value, lookup, column)"
        formatters = {
            f"@{column}": CustomJSHover(args={"lookup": lookup, "column": column}, code=code)
            for column, lookup in lookups.items()
        }
        tool = HoverTool(renderers=renderers, tooltips=list(rows.items()), limit=1, visible=False)
        tool.update(formatters=formatters, attachment=side, point_policy="follow_mouse")
        self.figure.add_tools(tool)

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
