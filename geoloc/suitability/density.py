"""Kernel density of points, lines, polygons and the counts in a raster."""

import math

import numpy as np
import pyproj
import shapely

from geoloc._memory import require
from geoloc._native import kernel
from geoloc.io import Raster
from geoloc.io.crs import project
from geoloc.io.population import added_up, populated_cells
from geoloc.suitability.grid import Grid, Window
from geoloc.suitability.shapes import segments_of, single_parts

_STEPS_PER_RADIUS = 12
_EXACT_WORK = 2e9  # point-cell pairs, a second or two


class Density:
    """Amount per square kilometre within a radius of each cell."""

    def __init__(self, samples: np.ndarray, radius: float, quartic: bool, grid: Grid) -> None:
        self.radius = radius / grid.cell_size
        if len(samples) * np.pi * self.radius**2 > _EXACT_WORK:
            samples = added_up(samples, radius / _STEPS_PER_RADIUS)
        scale = (3 if quartic else 1) * 1e6 / (np.pi * radius**2)
        samples = np.column_stack([grid.to_cells(samples), samples[:, 2] * scale])
        self.samples = samples[np.argsort(samples[:, 1], kind="stable")]
        self.rows = self.samples[:, 1].copy()
        self.quartic = quartic

    def __call__(self, window: Window, wanted: np.ndarray) -> np.ndarray:
        reach = self.radius + 1
        first, last = self.rows.searchsorted(
            [window.row - reach, window.row + window.height + reach]
        )
        out = np.zeros(window.shape)
        centres = np.arange(window.width) + (window.col + 0.5)
        _spread(self.samples[first:last], window.row, centres, self.radius, self.quartic, out)
        return out.astype(np.float32)


def _reach(grid: Grid, radius: float) -> np.ndarray:
    return np.add(grid.bounds, [-radius, -radius, radius, radius])


def raster_samples(raster: Raster, radius: float, grid: Grid) -> np.ndarray:
    """Rows of (x, y, count). A cell that is large beside the radius is spread over several."""
    to_raster = pyproj.Transformer.from_crs(grid.crs, raster.crs, always_xy=True)
    bounds = to_raster.transform_bounds(*_reach(grid, radius + raster.resolution))
    parts = math.ceil(raster.resolution / max(radius / 4, grid.cell_size / 2))
    spots = (np.argwhere(np.ones((parts, parts))) + 0.5) / parts - 0.5
    t = raster.transform
    shifts = spots @ [[t.a, t.d], [t.b, t.e]]
    found, count = [np.empty((0, 3))], 0
    for cells in populated_cells(raster, raster.crs, bounds):
        count += len(cells) * parts**2
        require(100.0 * count, "Spreading the cells for a density", "Raise the criterion's radius.")
        xy = project((cells[:, None, :2] + shifts).reshape(-1, 2), raster.crs, grid.crs)
        found.append(np.column_stack([xy, np.repeat(cells[:, 2] / parts**2, parts**2)]))
    samples = np.vstack(found)
    return samples[np.isfinite(samples[:, 0])]


def layer_samples(
    geometries: np.ndarray, amounts: np.ndarray, radius: float, grid: Grid
) -> np.ndarray:
    """Rows of (x, y, amount). A line carries its amount per km; a polygon's is spread over it."""
    step, reach = radius / _STEPS_PER_RADIUS, _reach(grid, radius)
    parts, owner = single_parts(geometries)
    dimension, area, bounds = (
        shapely.get_dimensions(parts),
        shapely.area(parts),
        shapely.bounds(parts),
    )
    amounts = amounts[owner]
    whole_area = np.bincount(owner, area)[owner]
    amounts = amounts * np.divide(area, whole_area, out=np.ones(len(parts)), where=area > 0)
    near = (bounds[:, :2] <= reach[2:]).all(axis=1) & (bounds[:, 2:] >= reach[:2]).all(axis=1)
    near &= amounts != 0
    large = near & (dimension == 2) & ((bounds[:, 2:] - bounds[:, :2]).max(axis=1) > 2 * step)
    small, line = near & (dimension != 1) & ~large, near & (dimension == 1)

    low, high = np.maximum(bounds[:, :2], reach[:2]), np.minimum(bounds[:, 2:], reach[2:])
    count = ((high - low)[large] / step).prod(axis=1).sum() + shapely.length(
        parts[line]
    ).sum() / step
    require(150 * count, "Spreading the features for a density", "Raise the criterion's radius.")

    ends, index = segments_of(shapely.segmentize(parts[line], step))
    km = np.hypot(*(ends[:, 2:] - ends[:, :2]).T) / 1e3
    found = [
        np.column_stack([shapely.get_coordinates(shapely.centroid(parts[small])), amounts[small]]),
        np.column_stack([(ends[:, :2] + ends[:, 2:]) / 2, km * amounts[line][index]]),
    ]
    for i in np.flatnonzero(large):
        polygon, amount = parts[i], amounts[i]
        if (bounds[i] != [*low[i], *high[i]]).any():
            polygon = shapely.clip_by_rect(polygon, *reach)
            amount *= polygon.area / area[i]
        if polygon.is_empty:
            continue
        x, y = np.meshgrid(
            *(np.arange(a + step / 2, b, step) for a, b in zip(low[i], high[i], strict=True))
        )
        xy = np.column_stack([x.ravel(), y.ravel()])[shapely.contains_xy(polygon, x, y).ravel()]
        if not len(xy):
            xy = shapely.get_coordinates(polygon.centroid)
        found.append(np.column_stack([xy, np.full(len(xy), amount / len(xy))]))
    return np.vstack(found)


@kernel
def _spread(
    samples: np.ndarray,
    row0: int,
    centres: np.ndarray,
    radius: float,
    quartic: bool,
    out: np.ndarray,
) -> None:
    height, width = out.shape
    inverse = 1 / (radius * radius)
    for s in range(len(samples)):
        x, y, amount = samples[s, 0], samples[s, 1], samples[s, 2]
        first = max(0, int(x - radius - centres[0]) - 1)
        last = min(width, int(x + radius - centres[0]) + 2)
        if first >= last:
            continue
        xs = centres[first:last]
        for row in range(
            max(0, int(y - radius) - 1 - row0), min(height, int(y + radius) + 2 - row0)
        ):
            room = radius * radius - (row0 + row + 0.5 - y) ** 2
            line = out[row, first:last]
            for c in range(len(xs)):
                u = (room - (xs[c] - x) ** 2) * inverse
                share = u * u if quartic else 1.0
                line[c] += amount * share if u >= 0.0 else 0.0
