"""Fill in what a dialog left to the data, so that the saved study states it."""

from pathlib import Path
from typing import Any

from geoloc.study import schema
from geoloc.study.inputs import Inputs
from geoloc.study.journal import listening
from geoloc.study.starter.sizes import cell_size_for, radius_for

_SOURCE = ("path", "crs", "band", "nodata_value")
AUTO = "auto"  # as a cell size: one that suits the area. As a radius: one that suits the cells
AS_GIVEN = "as given"  # as a cell size: that of the only criterion, which is a raster


def complete(study: dict[str, Any], folder: Path) -> None:
    """Put numbers in place of the words that stand for them."""
    if (land := study.get("suitability")) is None:
        return

    def read(table: dict[str, Any], *place: str) -> Any:
        source = schema.LayerOrRaster(**{key: table[key] for key in _SOURCE if key in table})
        with listening(pass_on=False):  # the run tells of every repair
            return Inputs(folder).layer_or_raster(source, *place)

    if land["cell_size"] == AS_GIVEN:
        [surface] = land["criteria"].values()
        raster = read(surface, "suitability")
        side = abs(raster.transform.determinant) ** 0.5
        in_metres = abs(side / raster.resolution - 1) < 0.01
        land["cell_size"] = round(side, 6) if in_metres else float(f"{raster.resolution:.2g}")
    elif land["cell_size"] == AUTO and "area" in land:
        land["cell_size"] = cell_size_for(read(land["area"], "suitability", "area"))
    elif land["cell_size"] == AUTO:
        land["cell_size"] = cell_size_for(read(study["demand"], "demand"))
    for criterion in land["criteria"].values():
        if criterion.get("radius") == AUTO:
            criterion["radius"] = radius_for(land["cell_size"])
