"""The rasters that lie beside a GeoPackage, as layers of its QGIS project."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from geoloc.present import colours
from geoloc.present.gis.symbols import node
from geoloc.present.reach import DEMAND_FILE, TIME_FILES, DemandCells, Reach


class RasterLayer(NamedTuple):
    """A raster in bands of colour. Each band includes its upper limit; the last has none."""

    source: Any  # has ``crs`` and ``to_tif``
    title: str
    breaks: Sequence[float]
    colours: Sequence[str]
    unit: str
    shown: bool

    def style(self) -> list[Element]:
        names = [f"{limit:,g}" for limit in self.breaks]
        labels = [f"Up to {names[0]}", *map(" to ".join, pairwise(names)), f"Over {names[-1]}"]
        bands = zip([*self.breaks, "inf"], self.colours, labels, strict=True)
        items = (
            node("item", value=limit, color=colour, alpha=255, label=f"{label} {self.unit}")
            for limit, colour, label in bands
        )
        ramp = node(
            "colorrampshader", *items, colorRampType="DISCRETE", classificationMode=2, clip=0
        )
        kind = {"type": "singlebandpseudocolor", "band": 1, "opacity": 1, "alphaBand": -1}
        kind |= {"classificationMin": 0, "classificationMax": self.breaks[-1]}
        return [node("pipe", node("rasterrenderer", node("rastershader", ramp), **kind))]


def raster_layers(demand: DemandCells | None, reach: Reach) -> dict[str, RasterLayer]:
    """From top to bottom, by the name of their file."""
    layers = {}
    if demand is not None:
        shades = colours.people_colours(len(demand.breaks) + 1)
        layers[DEMAND_FILE] = RasterLayer(demand, "demand", demand.breaks, shades, "people", True)
    breaks = sorted(set(reach.breaks))
    for state, times in reach.times.items():
        file, shades = TIME_FILES[state], colours.cost_colours(len(breaks) + 1)
        layers[file] = RasterLayer(times, file.removesuffix(".tif"), breaks, shades, "min", False)
    return layers
