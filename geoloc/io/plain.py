"""Copies of files, for the libraries that stumble over a path or a byte-order mark."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from geoloc.errors import InputError
from geoloc.io.sources import head
from geoloc.io.storage import composed, parts_of
from geoloc.io.text import MARKS, read_text

_SIGNS = re.compile("[!;?]")  # pyogrio takes these for the parts of an archive's address
_TEXT_PARTS = (".asc", ".prj", ".cpg", ".hdr", ".tfw", ".tifw", ".tiffw", ".blw", ".wld", ".j2w")


def has_signs(path: Path) -> bool:
    """Whether pyogrio would cut this path short."""
    return bool(_SIGNS.search(str(path)))


def without_signs(name: str) -> str:
    """A file name that pyogrio takes whole."""
    return _SIGNS.sub("_", name)


@contextmanager
def plain_folder() -> Iterator[Path]:
    """A temporary folder whose path is ASCII, as osmium needs on Windows, and has no signs."""
    shared = map(os.environ.get, ("PUBLIC", "PROGRAMDATA"))  # named after no user
    for parent in map(Path, filter(None, (tempfile.gettempdir(), *shared, "/tmp"))):
        if str(parent).isascii() and not has_signs(parent) and os.access(parent, os.W_OK):
            with tempfile.TemporaryDirectory(
                "", "geoloc-", parent, ignore_cleanup_errors=True
            ) as at:
                yield Path(at)
            return
    raise InputError(
        f"The temporary folder, {tempfile.gettempdir()}, has letters or signs in its path that "
        "some libraries cannot open. Set TMPDIR to a folder with a plain name."
    )


@contextmanager
def plain_copy(path: Path, *, signs: bool = True) -> Iterator[Path]:
    """The file, or a copy that GDAL can read: with no marks, and its parts' names spelled alike.

    With ``signs``, a path that pyogrio would cut short needs a copy too.
    """
    parts = [] if path.is_dir() else parts_of(path)
    marks = tuple(mark for mark, _ in MARKS)
    marked = [p for p in parts if p.suffix.lower() in _TEXT_PARTS and head(p).startswith(marks)]
    decomposed = {part.name != composed(part.name) for part in parts}
    if not marked and len(decomposed) < 2 and not (signs and has_signs(path)):
        yield path
        return
    with plain_folder() as folder:

        def copy_of(part: Path) -> Path:
            return folder / without_signs(composed(part.name))

        if path.is_dir():
            shutil.copytree(path, copy_of(path))
        for part in parts:
            if part in marked:
                copy_of(part).write_bytes(read_text(part).encode())
            elif part.name.endswith("-wal"):  # of a linked GeoPackage, it has the target's name
                shutil.copyfile(part, f"{copy_of(path)}-wal")
            else:
                shutil.copyfile(part, copy_of(part))
        yield copy_of(path)
