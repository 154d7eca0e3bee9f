"""Travel over ground, joined to the roads."""

from geoloc.terrain.terrain import Terrain

__all__ = ["Terrain"]
