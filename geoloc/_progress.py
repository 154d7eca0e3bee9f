"""Progress bars that appear only for long work, in a terminal or a notebook."""

import io
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# While there is one, it is told each bar's share done, and no bar is drawn.
observers: list[Callable[[float], None]] = []


def _relay(total: float | None) -> Any:
    from tqdm import tqdm

    class Relay(tqdm):
        def display(self, *_: Any, **__: Any) -> None:
            observers[-1](self.n / total if total else 0)

    return Relay(total=total, delay=0.3, mininterval=0.3, file=io.StringIO())


@contextmanager
def progress(label: str, total: float | None = None) -> Iterator[Any]:
    """A tqdm bar. ``GEOLOC_PROGRESS=0`` switches the bars off."""
    if observers:
        with _relay(total) as bar:
            yield bar
        return
    notebook = "ipykernel" in sys.modules
    terminal = sys.stderr is not None and sys.stderr.isatty()
    shown = (notebook or terminal) and os.environ.get("GEOLOC_PROGRESS") != "0"
    if notebook:
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}" if total else None
    with tqdm(
        desc=label, total=total, delay=1.5, leave=False, disable=not shown, bar_format=layout
    ) as bar:
        try:
            yield bar
        finally:
            bar.n = total or bar.n  # Jupyter leaves a bar that ends early on the page, in red


@contextmanager
def ticking(label: str, seconds: float) -> Iterator[None]:
    """A bar that fills as a time limit is used up."""
    done, began = threading.Event(), time.perf_counter()
    with progress(label, min(seconds, 1e6)) as bar:

        def tick() -> None:
            while not done.wait(0.5):
                bar.update(min(time.perf_counter() - began, bar.total) - bar.n)

        thread = threading.Thread(target=tick, daemon=True)
        if not bar.disable:
            thread.start()
        try:
            yield
        finally:
            done.set()
            if thread.is_alive():
                thread.join()
