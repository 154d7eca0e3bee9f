"""Resample a raster onto a grid, so that a cell's value does not depend on the window read.

GDAL's warper fits its approximations to each window, which leaves seams between windows. Here
they are tied to the coordinates instead.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pyproj
from affine import Affine

if TYPE_CHECKING:
    from geoloc.io.rasters import Raster

METHODS = ("bilinear", "nearest", "average", "mode")
_BLOCK = 512
_MOST_CELLS = 8_000_000  # of the source, in one read
_KNOT_CELLS = 16

_Reader = Callable[[tuple[int, int], tuple[int, int]], np.ndarray]


def resample(
    raster: "Raster",
    cells: _Reader,
    crs: pyproj.CRS,
    transform: Affine,
    shape: tuple[int, int],
    method: str,
) -> np.ndarray:
    """The raster's values on a grid. ``cells(rows, columns)`` reads a window of the source."""
    locator = _Locator(raster, crs, transform)
    spots = 1
    if method in ("average", "mode"):
        metres = 111_000 if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
        spots = int(np.clip(np.ceil(locator.cell * metres / raster.resolution - 0.05), 1, 8))
    result = np.empty(shape, np.float32)
    block = _BLOCK // spots
    for top in range(0, shape[0], block):
        for left in range(0, shape[1], block):
            part = result[top : top + block, left : left + block]
            rows = top + (np.arange(part.shape[0] * spots) + 0.5) / spots
            columns = left + (np.arange(part.shape[1] * spots) + 0.5) / spots
            u, v = locator.positions(rows, columns)
            values = sample(raster.shape, cells, u, v, smooth=method == "bilinear")
            part[:] = values if spots == 1 else _combine(values, spots, method)
    return result


class _Locator:
    """Finds where the spots of a grid fall in the source, in its columns and rows."""

    def __init__(self, raster: "Raster", crs: pyproj.CRS, transform: Affine) -> None:
        self.grid = transform
        self.cell = abs(transform.determinant) ** 0.5
        self.inverse = ~raster.transform
        self.west = raster.bounds[0] if raster.crs.is_geographic else None
        self.transformer = None
        if not crs.equals(raster.crs, ignore_axis_order=True):
            self.transformer = pyproj.Transformer.from_crs(crs, raster.crs, always_xy=True)

    def exact(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        x, y = np.broadcast_arrays(x, y)
        if self.transformer is not None:
            x, y = self.transformer.transform(x, y)
        t = self.inverse
        with np.errstate(invalid="ignore"):
            if self.west is not None:
                x = self.west + (x - self.west) % 360
            return np.array([t.a * x + t.b * y + t.c, t.d * x + t.e * y + t.f])

    def positions(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        t = self.grid
        # Rounding removes the last bits, in which the windows of one grid may differ.
        grain = 2.0 ** np.floor(np.log2(self.cell) - 16)
        if t.b or t.d:
            x = t.c + t.a * columns + t.b * rows[:, None]
            y = t.f + t.d * columns + t.e * rows[:, None]
            return self.exact(np.round(x / grain) * grain, np.round(y / grain) * grain)
        x = np.round((t.c + t.a * columns) / grain) * grain
        y = np.round((t.f + t.e * rows) / grain) * grain
        return self.exact(x, y[:, None]) if self.transformer is None else self.interpolated(x, y)

    def interpolated(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Project a lattice of knots and interpolate, except where that would be inexact."""
        step = _KNOT_CELLS * self.cell
        i, across = np.divmod(x / step, 1)
        j, down = np.divmod(y / step, 1)
        knot_x = np.arange(i.min(), i.max() + 2)
        knot_y = np.arange(j.min(), j.max() + 2)[:, None]
        i, j = (i - i.min()).astype(int), (j - j.min()).astype(int)
        knots = self.exact(knot_x * step, knot_y * step)
        middles = self.exact((knot_x[:-1] + 0.5) * step, (knot_y[:-1] + 0.5) * step)
        with np.errstate(invalid="ignore"):
            lines = knots[:, :, i] + np.diff(knots, axis=2)[:, :, i] * across
            result = lines[:, j] + np.diff(lines, axis=1)[:, j] * down[:, None]
            sums = knots[:, 1:] + knots[:, :-1]
            error = np.abs((sums[:, :, 1:] + sums[:, :, :-1]) / 4 - middles).max(axis=0)
        if (bent := ~(error < 0.002)).any():
            rows, columns = np.nonzero(bent[j][:, i])
            result[:, rows, columns] = self.exact(x[columns], y[rows])
        return result


def sample(
    shape: tuple[int, int], cells: _Reader, u: np.ndarray, v: np.ndarray, *, smooth: bool
) -> np.ndarray:
    """Values at columns ``u`` and rows ``v``; NaN where the cell under the spot has none."""
    result = np.full(u.shape, np.nan)
    inside = (u >= 0) & (u < shape[1]) & (v >= 0) & (v < shape[0])
    if not inside.any():
        return result
    x, y = u[inside], v[inside]
    left, right = max(int(x.min()) - 1, 0), min(int(x.max()) + 2, shape[1])
    top, bottom = max(int(y.min()) - 1, 0), min(int(y.max()) + 2, shape[0])
    if (right - left) * (bottom - top) > _MOST_CELLS:
        axis = int(u.shape[1] > u.shape[0])
        halves = zip(np.array_split(u, 2, axis), np.array_split(v, 2, axis), strict=True)
        return np.concatenate([sample(shape, cells, *h, smooth=smooth) for h in halves], axis)
    source = np.pad(cells((top, bottom), (left, right)), 1, mode="edge")
    width, source = source.shape[1], source.ravel()

    def position(column: np.ndarray, row: np.ndarray) -> np.ndarray:
        return (row.astype(np.intp) + (1 - top)) * width + column.astype(np.intp) + (1 - left)

    if not smooth:
        result[inside] = source[position(x, y)]
        return result
    column, row = np.floor(x - 0.5), np.floor(y - 0.5)
    across, down, corner = x - 0.5 - column, y - 0.5 - row, position(column, row)

    def blend(layer: np.ndarray, at: np.ndarray | slice) -> np.ndarray:
        a, b, c, d = (layer[corner[at] + shift] for shift in (0, 1, width, width + 1))
        upper = a + (b - a) * across[at]
        return upper + (c + (d - c) * across[at] - upper) * down[at]

    values = blend(source, slice(None))
    edge = np.flatnonzero(np.isnan(values))
    edge = edge[~np.isnan(source[position(x[edge], y[edge])])]
    if len(edge):  # beside nodata, the neighbours that have data share all the weight
        values[edge] = blend(np.nan_to_num(source), edge) / blend(1.0 - np.isnan(source), edge)
    result[inside] = values
    return result


def _combine(values: np.ndarray, spots: int, method: str) -> np.ndarray:
    """The mean or commonest value of each cell's spots; NaN if most have no data."""
    layers = np.array([values[i::spots, j::spots] for i in range(spots) for j in range(spots)])
    count = (~np.isnan(layers)).sum(axis=0)
    if method == "average":
        combined = sum(np.nan_to_num(layer) for layer in layers) / np.maximum(count, 1)
    else:
        layers.sort(axis=0)
        runs = np.zeros(layers.shape, np.int8)
        for k in range(1, len(layers)):
            runs[k] = (runs[k - 1] + 1) * (layers[k] == layers[k - 1])
        combined = np.take_along_axis(layers, runs.argmax(axis=0)[None], 0)[0]
    return np.where(2 * count >= len(layers), combined, np.nan)
