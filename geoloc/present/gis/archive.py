"""A plan stored whole inside its GeoPackage, and read back.

The layers are made for a GIS: names are changed to fit, ids become text, and a planner edits them.
So the plan's own frames are kept apart, as Parquet, in a table that GIS programs do not list.
"""

from __future__ import annotations

import dataclasses
import datetime as dt
import hashlib
import io
import json
import os
import sqlite3
import uuid
from collections.abc import Mapping
from contextlib import closing
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from geoloc.errors import InputError, suggest
from geoloc.present.context import FORMAT

if TYPE_CHECKING:
    from geoloc.model import Plan

TABLE = "geoloc_archive"
_PART = 64 * 2**20  # SQLite refuses a value over 1 GB
_FROM_TEXT: dict[str, tuple[type, Any]] = {
    "timestamp": (dt.datetime, pd.Timestamp),
    "date": (dt.date, dt.date.fromisoformat),
    "decimal": (Decimal, Decimal),
    "uuid": (uuid.UUID, uuid.UUID),
    "shape": (shapely.Geometry, shapely.from_wkt),
}


@dataclasses.dataclass(frozen=True)
class Packed:
    """Plans as JSON-able fields, by label, and the Parquet files that the fields refer to."""

    plans: dict[str, dict[str, Any]]
    files: dict[str, bytes]


def pack(plans: Mapping[str, Plan]) -> Packed:
    """Encode plans. Frames that they share are stored once."""
    files: dict[str, bytes] = {}
    seen: dict[int, Any] = {}

    def encode(value: Any) -> Any:
        if not isinstance(value, pd.DataFrame):
            return _encode(value)
        if id(value) not in seen:
            layout, data = _pack_frame(value)
            key = hashlib.sha256(data).hexdigest()
            files[key] = data
            seen[id(value)] = {"frame": {"file": key, **layout}}
        return seen[id(value)]

    def fields(plan: Plan) -> dict[str, Any]:
        stored = (one for one in dataclasses.fields(plan) if one.metadata.get("stored", True))
        return {one.name: encode(getattr(plan, one.name)) for one in stored}

    return Packed({label: fields(plan) for label, plan in plans.items()}, files)


def store(database: sqlite3.Connection, packed: Packed, **more: Any) -> None:
    """Write the archive table. ``more`` goes into its manifest."""
    manifest = json.dumps({"format": FORMAT, "plans": packed.plans, **more}).encode()
    database.execute(f"CREATE TABLE {TABLE} (name TEXT, part INTEGER, data BLOB)")
    for name, data in {"manifest": manifest, **packed.files}.items():
        parts = ((name, at, memoryview(data)[at : at + _PART]) for at in range(0, len(data), _PART))
        database.executemany(f"INSERT INTO {TABLE} VALUES (?, ?, ?)", parts)


def manifest_of(database: sqlite3.Connection) -> dict[str, Any]:
    """The manifest; empty if geoloc did not write this file."""
    if not database.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [TABLE]).fetchone():
        return {}
    return dict(json.loads(_file(database, "manifest")))


def read_only(path: Path) -> closing[sqlite3.Connection]:
    """A connection that cannot change the file, for use in ``with``."""
    # SQLite takes no host in a URI, so a Windows share is given as a path with two slashes.
    address = path.resolve().as_uri().removeprefix("file:")
    address = address if address.startswith("///") else f"//{address}"
    return closing(sqlite3.connect(f"file:{address}?mode=ro", uri=True, timeout=1))


def read_plan(path: str | os.PathLike[str], *, label: object = None) -> Plan:
    """Read a plan back from the GeoPackage that geoloc wrote for it.

    The plan comes back as it was solved, with its ids, columns and CRS, whatever has been edited
    in the layers since. It has no ``problem``: the cost matrix is not stored.

    Parameters
    ----------
    path : path
        The GeoPackage, or an output folder that holds ``plan.gpkg``.
    label : optional
        Which plan to read from the file of a front or a sweep, as in its ``plans`` table.

    Examples
    --------
    >>> import tempfile, geoloc as gl
    >>> plan = gl.evaluate(gl.Problem([[1, 5], [4, 2]]), [0], gl.TotalCost())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     plan.to_gpkg(f"{folder}/plan.gpkg")
    ...     gl.read_plan(f"{folder}/plan.gpkg").value
    5.0
    """
    from geoloc.model import Plan

    file = Path(path).expanduser()
    file = file / "plan.gpkg" if file.is_dir() else file
    if not file.is_file():
        raise InputError(f"{file} does not exist. Give the path of a plan's GeoPackage.")
    try:
        with read_only(file) as database:
            fields = _fields(manifest_of(database), file, label)
            known = {field.name for field in dataclasses.fields(Plan)}
            values = {
                name: _unpack_frame(database, value["frame"])
                if isinstance(value, dict) and "frame" in value
                else _decode(value)
                for name, value in fields.items()
                if name in known
            }
            return Plan(**values, problem=None)
    except InputError:
        raise
    except (sqlite3.Error, pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"No plan can be read from {file} ({error}). It is damaged, locked by another "
            "program, or not a GeoPackage."
        ) from None


