"""The conversation with the plugin: a line of JSON for each message.

The child greets, the plugin sends one request, and the child reports until it is done. The plugin
cancels by closing its end, which works alike on every platform, and also if QGIS dies.
"""

import _thread
import json
import os
import signal
import threading
import time
from contextlib import suppress
from typing import Any

from geoloc import __version__

PROTOCOL = 1  # raise it when the plugin needs more; older plugins must keep working
_GRACE = 2.0  # seconds to stop tidily, before a solver that hears no signal is ended


class Channel:
    """Takes over standard input and output, and greets before the libraries load."""

    def __init__(self) -> None:
        self._in, self._out = os.dup(0), os.fdopen(os.dup(1), "w", encoding="ascii")
        # Libraries may print; and on Windows they hang while another thread reads standard input.
        os.dup2(2, 1)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        self._sending = threading.Lock()
        self.unbroken = threading.Lock()  # held during work that a cancel must wait for
        self._asked, self._request = threading.Event(), b""
        signal.signal(signal.SIGINT, signal.default_int_handler)
        self.tell("hello", {"version": __version__, "protocol": PROTOCOL})
        threading.Thread(target=self._listen, daemon=True).start()

    def tell(self, kind: str, value: Any) -> None:
        """Send a message, unless nobody listens any more."""
        with self._sending, suppress(OSError):
            print(json.dumps([kind, value]), file=self._out, flush=True)

    def request(self) -> dict[str, Any]:
        """Wait for the plugin, which may still be writing its layers."""
        while not self._asked.wait(0.05):
            pass
        return dict(json.loads(self._request))

    def _listen(self) -> None:
        with suppress(OSError):
            while chunk := os.read(self._in, 1 << 16):
                self._request += chunk
                if self._request.endswith(b"\n"):
                    self._asked.set()
        with self.unbroken:
            _thread.interrupt_main()
            time.sleep(_GRACE)
            import psutil

            for child in psutil.Process().children(recursive=True):
                with suppress(psutil.Error):
                    child.kill()
            os._exit(130)
