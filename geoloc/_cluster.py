"""Run independent pieces of work here, or on a Dask cluster, with the same results."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from geoloc._progress import progress
from geoloc.errors import InputError

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

_PATIENCE = 15.0  # seconds for a worker to come back


def connect(address: str) -> Any:
    """Open a Dask client on the scheduler that the user named."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs Dask. Install geoloc with its extra: pip install ".[cluster]"'
        ) from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with "
            "'dask scheduler', or leave the scheduler out to run on this machine."
        ) from None


def map_pieces(
    function: Callable[[S, T], R], shared: S, pieces: Sequence[T], *, client: Any, label: str
) -> Iterator[R]:
    """Yield ``function(shared, piece)`` for each piece, in order.

    On a cluster only a few results wait at a time, so memory stays flat.
    """
    if client is None:
        results: Iterator[R] = (function(shared, piece) for piece in pieces)
    else:
        results = _on_cluster(function, shared, pieces, client)
    with progress(label, len(pieces)) as bar:
        for result in results:
            bar.update()
            yield result


class _Parcel:
    """Hides a value from Dask, which would otherwise search it for tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _hold(parcel: _Parcel) -> _Parcel:
    return parcel


def _call(function: Callable[[Any, Any], R], shared: _Parcel, piece: _Parcel) -> R:
    return function(shared.content, piece.content)


def _on_cluster(
    function: Callable[[S, T], R], shared: S, pieces: Sequence[T], client: Any
) -> Iterator[R]:
    threads = sum(client.nthreads().values())
    if not threads:
        raise InputError("The Dask cluster has no workers. Start one with 'dask worker ADDRESS'.")
    # Scattered data dies with its worker; the scheduler can compute a task again.
    held = client.submit(_hold, _Parcel(shared), pure=False)
    waiting: deque[Any] = deque()
    try:
        for piece in pieces:
            waiting.append(client.submit(_call, function, held, _Parcel(piece), pure=False))
            if len(waiting) > 2 * threads:
                yield _result(waiting.popleft(), client)
        while waiting:
            yield _result(waiting.popleft(), client)
    finally:
        client.cancel([*waiting, held])


def _result(future: Any, client: Any) -> Any:
    from distributed import KilledWorker

    remedy = "Give each worker more memory (dask worker --memory-limit), or run without a cluster."
    deserted = False
    while not future.done():
        try:
            future.exception(_PATIENCE)
        except TimeoutError:
            before, deserted = deserted, not client.nthreads()
            if before and deserted:
                raise InputError(f"All the Dask workers have died or left. {remedy}") from None
    try:
        return future.result()
    except KilledWorker as error:
        raise InputError(
            f"One piece of the work killed {error.allowed_failures + 1} Dask workers in turn, most "
            f"likely by taking all their memory. {remedy}"
        ) from None
