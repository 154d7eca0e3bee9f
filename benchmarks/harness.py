"""What every benchmark shares: a result row, a timer and the data folder."""

import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

R = TypeVar("R")


@dataclass(frozen=True)
class Row:
    """One line of the table. ``met`` is None for a figure that is reported without a target."""

    work: str
    target: str
    measured: str
    met: bool | None


def timed(function: Callable[[], R]) -> tuple[R, float]:
    """The function's result and its wall-clock seconds."""
    start = time.perf_counter()
    result = function()
    return result, time.perf_counter() - start


def best_of(count: int, function: Callable[[], R]) -> tuple[R, float]:
    """As `timed`, for the quickest of several runs."""
    return min((timed(function) for _ in range(count)), key=lambda run: run[1])


def peak_gb() -> float:
    """Peak memory of this process plus that of its largest child. Each case has its own."""
    usage = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(u.ru_maxrss for u in usage) * (1 if sys.platform == "darwin" else 1024) / 1e9
