"""Files on disk: their checksums, the cache folder, and replacing one in a single step."""

import hashlib
import mmap
import os
import unicodedata
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

from geoloc.errors import InputError

PathLike = str | os.PathLike[str]

_SHAPEFILE = (".shx", ".dbf", ".prj", ".cpg")
_RASTERS = (".tif", ".tiff", ".asc", ".img", ".jp2", ".bil", ".hgt")
# Beside a raster, after its stem or its whole name. Its world files are named after its suffix.
_RASTER_SIDES = (".prj", ".wld", ".hdr", ".tab", ".aux", ".aux.xml", ".msk", ".ige", ".rep")


def cache_folder() -> Path:
    """The folder for downloads and reusable results: ``GEOLOC_CACHE``, or the user's cache."""
    folder = Path(os.environ.get("GEOLOC_CACHE") or platformdirs.user_cache_dir("geoloc", False))
    with suppress(OSError):  # whoever writes there reports a read-only disk
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def composed(name: str) -> str:
    """A name as it is typed. macOS may list its accents as characters of their own."""
    return unicodedata.normalize("NFC", name)


def parts_of(path: PathLike) -> list[Path]:
    """The file, and the side files that change what is read from it."""
    path = Path(path)
    if path.is_dir():
        return sorted(_files_under(path, set()))
    suffix = path.suffix.lower()
    if suffix == ".shp":
        names = [path.stem + side for side in _SHAPEFILE]
    elif suffix in _RASTERS:
        sides = (*_RASTER_SIDES, f"{suffix}w", f"{suffix[:2]}{suffix[-1]}w")
        names = [start + side for start in (path.stem, path.name) for side in sides]
        names += _spill_files(path) if suffix == ".img" else []
    elif suffix == ".gpkg":
        # While QGIS has it open, saved edits are in the write-ahead log, beside the real file.
        log = Path(f"{path.resolve()}-wal")
        return [path, log] if log.is_file() and log.stat().st_size else [path]
    else:
        return [path]
    wanted = {composed(name).lower() for name in names}
    return [path, *sorted(p for p in path.parent.iterdir() if composed(p.name).lower() in wanted)]


def _files_under(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Links are followed, as the readers follow them, but no folder is entered twice."""
    seen.add(folder.resolve())
    for path in sorted(folder.iterdir()):
        if path.is_file() and path.suffix != ".lock":
            yield path
        elif path.is_dir() and path.resolve() not in seen:
            yield from _files_under(path, seen)


def _spill_files(path: Path) -> list[str]:
    """An Erdas file names the file that holds its cells, and keeps that name if it is renamed."""
    names = [other.name for other in path.parent.glob("*.ige") if other.stem != path.stem]
    if not names:
        return []
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return [name for name in names if content.find(os.fsencode(name)) >= 0]


def file_digest(path: Path) -> str:
    """The SHA-256 of this one file."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def version_of(path: Path) -> object:
    """Changes when the file or a side file does, even if a copy keeps its size and date."""
    stats = (part.stat() for part in parts_of(path))
    return tuple((s.st_size, s.st_mtime_ns, s.st_ctime_ns, s.st_ino) for s in stats)


def checksum(path: PathLike) -> str:
    """The SHA-256 of a file; for one with side files, the SHA-256 of all their checksums."""
    try:
        digests = list(map(file_digest, parts_of(path)))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(digests) == 1:
        return digests[0]
    return hashlib.sha256("".join(digests).encode()).hexdigest()


def unused(path: Path) -> Path:
    """The path, with as many underscores after its stem as it takes to name no file."""
    while path.exists():
        path = path.with_stem(f"{path.stem}_")
    return path


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield an unused name beside ``path``; what is written there then takes its place.

    If the block fails or the process dies, the earlier file stays whole.
    """
    path = Path(os.path.realpath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.stem[:60]}.{uuid.uuid4().hex[:12]}.part{path.suffix}")
    try:
        yield draft
        with draft.open("rb+") as stream:
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
