"""Read vector files through GDAL, and only those that cannot make it fetch or run anything.

GDAL picks a driver by content, and some drivers follow references to other files, addresses and
commands. So each format is recognised here first, and the rest are refused.
"""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyogrio
import shapely

from geoloc._memory import require
from geoloc.errors import GeolocWarning, InputError, warn
from geoloc.io import placemarks
from geoloc.io.cells import TABLE_SUFFIXES, WORKBOOK_SUFFIXES
from geoloc.io.columns import unused
from geoloc.io.geometry import CURVES, parse_shapes
from geoloc.io.plain import plain_copy
from geoloc.io.shapefiles import UNDECODED, decoded, shapefile_encoding
from geoloc.io.sources import choose_layer, gunzipped, head, unzipped
from geoloc.io.vector_formats import check_feature_count, check_geopackage, safe_geojson
from geoloc.io.where import mentions

_SIGNATURES = {
    ".gpkg": b"SQLite format 3\0",
    ".shp": b"\0\0\x27\x0a",
    ".fgb": b"fgb\x03fgb",
    ".parquet": b"PAR1",
    ".geoparquet": b"PAR1",
}
_JSON = (".geojson", ".json")
LAYER_SUFFIXES = (*_SIGNATURES, ".geojson", ".gdb", *placemarks.SUFFIXES)
_LAYERED = (".gpkg", ".gdb", *WORKBOOK_SUFFIXES, *placemarks.SUFFIXES)
_NOT_DATA = ("layer_styles", "qgis_projects")
_FORMATS = (
    "geoloc reads GeoPackage, Shapefile, GeoJSON, GeoParquet, FlatGeobuf, File Geodatabase, "
    "KML, GPX, OpenStreetMap, CSV and spreadsheet files. Export the layer to one of these."
)


@contextmanager
def opened(path: Path, layer: str | None) -> Iterator[tuple[Path, str | None]]:
    """The file to read, out of a zip or a folder if need be, and the layer left to choose in it."""
    with ExitStack() as stack:
        name = path.name
        if path.suffix.lower() == ".zip" and path.is_file():
            path = stack.enter_context(unzipped(path))
        elif path.suffix.lower() == ".gz" and path.is_file():
            path = stack.enter_context(gunzipped(path))
        if path.is_dir() and path.suffix.lower() != ".gdb":
            path, layer = _member(path, layer, name)
        elif path.suffix.lower() in (".dbf", ".shx", ".prj", ".cpg"):
            raise InputError(f"{name} is one part of a Shapefile. Give the path of its .shp file.")
        yield path, layer


def file_of(path: Path, layer: str | None) -> Path:
    """The file that a source stands for: itself, or the one that is read out of a folder."""
    if path.is_dir() and path.suffix.lower() != ".gdb":
        with suppress(InputError):  # reading it will say what is amiss
            return _member(path, layer, path.name)[0]
    return path


def _member(folder: Path, layer: str | None, name: str) -> tuple[Path, str | None]:
    found = sorted(p for depth in ("*", "*/*", "*/*/*") for p in folder.glob(depth))
    found = [path for path in found if "/." not in f"/{path.relative_to(folder).as_posix()}"]
    layers = [path for path in found if path.suffix.lower() in LAYER_SUFFIXES]
    tables = [path for path in found if path.suffix.lower() in (*TABLE_SUFFIXES, ".json")]
    files = layers or [path for path in tables if path.suffix.lower() != ".txt"] or tables
    if len(files) == 1 and files[0].suffix.lower() in _LAYERED:
        return files[0], layer
    members = {path.stem: path for path in files}
    if len(members) < len(files):
        members = {path.relative_to(folder).as_posix(): path for path in files}
    return members[choose_layer(list(members), layer, name)], None


