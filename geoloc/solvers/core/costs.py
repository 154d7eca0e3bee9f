"""The few questions that solvers ask of a cost matrix, dense or truncated."""

import numpy as np
from scipy import sparse

from geoloc._clock import Deadline
from geoloc._memory import require
from geoloc.costs import SparseCosts, lists_of

_CELLS = 4_000_000  # of a block that is worked on at once


def pattern(mask: np.ndarray) -> sparse.csr_array:
    """A dense boolean matrix as a sparse one; several times quicker than SciPy's own route."""
    rows, sites = mask.shape
    flat = np.flatnonzero(mask)
    starts = np.searchsorted(flat, np.arange(rows + 1) * sites)
    flat -= np.repeat(np.arange(rows) * sites, np.diff(starts))
    index = np.int32 if len(flat) < 2**31 else np.int64
    return sparse.csr_array(
        (np.ones(len(flat), bool), flat.astype(index), starts.astype(index)), shape=mask.shape
    )


def _stack(blocks: list[sparse.csr_array], width: int) -> sparse.csr_array:
    if not blocks:
        return sparse.csr_array((0, width), dtype=bool)
    return blocks[0] if len(blocks) == 1 else sparse.vstack(blocks, format="csr")


def _make_room(pairs: float) -> None:
    require(25.0 * pairs, f"{pairs:,.0f} pairs within the radius", "Use fewer candidates.")


