"""Write, drop and recognise the tables of a GeoPackage."""

import hashlib
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
import shapely

_REGISTERS = (
    "gpkg_geometry_columns",
    "gpkg_extensions",
    "gpkg_data_columns",
    "gpkg_metadata_reference",
    "gpkg_ogr_contents",
    "gpkg_contents",
)
_HASHED_ROWS = 20_000


def quoted(name: str) -> str:
    """A name for use in SQL."""
    return '"' + name.replace('"', '""') + '"'


@contextmanager
def editing(path: Path) -> Iterator[sqlite3.Connection]:
    """A connection that commits at the end. GDAL must not have the file open meanwhile."""
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA secure_delete = OFF")
        # Spatial index triggers name these. They run only when a geometry changes; none does here.
        for function in ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):
            database.create_function(function, 1, lambda geometry: None)
        yield database


def table_names(database: sqlite3.Connection) -> set[str]:
    """The tables and views, in lower case."""
    rows = database.execute("SELECT name FROM sqlite_master WHERE type IN ('table', 'view')")
    return {name.casefold() for (name,) in rows}


def column_types(database: sqlite3.Connection, table: str) -> dict[str, str]:
    return {row[1]: row[2] for row in database.execute(f"PRAGMA table_info({quoted(table)})")}


def row_count(database: sqlite3.Connection, table: str) -> int:
    return int(database.execute(f"SELECT count(*) FROM {quoted(table)}").fetchone()[0])


def fingerprint(database: sqlite3.Connection, table: str) -> str:
    """Changes when a layer is edited.

    GIS programs stamp a layer with the time of its last change. Plain SQL may not, so the columns,
    the length and evenly spread rows count too; in all but a huge layer, those are all the rows.
    """
    query = "SELECT last_change FROM gpkg_contents WHERE table_name = ? COLLATE NOCASE"
    changed, count = database.execute(query, [table]).fetchall(), row_count(database, table)
    digest = hashlib.sha256(ascii((changed, list(column_types(database, table)), count)).encode())
    query = f"SELECT * FROM {quoted(table)} WHERE rowid % ? = 0 ORDER BY rowid"
    for row in database.execute(query, [count // _HASHED_ROWS + 1]):
        for value in row:
            digest.update(value if isinstance(value, bytes) else b"%a," % value)
    return digest.hexdigest()


def drop(database: sqlite3.Connection, table: str) -> None:
    """Remove a layer, its spatial index and every mention of it."""
    present = table_names(database)
    query = "SELECT column_name FROM gpkg_geometry_columns WHERE table_name = ? COLLATE NOCASE"
    columns = database.execute(query, [table]).fetchall() if _REGISTERS[0] in present else []
    for name in (table, *(f"rtree_{table}_{column}" for (column,) in columns)):
        database.execute(f"DROP TABLE IF EXISTS {quoted(name)}")
    for register in present.intersection(_REGISTERS):
        database.execute(f"DELETE FROM {register} WHERE table_name = ? COLLATE NOCASE", [table])


@contextmanager
def _unsynced() -> Iterator[None]:
    """Spare GDAL its waits for the disk. The file is a draft, which is synced once it is whole."""
    key = "OGR_SQLITE_SYNCHRONOUS"
    before = pyogrio.get_gdal_config_option(key)
    pyogrio.set_gdal_config_options({key: False})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({key: before})


def write_layer(path: Path, name: str, frame: pd.DataFrame) -> None:
    """Add a layer to a GeoPackage, or start one with it."""
    multi, kind = False, None
    if isinstance(frame, gpd.GeoDataFrame):
        types = set(pd.unique(shapely.get_type_id(frame.geometry.to_numpy())).tolist()) - {-1}
        multi = types in ({0, 4}, {1, 5}, {3, 6})
        kind = None if types else "Point"  # QGIS cannot add to a layer of unknown type
    # GDAL 3.6, and so QGIS 3.22, warns about the default version, 1.4.
    options = None if path.exists() else {"VERSION": "1.3"}
    with warnings.catch_warnings(), _unsynced():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        warnings.filterwarnings("ignore", category=RuntimeWarning, module="pyogrio")
        pyogrio.write_dataframe(
            frame,
            path,
            layer=name,
            driver="GPKG",
            promote_to_multi=multi,
            geometry_type=kind,
            use_arrow=True,
            dataset_options=options,
        )


def copy_layer(path: Path, name: str, to: str) -> None:
    """Duplicate a layer within its file."""
    meta, rows = pyogrio.read_arrow(path, layer=name)
    spatial = {}
    if meta["geometry_type"]:
        spatial = {key: meta[key] for key in ("geometry_name", "geometry_type", "crs")}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_arrow(rows, path, layer=to, driver="GPKG", **spatial)