def read_vector(path: Path, layer: str | None, encoding: str | None, asked: str) -> pd.DataFrame:
    """One layer of a file. Its feature ids become a column if ``asked`` mentions them."""
    suffix, name = path.suffix.lower(), path.name
    if suffix == ".graphml":
        raise InputError(f"{name} is a road graph, not a layer. Read it with Network.from_file.")
    if suffix in (".pbf", ".osm"):
        raise InputError(f"{name} is OpenStreetMap data. Read it as a layer, with tags.")
    if suffix not in (*LAYER_SUFFIXES, *_JSON) or (suffix == ".gdb") != path.is_dir():
        reason = "can point to other files and addresses" if suffix == ".vrt" else "is not read"
        raise InputError(f"{name} is of a kind that {reason}. {_FORMATS}")
    start = b"" if path.is_dir() else head(path)
    # GDAL looks for the marks of text formats up to the first zero byte.
    disguised = suffix == ".fgb" and b"\0" not in start[:12]
    if disguised or not start.startswith(_SIGNATURES.get(suffix, b"")):
        raise InputError(f"{name} is damaged, or not really a {suffix} file. {_FORMATS}")
    if suffix in (".parquet", ".geoparquet"):
        return _parquet(path)
    if suffix in placemarks.SUFFIXES:
        return with_geometry(*placemarks.read_placemarks(path, layer), 4326, name)
    with ExitStack() as stack:
        if suffix in _JSON:
            path, driver = stack.enter_context(safe_geojson(path, encoding))
            address = f"{driver}:{path}"
        else:
            address = str(path := stack.enter_context(plain_copy(path)))
        encoding = shapefile_encoding(path, encoding) if suffix == ".shp" else None
        curved = suffix == ".gpkg" and check_geopackage(path)
        try:
            with warnings.catch_warnings(record=True) as remarks:
                warnings.simplefilter("always")
                layer = _choose(address, layer, name)
                frame = _read(address, name, layer, encoding and UNDECODED, asked)
                frame = decoded(frame, encoding, name) if encoding else frame
                if curved:
                    _count_curves(address, name, layer)
        except UnicodeError:
            raise InputError(
                f"{name} has text that is not {encoding or 'UTF-8'}. Set encoding to the one it "
                'was saved in, such as "cp1252".'
            ) from None
        except (RuntimeError, shapely.errors.ShapelyError) as error:
            raise InputError(
                f"Cannot read {name}: {str(error).rstrip('.')}. Export or copy it again."
            ) from None
        if suffix in _JSON:
            check_feature_count(path, len(frame))
    for text in dict.fromkeys(str(remark.message) for remark in remarks if _matters(remark)):
        warn(text if text.startswith(name) else f"{name}: {text}")
    return frame


def _matters(remark: warnings.WarningMessage) -> bool:
    text = str(remark.message)
    return issubclass(remark.category, GeolocWarning | RuntimeWarning) and "version" not in text


def _choose(address: str, layer: str | None, name: str) -> str:
    listed = pyogrio.list_layers(address).tolist()
    if layer is None:
        listed = [entry for entry in listed if entry[0] not in _NOT_DATA]
        listed = [entry for entry in listed if entry[1] is not None] or listed
    return choose_layer([entry[0] for entry in listed], layer, name)


def _count_curves(address: str, name: str, layer: str) -> None:
    if column := pyogrio.read_info(address, layer=layer)["geometry_name"]:
        table, column = ('"{}"'.format(word.replace('"', '""')) for word in (layer, column))
        query = f"SELECT count(*) FROM {table} WHERE ST_GeometryType({column}) IN {CURVES}"
        if count := pyogrio.raw.read(address, sql=query)[3][0][0]:
            warn(f"{name}: {count:,} rows have curves, which were drawn as short straight lines.")


def _read(address: str, name: str, layer: str, encoding: str | None, asked: str) -> pd.DataFrame:
    about = pyogrio.read_info(address, layer=layer, encoding=encoding)
    require(
        about["features"] * (300.0 + 16 * len(about["fields"])),
        f"Reading the {about['features']:,} rows of {name}",
        "Cut it down to the study area.",
    )
    info, fids, shapes, fields = pyogrio.raw.read(
        address, layer=layer, encoding=encoding, force_2d=False, return_fids=True
    )
    frame = pd.DataFrame(dict(zip(info["fields"], fields, strict=True)), pd.RangeIndex(len(fids)))
    for column, kind in zip(info["fields"], info["dtypes"], strict=True):
        if kind == "bool" and frame[column].dtype != bool:
            frame[column] = frame[column].astype("boolean")
    if asked.strip():
        key = about["fid_column"] or "fid"
        if mentions(asked, key) and key.lower() not in map(str.lower, frame.columns):
            frame.insert(0, key, fids)
    if shapes is None:
        return frame
    return with_geometry(frame, parse_shapes(shapely.from_wkb, shapes, name), info["crs"], name)


def with_geometry(frame: pd.DataFrame, shapes: Any, crs: Any, name: str) -> gpd.GeoDataFrame:
    """Add the geometry column, without overwriting an attribute of that name."""
    if "geometry" in frame:
        new = unused("geometry", frame.columns)
        warn(f"{name}: the column 'geometry' was renamed {new!r}, to make room for the shapes.")
        frame = frame.rename(columns={"geometry": new})
    return gpd.GeoDataFrame(frame, geometry=gpd.array.from_shapely(shapes, crs=crs))


def _parquet(path: Path) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with path.open("rb") as stream:
            spatial = b"geo" in (pq.read_schema(stream).metadata or {})
            frame = gpd.read_parquet(stream) if spatial else pd.read_parquet(stream)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"Cannot read {path.name}: {error}. Export it again.") from None
    named = any(name is not None and name not in frame for name in frame.index.names)
    worded = frame.index.name is None and not pd.api.types.is_numeric_dtype(frame.index)
    return frame.reset_index(drop=not (named or worded))
