"""Put a set of files into a folder without ever harming what is there.

The set is built in a hidden subfolder and then moved in, each file in one step. If that cannot be
done, it is left somewhere else, and the error says where.
"""

import os
import shutil
import signal
import sqlite3
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from pyogrio.errors import DataLayerError, DataSourceError
from rasterio.errors import RasterioError

from geoloc._progress import progress
from geoloc.errors import InputError
from geoloc.io import cache_folder

WRITE_ERRORS = (OSError, sqlite3.Error, DataSourceError, DataLayerError, RasterioError)
_STAGE, _LOCK = ".geoloc-stage-", ".geoloc-lock"

# Writes the set into a folder, keeping what the user added to the files in another, if given.
# Returns the names of earlier files that the set makes obsolete.
Build = Callable[[Path, Path | None], Sequence[str]]


class SavedElsewhere(InputError):
    """The files are whole, but not where they were asked for."""


def stamp() -> str:
    """A name that sorts by time and differs between runs."""
    return f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"


def spare_folders() -> Iterator[Path]:
    """New folders to fall back on, which may lie on other disks."""
    for parent in (lambda: cache_folder() / "rescued", lambda: Path(tempfile.gettempdir())):
        try:
            folder = parent() / f"geoloc-{stamp()}"
            folder.mkdir(parents=True)
        except (OSError, InputError):
            continue
        yield folder


def publish(folder: Path, build: Build, databases: Sequence[str] = ()) -> list[Path]:
    """Build a set of files and move it into the folder. ``databases`` are its GeoPackages."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _alone_in(folder), _stage(folder) as stage:
            return _publish(folder, stage, build, [folder / name for name in databases])
    except WRITE_ERRORS as error:
        problem = (
            f"Writing to {folder} failed ({error}); the disk may be full or read-only. "
            "The earlier outputs are unchanged."
        )
    for spare in spare_folders():
        try:
            build(spare, None)
        except WRITE_ERRORS:
            shutil.rmtree(spare, ignore_errors=True)
        else:
            raise SavedElsewhere(f"{problem} The new ones are saved in {spare}")
    raise InputError(problem)


def _publish(folder: Path, stage: Path, build: Build, databases: list[Path]) -> list[Path]:
    obstacle = obstacle_to(databases)
    before = _versions(databases)
    obsolete = build(stage, folder if all(map(_readable, databases)) else None)
    obstacle = obstacle or obstacle_to(databases)
    if not obstacle and _versions(databases) != before:
        obstacle = f"Another program changed {databases[0]} while it was being replaced."
    for file in stage.iterdir():
        with file.open("r+b") as handle:
            os.fsync(handle.fileno())
    if not obstacle:
        try:
            return _swap(folder, stage, obsolete)
        except (PermissionError, IsADirectoryError) as error:
            obstacle = f"A file in {folder} is open in another program, or protected ({error})."
    aside = stage.rename(folder / f"run-{stamp()}")
    raise SavedElsewhere(
        f"{obstacle} The earlier outputs are unchanged, and the new ones are saved in {aside}"
    )


def _versions(files: list[Path]) -> list[tuple[int, int] | None]:
    return [(f.stat().st_mtime_ns, f.stat().st_size) if f.exists() else None for f in files]


def _refuses(path: Path, *statements: str) -> bool:
    """Whether a database is closed to these statements. A damaged one is not: it is set aside."""
    if not path.is_file():
        return False
    try:
        with closing(sqlite3.connect(path, timeout=0.5, isolation_level=None)) as database:
            for statement in statements:
                database.execute(statement).fetchall()
    except sqlite3.DatabaseError as error:
        return isinstance(error, sqlite3.OperationalError)
    return False


def _readable(path: Path) -> bool:
    return not _refuses(path, "SELECT count(*) FROM sqlite_master")


def obstacle_to(databases: list[Path]) -> str:
    """Why one of these cannot be replaced now, if so.

    QGIS holds a GeoPackage in write-ahead mode, where only the exclusive locking mode notices an
    idle reader. The attempt also folds in a log that a crashed program left.
    """
    for path in databases:
        if _refuses(path, "PRAGMA locking_mode = EXCLUSIVE", "BEGIN EXCLUSIVE", "ROLLBACK"):
            return (
                f"{path} is locked: it is open in QGIS or another program, or read-only. "
                "Close it there before the next run."
            )
        if (log := path.with_name(f"{path.name}-wal")).exists():
            return (
                f"{path} seems to be open in QGIS or another program. Close it there before the "
                f"next run, or delete {log.name} if nothing has it open."
            )
    return ""


def _swap(folder: Path, stage: Path, obsolete: Sequence[str]) -> list[Path]:
    """Move the staged files in: all of them or, if one is refused, none."""
    # The GeoPackage is the likeliest to be refused; the summary, last, marks the set as complete.
    rank = {".gpkg": 0, ".json": 2}
    names = sorted(file.name for file in stage.iterdir())
    names.sort(key=lambda name: rank.get(Path(name).suffix, 1))
    with _stage(folder) as earlier:
        for name in (*obsolete, *names):
            if (folder / name).is_file():
                try:
                    os.link(folder / name, earlier / name)
                except OSError:
                    shutil.copy2(folder / name, earlier / name)
        moved, removed = [], []
        with _uninterrupted():
            try:
                for name in obsolete:
                    (folder / name).unlink(missing_ok=True)
                    removed.append(name)
                for name in names:
                    (stage / name).replace(folder / name)
                    moved.append(name)
            except OSError:
                for name in moved:
                    (folder / name).replace(stage / name)
                for name in (*moved, *removed):
                    if (earlier / name).exists():
                        (earlier / name).replace(folder / name)
                raise
    return [folder / name for name in names]


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a polite kill until the block ends."""
    held: list[int] = []
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in filter(lambda n: signal.getsignal(n) is not None, _STOPS):
            handlers[number] = signal.signal(number, lambda got, _: held.append(got))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])


_STOPS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def _stage(folder: Path) -> Iterator[Path]:
    stage = folder / f"{_STAGE}{uuid.uuid4().hex}"
    stage.mkdir()
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Wait for other runs to finish writing here. The lock dies with its process."""
    handle = None
    with progress(f"Waiting for another run to finish writing to {folder}") as bar:
        while handle is None:
            try:
                handle = _lock(folder)
            except (BlockingIOError, FileExistsError):
                time.sleep(0.1)
                bar.update(0)
            except OSError:  # some network file systems have no locks
                break
    try:
        if handle is not None:
            for abandoned in folder.glob(f"{_STAGE}*"):
                shutil.rmtree(abandoned, ignore_errors=True)
        yield
    finally:
        if handle is not None:
            with suppress(OSError):
                os.close(handle)
                (folder / _LOCK).unlink()


def _lock(folder: Path) -> int:
    if sys.platform == "win32":
        # Windows deletes no file that a living process has open, so this takes only a stale one.
        with suppress(FileNotFoundError, PermissionError):
            (folder / _LOCK).unlink()
        return os.open(folder / _LOCK, os.O_CREAT | os.O_EXCL | os.O_WRONLY)
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(handle)
        raise
    return handle
