"""One call of HiGHS. Run as a script, it takes a model on standard input and streams results.

It imports nothing from geoloc, so that a process for it starts quickly.
"""

import io
import json
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import IO, Any

import highspy
import numpy as np

Message = dict[str, Any]

_STATUS = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kModelEmpty: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnboundedOrInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
}


def send(stream: IO[bytes], message: Message) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, **message)
    stream.write(buffer.tell().to_bytes(8, "little"))
    stream.write(buffer.getbuffer())
    stream.flush()


def receive(stream: IO[bytes]) -> Message | None:
    size = int.from_bytes(stream.read(8), "little")
    body = stream.read(size)
    return dict(np.load(io.BytesIO(body))) if size and len(body) == size else None


def run(job: Message, report: Callable[[Message], None], stop: threading.Event) -> None:
    """Solve, reporting each better solution and bound, and at last a status."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **json.loads(str(job["options"]))}.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ValueError(f"HiGHS refuses the option {name} = {value!r}")
    sizes = len(job["cost"]), len(job["row_low"]), len(job["data"])
    names = "cost", "low", "high", "row_low", "row_high", "indptr", "indices", "data", "integer"
    rowwise, minimise = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
    loaded = highs.passModel(
        *sizes, rowwise, minimise, float(job["offset"]), *(job[x] for x in names)
    )
    if loaded == highspy.HighsStatus.kError:
        raise ValueError("HiGHS refuses the model, which holds a NaN or a huge number")
    if len(job["start_index"]):
        highs.setSolution(len(job["start_index"]), job["start_index"], job["start_value"])
    mixed = bool(job["integer"].any())
    told = time.monotonic()

    def poll(event: Any) -> None:
        nonlocal told
        if stop.is_set():
            event.interrupt()
        elif mixed and time.monotonic() > told + 0.5 and event.data_out.mip_node_count:
            told = time.monotonic()
            # While HiGHS completes a partial start, its bounds are those of that smaller model.
            if not len(job["start_index"]) or len(job["start_index"]) >= job["integer"].sum():
                report({"bound": event.data_out.mip_dual_bound})

    (highs.cbMipInterrupt if mixed else highs.cbSimplexInterrupt).subscribe(poll)
    highs.cbMipImprovingSolution.subscribe(
        lambda event: report({"solution": np.array(event.data_out.mip_solution)})
    )
    highs.run()
    info, status = highs.getInfo(), _STATUS.get(highs.getModelStatus(), "stopped")
    result: Message = {"status": status}
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        result["solution"] = np.array(highs.getSolution().col_value)
    if mixed and highs.getModelStatus() != highspy.HighsModelStatus.kSolveError:
        result["bound"] = info.mip_dual_bound
    elif status == "optimal":
        result["bound"] = info.objective_function_value
        result["duals"] = np.array(highs.getSolution().row_dual)
    report(result)


def _serve() -> None:
    job = receive(sys.stdin.buffer)

    def leave_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    threading.Thread(target=leave_with_parent, daemon=True).start()
    if job is not None:
        try:
            run(job, lambda message: send(sys.stdout.buffer, message), threading.Event())
        except ValueError as error:
            send(sys.stdout.buffer, {"status": "error", "error": str(error)})
    os._exit(0)


if __name__ == "__main__":
    _serve()
