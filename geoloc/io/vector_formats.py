"""What JSON files and GeoPackages need checked before GDAL reads them."""

import json
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from geoloc._memory import require
from geoloc.errors import InputError, warn
from geoloc.io.plain import plain_folder, without_signs
from geoloc.io.services import refuse_part
from geoloc.io.storage import parts_of
from geoloc.io.text import decode

_ESRI = re.compile(r'"geometryType"\s*:\s*"esriGeometry.*?"features"\s*:', re.DOTALL)
_QUOTED = re.compile(r'("coordinates"\s*:\s*)(\[[\[\s]*(?:"[-+.\deE]+"[\[\],\s]*)+\])')


@contextmanager
def safe_geojson(path: Path, encoding: str | None) -> Iterator[tuple[Path, str]]:
    """A UTF-8 copy of whole GeoJSON or Esri JSON that names nothing to download, and its driver."""
    require(6.0 * path.stat().st_size, f"Reading {path.name}", "Save it as a GeoPackage.")
    text = decode(path.read_bytes(), path.name, encoding).strip(" \t\r\n\0\x1a")

    def inspect(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, value in pairs:
            kinds = value.items() if key.lower().startswith("crs") and type(value) is dict else ()
            if any(
                k.lower().startswith("type") and str(v).lower().startswith(("link", "url"))
                for k, v in kinds
            ):
                raise InputError(
                    f"{path.name} gives its CRS as a link, which geoloc does not follow. Remove "
                    'its "crs" member, and set crs instead.'
                )
        return {key: value for key, value in pairs if key != "coordinates"}

    if not text.startswith("{"):
        raise InputError(
            f"{path.name} is not GeoJSON: it starts with {text[:20]!r}. Export it again."
        )
    if re.search(r"link|url|\\u00[4-7]", text.lower()):
        try:
            json.loads(text, object_pairs_hook=inspect, strict=False)
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"{path.name} is not valid JSON ({error}). Export it again.") from None
    refuse_part(text, path.name)
    text, quoted = _QUOTED.subn(lambda found: found[1] + found[2].replace('"', ""), text)
    if quoted:
        warn(f"{path.name}: {quoted:,} shapes have coordinates in quotes, read as numbers.")
    with plain_folder() as folder:
        copy = folder / without_signs(path.name)
        copy.write_bytes(text.encode())
        yield copy, "ESRIJSON" if _ESRI.search(text) else "GeoJSON"


def check_feature_count(path: Path, count: int) -> None:
    """GDAL passes over malformed GeoJSON features without a word."""
    raw = path.read_bytes()
    if raw.count(b'"geometry"') == count:
        return
    try:
        features = json.loads(raw, strict=False).get("features")
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid JSON ({error}). Export it again.") from None
    if isinstance(features, list) and len(features) != count:
        raise InputError(
            f"{path.name} lists {len(features):,} features, but only {count:,} are well formed. "
            'Each needs "type": "Feature".'
        )


def check_geopackage(path: Path) -> bool:
    """Refuse a virtual table, which can stand for any source. Return whether there are curves."""
    # Without a log to read, "immutable" keeps SQLite from leaving lock files beside the input.
    mode = "mode=ro" if len(parts_of(path)) > 1 else "immutable=1"
    address = "file://" + path.as_uri().removeprefix("file:").replace("///", "/", 1)
    try:
        with closing(sqlite3.connect(f"{address}?{mode}", uri=True)) as database:
            tables = dict(database.execute("SELECT name, lower(sql) FROM sqlite_master"))
            for table, sql in tables.items():
                if re.search(r"virtual\w", sql or "") and re.search(r"\busing\b", sql):
                    raise InputError(
                        f"{path.name} has a virtual table, {table!r}, that can point to other "
                        "files and addresses. Export the layer to a new GeoPackage."
                    )
            if "gpkg_contents" not in tables:
                raise InputError(f"{path.name} is a database, not a GeoPackage. Export it as one.")
            curves = "SELECT 1 FROM gpkg_extensions WHERE extension_name LIKE 'gpkg_geom_%'"
            return "gpkg_extensions" in tables and bool(database.execute(curves).fetchone())
    except sqlite3.Error as error:
        raise InputError(f"Cannot read {path.name}: {error}. Export or copy it again.") from None
