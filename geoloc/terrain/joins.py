"""Join the roads, and the rows of a layer, to the cells."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy  # loads ndimage on first use
import shapely
from scipy.spatial import KDTree

from geoloc.io.crs import project
from geoloc.network import modes
from geoloc.network.cutting import evenly, split
from geoloc.network.layout import Layout
from geoloc.network.roads import Roads, owners, steps
from geoloc.network.site_graph import Links
from geoloc.network.slope import sloped
from geoloc.network.snapping import Spots
from geoloc.network.trips import GRAIN
from geoloc.suitability.grid import Grid
from geoloc.terrain.search import BORDER, Ground

_SPECK = 10  # cells; a point on a barrier passes over a patch of fewer, if it can
_TRIED = 12  # of the nearest cells, for one on the point's own bank


class Cells:
    """Where the cells of a ground are, and which one a point joins."""

    def __init__(self, grid: Grid, ground: Ground, walls: np.ndarray) -> None:
        self._grid, self._kinds, self._walls = grid, ground.kinds, walls

    def under(self, xy: np.ndarray) -> np.ndarray:
        """The cell under each point; -1 if it is a barrier, or off the grid."""
        height, width = self._kinds.shape
        column, row = np.floor(np.nan_to_num(self._grid.to_cells(xy), nan=-1)).T + BORDER
        cell = (row.clip(0, height - 1) * width + column.clip(0, width - 1)).astype(np.int64)
        return np.where(self._kinds.ravel()[cell] > 0, cell, -1)

    def centres(self, cells: np.ndarray) -> np.ndarray:
        row, column = np.divmod(cells, self._kinds.shape[1])
        return self._grid.centres(row - BORDER, column - BORDER)

    @cached_property
    def _shores(self) -> list[tuple[np.ndarray, KDTree]]:
        """The passable cells beside a barrier, in a tree: those of specks, then the others."""
        passable = self._kinds > 0
        cells = np.flatnonzero(passable & ~scipy.ndimage.binary_erosion(passable))
        patch = scipy.ndimage.label(passable)[0].ravel()
        speck = np.bincount(patch)[patch[cells]] < _SPECK
        return [
            (own, KDTree(self.centres(own))) for own in (cells[speck], cells[~speck]) if len(own)
        ]

    def snap(self, xy: np.ndarray, within: float) -> Spots:
        """A point on a passable cell is there at once. Any other has a leg to the nearest."""
        cell = self.under(xy)
        leg = np.where(cell < 0, np.inf, 0.0)
        off = np.flatnonzero((cell < 0) & np.isfinite(xy).all(axis=1))
        for cells, tree in self._shores if len(off) else ():
            tried = range(1, 1 + (_TRIED if len(self._walls) else 1))
            legs, found = tree.query(xy[off], tried, distance_upper_bound=within * (1 + 1e-12))
            order = np.where(np.isinf(legs), 2, 0)
            if len(self._walls):
                point, rank = np.nonzero(np.isfinite(legs))
                ends = np.stack([xy[off[point]], tree.data[found[point, rank]]], axis=1)
                over = shapely.STRtree(self._walls).query(shapely.linestrings(ends), "intersects")[
                    0
                ]
                order[point[over], rank[over]] = 1
            near = np.flatnonzero(np.isfinite(legs[:, 0]))
            best = order[near].argmin(axis=1)
            cell[off[near]], leg[off[near]] = cells[found[near, best]], legs[near, best]
        return Spots(cell, np.zeros(len(xy)), leg)


def join_roads(layout: Layout, grid: Grid, ground: Ground, cells: Cells) -> tuple[Roads, Links]:
    """The roads cut in each cell that they cross, and their arcs in the direction of travel.

    One walks between a cell's centre and the nearest spot on each road in it. Motorways, tunnels
    and ferries are joined only where they end.
    """
    roads = replace(
        layout.roads, crs=grid.crs, xy=project(layout.roads.xy, layout.roads.crs, grid.crs)
    )
    open_ = np.isfinite(roads.metres).any(axis=1)
    streets = open_ & ~modes.sealed(roads.labels)
    edge, share, cell = _nearest_spots(roads, streets, cells, grid.cell_size)
    loose = np.bincount(roads.ends.ravel())[roads.ends] == 1
    ends = roads.ends[loose & (open_ & ~streets)[:, None]]
    roads, node, _ = split(roads, edge, share)
    xy = roads.node_xy()
    node, cell = np.append(node, ends), np.append(cell, cells.under(xy[ends]))
    node, cell = np.divmod(np.unique((node * 2**32 + cell)[cell >= 0]), 2**32)
    if len(ground.heights) and layout.mode == "walk" and not roads.sloped:
        places = grid.to_cells(xy).T[::-1] + (BORDER - 0.5)
        roads = sloped(
            roads, scipy.ndimage.map_coordinates(ground.heights, places, float, 1, cval=np.nan)
        )

    walk = np.hypot(*(xy[node] - cells.centres(cell)).T) / grid.cell_size
    walk *= ground.paces[ground.kinds.ravel()[cell]]
    first, piece = ground.kinds.size, np.arange(len(roads.ends))
    tail, head = first + roads.ends.T.astype(np.int64)
    links = Links.together(
        Links.of(tail, head, roads.minutes[:, 0], piece, 0.0, 1.0),
        Links.of(head, tail, roads.minutes[:, 1], piece, 1.0, 0.0),
        Links.of(cell, first + node, walk),
        Links.of(first + node, cell, walk),
    )
    return roads, links._replace(costs=np.floor(links.costs / GRAIN) * GRAIN)


def _nearest_spots(
    roads: Roads, edges: np.ndarray, cells: Cells, size: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each of these edges and each passable cell on it, the share nearest to the centre."""
    step, owner = steps(roads.xy, roads.starts), owners(roads.starts)
    first = np.flatnonzero(edges[owner] & (step > 0))
    segment, low, high = evenly(step[first], size / 2)
    first = first[segment]
    origin, run = roads.xy[first], roads.xy[first + 1] - roads.xy[first]
    cell = cells.under(origin + run * ((low + high) / 2)[:, None])
    towards = cells.centres(cell) - origin
    part = np.clip((towards * run).sum(axis=1) / step[first] ** 2, low, high)
    apart = np.hypot(*(towards - run * part[:, None]).T)
    order = np.flatnonzero(cell >= 0)
    order = order[np.argsort(apart[order], kind="stable")]
    best = order[np.unique(owner[first[order]] * 2**32 + cell[order], return_index=True)[1]]
    first, walked = first[best], np.append(0, np.cumsum(step))
    edge = owner[first]
    along = walked[first] - walked[roads.starts[edge]] + part[best] * step[first]
    return edge, along / roads.spans()[edge], cell[best]
