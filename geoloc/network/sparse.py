"""Each row's nearest sites, without the whole matrix.

Every site is searched only as far as it can matter. For a cutoff that is plain. For the k
nearest, the sites are dealt into k groups, each spread over the whole region, and one search
from each group gives every place its nearest member. Those are k different sites, so no site
beyond the furthest of them is among the k nearest, to that place or to any place behind it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from geoloc._cluster import map_pieces
from geoloc._memory import require
from geoloc._native import cores, in_threads, kernel
from geoloc.network.dense import blocks, shares
from geoloc.network.points import curve_order
from geoloc.network.roads import offsets, owners, ranges
from geoloc.network.trips import Doors, Trips

Lists = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # starts, sites, costs and floor
_Column = tuple[np.ndarray, np.ndarray]  # a site's rows, and their costs


class _Job(NamedTuple):
    trips: Trips
    node_limit: np.ndarray
    row_limit: np.ndarray
    door_starts: np.ndarray  # node v has doors[door_starts[v]:door_starts[v + 1]]
    doors: np.ndarray  # as 2 * row + side
    threaded: bool


def require_pairs(pairs: float, size: int) -> None:
    """Refuse to list more pairs, of this many bytes each, than fit."""
    require(
        float(pairs) * size,
        f"Costs for about {pairs:,.0f} pairs of demand and site",
        "Lower `cutoff` or `nearest`, or use larger demand blocks.",
    )


def truncated(
    trips: Trips, site_xy: np.ndarray, cutoff: float | None, nearest: int | None, client: Any
) -> Lists:
    """List each row's sites within the cutoff, at most ``nearest`` and at least one."""
    # With neighbours side by side, the rows that one search touches stay in the CPU cache.
    order = np.argsort(trips.doors.nodes.min(axis=1), kind="stable")
    doors = Doors(trips.doors.nodes[order], trips.doors.costs[order])
    starts, listed, costs, floor = _lists(
        replace(trips, doors=doors), site_xy, cutoff, nearest, client
    )
    back = np.argsort(order)
    new_starts = offsets(np.diff(starts)[back])
    listed = _gathered(listed, starts[back], new_starts)
    return new_starts, listed, _gathered(costs, starts[back], new_starts), floor[back]


