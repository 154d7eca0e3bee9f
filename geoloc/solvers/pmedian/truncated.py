"""What to do when a plan serves rows from beyond the pairs that a truncated matrix kept."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from geoloc._clock import Deadline
from geoloc._memory import fits
from geoloc.costs import SparseCosts, lists_of
from geoloc.solvers.pmedian.form import Form

MOST_PAIRS = 100_000_000  # computed at once; the user chose not to hold the whole matrix


def whole_rows(matrix: SparseCosts, rows: np.ndarray, deadline: Deadline) -> np.ndarray | None:
    """Exact costs from these rows to every site, or None if memory or time does not allow."""
    height, width = matrix.shape
    pairs, source = len(rows) * width, lists_of(matrix).source
    if source is None or pairs > MOST_PAIRS or not fits(16.0 * pairs):
        return None
    block = np.empty((len(rows), width))
    by_row = getattr(source, "rows", None) if len(rows) < width else None  # fewer searches
    count, most = (len(rows), 10**7 // width) if by_row else (width, 10**7 // height)
    done = 0
    for part in _paced(count, max(most, 1), deadline):
        if by_row:
            block[part] = by_row(rows[part])
        else:
            block[:, part] = source.columns(part)[rows]
        done += len(part)
    return block if done == count else None


def _paced(count: int, most: int, deadline: Deadline) -> Iterator[np.ndarray]:
    """Batches of 0 to ``count`` that are soon done. They stop once the rest cannot be in time."""
    done, size, begin = 0, min(4, most), deadline.elapsed
    while done < count and not deadline.passed:
        before = deadline.elapsed
        yield np.arange(done, min(done + size, count))
        done += size
        spent = deadline.elapsed - begin
        if deadline.elapsed - before < min(max(0.03 * deadline.left, 0.15), 2):
            size = min(2 * size, most)
        elif spent > 2 and spent / done * (count - done) > 2 * deadline.left:
            return


def coarse(form: Form, groups: int, rng: np.random.Generator, deadline: Deadline) -> Form | None:
    """A small dense form in which one row stands for all those around a site.

    Its costs are estimates, pieced together from the lists. So its plans are good guesses for
    the real form, and its bounds mean nothing.
    """
    matrix = form.costs
    assert isinstance(matrix, SparseCosts)
    lists, width = lists_of(matrix), matrix.shape[1]
    first = lists.starts[form.rows]
    home = lists.sites[first]
    order = np.argsort(lists.costs[first], kind="stable")
    used, at = np.unique(home[order], return_index=True)
    closest = order[at]  # the row that stands for each used site
    graph = _site_graph(matrix, form.rows, form.rows[closest])
    groups = max(1, min(groups, len(used), MOST_PAIRS // width))
    picked = np.sort(rng.choice(len(used), groups, replace=False))
    centres, chosen = used[picked], closest[picked]
    centre = dijkstra(graph, indices=centres, min_only=True, return_predecessors=True)[2][home]
    weight = np.bincount(np.searchsorted(centres, centre[centre >= 0]), form.weight[centre >= 0])

    part = connected_components(graph, directed=False)[1]
    if np.bincount(part[home], form.weight).max() > 0.5 * form.weight.sum():
        blocks = [dijkstra(graph, indices=centres[some]) for some in _paced(groups, 256, deadline)]
        block = np.vstack(blocks) if sum(map(len, blocks)) == groups else None
        if block is not None:  # the lists may miss a link, so no pair is ruled out
            block[np.isinf(block)] = 2 * block[np.isfinite(block)].max()
    else:  # the lists are too short to join up
        block = whole_rows(matrix, form.rows[chosen], deadline)
    if block is None:
        return None
    return replace(form.picked(chosen, weight), costs=block, rows=np.arange(groups))


def _site_graph(matrix: SparseCosts, rows: np.ndarray, hubs: np.ndarray) -> csr_array:
    """Links by way of a row: from its nearest site to its second or, for hubs, to all it lists."""
    lists, width = lists_of(matrix), matrix.shape[1]
    starts = lists.starts
    near = starts[rows][starts[rows + 1] - starts[rows] > 1]
    counts = starts[hubs + 1] - starts[hubs]
    heads = np.repeat(starts[hubs], counts)
    tails = heads + np.arange(len(heads)) - np.repeat(np.cumsum(counts) - counts, counts)
    heads, tails = np.append(near, heads), np.append(near + 1, tails)
    cost = lists.costs[heads] + lists.costs[tails]
    order = np.argsort(cost)
    a, b = lists.sites[heads[order]].astype(np.int64), lists.sites[tails[order]]
    pair, least = np.unique(np.minimum(a, b) * width + np.maximum(a, b), return_index=True)
    a, b = np.divmod(pair, width)
    ends = np.append(a, b).astype(np.int32), np.append(b, a).astype(np.int32)
    return csr_array((np.tile(cost[order[least]], 2), ends), shape=(width, width))