def _fields(manifest: dict[str, Any], file: Path, label: object) -> dict[str, Any]:
    if not manifest:
        raise InputError(
            f"{file} holds no plan, for geoloc did not write it. Use read_layer for its layers."
        )
    if manifest["format"] > FORMAT:
        raise InputError(
            f"{file} has format {manifest['format']}, and this geoloc reads format {FORMAT}. "
            "Upgrade geoloc."
        )
    if not (plans := manifest["plans"]):
        raise InputError(f"{file} holds a map, and no plan. Use read_layer for its layers.")
    if label is None and len(plans) == 1:
        return dict(*plans.values())
    if label is None or str(label) not in plans:
        fault = f"holds {len(plans)} plans" if label is None else f"has no plan {label!r}"
        raise InputError(f"{file} {fault}. Choose one with label=. {suggest('', plans)}")
    return dict(plans[str(label)])


def _file(database: sqlite3.Connection, name: str) -> bytes:
    rows = database.execute(f"SELECT data FROM {TABLE} WHERE name = ? ORDER BY part", [name])
    return b"".join(row[0] for row in rows)


def _encode(value: Any) -> Any:
    """JSON that remembers the types which JSON lacks. Unknown types come back as text."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [_encode(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": _encode(list(value))}
    if isinstance(value, Mapping):
        return {"dict": [_encode(list(pair)) for pair in value.items()]}
    if isinstance(value, pd.Series):
        return {"series": _encode([value.tolist(), value.index.tolist(), value.name])}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    for tag, (kind, _) in _FROM_TEXT.items():
        if isinstance(value, kind):
            return {tag: str(value)}
    return str(value)


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    [(tag, content)] = value.items()
    if tag == "series":
        values, index, name = _decode(content)
        return pd.Series(values, index, name=name, dtype=None if values else float)
    readers: dict[str, Any] = {"tuple": tuple, "dict": dict, "bytes": bytes.fromhex}
    return (readers.get(tag) or _FROM_TEXT[tag][1])(_decode(content))


def _pack_frame(frame: pd.DataFrame) -> tuple[dict[str, Any], bytes]:
    """Index levels and columns by position, since Parquet wants unique text names."""
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    columns: dict[str, Any] = {}
    kinds = []
    for values in (*levels, *(frame.iloc[:, i] for i in range(frame.shape[1]))):
        kind, columns[str(len(columns))] = _pack_column(pd.Series(values).reset_index(drop=True))
        kinds.append(kind)
    buffer = io.BytesIO()
    pd.DataFrame(columns).to_parquet(buffer, compression="zstd", index=False)
    spatial = isinstance(frame, gpd.GeoDataFrame)
    layout = {
        "levels": _encode(list(frame.index.names)),
        "columns": _encode(list(frame.columns)),
        "geometry": _encode(frame.active_geometry_name) if spatial else None,
        "kinds": kinds,
    }
    return layout, buffer.getvalue()


def _pack_column(values: pd.Series) -> tuple[dict[str, Any], Any]:
    if values.dtype == "geometry":
        crs = values.array.crs
        return {"kind": "shapes", "crs": crs and crs.to_wkt()}, shapely.to_wkb(values.to_numpy())
    if values.dtype != object:
        try:
            values.to_frame("probe").head(1).to_parquet(io.BytesIO())
            if not isinstance(values.dtype, pd.CategoricalDtype):
                return {"kind": "native"}, values
        except (pa.ArrowException, TypeError, ValueError):
            pass
    kind: dict[str, Any] = {"kind": "json"}
    if isinstance(values.dtype, pd.CategoricalDtype):
        kind |= {"categories": _encode(list(values.cat.categories)), "ordered": values.cat.ordered}
    # A million rows hold few distinct sites. The type is in the key because 1 == True == 1.0.
    texts: dict[Any, str] = {}

    def text(value: Any) -> str:
        key = (type(value), value) if isinstance(value, str | int | None) else None
        if key is None or key not in texts:
            texts[key] = json.dumps(_encode(value))
        return texts[key]

    return kind, pd.Series([text(value) for value in values], dtype="string")


def _unpack_column(kind: dict[str, Any], values: pd.Series) -> pd.Series:
    if kind["kind"] == "shapes":
        return gpd.GeoSeries.from_wkb(values.to_numpy(object, na_value=None), crs=kind["crs"])
    if kind["kind"] == "native":
        return values
    codes, texts = pd.factorize(values)
    distinct = np.fromiter((_decode(json.loads(text)) for text in texts), object, len(texts))
    column = pd.Series(distinct[codes], dtype=object)
    if "categories" in kind:
        return column.astype(pd.CategoricalDtype(_decode(kind["categories"]), kind["ordered"]))
    return column


def _unpack_frame(database: sqlite3.Connection, layout: dict[str, Any]) -> pd.DataFrame:
    stored = pd.read_parquet(io.BytesIO(_file(database, layout["file"])))
    parts = [_unpack_column(kind, stored[str(i)]) for i, kind in enumerate(layout["kinds"])]
    names = _decode(layout["levels"])
    frame = pd.DataFrame(dict(enumerate(parts[len(names) :])), index=stored.index)
    frame.columns = pd.Index(_decode(layout["columns"]), tupleize_cols=False)
    if len(names) == 1:
        frame.index = pd.Index(parts[0], dtype=parts[0].dtype).rename(names[0])
    else:
        frame.index = pd.MultiIndex.from_arrays(parts[: len(names)], names=names)
    geometry = _decode(layout["geometry"])
    return frame if geometry is None else gpd.GeoDataFrame(frame, geometry=geometry)
