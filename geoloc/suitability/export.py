"""A surface as an array or as polygons."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import shapely
from rasterio import features
from rasterio.transform import Affine

from geoloc._memory import require
from geoloc.suitability.classes import class_of
from geoloc.suitability.grid import Window
from geoloc.suitability.tiles import Tiles

if TYPE_CHECKING:
    from geoloc.suitability.surface import Surface

Reader = Callable[[Window], np.ndarray]

_DRAWN_SIZE = 1_500
_DRAWN_EDGES = 200_000


def read(tiles: Tiles, reader: Reader, max_size: int) -> tuple[np.ndarray, Affine]:
    """The middle cell of every square of cells, the squares being as small as fits."""
    grid = tiles.grid
    step = -(-max(grid.shape) // max_size)
    rows, cols = (np.minimum(np.arange(0, n, step) + step // 2, n - 1) for n in grid.shape)
    require(4 * len(rows) * len(cols), "The surface as one array", "Pass max_size, or use to_tif.")
    out = np.full((len(rows), len(cols)), np.nan, np.float32)

    def fill(window: Window) -> None:
        down = slice(*rows.searchsorted([window.row, window.row + window.height]))
        across = slice(*cols.searchsorted([window.col, window.col + window.width]))
        out[down, across] = reader(window)[rows[down] - window.row][:, cols[across] - window.col]

    list(tiles.each(fill, "Reading the surface"))
    size = step * grid.cell_size
    return out, Affine(size, 0, grid.left, 0, -size, grid.top)


def class_polygons(surface: "Surface") -> gpd.GeoDataFrame:
    """Outlines of the classes, with a bounded number of vertices."""
    size, speck = _DRAWN_SIZE, 0
    while True:
        scores, transform = surface.read(size)
        classes = class_of(scores, surface.breaks)
        if speck:
            classes = features.sieve(classes, speck, mask=classes > 0)
        edges = sum(np.count_nonzero(np.diff(classes, axis=axis)) for axis in (0, 1))
        if edges <= _DRAWN_EDGES:
            break
        if speck:
            size = int(0.7 * max(classes.shape))
        speck = 8
    numbers = np.unique(classes[classes > 0]).tolist()
    return gpd.GeoDataFrame(
        {"class": numbers, "label": [surface.labels[number - 1] for number in numbers]},
        geometry=[outline(classes == number, transform) for number in numbers],
        crs=surface.crs,
    )


def outline(cells: np.ndarray, transform: Affine) -> shapely.MultiPolygon:
    """The cells that are true, as polygons."""
    found = features.shapes(cells.view(np.uint8), mask=cells, transform=transform)
    rings = (shape["coordinates"] for shape, _ in found)
    return shapely.MultiPolygon([shapely.Polygon(shell, holes) for shell, *holes in rings])
