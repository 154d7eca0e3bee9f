"""Check that a Shapefile is whole, and decode its text in any of Python's codecs."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

import pandas as pd

from geoloc.errors import InputError, warn
from geoloc.io.code_pages import detect
from geoloc.io.sources import head
from geoloc.io.storage import parts_of
from geoloc.io.text import known_encoding

# GDAL knows other codecs by other names on each platform. This one hands over the bytes unchanged.
UNDECODED = "ISO-8859-1"


def shapefile_encoding(path: Path, encoding: str | None) -> str | None:
    """The codec of the attributes, or None where GDAL can take it from the table's header."""
    parts = {part.suffix.lower(): part for part in parts_of(path)}
    if ".shx" not in parts:
        raise InputError(
            f"{path.stem}.shx is missing. A Shapefile is several files: copy its .shx, .dbf and "
            ".prj along with the .shp."
        )
    for part in (path, parts[".shx"]):  # GDAL reads the missing shapes as empty ones
        if part.stat().st_size < 2 * int.from_bytes(head(part)[24:28], "big"):
            raise InputError(f"{part.name} is cut short. Export or copy it again.")
    if ".dbf" not in parts:
        warn(f"{path.name} has no .dbf beside it, so it has no attributes.")
    if encoding is not None or ".dbf" not in parts:
        return encoding and known_encoding(encoding)
    if ".cpg" in parts and (codec := _declared(head(parts[".cpg"]).decode("latin-1"))):
        return codec
    raw = head(parts[".dbf"], 50_000_000)
    # Byte 29 names the code page, but 0x57 only says "the writer's own".
    if ".cpg" not in parts and raw[29:30] not in (b"\0", b"\x57"):
        return None
    start, width = (int.from_bytes(raw[at : at + 2], "little") for at in (8, 10))
    names = b" ".join(raw[at : at + 11].split(b"\0")[0] for at in range(32, start - 32, 32))
    records = raw[start : len(raw) - (len(raw) - start) % max(width, 1)]
    fault = "names no known encoding" if ".cpg" in parts else "has no .cpg file"
    return detect(names + b" " + records, f"{path.name} {fault}. Its text")


def _declared(text: str) -> str | None:
    """The codec of a .cpg file, which may read "UTF-8", "ANSI 1251", "88592" or "65001"."""
    name = re.sub(r"^(ansi|oem|windows)[ -]*(?=\d)", "", text.strip().lower())
    name = re.sub(r"^(iso[ -]?)?8859[ -]?", "iso8859-", name)
    with suppress(InputError):
        return known_encoding(f"cp{name}" if name.isdecimal() else name)
    return None


def decoded(frame: pd.DataFrame, codec: str, name: str) -> pd.DataFrame:
    """A frame that was read as `UNDECODED`, with its text and column names in this codec."""
    decoder = codecs.getincrementaldecoder(codec)
    seen: list[bytes] = []

    def text(value: str) -> str:
        if value.isascii():
            return value
        seen.append(raw := value.encode(UNDECODED))
        return decoder().decode(raw)  # a field's width may cut its last letter in two

    for column in frame:
        if pd.api.types.infer_dtype(frame[column]) == "string":
            frame[column] = frame[column].map({v: text(v) for v in frame[column].dropna().unique()})
    frame = frame.rename(columns=text)
    if codec != "utf-8" and len(sample := b" ".join(seen[:200])) > 5:
        with suppress(UnicodeError):
            word = sample.decode()[:30]
            warn(
                f"{name} was read as {codec}, but looks like UTF-8 ({word!r}). If so, set encoding."
            )
    return frame
