"""Least-cost paths over cells, and over the arcs that are joined to them."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # loads ndimage on first use

from geoloc._native import kernel, prefetch
from geoloc.network.dijkstra import components
from geoloc.network.roads import offsets, owners
from geoloc.network.slope import BEST_SLOPE, STEEPNESS
from geoloc.network.trips import GRAIN

BORDER = 2  # cells of barrier all round, so that no step leaves the grid
_BUCKETS = 1 << 13
_CACHED = 2_000_000  # cells that about fit a CPU's cache
_LONGEST = 1e7  # minutes; sums are exact up to here, and a trip that is longer is none
_QUICKEST = math.exp(STEEPNESS * BEST_SLOPE)  # the least factor that a slope puts on a time
_at = np.uint64  # an index that needs no test for counting from the end


class Ground(NamedTuple):
    """A `Graph` whose first nodes are cells, row by row. The steps between them are not stored."""

    kinds: np.ndarray  # (rows, columns) uint16; 0 is a barrier
    paces: np.ndarray  # by kind: the minutes across a cell
    walked: np.ndarray  # the same for the kinds that are crossed on foot, and 0 for the others
    heights: np.ndarray  # float32 metres, as kinds; empty on level ground
    rise: float  # the slope of a metre's climb over one cell; negative against the travel
    neighbours: int
    # Further arcs. Group g has those of the g-th node after the cells, then of each linked cell.
    linked: np.ndarray = np.empty(0, np.int32)
    starts: np.ndarray = np.zeros(1, np.int64)
    heads: np.ndarray = np.empty(0, np.int32)
    costs: np.ndarray = np.empty(0)

    @property
    def size(self) -> int:
        return self.kinds.size + len(self.starts) - 1 - len(self.linked)

    def joined(
        self, size: int, tails: np.ndarray, heads: np.ndarray, costs: np.ndarray
    ) -> "Ground":
        """The cells with these arcs, in a graph of so many nodes."""
        cells, kept = self.kinds.size, np.flatnonzero(np.isfinite(costs))
        group = tails[kept] - cells
        linked, place = np.unique(tails[kept][group < 0], return_inverse=True)
        group[group < 0] = size - cells + place
        kept = kept[np.argsort(group, kind="stable")]
        starts = offsets(np.bincount(group, minlength=size - cells + len(linked)))
        arcs = linked.astype(np.int32), starts, heads[kept].astype(np.int32), costs[kept]
        return Ground(*self[:6], *arcs)

    def _tails(self) -> np.ndarray:
        return np.append(np.arange(self.kinds.size, self.size), self.linked)[owners(self.starts)]

    def reverse(self) -> "Ground":
        turned = self._replace(rise=-self.rise)
        return turned.joined(self.size, self.heads, self._tails(), self.costs)

    def lands(self) -> np.ndarray:
        # A step over a corner needs an open cell beside it, so land is joined by the cells' sides.
        land, cells = np.empty(self.size, np.int32), self.kinds.size
        count = scipy.ndimage.label(self.kinds, output=land[:cells].reshape(self.kinds.shape)) + 1
        land[cells:] = count + np.arange(self.size - cells)
        merged = components(count + self.size - cells, land[self._tails()], land[self.heads])
        return merged.astype(np.int32)[land]

    def search(
        self, limit: np.ndarray | None = None, *, seeded: bool = False, traced: bool = False
    ) -> "Search":
        return Search(self, limit, seeded, traced)


def _moves(width: int, neighbours: int) -> tuple[np.ndarray, np.ndarray]:
    """For each step, the cell that it ends in and two that it passes; and its length in cells."""
    moves = []
    for down, across in np.argwhere(np.ones((5, 5))) - 2:
        length, (south, east) = math.hypot(down, across), np.sign([down, across])
        if length == 1:
            passed = [(0, 0), (0, 0)]
        elif length == math.sqrt(2):
            passed = [(down, 0), (0, across)]
        elif length == math.sqrt(5) and neighbours == 16:
            passed = [(south, east), (down - south, across - east)]
        else:
            continue
        moves.append((length, *np.dot([(down, across), *passed], [width, 1])))
    table = np.array(sorted(moves))
    return table[:, 1:].astype(np.int64), table[:, 0].copy()


class Search:
    """Dijkstra's algorithm with Dial's buckets for a queue, as `Searching` describes it.

    No step between cells is shorter than a bucket is wide, so their order within one does not
    matter. An arc of road may be shorter: the node that it improves is then taken up again.
    """

    def __init__(
        self, ground: Ground, limit: np.ndarray | None, seeded: bool, traced: bool
    ) -> None:
        size, cells = ground.size, ground.kinds.size
        self.cost = np.full(size, np.inf)
        self.seed, self.parent = (
            np.empty(size * seeded, np.int32),
            np.empty(size * traced, np.int32),
        )
        self._seen = np.empty(size, np.int32)
        self.reached = self._seen[:0]
        self._queue = np.empty((size // 16 + 1024, 2), np.int32)
        group = np.zeros(cells * bool(len(ground.linked)), np.int32)  # from 1; 0 for none
        group[ground.linked] = size - cells + 1 + np.arange(len(ground.linked))
        width = ground.paces.min() * (_QUICKEST if len(ground.heights) else 1)
        if len(ground.linked):
            width = np.clip(
                4 * np.median(ground.costs[:: len(ground.costs) // 999 + 1]), width / 64, width
            )
        moves = _moves(ground.kinds.shape[1], int(ground.neighbours))
        self._fixed = (
            *(ground.kinds.ravel(), ground.paces, ground.walked, ground.heights.ravel()),
            *(float(ground.rise), *moves, group, ground.starts, ground.heads, ground.costs),
            *(1 / float(width), np.empty(0) if limit is None else limit),
        )

    def run(self, seeds: np.ndarray, head_start: np.ndarray | None = None) -> np.ndarray:
        first = np.zeros(len(seeds)) if head_start is None else np.array(head_start, float)
        while True:
            self.cost[self.reached] = np.inf
            results = self.cost, self.seed, self.parent, self._seen
            count, done = _dial(
                *self._fixed, np.array(seeds, np.int32), first, *results, self._queue
            )
            self.reached = self._seen[:count]
            if done:
                return self.cost
            self._queue = np.empty((4 * len(self._queue), 2), np.int32)


@kernel
def _dial(
    kinds: np.ndarray,
    paces: np.ndarray,
    walked: np.ndarray,
    heights: np.ndarray,
    rise: float,
    moves: np.ndarray,
    lengths: np.ndarray,
    group: np.ndarray,
    starts: np.ndarray,
    heads: np.ndarray,
    costs: np.ndarray,
    per_minute: float,
    limit: np.ndarray,
    seeds: np.ndarray,
    head_start: np.ndarray,
    cost: np.ndarray,
    seed: np.ndarray,
    parent: np.ndarray,
    seen: np.ndarray,
    queue: np.ndarray,
) -> tuple[int, bool]:
    """The number of nodes reached, and False if the queue ran out of room.

    The buckets form a ring. Each is a list, through rows of (node, next row) in ``queue``. Times
    are rounded down to the grain, so that a trip of just an hour is within an hour.
    """
    front, back = np.full(_BUCKETS, -1, np.int32), np.empty(_BUCKETS, np.int32)
    near, times = 0, np.empty(16)
    count = used = waiting = now = due = 0
    free, u, base, label = -1, -1, 0.0, 0
    gain = _QUICKEST - 1e-6 if len(heights) else 1.0
    width, reach, rows = moves[3, 0], len(lengths) // 8, queue.reshape(-1)
    steps, low, high = 0, 0, len(seeds)  # the seeds are the arcs of an imaginary first node
    while True:
        for k in range(steps + high - low):
            if k < steps:
                move = near >> 4 * k & 15
                time = times[move]
                v = _at(u + moves[move, 0])
                one, two = kinds[_at(u + moves[move, 1])], kinds[_at(u + moves[move, 2])]
                if not one | two:
                    continue
                if len(heights):
                    slope = (np.float64(heights[v]) - heights[u]) * rise / lengths[move]
                    foot = (walked[kinds[u]] + walked[kinds[v]]) / 2
                    foot = foot if move < 8 else (foot + (walked[one] + walked[two]) / 2) / 2
                    if slope == slope:
                        slowing = math.exp(STEEPNESS * (abs(slope - BEST_SLOPE) + BEST_SLOPE))
                        time += foot * lengths[move] * (slowing - 1)
                c = base + np.floor(time / GRAIN) * GRAIN
            elif u < 0:
                v, c, label = _at(seeds[k]), head_start[k], k
            else:
                v, c = _at(heads[low + k - steps]), base + costs[low + k - steps]
            old = cost[v]
            if c >= old and not (len(seed) and c == old and label < seed[v]):
                continue
            if c > _LONGEST or (len(limit) and c > limit[v]):
                continue
            cost[v] = c
            if len(seed):
                seed[v] = label
            if len(parent):
                parent[v] = u
            bucket = int(c * per_minute)
            if old == np.inf:
                seen[_at(count)] = v
                count += 1
            elif bucket > now and bucket == int(old * per_minute):
                continue  # it waits there already
            row = free
            if row >= 0:
                free = queue[_at(row), 1]
            elif used < len(queue):
                row, used = used, used + 1
            else:
                return count, False
            bucket &= _BUCKETS - 1
            queue[_at(row), 0], queue[_at(row), 1] = v, -1
            if front[bucket] < 0:
                front[bucket] = row
            else:
                queue[_at(back[bucket]), 1] = row
            back[bucket] = row
            waiting += 1

        # The next node that is due. Those of later laps stay where they are.
        row, soonest, idle = -1, 1 << 62, 0
        while row < 0:
            if not waiting:
                return count, True
            bucket, previous = now & (_BUCKETS - 1), -1
            row = front[bucket]
            while row >= 0:
                u = queue[_at(row), 0] + 0
                base = cost[_at(u)]
                due = int(base * per_minute)
                if due <= now:
                    break
                previous, row, soonest = row, queue[row, 1], min(soonest, due)
            if row < 0:
                now, idle = now + 1, idle + 1
                if idle == _BUCKETS:  # all that wait are laps ahead, as beyond a cliff
                    now, soonest, idle = soonest, 1 << 62, 0
                continue
            if previous < 0:
                front[bucket] = queue[_at(row), 1]
            else:
                queue[previous, 1] = queue[row, 1]
                back[bucket] = previous if queue[row, 1] < 0 else back[bucket]
            queue[_at(row), 1], free, waiting = free, row, waiting - 1
            if due < now:  # it was reached sooner after all
                row = -1

        # On a large grid, most of the time would go in waiting for memory.
        row = front[bucket] if len(kinds) > _CACHED else -1
        if row >= 0:
            prefetch(rows, 2 * queue[_at(row), 1])
            ahead = queue[_at(row), 0] + 0
            prefetch(group, ahead)
            for k in range(-reach, reach + 1):
                prefetch(cost, ahead + k * width)
                prefetch(kinds, ahead + k * width)
                if len(heights):
                    prefetch(heights, ahead + k * width)

        # The steps that may be worth taking, four bits to each, listed without a branch.
        label = seed[u] + 0 if len(seed) else 0
        steps, g = 0, u - len(kinds) + 1
        if u < len(kinds):
            g, own = group[u] if len(group) else 0, paces[kinds[_at(u)]]
            hope = base - 2 * GRAIN
            for k in range(8 if own < np.inf else 0):
                v = _at(u + moves[k, 0])
                time = (own + paces[kinds[v]]) * (lengths[k] / 2)
                times[k], worth = time, hope + time * gain < cost[v]
                near, steps = near << 4 * worth | k * worth, steps + worth
            for k in range(8, len(lengths) if own < np.inf else 0):
                v = _at(u + moves[k, 0])
                passed = paces[kinds[_at(u + moves[k, 1])]] + paces[kinds[_at(u + moves[k, 2])]]
                time = ((own + paces[kinds[v]]) + passed) * (lengths[k] / 4)
                times[k], worth = time, hope + time * gain < cost[v]
                near, steps = near << 4 * worth | k * worth, steps + worth
        low, high = (starts[g - 1], starts[g]) if g else (0, 0)
