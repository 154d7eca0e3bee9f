"""Matplotlib axes as a map sheet: shapes, roads, a legend and a scale bar."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.transforms import IdentityTransform

from geoloc.present import colours
from geoloc.present.scene import road_pens, road_ranks
from geoloc.present.wording import cost, shortened

HALO = [withStroke(linewidth=2.5, foreground="white")]
_LONGER_SIDE = 7.0  # inches
# Matplotlib's own level for shapes. Equal levels stack in the order of drawing, so a layer that
# the user adds to the axes afterwards lies on top.
_LEVEL = 1


def new_axes(width: float, height: float) -> Any:
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="compressed")[1]


def legend(ax: Any, handles: Sequence[Any], **options: Any) -> None:
    """A legend of these labelled artists. Labels stay text, whatever their $ and _."""
    made = ax.legend(handles, ["x"] * len(handles), frameon=False, fontsize=9, **options)
    for text, handle in zip(made.get_texts(), handles, strict=True):
        text.set(text=shortened(handle.get_label(), 40), parse_math=False)


class Sheet:
    """Layers are stacked in the order in which they are drawn. Coordinates are a CRS's own."""

    def __init__(self, ax: Any, bounds: Sequence[float], *, metres: bool = True) -> None:
        west, south, east, north = self._bounds = bounds
        self.extent = max(east - west, north - south)
        if ax is None:
            inches = _LONGER_SIDE / self.extent
            ax = new_axes((east - west) * inches + 2.6, max((north - south) * inches, 3))
        self.ax, self._metres = ax, metres
        self._keys: list[Any] = []

    def key(self, label: str, colour: str, marker: str = "", **style: Any) -> None:
        """Add a line to the legend: a patch of colour, or a marker."""
        if marker:
            style = {"marker": marker, "color": colour, "linestyle": "", **style}
            self._keys.append(Line2D([], [], label=label, **style))
        else:
            self._keys.append(Patch(label=label, facecolor=colour, edgecolor="#00000022"))

    def image(self, values: np.ndarray, extent: Sequence[float], **style: Any) -> Any:
        style |= {"interpolation": "nearest", "zorder": _LEVEL}
        return self.ax.imshow(values, extent=extent, **style)

    def polygons(self, shapes: np.ndarray, **style: Any) -> None:
        """One path for each shape, with its holes."""
        shapes = shapely.orient_polygons(shapely.simplify(shapes, self.extent / 5000))
        parts, rows = shapely.get_parts(shapes, return_index=True)
        rings, owners = shapely.get_rings(parts, return_index=True)
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        codes = np.where(np.diff(ring, prepend=-1), Path.MOVETO, Path.LINETO)
        cuts = np.searchsorted(rows[owners][ring], np.arange(1, len(shapes)))
        paths = list(map(Path, np.split(xy, cuts), np.split(codes, cuts)))
        drawn = PathCollection(paths, offset_transform=IdentityTransform(), **style)
        drawn.set(transform=self.ax.transData, zorder=_LEVEL)
        self.ax.add_collection(drawn, autolim=False)

    def cells(self, xy: np.ndarray, side: float, rgba: np.ndarray) -> None:
        """Points that stand for squares of this side, as one picture."""
        low, pixel = xy.min(axis=0) - side / 2, max(side / 3, self.extent / 1500)
        column, row = ((xy - side / 2 - low) // pixel).astype(int).T
        across = math.ceil(side / pixel) + 1  # one more, or rounding would leave cracks
        picture = np.zeros((row.max() + across, column.max() + across, 4), np.float32)
        for up, right in reversed(list(np.ndindex(across, across))):
            picture[row + up, column + right] = rgba
        high = low + pixel * np.array(picture.shape[1::-1])
        self.image(picture, (low[0], high[0], low[1], high[1]), origin="lower")

    def points(self, xy: np.ndarray, **style: Any) -> None:
        self.ax.scatter(*xy.T, zorder=_LEVEL, **style)

    def lines(self, ends: np.ndarray, colour: str, label: str) -> None:
        """Straight lines between pairs of points, and their line in the legend."""
        lines = LineCollection(list(ends), colors=colour, linewidths=0.7, zorder=_LEVEL)
        self.ax.add_collection(lines, autolim=False)
        self._keys.append(Line2D([], [], color=colour, linewidth=0.7, label=label))

    def names(self, xy: np.ndarray, names: Sequence[str]) -> None:
        style = {"fontsize": 8.5, "fontweight": "bold", "color": colours.INK, "path_effects": HALO}
        place = {"xytext": (0, 9), "textcoords": "offset points", "ha": "center"}
        for spot, name in zip(xy, names, strict=True):
            if np.isfinite(spot).all():
                text = shortened(name, 24)
                self.ax.annotate(text, spot, parse_math=False, **style, **place)

    def roads(self, roads: Any, shapes: np.ndarray) -> None:
        ranks = road_ranks(roads)
        for rank, (width, opacity) in enumerate(road_pens(self.extent)):
            parts = shapely.get_parts(shapes[ranks == rank])
            xy = shapely.get_coordinates(parts)
            xy = np.insert(xy, np.cumsum(shapely.get_num_coordinates(parts)), np.nan, axis=0)
            style = {"colors": colours.ROAD, "linewidths": 0.7 * width, "alpha": opacity}
            lines = LineCollection([xy], zorder=_LEVEL, **style)
            self.ax.add_collection(lines, autolim=False)

    def finish(self, title: str, legend_title: str | None = None) -> Any:
        """Frame the map, add the legend and the scale, and return the axes."""
        ax, (west, south, east, north) = self.ax, self._bounds
        ax.set(xlim=(west, east), ylim=(south, north), aspect="equal")
        ax.set_axis_off()
        ax.set_title(title, fontsize=11, parse_math=False)
        if self._keys:
            top = {"title": legend_title, "title_fontsize": 9, "alignment": "left"}
            legend(ax, self._keys, loc="upper left", bbox_to_anchor=(1, 1), **top)
        if self._metres:
            room = (east - west) / 5
            power = 10.0 ** math.floor(math.log10(room))
            length = power * next(k for k in (5, 2, 1) if k * power <= room)
            style = {"color": colours.INK, "path_effects": HALO}
            x, y = west + 0.01 * self.extent, south + 0.015 * self.extent
            ax.plot([x, x + length], [y, y], linewidth=1.5, solid_capstyle="butt", **style)
            place = {"xytext": (0, 3), "textcoords": "offset points", "fontsize": 8}
            ax.annotate(cost(length, "m"), (x, y), **place, **style)
        return ax
