"""Sort and move the rows of a large matrix, in batches that fit the processor's cache."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from geoloc._clock import Deadline
from geoloc._native import in_threads, kernel
from geoloc.costs import SparseCosts, lists_of
from geoloc.solvers.pmedian.form import Form

_BATCH = 250_000  # pairs handled at once
_MANY_ROWS = 5_000  # from here on it pays to keep neighbours together in memory

R = TypeVar("R")


def grouped(form: Form, deadline: Deadline) -> Form:
    """The form with its rows in order of their nearest site, which spares cache misses."""
    matrix = form.costs
    if len(form.rows) < _MANY_ROWS:
        return form
    if isinstance(matrix, SparseCosts):
        lists = lists_of(matrix)
        nearest = lists.sites[lists.starts[form.rows]]
    else:
        nearest = np.zeros(len(form.rows), np.int32)
        stride = max(1, matrix.shape[1] // 500)  # the nearest of a few hundred is near enough

        def find(part: np.ndarray) -> None:
            nearest[part] = matrix[form.rows[part], ::stride].argmin(axis=1)

        in_batches(find, np.arange(len(nearest)), matrix.size // stride, deadline)
    order = np.argsort(nearest.astype(np.uint16), kind="stable")  # a radix sort
    return form.picked(order)


def in_batches(
    work: Callable[[np.ndarray], R], rows: np.ndarray, pairs: int, deadline: Deadline
) -> list[R]:
    """Work through the rows on all cores. Those that are done in time are a fair sample."""
    batches = max(min(math.ceil(pairs / _BATCH), len(rows)), 1)
    run_length = max(1, len(rows) // (100 * batches))
    spare = -len(rows) % (batches * run_length)
    dealt = np.append(rows, np.full(spare, -1)).reshape(-1, batches, run_length)

    def run(batch: int) -> list[R]:
        part = dealt[:, batch].ravel()
        return [] if batch and deadline.passed else [work(part[part >= 0])]

    return [result for done in in_threads(run, range(batches)) for result in done]


def ranked(block: np.ndarray, depth: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's ``depth`` nearest sites in order, and their costs."""
    depth = min(depth, block.shape[1])
    sites, costs = np.empty((len(block), depth), np.uint32), np.empty((len(block), depth))
    if depth:
        # The minima of groups of sites give a cost that at least ``depth`` sites do not exceed.
        size, limit = block.shape[1] // (2 * depth), np.full(len(block), np.inf)
        if size > 1:
            groups = block[:, : block.shape[1] // size * size].reshape(len(block), size, -1)
            limit = np.partition(groups.min(axis=1), depth - 1, axis=1)[:, depth - 1].copy()
        _sort_nearest(block, limit, sites, costs)
    return sites, costs


def offsets(lengths: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(lengths)])


@kernel
def _sort_nearest(
    block: np.ndarray, limit: np.ndarray, sites: np.ndarray, costs: np.ndarray
) -> None:
    """Deal each row's sites within its limit into buckets by cost, and finish by Shell's sort."""
    width = block.shape[1]
    near, order = np.empty(width + 1, np.uint32), np.empty(width + 1, np.uint32)
    bucket, heads = np.empty(width + 1, np.uint32), np.empty(width + 2, np.uint32)
    for i in range(len(block)):
        row, count, low, high = block[i], 0, np.inf, 0.0
        for j in range(width):  # without a branch, which could not be predicted
            near[count] = j
            count += row[j] <= limit[i]
        for k in range(count):
            cost = row[near[k]]
            low, high = min(low, cost), max(high, cost if cost < np.inf else 0.0)
            heads[k + 1] = 0
        heads[0] = heads[count + 1] = 0
        density, fullest, gap = count / (high - low), 0, 1
        for k in range(count):
            spot = (row[near[k]] - low) * density
            bucket[k] = int(spot) if 0 <= spot < count else count
            heads[bucket[k] + 1] += 1
        for k in range(count + 1):
            fullest = max(fullest, heads[k + 1])
            heads[k + 1] += heads[k]
        for k in range(count):
            order[heads[bucket[k]]] = near[k]
            heads[bucket[k]] += 1
        while 30 * gap < fullest:
            gap = 3 * gap + 1
        while gap:
            for k in range(gap, count):
                site, at = order[k], k
                while at >= gap and row[order[at - gap]] > row[site]:
                    order[at] = order[at - gap]
                    at -= gap
                order[at] = site
            gap //= 3
        for k in range(sites.shape[1]):
            sites[i, k], costs[i, k] = order[k], row[order[k]]


@kernel
def place(
    rows: np.ndarray,
    begin: np.ndarray,
    sites: np.ndarray,
    costs: np.ndarray,
    starts: np.ndarray,
    new_sites: np.ndarray,
    new_costs: np.ndarray,
) -> None:
    """Copy the lists that lie at ``begin`` into these rows."""
    for t in range(len(rows)):
        shift = begin[t] - starts[rows[t]]
        for k in range(starts[rows[t]], starts[rows[t] + 1]):
            new_sites[k], new_costs[k] = sites[k + shift], costs[k + shift]
