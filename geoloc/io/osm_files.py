"""Open OpenStreetMap data for osmium: PBF, XML or Overpass's JSON, in any order and at any path."""

import bz2
import gzip
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from geoloc._memory import require
from geoloc.errors import InputError
from geoloc.io import overpass
from geoloc.io.markup import parse_xml, xml_text
from geoloc.io.plain import plain_folder
from geoloc.io.sources import head
from geoloc.io.text import decode

_DRAFTS = 10**12  # above every id that OpenStreetMap has given out
_DELETED = re.compile(
    r"""<(node|way|relation) [^>]*action=["']delete["'][^>]*?(?:/>|>.*?</\1>)""", re.DOTALL
)


def is_osm(path: Path) -> bool:
    """Whether a file's name marks it as OpenStreetMap data, or it is a reply from Overpass."""
    named = path.name.lower().endswith((".pbf", ".osm", ".osm.gz", ".osm.bz2", ".osm.xml"))
    return named or is_reply(path)


def is_reply(path: Path) -> bool:
    """Whether a file holds what an Overpass query chose, as JSON or XML."""
    if path.suffix.lower() not in (".json", ".geojson", ".xml", "") or not path.is_file():
        return False
    start = head(path, 2000).replace(b"\0", b"")
    return bool(re.search(rb'"elements"\s*:\s*\[|<osm\b', start)) and b'"features"' not in start


@contextmanager
def osm_file(path: Path, *, ordered: bool = True) -> Iterator[Any]:
    """A file for osmium. Failures to read it become `InputError`.

    If ``ordered``, nodes come before ways and relations, each by id. Only a PBF file that says so
    is trusted to have that order.
    """
    import osmium

    try:
        binary = b"OSMHeader" in head(path, 20)
        if binary:
            # On Windows, osmium cannot open a path with letters beyond ASCII.
            plain = str(path).isascii()
            file = osmium.io.File(str(path), "pbf") if plain else _buffer(path)
            if not ordered or osmium.FileProcessor(file).header.get("sorting") == "Type_then_ID":
                yield file
                return
            require(30.0 * path.stat().st_size, f"Sorting {path.name}", "Use osmium sort first.")
        with plain_folder() as folder:
            copy, reader = str(folder / "sorted.osm.pbf"), osmium.MergeInputReader()
            reader.add_buffer(*((path.read_bytes(), "pbf") if binary else _text(path)))
            with osmium.SimpleWriter(copy) as writer:
                reader.apply(writer, simplify=True)
            yield copy
    except InputError:
        raise
    except (RuntimeError, ValueError, OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"Cannot read {path.name} as OpenStreetMap data ({error}). It may be cut short; "
            "download it again."
        ) from None


def _buffer(path: Path) -> Any:
    import osmium

    require(path.stat().st_size, f"Reading {path.name}", "Move it to a path in plain letters.")
    return osmium.io.FileBuffer(path.read_bytes(), "pbf")


def _text(path: Path) -> tuple[bytes, str]:
    """The file as UTF-8 and its format, with positive ids for what an editor never uploaded."""
    raw = path.read_bytes()
    expansion = {b"BZ": bz2.decompress, b"\x1f\x8b": gzip.decompress}.get(raw[:2])
    require((60.0 if expansion else 4.0) * len(raw), f"Reading {path.name}", "Save it as .osm.pbf.")
    raw = expansion(raw) if expansion else raw
    if re.match(rb"[^<\w]*\{", raw):
        require(15.0 * len(raw), f"Reading {path.name}", "Save it as .osm.pbf.")
        return overpass.as_opl(overpass.elements_of(json.loads(decode(raw, path.name)))), "opl"
    text = xml_text(raw, path.name)
    if remark := re.search(r"<remark>([^<]*error[^<]*)", text):
        raise ValueError(remark[1].strip())
    if re.search(r"<center |<(nd|member) [^>]*lat=", text):
        return overpass.as_opl(overpass.elements_in(parse_xml(text, path.name))), "opl"
    if re.search("action=.delete", text):  # JOSM keeps what was deleted until it is uploaded
        text = _DELETED.sub("", text)
    return re.sub(
        r"""( (?:id|ref)=["'])-(\d+)""", lambda m: f"{m[1]}{_DRAFTS + int(m[2])}", text
    ).encode(), "osm"
