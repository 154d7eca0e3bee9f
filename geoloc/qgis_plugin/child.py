"""Start geoloc in its own Python, and relay what it says. See ``qgis_bridge/channel.py``."""

from __future__ import annotations

import json
import os
import queue
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import QgsProcessingException
from qgis.PyQt.QtCore import QCoreApplication, QEventLoop, QThread

PROTOCOL = 1
SETTING, SETTING_LABEL = "GEOLOC_PYTHON", "Python that has geoloc"
# QGIS points these at its own libraries, which would break those of any other Python.
_OF_QGIS = ("PYTHON", "PROJ_", "GDAL_", "OGR_", "CPL_", "GEOTIFF_", "QT_", "LD_LIBRARY", "DYLD_")
_COPIED = 15  # per cent of the progress bar, once the layers are copied
_PATIENCE = 5  # seconds that the child gets to stop
_SET_UP = (
    "geoloc runs in a Python of its own, 3.11 or later, and not in QGIS's. In a terminal, {} "
    "there, and run 'geoloc qgis install'. Or name that Python in Settings > Options > Processing "
    f"> Providers > geoloc > {SETTING_LABEL}."
)


def stop_if_cancelled(feedback: Any) -> None:
    if feedback.isCanceled():
        raise QgsProcessingException("Cancelled.")  # a subclass would be shown with a traceback


def _command() -> tuple[list[str], dict[str, str]]:
    """How to start geoloc, and the search paths that it was installed with."""
    python, paths = ProcessingConfig.getSetting(SETTING), {}
    pointer = Path(__file__).with_name("installed.json")
    if not python and pointer.exists():
        with suppress(OSError, ValueError, LookupError):
            installed = json.loads(pointer.read_bytes())
            python, paths = installed["python"], installed["environment"]
    program = str(python or shutil.which("geoloc") or "")
    if not program:
        raise QgsProcessingException(f"geoloc was not found. {_SET_UP.format('install it')}")
    return [program, *["-m", "geoloc"] * (Path(program).stem.lower() != "geoloc")], paths


class Child:
    """Starts at once, so that geoloc loads while the layers are copied."""

    def __init__(self, feedback: Any) -> None:
        self._feedback, (command, paths) = feedback, _command()
        self._program, self._messages = command[0], queue.Queue[Any]()
        settings = {k: v for k, v in os.environ.items() if not k.upper().startswith(_OF_QGIS)}
        settings |= paths | {"PYTHONSAFEPATH": "1", "PYTHONIOENCODING": "utf-8:backslashreplace"}
        self._stderr = tempfile.TemporaryFile()  # noqa: SIM115 (closed with the process)
        try:
            self._process: Any = subprocess.Popen(
                [*command, "qgis", "serve"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._stderr,
                env=settings,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError as error:
            self._stderr.close()
            raise QgsProcessingException(
                f"geoloc's Python, {self._program}, could not be started ({error.strerror}). "
                + _SET_UP.format("install it")
            ) from None
        threading.Thread(target=self._read, daemon=True).start()

    def __enter__(self) -> Child:
        return self

    def __exit__(self, *error: object) -> None:
        """Closing its input stops the child, if it has not finished."""
        with suppress(OSError):
            self._process.stdin.close()
        try:
            self._process.wait(_PATIENCE)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._stderr.close()

    def greeting(self) -> str:
        """geoloc's version. Raises if it is missing or too old."""
        kind, hello = self._next()
        if kind == "hello" and hello["protocol"] >= PROTOCOL:
            return str(hello["version"])
        said = "" if kind == "hello" else self._last_words()
        if kind == "hello" or "No such command" in said:
            fault = f"The geoloc in {self._program} is too old for this plugin."
            raise QgsProcessingException(f"{fault} {_SET_UP.format('upgrade it')}")
        fault = f"geoloc did not start in {self._program}, which said: {said or 'nothing'}\n"
        if said.endswith("No module named geoloc"):
            fault = f"geoloc is not installed in {self._program}. "
        raise QgsProcessingException(fault + _SET_UP.format("install it"))

    def run(self, request: dict[str, Any], explained: Callable[[str], str]) -> dict[str, Any]:
        """The outcome. Warnings and errors are shown as ``explained``."""
        feedback = self._feedback
        with suppress(OSError):  # its end is told below
            self._process.stdin.write(json.dumps(request).encode() + b"\n")
            self._process.stdin.flush()
        relays = {
            "step": feedback.setProgressText,
            "progress": lambda share: feedback.setProgress(_COPIED + share * (100 - _COPIED)),
            "info": feedback.pushInfo,
            "warning": lambda text: feedback.pushWarning(explained(text)),
        }
        while True:
            kind, value = self._next()
            if kind == "done":
                return dict(value)
            if kind == "error":
                raise QgsProcessingException(explained(value.removeprefix("Error: ")))
            if kind == "end":
                said, code = self._last_words(), self._process.returncode
                cause = f"It said:\n{said}" if said else "It may have run out of memory."
                raise QgsProcessingException(f"geoloc stopped early, with code {code}. {cause}")
            if kind in relays:
                relays[kind](value)

    def _read(self) -> None:
        with self._process.stdout as lines:
            for line in lines:
                with suppress(ValueError, TypeError):  # a wrapper script may print too
                    kind, value = json.loads(line)
                    self._messages.put((kind, value))
        self._messages.put(("end", None))

    def _next(self) -> tuple[str, Any]:
        while True:
            stop_if_cancelled(self._feedback)
            with suppress(queue.Empty):
                return self._messages.get(timeout=0.1)
            # In QGIS 3.22, batch mode runs on the main thread, which must hear of Cancel.
            if QThread.currentThread() == QCoreApplication.instance().thread():
                QCoreApplication.processEvents(QEventLoop.ProcessEventsFlag.AllEvents)

    def _last_words(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_PATIENCE)
        self._stderr.seek(0)
        return "\n".join(self._stderr.read().decode(errors="replace").strip().splitlines()[-25:])
