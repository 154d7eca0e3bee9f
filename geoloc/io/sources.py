"""Turn what a user wrote as a source into a local file."""

import gzip
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from geoloc.errors import InputError, suggest
from geoloc.io.services import fetch_whole
from geoloc.io.storage import PathLike, composed


class SeveralLayers(InputError):
    """A file has these layers or sheets, and none was chosen."""

    names: list[str]


def is_url(source: object) -> bool:
    """Whether a source is an http or https address."""
    return isinstance(source, str) and source.lower().startswith(("http://", "https://"))


def locate(source: PathLike) -> Path:
    """The absolute path of an existing file. A URL is downloaded; nothing else is remote."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected a path or a URL, but found {type(source).__name__}.")
    text = os.fspath(source)
    if is_url(source):
        return fetch_whole(text)
    if re.match(r"[/\\]+vsi|[A-Za-z][\w+]+:[/\\]", text):
        raise InputError(
            f"{text!r} is a virtual or remote path, which geoloc does not open. Give a local "
            "file (a .zip will do), or an http or https address as text."
        )
    try:
        path = Path(text).expanduser()
        if not path.exists() and "\\" in text:
            path = Path(text.replace("\\", "/")).expanduser()
        path = _as_listed(path)
        if not text or not path.exists():
            raise InputError(f"There is no file {str(path)!r}. {_hint(path)}")
        if path.is_file():
            with path.open("rb") as stream:
                if not stream.read(1):
                    raise InputError(f"{path.name} is empty (0 bytes). Save or copy it again.")
        elif not path.is_dir():
            raise InputError(f"{path} is not an ordinary file. Save the data to a file first.")
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"Cannot read {text!r}: {getattr(error, 'strerror', error)}. Check the path, and "
            "close the file in other programs."
        ) from None
    return path.resolve() if ".." in path.parts else path.absolute()


def _as_listed(path: Path) -> Path:
    """The path with its accents composed or not, as the folders have them."""
    if str(path).isascii() or path == path.parent or path.exists():
        return path
    folder = _as_listed(path.parent)
    listed = folder.iterdir() if folder.is_dir() else ()
    return next((p for p in listed if composed(p.name) == composed(path.name)), folder / path.name)


def _hint(path: Path) -> str:
    if not path.parent.is_dir():
        return f"The folder {str(path.parent.absolute())!r} does not exist either."
    hint = suggest(path.name, (p.name for p in path.parent.iterdir()))
    return hint if hint.startswith("Did") else f"Looked in {str(path.parent.absolute())!r}."


def head(path: Path, size: int = 1024) -> bytes:
    """The first bytes of a file."""
    with path.open("rb") as stream:
        return stream.read(size)


def choose_layer(names: list[str], layer: str | None, file: str, kind: str = "layer") -> str:
    """The layer or sheet that the user named, or else the only one."""
    if layer is None:
        if len(names) == 1:
            return names[0]
        if not names:
            raise InputError(f"{file} holds no {kind} with data. Check that it is the right file.")
        listed = ", ".join(map(repr, names[:20]))
        error = SeveralLayers(
            f'{file} holds {len(names)} {kind}s: {listed}. Choose one with layer = "{names[0]}".'
        )
        error.names = names
        raise error
    wanted = composed(str(layer)).strip().casefold()
    alike = [name for name in names if composed(name).strip().casefold() == wanted]
    if layer in names or len(alike) == 1:
        return layer if layer in names else alike[0]
    raise InputError(f"{file} has no {kind} {layer!r}. {suggest(layer, names)}")


@contextmanager
def unzipped(path: Path) -> Iterator[Path]:
    """A temporary folder with the contents of a zip file."""
    with tempfile.TemporaryDirectory(prefix="geoloc-", ignore_cleanup_errors=True) as folder:
        try:
            with zipfile.ZipFile(path) as archive:
                members = [m for m in archive.infolist() if "__MACOSX" not in m.filename]
                for member in members:
                    with suppress(UnicodeError):  # macOS writes UTF-8 names, and does not say so
                        member.filename = member.filename.encode("cp437").decode()
                size = sum(member.file_size for member in members)
                if size > 0.8 * shutil.disk_usage(folder).free:
                    raise InputError(
                        f"{path.name} unpacks to {size / 1e9:,.1f} GB, more than the temporary "
                        "folder has room for. Unzip it yourself and give the file's path."
                    )
                archive.extractall(folder, members)
        except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError) as error:
            raise InputError(
                f"Cannot unzip {path.name} ({error}). Unzip it yourself, or get it again."
            ) from None
        yield Path(folder)


@contextmanager
def gunzipped(path: Path) -> Iterator[Path]:
    """A temporary copy of a .gz file, unpacked."""
    with tempfile.TemporaryDirectory(prefix="geoloc-", ignore_cleanup_errors=True) as folder:
        copy, room = Path(folder, path.stem), 0.8 * shutil.disk_usage(folder).free
        try:
            with gzip.open(path) as packed, copy.open("wb") as stream:
                while chunk := packed.read(1 << 20):
                    if stream.tell() + stream.write(chunk) > room:
                        raise OSError("the temporary folder has no room for it")
        except (zlib.error, OSError, EOFError) as error:
            raise InputError(
                f"Cannot unpack {path.name} ({error}). Unpack it yourself, or get it again."
            ) from None
        yield copy
