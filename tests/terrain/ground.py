"""Rasters of made-up ground, and times over them by networkx alone."""

import math
from itertools import product

import networkx as nx
import numpy as np
import rasterio
from affine import Affine

from tests.network.towns import CORNER, CRS, points


def write_raster(path, values, size=100, corner=(0, 0), **profile):
    """``corner`` is the bottom left one, in the metres of `points`."""
    (x, y), (height, width) = CORNER + corner, np.shape(values)
    grid = {"crs": CRS, "transform": Affine(size, 0, x, 0, -size, y + height * size)} | profile
    values = np.asarray(values, np.float32)
    with rasterio.open(path, "w", "GTiff", width, height, 1, dtype="float32", **grid) as file:
        file.write(values, 1)
    return path


def centres(shape, *cells):
    """Points in the middle of these (row, column) cells of 100 m."""
    return points(*((100 * col + 50, 100 * (shape[0] - row) - 50) for row, col in cells))


def step_graph(speeds, heights, neighbours, on_foot):
    graph, (rows, columns) = nx.DiGraph(), speeds.shape
    passed = {(0, 1): [], (1, 1): []} | ({(1, 2): [(0, 1), (1, 1)]} if neighbours == 16 else {})
    for r, c in np.argwhere(speeds > 0).tolist():
        graph.add_node((r, c))
        for (step, between), a, b, swap in product(passed.items(), *[(1, -1)] * 3):
            cells = [(r + d[::swap][0] * a, c + d[::swap][1] * b) for d in [(0, 0), *between, step]]
            (y, x), length = cells[-1], 100 * math.hypot(*step)
            if not (0 <= y < rows and 0 <= x < columns) or not all(speeds[at] for at in cells):
                continue
            if step == (1, 1) and not (speeds[r, x] or speeds[y, c]):
                continue
            hiking = math.exp(-3.5 * abs((heights[y, x] - heights[r, c]) / length + 0.05) + 0.175)
            paces = [0.06 / (speeds[at] * (hiking if on_foot[at] else 1)) for at in cells]
            graph.add_edge((r, c), (y, x), weight=length * np.mean(paces))
    return graph
