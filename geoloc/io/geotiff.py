"""Write a tiled, compressed GeoTIFF with overviews."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pyproj
import rasterio
from affine import Affine
from rasterio._err import CPLE_BaseError
from rasterio.enums import Resampling

from geoloc._native import cores
from geoloc.errors import InputError
from geoloc.io.storage import replacing

_BLOCK = 256
_CUT_SHORT = "The GeoTIFF was cut short. Is the disk full?"


def write_tif(
    path: Path,
    blocks: Iterable[tuple[Sequence[int], np.ndarray]],
    crs: pyproj.CRS,
    transform: Affine,
    shape: tuple[int, ...],
    description: str,
) -> None:
    """Write each block at its first row and column, and replace any earlier file in one step."""
    if path.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"{path} is to be a GeoTIFF, so its name must end in .tif.")
    profile = {
        "driver": "GTiff",
        "height": shape[0],
        "width": shape[1],
        "count": 1,
        "dtype": "float32",
        "nodata": np.nan,
        "crs": crs.to_wkt(),
        "transform": transform,
        "tiled": True,
        "blockxsize": _BLOCK,
        "blockysize": _BLOCK,
        "compress": "deflate",
        "zlevel": 1,
        "predictor": 3,
        "bigtiff": "if_safer",
        "num_threads": cores(),
    }
    levels = max(1, (max(shape) // _BLOCK).bit_length()) if max(shape) > 1 else 0
    # GDAL's cache would otherwise grow to a twentieth of the machine's memory.
    settings = rasterio.Env(GDAL_CACHEMAX=64 * 2**20, GDAL_NUM_THREADS=cores(), ZLEVEL_OVERVIEW=1)
    with replacing(path) as temporary, settings:
        with rasterio.open(temporary, "w", **profile) as file:
            for (row, col, *_), block in blocks:
                height, width = block.shape
                file.write(block, 1, window=((row, row + height), (col, col + width)))
            file.set_band_description(1, description)
            file.update_tags(format=1)
        # GDAL 3.10 crashes if it builds overviews on a file whose own blocks did not fit.
        _check_whole(temporary, 0)
        try:
            with rasterio.open(temporary, "r+") as file:
                file.build_overviews([2 << level for level in range(levels)], Resampling.average)
        except CPLE_BaseError as error:
            raise OSError(_CUT_SHORT) from error
        _check_whole(temporary, levels)


def _check_whole(path: Path, levels: int) -> None:
    """GDAL only logs a write that fails while the file is closed, as on a full disk."""
    size = path.stat().st_size
    with rasterio.open(path) as file:
        if len(file.overviews(1)) < levels:
            raise OSError(_CUT_SHORT)
        for level in [None, *range(levels)]:
            shrink = 1 if level is None else 2 << level
            for row, col in np.ndindex(*(-(-n // (shrink * _BLOCK)) for n in file.shape)):
                start, length = (
                    int(file.get_tag_item(f"BLOCK_{part}_{col}_{row}", "TIFF", 1, level) or 0)
                    for part in ("OFFSET", "SIZE")
                )
                if not length or start + length > size:
                    raise OSError(_CUT_SHORT)
