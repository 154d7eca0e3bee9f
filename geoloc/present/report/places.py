"""Say where a point is: by the nearest street with a name, and by latitude and longitude."""

from typing import Any

import numpy as np
import shapely
from pyproj import Transformer

from geoloc.present.scene import Scene, has_geometry, own_names

_NEAR = 500  # metres


class Places:
    def __init__(self, scene: Scene, roads: Any) -> None:
        self._scene, self._crs = scene, scene.crs
        self._names = np.empty(0, object)
        if has_geometry(roads) and "name" in roads and scene.crs is not None:
            names = roads["name"].to_numpy(object)
            named = roads[[isinstance(name, str) and bool(name.strip()) for name in names]]
            self._names = named["name"].to_numpy(object)
            self._tree = shapely.STRtree(scene.shapes(named))

    def streets(self, xy: np.ndarray) -> list[str]:
        """The street near each point, or nothing."""
        names = np.full(len(xy), "", object)
        rows = np.flatnonzero(np.isfinite(xy).all(axis=1))
        if len(self._names) and len(rows):
            points = shapely.points(xy[rows])
            found, road = self._tree.query_nearest(points, _NEAR, all_matches=False)
            names[rows[found]] = self._names[road]
        return list(names)

    def origins(self, rows: Any) -> list[str]:
        """Where these demand rows are: by their own name, a street, or their id and their side."""
        demand = self._scene.plan.demand.iloc[rows]
        streets, found = self.streets(self._scene.demand_xy[rows]), []
        for row, id_, name, street in zip(
            rows, demand.index, own_names(demand), streets, strict=True
        ):
            near = f"near {street}" if street else ""
            called = f"{name} ({near})" if name and near else name or near
            found.append(called or f"block {id_}{self._bearing(row)}")
        return found

    def _bearing(self, row: int) -> str:
        """Which side of the area a demand row is on, as in ", in the north"; or nothing."""
        xy = self._scene.demand_xy
        if self._crs is None or not np.isfinite(xy[row]).all():
            return ""
        low, high = np.nanmin(xy, axis=0), np.nanmax(xy, axis=0)
        east, north = (xy[row] - (low + high) / 2) / np.maximum(high - low, 1)
        sides = ("north" if north > 0 else "south", north), ("east" if east > 0 else "west", east)
        return f", in the {'-'.join(name for name, by in sides if abs(by) > 1 / 6) or 'middle'}"

    def coordinates(self, xy: np.ndarray) -> list[str]:
        """Latitude and longitude as any online map takes them, or nothing."""
        if self._crs is None or self._crs.geodetic_crs is None or not len(xy):
            return [""] * len(xy)
        to_degrees = Transformer.from_crs(self._crs, 4326, always_xy=True)
        degrees = zip(*to_degrees.transform(*xy.T.tolist()), strict=True)
        return [f"{lat:.5f}, {lon:.5f}" if np.isfinite(lon) else "" for lon, lat in degrees]