def _gathered(values: np.ndarray, firsts: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The runs of values that begin at ``firsts``, laid end to end as ``starts`` says."""
    result, counts = np.empty_like(values), np.diff(starts)
    step = max(1, 1_000_000 * len(firsts) // max(len(values), 1))
    for i in range(0, len(firsts), step):
        taken = ranges(firsts[i : i + step], firsts[i : i + step] + counts[i : i + step])[0]
        result[starts[i] : starts[i] + len(taken)] = values[taken]
    return result


def _lists(
    trips: Trips, site_xy: np.ndarray, cutoff: float | None, nearest: int | None, client: Any
) -> Lists:
    rows, sites = len(trips.doors.nodes), len(trips.sites)
    arcs = trips.arcs
    land, joined = arcs.lands(), np.flatnonzero(trips.joined)
    node_limit, row_limit = np.full(arcs.size, np.inf), np.full(rows, np.inf)
    if cutoff is not None:
        cost = trips.search(joined).cost
        node_limit, row_limit = (
            np.maximum(cost, cutoff),
            np.maximum(trips.doors.least(cost), cutoff),
        )
    if nearest is not None:
        nearest = max(1, min(nearest, len(joined)))
        if cutoff is None:
            require_pairs(rows * nearest, 26)
        if nearest < len(joined):
            spread = joined[curve_order(site_xy[joined])]
            spread = spread[np.argsort(land[trips.sites[spread]], kind="stable")]
            by_node, by_row = _furthest_group(trips, [spread[g::nearest] for g in range(nearest)])
            node_limit, row_limit = np.minimum(node_limit, by_node), np.minimum(row_limit, by_row)

    nodes = trips.doors.nodes.ravel()
    starts = offsets(np.bincount(nodes, minlength=arcs.size))
    job = _Job(trips, node_limit, row_limit, starts, np.argsort(nodes), client is None)
    sample = _columns(job, range(0, sites, -(-sites // 32)))
    pairs = sites * float(np.mean([len(found) for found, _ in sample]))
    pieces = blocks(sites, pairs / sites * (2 + arcs.size / rows), arcs.size, client)
    results = map_pieces(_columns, job, pieces, client=client, label="Travel costs")
    columns = (column for block in results for column in block)
    floor = np.nextafter(row_limit, np.inf)
    # A table of k places a row is quickest, unless it would stay mostly empty.
    if nearest is not None and nearest <= 256 and (cutoff is None or rows * nearest < 2 * pairs):
        require_pairs(rows * nearest, 26)
        starts, listed, costs = _keep_nearest(columns, floor, nearest)
    else:
        require_pairs(pairs, 36)
        starts, listed, costs = _keep_sorted(columns, floor, nearest)
    counts = np.diff(starts)
    in_reach = np.bincount(land[trips.sites[joined]], minlength=land.max() + 1)
    door = trips.doors.nodes[np.arange(rows), trips.doors.costs.argmin(axis=1)]
    floor[(counts == 0) | (counts == in_reach[land[door]])] = np.inf
    return starts, listed, costs, floor


def _furthest_group(trips: Trips, groups: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The cost of the furthest group's nearest member, at each node and at each row."""
    by_node, by_row = np.zeros(trips.arcs.size), np.zeros(len(trips.doors.nodes))

    def search(group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cost = trips.search(group).cost
        return cost, trips.doors.least(cost)

    for start in range(0, len(groups), cores()):
        for at_node, at_row in in_threads(search, groups[start : start + cores()]):
            np.maximum(by_node, at_node, out=by_node)
            np.maximum(by_row, at_row, out=by_row)
    return by_node, by_row


def _columns(job: _Job, block: range) -> list[_Column]:
    """For each site of a block, the rows that have it within their limit."""
    trips = job.trips

    def find(share: range) -> list[_Column]:
        search = trips.arcs.search(job.node_limit)
        rows, costs = np.empty(len(job.row_limit), np.int32), np.empty(len(job.row_limit))
        columns = []
        for site in share:
            cost = search.run(trips.sites[site : site + 1])
            count = _collect(
                *(search.reached, cost, job.door_starts, job.doors, *trips.doors),
                *(job.row_limit, rows, costs),
            )
            columns.append((rows[:count].copy(), costs[:count].copy()))
        return columns

    return [column for part in in_threads(find, shares(block, job.threaded)) for column in part]


def _keep_nearest(
    columns: Iterator[_Column], floor: np.ndarray, nearest: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    costs = np.full((len(floor), nearest), np.inf)
    sites = np.zeros(costs.shape, np.int32)
    for site, (rows, found) in enumerate(columns):
        _insert(site, rows, found, sites, costs, floor)
    kept = np.isfinite(costs)
    return offsets(kept.sum(axis=1)), sites[kept], costs[kept]


def _keep_sorted(
    columns: Iterator[_Column], floor: np.ndarray, nearest: int | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, costs = zip(*columns, strict=True)
    starts = offsets([len(found) for found in rows])
    require_pairs(starts[-1], 20)
    index = np.int32 if starts[-1] < 2**31 else np.int64
    parts = np.concatenate(costs), np.concatenate(rows), starts.astype(index)
    del rows, costs
    table = csc_array(parts, shape=(len(floor), len(starts) - 1)).tocsr()  # keeps the zeros
    del parts
    starts, sites, cost = table.indptr.astype(np.int64), table.indices, table.data

    def sort(first: int) -> None:
        bounds = starts[first : first + step + 1]
        part = slice(bounds[0], bounds[-1])
        order = np.lexsort((cost[part], owners(bounds).astype(np.uint16)))
        sites[part], cost[part] = sites[part][order], cost[part][order]

    step = max(1, 4096 * len(floor) // max(starts[-1], len(floor)))
    in_threads(sort, range(0, len(floor), step))
    if nearest is not None:
        counts = np.diff(starts)
        floor[counts > nearest] = cost[starts[:-1][counts > nearest] + nearest]
        kept = np.arange(len(cost)) < np.repeat(starts[:-1] + nearest, counts)
        starts, sites, cost = offsets(np.minimum(counts, nearest)), sites[kept], cost[kept]
    return starts, sites.astype(np.int32, copy=False), cost


@kernel
def _collect(
    reached: np.ndarray,
    cost: np.ndarray,
    door_starts: np.ndarray,
    doors: np.ndarray,
    nodes: np.ndarray,
    costs: np.ndarray,
    limit: np.ndarray,
    rows: np.ndarray,
    found: np.ndarray,
) -> int:
    """List the rows within their limit, each once, by its cheaper door."""
    count = 0
    for i in range(len(reached)):
        v = reached[i]
        for d in range(door_starts[v], door_starts[v + 1]):
            row, side = doors[d] >> 1, doors[d] & 1
            here = cost[v] + costs[row, side]
            other = cost[nodes[row, 1 - side]] + costs[row, 1 - side]
            if here <= limit[row] and here < np.inf and (here < other or (here == other and side)):
                rows[count], found[count] = row, here
                count += 1
    return count


@kernel
def _insert(
    site: int,
    rows: np.ndarray,
    found: np.ndarray,
    sites: np.ndarray,
    costs: np.ndarray,
    floor: np.ndarray,
) -> None:
    """Put a site into each row's sorted list. What falls off the end lowers the row's floor."""
    last = costs.shape[1] - 1
    for i in range(len(rows)):
        row, c = rows[i], found[i]
        floor[row] = min(floor[row], max(c, costs[row, last]))
        if c < costs[row, last]:
            k = last
            while k and costs[row, k - 1] > c:
                sites[row, k], costs[row, k] = sites[row, k - 1], costs[row, k - 1]
                k -= 1
            sites[row, k], costs[row, k] = site, c