class DenseTable:
    """A full matrix. Rows and sites are positions throughout."""

    def __init__(self, costs: np.ndarray) -> None:
        self.costs = costs
        self.shape = costs.shape

    def nearest(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's nearest site among these (-1 for none), and the cost to it."""
        site, cost = np.full(self.shape[0], -1), np.full(self.shape[0], np.inf)
        height = max(1, _CELLS // max(1, len(sites)))
        for top in range(0, self.shape[0] if len(sites) else 0, height):
            block = self.costs[top : top + height, sites]
            best = block.argmin(axis=1)
            site[top : top + height] = sites[best]
            cost[top : top + height] = block[np.arange(len(block)), best]
        return np.where(cost < np.inf, site, -1), cost

    def listed(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These rows as far as they are known, and the least that an unknown pair can cost."""
        return self.costs[rows].astype(float, copy=False), np.full(len(rows), np.inf)

    def whole(self, rows: np.ndarray, deadline: Deadline) -> np.ndarray | None:
        """These rows with nothing left out; None when time ran out."""
        return self.listed(rows)[0]

    def within(
        self, rows: np.ndarray, sites: np.ndarray, radius: np.ndarray, deadline: Deadline
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """The pairs within each row's radius, and which rows may have more than those."""
        height, blocks = max(1, _CELLS // max(1, self.shape[1])), []
        for top in range(0, len(rows), height):
            part = rows[top : top + height]
            unbroken = part[-1] - part[0] == len(part) - 1
            block = self.costs[part[0] : part[-1] + 1] if unbroken else self.costs[part]
            mask = block <= radius[part, None]
            blocks.append(pattern(mask if len(sites) == self.shape[1] else mask.take(sites, 1)))
            if top == 0:
                _make_room(blocks[0].nnz * len(rows) / len(part))
            if deadline.passed and top > 4 * height:
                break
        seen = sum(block.shape[0] for block in blocks)
        if seen < len(rows):
            blocks.append(sparse.csr_array((len(rows) - seen, len(sites)), dtype=bool))
        return _stack(blocks, len(sites)), np.arange(len(rows)) >= seen


class SparseTable:
    """A truncated matrix, whose missing pairs are computed only where the answer needs them."""

    def __init__(self, costs: SparseCosts) -> None:
        self.costs = lists_of(costs)
        self.shape = costs.shape

    def nearest(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.costs.nearest(sites)

    def listed(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        costs = self.costs
        length = costs.starts[rows + 1] - costs.starts[rows]
        shift = np.repeat(costs.starts[rows] - (np.cumsum(length) - length), length)
        entries = np.arange(length.sum()) + shift
        block = np.full((len(rows), self.shape[1]), np.inf)
        block[np.repeat(np.arange(len(rows)), length), costs.sites[entries]] = costs.costs[entries]
        return block, costs.floor[rows]

    def whole(self, rows: np.ndarray, deadline: Deadline) -> np.ndarray | None:
        source, block = self.costs.exact(), np.empty((len(rows), self.shape[1]))
        by_rows = hasattr(source, "rows") and len(rows) <= self.shape[1]
        for first in range(0, len(rows) if by_rows else self.shape[1], 8):
            if deadline.passed:
                return None
            if by_rows:
                block[first : first + 8] = source.rows(rows[first : first + 8])
            else:
                sites = np.arange(first, min(first + 8, self.shape[1]))
                block[:, sites] = source.columns(sites)[rows]
        return block

    def within(
        self, rows: np.ndarray, sites: np.ndarray, radius: np.ndarray, deadline: Deadline
    ) -> tuple[sparse.csr_array, np.ndarray]:
        costs = self.costs
        _make_room(len(costs.sites))
        # Each row is sorted by cost, so one bisection for all rows finds where the radius cuts it.
        low, high = costs.starts[rows], costs.starts[rows + 1]
        while (going := low < high).any():
            middle = (low + high) // 2
            inside = going & (costs.costs[middle * going] <= radius[rows])
            low, high = np.where(inside, middle + 1, low), np.where(inside, high, middle)
        edges = np.zeros(len(costs.sites) + 1, np.int8)
        length = low - costs.starts[rows]
        edges[costs.starts[rows][length > 0]] = 1
        edges[low[length > 0]] -= 1
        kept = costs.sites[np.cumsum(edges[:-1], dtype=np.int8).view(bool)]
        starts = np.append(0, np.cumsum(length)).astype(np.int32 if len(kept) < 2**31 else np.int64)
        matrix = sparse.csr_array(
            (np.ones(len(kept), bool), kept, starts), shape=(len(rows), self.shape[1])
        )
        if len(sites) < self.shape[1]:
            matrix = matrix[:, sites]
        unsure = costs.floor[rows] <= radius[rows]
        if unsure.any() and costs.source is not None:
            found, complete = self._beyond(rows, unsure, sites, radius, deadline.part(0.6))
            matrix, unsure = matrix + found, unsure & (not complete)
        return matrix, unsure

    def _beyond(
        self,
        rows: np.ndarray,
        unsure: np.ndarray,
        sites: np.ndarray,
        radius: np.ndarray,
        deadline: Deadline,
    ) -> tuple[sparse.csr_array, bool]:
        """The pairs of the rows that were cut short of the radius, and whether they are all."""
        source, asked, shape = self.costs.exact(), np.flatnonzero(unsure), (len(rows), len(sites))
        by_rows = hasattr(source, "rows") and len(asked) < len(sites)
        count, first, width = len(asked) if by_rows else len(sites), 0, 4
        pairs = [(np.zeros(0, np.int32), np.zeros(0, np.int32))]
        while first < count and not deadline.passed:
            before = deadline.elapsed
            if by_rows:
                part = rows[asked[first : first + width]]
                i, j = np.nonzero(source.rows(part)[:, sites] <= radius[part, None])
                i += first
            else:
                block = source.columns(sites[first : first + width])[rows[asked]]
                i, j = np.nonzero(block <= radius[rows[asked], None])
                j += first
            pairs.append((asked[i].astype(np.int32), j.astype(np.int32)))
            _make_room(sum(len(i) for i, _ in pairs))
            first += width
            if deadline.elapsed - before < 0.1 and width * max(self.shape) < _CELLS:
                width *= 2
        i, j = map(np.concatenate, zip(*pairs, strict=True))
        return sparse.csr_array((np.ones(len(i), bool), (i, j)), shape=shape), first >= count


Table = DenseTable | SparseTable


def table_of(costs: np.ndarray | SparseCosts) -> Table:
    """Wrap either kind of matrix."""
    return SparseTable(costs) if isinstance(costs, SparseCosts) else DenseTable(costs)
