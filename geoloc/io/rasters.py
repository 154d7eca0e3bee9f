"""Open a raster without reading it, and read it onto any grid."""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
from affine import Affine

from geoloc._codes import stand_ins
from geoloc._memory import require
from geoloc.errors import InputError, suggest, warn
from geoloc.io.crs import check_datum, is_on_earth, parse_crs
from geoloc.io.plain import plain_copy
from geoloc.io.resampling import METHODS, resample
from geoloc.io.sources import head, locate
from geoloc.io.storage import PathLike
from geoloc.io.units import find_unit, parse_unit

# Naming the driver keeps GDAL from those that follow references to addresses and commands.
_DRIVERS = {
    ".tif": "GTiff",
    ".tiff": "GTiff",
    ".img": "HFA",
    ".asc": "AAIGrid",
    ".jp2": "JP2OpenJPEG",
    ".hgt": "SRTMHGT",
    ".bil": "EHdr",
}
_SIDE_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"EHFA_HEADER_TAG\0")
_FEET = ("ft", "us-ft")
_UNIT_TAGS = ("units", "unit", "unittype", "zunits", "z_units", "vertical_units")


@dataclass(frozen=True)
class Raster:
    """One band of a raster file. `read_raster` makes one; cells are read only when asked for.

    Attributes
    ----------
    path : pathlib.Path
    band : int
        Counted from 1.
    crs : pyproj.CRS
    shape : tuple
        The numbers of rows and columns.
    transform : affine.Affine
        From column and row to coordinates.
    unit : str or None
        The unit that the file's values are stated in. Those in feet are read as metres.
    """

    path: Path
    band: int
    crs: pyproj.CRS = field(repr=False)
    shape: tuple[int, int]
    transform: Affine = field(repr=False)
    _nodata: tuple[float, ...] = field(default=(), repr=False)  # besides what the file declares
    unit: str | None = field(default=None, repr=False)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north, in the raster's CRS."""
        x, y = self._xy(np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1]))
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    @property
    def resolution(self) -> float:
        """The side of a cell in metres on the ground, at the middle of the raster."""
        rows, columns = self.shape
        xy = self._xy(0.5 + np.array([0, 1 / columns, 0]), 0.5 + np.array([0, 0, 1 / rows]))
        lon, lat = pyproj.Transformer.from_crs(self.crs, 4326, always_xy=True).transform(*xy)
        sides = pyproj.Geod(ellps="WGS84").inv(lon[[0, 0]], lat[[0, 0]], lon[1:], lat[1:])[2]
        if not np.isfinite(sides).all():
            return abs(self.transform.determinant) ** 0.5
        return float(np.sqrt(sides.prod()))

    def _xy(self, across: np.ndarray, down: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates at these shares of the width and height."""
        t, column, row = self.transform, across * self.shape[1], down * self.shape[0]
        return t.a * column + t.b * row + t.c, t.d * column + t.e * row + t.f

    def read(
        self, crs: Any, transform: Affine, shape: tuple[int, int], *, resampling: str = "bilinear"
    ) -> np.ndarray:
        """The values on a grid, as float32 with NaN for nodata, and scale and offset applied.

        A cell's value does not depend on which window of the grid it is read in, and nodata is
        never averaged into it.

        Parameters
        ----------
        crs, transform, shape
            The grid: its CRS, its affine transform, and its numbers of rows and columns.
        resampling : {"bilinear", "nearest", "average", "mode"}
            The first two look at the middle of each cell; the others at up to 8 × 8 spots in it.
            Use "nearest" or "mode" for categories.
        """
        if resampling not in METHODS:
            raise InputError(f"Unknown resampling {resampling!r}. {suggest(resampling, METHODS)}")
        require(
            4.0 * shape[0] * shape[1],
            f"A grid of {shape[0]:,} by {shape[1]:,} cells",
            "Use a larger cell_size, or read it in windows.",
        )
        with _open(self.path) as file:
            scale, offset = file.scales[self.band - 1], file.offsets[self.band - 1]
            factor = parse_unit(self.unit).factor if self.unit in _FEET else 1
            scale, offset = scale * factor, offset * factor

            def cells(rows: tuple[int, int], columns: tuple[int, int]) -> np.ndarray:
                return _values(file, self.band, (rows, columns), self._nodata) * scale + offset

            return resample(self, cells, parse_crs(crs), transform, shape, resampling)


def is_raster(path: PathLike) -> bool:
    """Whether a file's name marks it as a raster."""
    return Path(str(path).partition("?")[0]).suffix.lower() in _DRIVERS


def read_raster(
    source: PathLike,
    *,
    band: int | str | None = None,
    crs: Any = None,
    nodata: float | None = None,
    unit: str | None = None,
) -> Raster:
    """Open a GeoTIFF, or an Erdas, Esri ASCII, BIL, JPEG 2000 or SRTM grid.

    The grid may be rotated, in degrees or in feet, and may cover only part of the study area.

    Parameters
    ----------
    source : path or URL
    band : int or str
        The band's number, from 1, or its description. Needed when there are several.
    crs
        The CRS that the raster is in, for a file that states none or a wrong one.
    nodata : float
        A stored value that means no data, besides any that the file declares.
    unit : {"m", "ft", "us-ft"}
        The unit of heights, for a file that states none or a wrong one. Feet are read as metres.

    Examples
    --------
    >>> read_raster("elevation.tif").resolution  # doctest: +SKIP
    28.7
    """
    path = locate(source)
    name = path.name
    with ExitStack() as stack:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Dataset has no geotransform")
            file = stack.enter_context(_open(path))
        number = _choose_band(file, band, name)
        if file.transform.is_identity or file.transform.is_degenerate:
            raise InputError(
                f"{name} is not georeferenced. Keep its world file beside it, or warp it to a "
                "CRS in a GIS."
            )
        own = pyproj.CRS(file.crs.to_wkt()) if file.crs else None
        own = own if is_on_earth(own) else None
        if own is None and crs is None:
            raise InputError(
                f'{name} has no CRS. State it with crs, as in crs = "EPSG:32633" for UTM zone 33N.'
            )
        used = parse_crs(own if crs is None else crs)
        if crs is not None and own is not None and not own.equals(used, ignore_axis_order=True):
            warn(f"{name} says it is in {own.name}, but was read as {used.name}, as crs asks.")
        if nodata is not None and (isinstance(nodata, bool) or not isinstance(nodata, Real)):
            raise InputError(f"{name}: nodata must be a number, not {nodata!r}.")
        fills = _undeclared(file, number, name) if nodata is None else (float(nodata),)
        unit = _declared_unit(file, number, own, name) if unit is None else parse_unit(unit).symbol
        if unit not in (None, "m", *_FEET):
            raise InputError(
                f'{name}: unit is that of heights, "m", "ft" or "us-ft", not {unit!r}.'
            )
        raster = Raster(path, number, used, file.shape, file.transform, fills, unit)
    check_datum(raster)
    return raster


def _declared_unit(file: Any, band: int, crs: pyproj.CRS | None, name: str) -> str | None:
    """Metres or feet, if the band, its tags or a vertical CRS say so."""
    tags = (file.tags() | file.tags(band)).items()
    stated = [file.units[band - 1], *(text for key, text in tags if key.lower() in _UNIT_TAGS)]
    stated += [axis.unit_name for axis in crs.axis_info[2:]] if crs else []
    unit = find_unit(next(filter(None, stated), ""))
    if unit is None or unit.symbol not in ("m", *_FEET):
        return None
    if unit.symbol in _FEET:
        warn(f'{name} has values in feet, which were converted to metres. unit = "m" keeps them.')
    return unit.symbol


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    import rasterio

    name = path.name
    driver = _DRIVERS.get(path.suffix.lower())
    if driver is None and path.is_file() and head(path).startswith(_SIDE_SIGNATURES[:4]):
        driver = "GTiff"
    if driver is None:
        vrt = path.suffix.lower() == ".vrt"
        reason = "can point to other files and addresses" if vrt else "is not read as a raster"
        raise InputError(f"{name} is of a kind that {reason}. Save it as a GeoTIFF, unzipped.")
    _check_side_files(path)
    try:
        vertical = rasterio.Env(GTIFF_REPORT_COMPD_CS=True)  # or the unit of heights may be lost
        with (
            plain_copy(path, signs=False) as plain,
            vertical,
            rasterio.open(plain, "r", driver) as file,
        ):
            if any(key.upper() == "OVERVIEW_FILE" for key in file.tags(ns="OVERVIEWS")):
                raise InputError(
                    f"{name} points to another file for its overviews, which geoloc does not "
                    "follow. Save it again as a plain GeoTIFF."
                )
            yield file
    except rasterio.errors.RasterioError as error:
        raise InputError(
            f"Cannot read {name} as {driver}: {str(error.__cause__ or error).rstrip('.')}. It may "
            "be cut short or of another format; export it again as a GeoTIFF."
        ) from None


def _check_side_files(path: Path) -> None:
    """GDAL opens masks and overviews with any driver, so they must be plain images."""
    pattern = re.compile(re.escape(path.stem) + r"(\.\w+)*\.(ovr|msk)", re.IGNORECASE)
    for side in path.parent.iterdir() if path.parent.is_dir() else ():
        if pattern.fullmatch(side.name) and not head(side).startswith(_SIDE_SIGNATURES):
            raise InputError(
                f"{side.name}, beside {path.name}, is not a plain image and could point to other "
                "files and addresses. Remove it."
            )


def _choose_band(file: Any, band: int | str | None, name: str) -> int:
    data = [i for i, use in enumerate(file.colorinterp, 1) if use.name != "alpha"]
    if band is None and len(data) == 1:
        return data[0]
    if isinstance(band, str) and band in file.descriptions:
        return int(file.descriptions.index(band) + 1)
    if isinstance(band, int | np.integer) and 1 <= band <= file.count:
        return int(band)
    listed = ", ".join(f"{i} {text or ''}".strip() for i, text in enumerate(file.descriptions, 1))
    found = f"{file.count} bands" if band is None else f"no band {band!r}"
    raise InputError(f"{name} has {found}. Set band to one of: {listed[:200]}.")


def _values(file: Any, band: int, window: Any, nodata: tuple[float, ...]) -> np.ndarray:
    """Stored values as floats, with NaN for every kind of nodata."""
    stored = file.read(band, window=window)
    absent = file.read_masks(band, window=window) == 0
    declared = file.nodatavals[band - 1]  # a mask band hides it from read_masks
    with np.errstate(over="ignore", invalid="ignore"):
        for fill in nodata if declared is None else (*nodata, declared):
            absent |= stored == fill
        values = stored.astype(float)
        # The extremes of float32 are nodata in any program, however they were rounded.
        values[absent | ~(np.abs(values) < 1e30)] = np.nan
    return values


def _undeclared(file: Any, band: int, name: str) -> tuple[float, ...]:
    """Customary fill values that stand far from the data, found in a sample of the cells."""
    height, width = file.shape
    size = max(height, width) if height * width <= 4_000_000 else 256
    tops, lefts = (np.unique(np.linspace(0, max(n - size, 0), 4).astype(int)) for n in file.shape)
    windows = [((t, min(t + size, height)), (x, min(x + size, width))) for t in tops for x in lefts]
    sample = np.concatenate([_values(file, band, window, ()).ravel() for window in windows])
    known = sample[~np.isnan(sample)]
    if not len(known) and len(windows) == 1:
        warn(f"{name} has no data in any cell of band {band}.")
    # Heights and changes may well be small negative numbers.
    fills = [code for code in stand_ins(known, far=2) if abs(code) > 9]
    for fill in fills:
        warn(
            f"{name}: {fill:.10g} fills {(known == fill).sum():,} of {len(sample):,} cells looked "
            "at, and was taken as nodata. If it is a real value, set nodata = nan."
        )
    return tuple(fills)
