"""Find the files that hold a raster, in tiles or packed, and open them safely."""

import glob
import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple
from weakref import finalize

from geoloc.errors import InputError
from geoloc.io.plain import plain_copy
from geoloc.io.sources import gunzipped, head, is_url, locate, unzipped
from geoloc.io.storage import PathLike, version_of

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
_LAYERS = (".shp", ".gpkg", ".geojson", ".kml", ".gml", ".gdbtable")
_unpacking = Lock()


class RasterFile(NamedTuple):
    """A file, or a member of a .zip or .gz file."""

    path: Path
    member: str = ""

    @property
    def name(self) -> str:
        return Path(self.member or self.path).name


def _named(name: PathLike) -> bool:
    return Path(name).suffix.lower() in _DRIVERS and not Path(name).name.startswith("._")


def is_raster(path: PathLike) -> bool:
    """Whether a file's name marks it as a raster, or it is a zip of rasters with no layer."""
    name = Path(str(path).partition("?")[0] if is_url(path) else path)
    if name.suffix.lower() not in (".zip", ".gz"):
        return _named(name)
    with suppress(OSError, zipfile.BadZipFile, InputError):
        if not is_url(path):
            with zipfile.ZipFile(matching(path)[0]) as archive:
                members = [member.lower() for member in archive.namelist()]
            return any(map(_named, members)) and not any(m.endswith(_LAYERS) for m in members)
    return _named(name.stem)


def matching(source: PathLike, folder: Path = Path()) -> list[Path]:
    """The file of this name, or all that fit it if it holds a ``*``."""
    text = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    if is_url(text) or "://" in text or text.startswith("/vsi") or not text:
        return [locate(source)]
    name = Path(text if (folder / text).exists() else text.replace("\\", "/")).expanduser()
    if "*" not in text or (folder / name).exists():
        return [locate(folder / name)]
    pattern = "*".join(map(glob.escape, str(name).split("*")))
    found = sorted(glob.glob(pattern, root_dir=folder))  # noqa: PTH207 (it may be absolute)
    if not found:
        raise InputError(f"No file fits {str(folder / name)!r}. Check the folder and the ending.")
    return [locate(folder / one) for one in found]


def files_of(source: PathLike | Sequence[PathLike]) -> list[RasterFile]:
    """Every raster in these files."""
    sources = source if isinstance(source, list | tuple) and source else [source]
    files = []
    for path in dict.fromkeys(path for one in sources for path in matching(one)):  # type: ignore[arg-type]
        if path.suffix.lower() not in (".zip", ".gz"):
            files.append(RasterFile(path))
            continue
        folder = _unpacked(path).folder
        members = sorted(filter(_named, folder.rglob("*")))
        if not members:
            raise InputError(f"{path.name} holds no raster. Check that it is the right file.")
        files += [RasterFile(path, member.relative_to(folder).as_posix()) for member in members]
    return files


class _Unpacked:
    """An archive's contents, in a temporary folder that lasts as long as this object."""

    def __init__(self, path: Path) -> None:
        stack = ExitStack()
        finalize(self, stack.close)
        if path.suffix.lower() == ".gz":
            self.folder = stack.enter_context(gunzipped(path)).parent
        else:
            self.folder = stack.enter_context(unzipped(path))


@lru_cache(maxsize=512)
def _unpacked_once(path: Path, version: object) -> _Unpacked:
    return _Unpacked(path)


def _unpacked(path: Path) -> _Unpacked:
    """Each process unpacks for itself, so a Dask worker needs only the archive."""
    with _unpacking:
        return _unpacked_once(path, version_of(locate(path)))


@contextmanager
def open_raster(file: RasterFile) -> Iterator[Any]:
    """The file in rasterio. A failure to read it becomes `InputError`."""
    import rasterio

    path = _unpacked(file.path).folder / file.member if file.member else file.path
    name = path.name
    driver = _DRIVERS.get(path.suffix.lower())
    if driver is None and path.is_file() and head(path).startswith(_SIDE_SIGNATURES[:4]):
        driver = "GTiff"
    if driver is None:
        vrt = path.suffix.lower() == ".vrt"
        reason = "can point to other files and addresses" if vrt else "is not read as a raster"
        raise InputError(f"{name} is of a kind that {reason}. Save it as a GeoTIFF.")
    _check_side_files(path)
    try:
        vertical = rasterio.Env(GTIFF_REPORT_COMPD_CS=True)  # or the unit of heights may be lost
        with (
            plain_copy(path, signs=False) as plain,
            vertical,
            rasterio.open(plain, "r", driver) as opened,
        ):
            if any(key.upper() == "OVERVIEW_FILE" for key in opened.tags(ns="OVERVIEWS")):
                raise InputError(
                    f"{name} points to another file for its overviews, which geoloc does not "
                    "follow. Save it again as a plain GeoTIFF."
                )
            yield opened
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
