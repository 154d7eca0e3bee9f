"""Assemble a GeoPackage: layers, default styles, a QGIS project and the plans themselves."""

import json
import shutil
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from geoloc._progress import progress
from geoloc.io.plain import has_signs, plain_folder, without_signs
from geoloc.present.background import Tiles
from geoloc.present.gis import archive, tables
from geoloc.present.gis.carry import carry_over, digest, refresh_candidates
from geoloc.present.gis.columns import free_name
from geoloc.present.gis.project import NAME, Group, project
from geoloc.present.gis.rasters import RasterLayer
from geoloc.present.gis.styles import Key, geometry_kinds, qml, style

_STYLE_TABLE = """CREATE TABLE layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256),
    f_table_schema TEXT(256), f_table_name TEXT(256), f_geometry_column TEXT(256),
    styleName TEXT(30), styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN, description TEXT,
    owner TEXT(30), ui TEXT(30),
    update_time DATETIME DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ', 'now')))"""


@dataclass(frozen=True)
class Package:
    """What a GeoPackage is to hold. Without ``groups``, its project shows all the layers."""

    layers: dict[str, pd.DataFrame]
    keys: list[Key]
    packed: archive.Packed
    title: str = ""
    crs: Any = None
    bounds: Sequence[float] | None = None
    groups: Sequence[Group] = field(default=())
    rasters: dict[str, RasterLayer] = field(default_factory=dict)  # files that lie beside it
    tiles: Tiles | None = None

    def write(self, path: Path, earlier: Path | None, *, own_candidates: bool = False) -> list[str]:
        """Write a new file that keeps the user's part of the one in the folder ``earlier``.

        With ``own_candidates``, that file's ``candidates`` layer was an input and stays.
        Returns notes on what was set aside.
        """
        old = earlier and earlier / path.name
        if not has_signs(path):
            return self._write(path, path.name, old, own_candidates)
        with plain_folder() as folder:
            draft = folder / without_signs(path.name)
            notes = self._write(draft, path.name, old, own_candidates)
            for file in list(folder.iterdir()):
                shutil.move(file, path if file == draft else path.with_name(file.name))
        return notes

    def _write(self, path: Path, file: str, old: Path | None, own_candidates: bool) -> list[str]:
        notes: list[str] = []
        layers, present = dict(self.layers), set()
        keep = {"candidates"} if own_candidates else set()
        if old is not None and old.is_file():
            carry_over(old, path, layers, notes, keep=keep)
        if path.exists():
            with tables.editing(path) as database:
                present = tables.table_names(database)
        keep &= present
        with progress(f"Writing {path.name}", len(layers)) as bar:
            for name, frame in self.layers.items():
                if name in keep:
                    layers[name] = refresh_candidates(path, frame)
                else:
                    tables.write_layer(path, name, frame)
                bar.update()
        with tables.editing(path) as database:
            # GDAL can start a file afresh, or fail as it closes one, without a word.
            if not present <= tables.table_names(database) or any(
                tables.row_count(database, name) != len(frame) for name, frame in layers.items()
            ):
                raise OSError(f"{path.name} was not written in full")
            groups = self.groups or [Group(layers, self.keys, rasters=self.rasters)]
            content = project(file, self.title, groups, self.crs, self.bounds, self.tiles)
            archive.store(
                database,
                self.packed,
                # The user's own layer has no fingerprint, so it always counts as edited.
                layers={n: "" if n in keep else tables.fingerprint(database, n) for n in layers},
                layer_styles=_store_styles(database, layers, self.keys),
                qgis_projects=[_store_project(database, content, notes)],
            )
        return notes


def _store_styles(
    database: sqlite3.Connection, layers: dict[str, pd.DataFrame], keys: list[Key]
) -> list[str]:
    """Add our styles. Each is its layer's default, unless the user has saved one."""
    if "layer_styles" not in tables.table_names(database):
        database.execute(_STYLE_TABLE)
        database.execute(
            "INSERT INTO gpkg_contents (table_name, data_type, identifier, srs_id) "
            "VALUES ('layer_styles', 'attributes', 'layer_styles', 0)"
        )
    query = "SELECT f_table_name FROM layer_styles WHERE useAsDefault"
    theirs = {name for (name,) in database.execute(query)}
    digests = []
    for name, frame in layers.items():
        if isinstance(frame, gpd.GeoDataFrame):
            text = qml(style(name, frame, geometry_kinds(frame)[0], keys))
            database.execute(
                "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, "
                "f_geometry_column, styleName, styleQML, styleSLD, useAsDefault, description, "
                "owner) SELECT '', '', table_name, column_name, 'geoloc', ?, '', ?, "
                "'Written by geoloc', '' FROM gpkg_geometry_columns WHERE table_name = ?",
                [text, name not in theirs, name],
            )
            digests.append(digest(text))
    return digests


def _store_project(database: sqlite3.Connection, content: str, notes: list[str]) -> str:
    database.execute(
        "CREATE TABLE IF NOT EXISTS qgis_projects (name TEXT PRIMARY KEY, metadata BLOB, "
        "content BLOB)"
    )
    names = {name for (name,) in database.execute("SELECT name FROM qgis_projects")}
    if NAME in names:
        kept = free_name(f"{NAME}_edited", {name.casefold() for name in names})
        database.execute("UPDATE qgis_projects SET name = ? WHERE name = ?", [kept, NAME])
        notes.append(f"The QGIS project {NAME!r} had been edited; it is kept as {kept!r}.")
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S")
    metadata = json.dumps({"last_modified_time": now, "last_modified_user": "geoloc"})
    database.execute("INSERT INTO qgis_projects VALUES (?, ?, ?)", [NAME, metadata, content])
    return digest(content)
