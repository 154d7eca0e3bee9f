"""Run HiGHS on sparse arrays so that the deadline holds and Ctrl-C works.

HiGHS looks at its clock too seldom in presolve and at the root of a large model. So a small model
runs in a thread, and a large one in a process of its own that can be ended at any moment.
"""

import contextlib
import json
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from geoloc._clock import Deadline
from geoloc.solvers.core import highs_worker
from geoloc.solvers.core.highs_worker import Message

_THREAD_NONZEROS = 100_000


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ``cost @ x + offset`` with ``row_low <= matrix @ x <= row_high``.

    Bounds and `integer` are one value for all, or one each.
    """

    cost: np.ndarray
    matrix: sparse.csr_array
    row_low: Any
    row_high: Any
    low: Any = 0.0
    high: Any = 1.0
    integer: Any = True
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Result:
    """`status` is optimal (within the gap), infeasible, unbounded or stopped.

    `bound` is -inf without a proof. `duals`, by row, come only with a solved LP.
    """

    status: str
    solution: np.ndarray | None
    bound: float
    duals: np.ndarray | None = None


def run_highs(
    program: Program,
    deadline: Deadline,
    *,
    gap: float = 0.0,
    seed: int = 0,
    start: np.ndarray | None = None,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Solve a program. `start` has a value for each variable, or NaN where it is left open."""
    if deadline.passed:
        return Result("stopped", None, -np.inf)
    job, scale, row_scale = _scaled(program)
    known = np.zeros(0, int) if start is None else np.flatnonzero(~np.isnan(start))
    job["start_index"] = known.astype(np.int32)
    job["start_value"] = np.zeros(0) if start is None else np.asarray(start, float)[known]
    apart = len(job["data"]) > _THREAD_NONZEROS and bool(sys.executable)
    settings = {
        "time_limit": max(0.01, deadline.left - 0.3 * apart),
        "mip_rel_gap": gap,
        "mip_abs_gap": 0.0,
        "random_seed": seed % 2**31,
        **(options or {}),
    }
    for name in ("objective_bound", "objective_target", "mip_abs_gap"):
        if name in settings:
            settings[name] = float(settings[name]) * scale
    job["options"] = json.dumps(settings)

    state: Message = {}
    grace = Deadline(deadline.left * 1.02 + 0.25)
    inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()
    with (_in_process if apart else _in_thread)(job, inbox):
        while "status" not in state and not grace.passed:
            with contextlib.suppress(queue.Empty):
                state.update(inbox.get(timeout=0.05))
    if "error" in state:
        raise RuntimeError(str(state["error"]))
    bound = float(state.get("bound", -np.inf)) / scale
    duals = state["duals"] * row_scale / scale if "duals" in state else None
    status = str(state.get("status", "stopped"))
    return Result(
        status,
        state.get("solution"),
        bound if bound < np.inf or status == "infeasible" else -np.inf,
        duals,
    )


def with_integers_fixed(program: Program, solution: np.ndarray) -> Program:
    """The linear program that is left when the integer variables keep their values."""
    low, high = (
        np.where(program.integer, solution.round(), x) for x in (program.low, program.high)
    )
    return replace(program, low=low, high=high, integer=False)


def _scale(largest: Any, top: float) -> Any:
    """The power of two that brings a row's largest coefficient between 1 and `top`."""
    largest = np.where(largest > 0, largest, 1.0)
    return 2.0 ** np.round(np.log2(np.clip(largest, 1.0, top) / largest))


def _scaled(program: Program) -> tuple[Message, float, np.ndarray]:
    matrix = sparse.csr_array(program.matrix, dtype=float)
    rows, columns = matrix.shape
    row_scale = (
        _scale(abs(matrix).max(axis=1).toarray().ravel(), 2.0**14) if matrix.nnz else np.ones(rows)
    )
    scale = float(_scale(np.abs(program.cost).max(initial=0.0), 2.0**23))

    def by_column(values: Any, kind: type = float) -> np.ndarray:
        return np.array(np.broadcast_to(values, columns), kind)

    job = {
        "cost": by_column(program.cost) * scale,
        "offset": program.offset * scale,
        "low": by_column(program.low),
        "high": by_column(program.high),
        "integer": by_column(program.integer, np.int32),
        "row_low": program.row_low * row_scale,
        "row_high": program.row_high * row_scale,
        "indptr": matrix.indptr.astype(np.int32),
        "indices": matrix.indices.astype(np.int32),
        "data": matrix.data * np.repeat(row_scale, np.diff(matrix.indptr)),
    }
    return job, scale, row_scale


@contextlib.contextmanager
def _in_thread(job: Message, inbox: "queue.SimpleQueue[Message]") -> Iterator[None]:
    stop = threading.Event()

    def work() -> None:
        try:
            highs_worker.run(job, inbox.put, stop)
        except Exception as error:
            inbox.put({"status": "error", "error": error})

    # Not a daemon: Python crashes if it exits while HiGHS runs. HiGHS soon sees `stop`.
    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(0.05)


@contextlib.contextmanager
def _in_process(job: Message, inbox: "queue.SimpleQueue[Message]") -> Iterator[None]:
    # -P keeps this folder, whose modules could shadow others, off the child's path.
    command = [sys.executable, "-P", highs_worker.__file__]
    pipe = subprocess.PIPE
    child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)

    def talk() -> None:
        assert child.stdin is not None and child.stdout is not None
        with contextlib.suppress(OSError, ValueError), child.stdin, child.stdout:
            highs_worker.send(child.stdin, job)
            while message := highs_worker.receive(child.stdout):
                inbox.put(message)
        inbox.put({"status": "stopped"})  # as when the system ends it for want of memory

    threading.Thread(target=talk, daemon=True).start()
    try:
        yield
    finally:
        child.kill()
        child.wait()
