"""Name a download so that its suffix tells the readers its format."""

import re
from collections.abc import Mapping
from email.message import Message
from pathlib import PurePosixPath
from urllib.parse import unquote, urlsplit

# By a word of the media type, the most specific first.
_BY_TYPE = {
    "kmz": ".kmz", "kml": ".kml", "gpx": ".gpx", "geopackage": ".gpkg", "flatgeobuf": ".fgb",
    "parquet": ".parquet", "opendocument": ".ods", "sheet": ".xlsx", "osm3s+xml": ".osm",
    "json": ".geojson", "csv": ".csv", "tab-separated": ".tsv", "tiff": ".tif", "jp2": ".jp2",
}  # fmt: skip
# By its first bytes, since servers call much "octet-stream" or "text/plain".
_BY_START = {
    rb"SQLite format 3": ".gpkg", rb"II[*+]\0|MM\0[*+]": ".tif", rb"PAR1": ".parquet",
    rb"fgb\x03": ".fgb", rb".{6}OSMHeader": ".osm.pbf", rb"\W*\{": ".geojson",
    rb"PK\x03\x04.{26}(\[Content_Types|_rels/|docProps/|xl/|mimetype)|\xd0\xcf\x11\xe0": ".xlsx",
    rb"PK\x03\x04.{26}doc\.kml": ".kmz", rb"PK\x03\x04": ".zip", rb"\W*<.*<?\bkml\b": ".kml",
    rb"\W*<.*<?\bgpx\b": ".gpx", rb"\W*<.*<?\bosm\b": ".osm", rb"\W*<.*<?\bgraphml\b": ".graphml",
}  # fmt: skip
_TEXT = {".csv", ".tsv", ".txt", ".tab", ".psv", ".dat", ".json", ".geojson", ".asc", ".xml"}
_KNOWN = {*_BY_TYPE.values(), *_BY_START.values(), *_TEXT, ".pbf", ".gz", ".bz2", ".xls", ".xlsm"}
_KNOWN |= {".tiff", ".img", ".hgt", ".bil", ".geoparquet"}


def file_name(addresses: list[str], headers: Mapping[str, str], start: bytes) -> str:
    """The name offered, or else that of the address last reached, with a suffix that fits."""
    message = Message()
    message["Content-Disposition"] = headers.get("Content-Disposition", "")
    names = [message.get_filename() or "", *(unquote(urlsplit(at).path) for at in addresses[::-1])]
    names = [re.sub(r"[^\w.-]", "_", PurePosixPath(name).name)[-80:].strip(".") for name in names]
    names = [name for name in names if name] or ["download"]
    if not start.startswith(b"\x1f\x8b"):  # it was unpacked on the way
        names = [name.removesuffix(".gz") for name in names]
    kind = headers.get("Content-Type", "").lower()
    typed = next((suffix for word, suffix in _BY_TYPE.items() if word in kind), "")
    shown = next((end for mark, end in _BY_START.items() if re.match(mark, start, re.DOTALL)), "")
    for place, name in enumerate(names):
        suffix = PurePosixPath(name).suffix.lower()
        belied = suffix in _TEXT and shown not in ("", ".geojson") and shown == (typed or shown)
        if suffix in _KNOWN and not belied and not (place and (typed or shown)):
            return name
    return names[0] + (typed or shown or ".csv" * ("." in names[0] and "text/plain" in kind))
