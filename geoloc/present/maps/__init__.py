"""Maps to pan, zoom and hover, which need no network: for the report and for notebooks."""

from geoloc.present.maps.plan import PlanMap
from geoloc.present.maps.surface import surface_map
from geoloc.present.maps.webmap import WebMap

__all__ = ["PlanMap", "WebMap", "surface_map"]
