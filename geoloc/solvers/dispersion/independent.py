"""Find ``count`` vertices of which no two clash, or prove that there are none.

``clash`` is a symmetric boolean matrix that is true on its diagonal.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe import numbers

from geoloc._clock import Deadline
from geoloc._native import kernel
from geoloc.solvers.covering import Decision

_SLICE = 20_000_000  # words or entries visited between two looks at the clock
_TENURE = 2  # steps for which a vertex that left stays out
_NEVER = 2**62
_ONE = np.uint64(1)
trailing_zeros: Any = numbers.trailing_zeros


def _bits(mask: np.ndarray) -> np.ndarray:
    """The last axis as 64-bit words."""
    packed = np.packbits(mask, axis=-1, bitorder="little")
    words = np.zeros((*mask.shape[:-1], -(-mask.shape[-1] // 64) * 8), np.uint8)
    words[..., : packed.shape[-1]] = packed
    return words.view("<u8")


@kernel
def _drop_dominated(clash: np.ndarray, alive: np.ndarray, first: int, last: int) -> None:
    """Drop the neighbours of these vertices that clash with all that they clash with."""
    words = len(alive)
    for v in range(first, last):
        for word in range(words if alive[v >> 6] >> np.uint64(v & 63) & _ONE else 0):
            rest = clash[v, word] & alive[word]
            while rest:
                u, bit = 64 * word + np.int64(trailing_zeros(rest)), rest & (~rest + _ONE)
                rest ^= bit
                w = 0
                while w < words and not clash[v, w] & alive[w] & ~clash[u, w]:
                    w += 1
                if w == words and u != v:
                    alive[word] ^= bit


def undominated(clash: np.ndarray, usable: np.ndarray, deadline: Deadline) -> np.ndarray:
    """The positions of usable vertices that hold as large an independent set as all of them."""
    rows, alive, size = _bits(clash), _bits(usable), len(clash)
    height, before = max(1, 10 * _SLICE // max(1, rows.size)), np.inf
    while len(kept := np.flatnonzero(usable)) < 0.98 * before:
        for first in range(0, size, height):
            if not deadline.passed:
                _drop_dominated(rows, alive, first, min(size, first + height))
        usable, before = np.unpackbits(alive.view(np.uint8), bitorder="little"), len(kept)
    return kept


class _Walk(NamedTuple):
    members: np.ndarray
    penalty: np.ndarray  # grows while a member clashes
    load: np.ndarray  # the penalties of the members that each vertex clashes with, or is
    free_at: np.ndarray  # the step from which a vertex may enter


@kernel
def _walk(clash: np.ndarray, walk: _Walk, draws: np.ndarray, step: int) -> bool:
    """For each draw, move a member that clashes to where it clashes least. True once none does."""
    members, penalty, load, free_at = walk
    size = len(load)
    for draw in draws:
        step += 1
        slot = -1
        for turn in range(len(members)):
            k = (turn + draw) % len(members)
            v = members[k]
            if load[v] > penalty[v] and (slot < 0 or free_at[v] < free_at[members[slot]]):
                slot = k
        if slot < 0:
            return True
        leaving = members[slot]
        row, amount = clash[leaving], penalty[leaving]
        for u in range(size):
            load[u] -= amount * row[u]
        entering, least, u = leaving, _NEVER, draw % size
        for _ in range(size):
            u = u + 1 if u + 1 < size else 0
            if load[u] < least and free_at[u] <= step:
                entering, least = u, load[u]
        # Among members, `free_at` tells who entered first, and that one moves first.
        free_at[leaving], free_at[entering] = step + _TENURE, _NEVER + step
        members[slot] = entering
        for v in members:
            if clash[entering, v]:
                row, amount = clash[v], penalty[v] if v == entering else 1
                penalty[v] += v != entering
                for u in range(size):
                    load[u] += amount * row[u]
    return False


def search(
    clash: np.ndarray, start: np.ndarray, steps: float, rng: np.random.Generator, deadline: Deadline
) -> np.ndarray | None:
    """Move these distinct vertices until no two clash, by local search with vertex weighting."""
    size = len(clash)
    load = clash[start].sum(axis=0, dtype=np.int64)
    walk = _Walk(start.astype(np.int64), np.ones(size, np.int64), load, np.zeros(size, np.int64))
    walk.free_at[start] = _NEVER
    step, batch = 0, int(min(steps, _SLICE / (4 * size + 1), 2_000)) + 1
    while step < steps and not deadline.passed:
        if _walk(clash, walk, rng.integers(2**31, size=batch), step):
            return walk.members
        step += batch
    return None


class _Stack(NamedTuple):
    """By depth: the vertices that could still join, those yet to be tried, and the one chosen."""

    candidates: np.ndarray
    untried: np.ndarray
    chosen: np.ndarray
    clique: np.ndarray  # scratch


@kernel
def _descend(clash: np.ndarray, stack: _Stack, depth: int, work: int) -> int:
    """Go on from a new node at this depth. Returns the depth of the next; -1 if none is left."""
    candidates, untried, chosen, clique = stack
    count, words = len(chosen), len(clique)
    while 0 <= depth < count and work > 0:
        # A clique gives at most one vertex. So with one clique too few, a vertex outside must join.
        left = untried[depth]
        for w in range(words):
            left[w] = candidates[depth, w]
        for _ in range(count - depth - 1):
            for w in range(words):
                clique[w] = left[w]
            for word in range(words):
                while clique[word]:
                    place = np.int64(trailing_zeros(clique[word]))
                    left[word] ^= _ONE << np.uint64(place)
                    clique[word] ^= _ONE << np.uint64(place)
                    for w in range(word, words):
                        clique[w] &= clash[64 * word + place, w]
                    work -= 8 + words - word
        work -= 20 + words * (count - depth)
        while depth >= 0:
            word = 0
            while word < words and not untried[depth, word]:
                word += 1
            if word < words:
                place = np.int64(trailing_zeros(untried[depth, word]))
                untried[depth, word] ^= _ONE << np.uint64(place)
                v = chosen[depth] = 64 * word + place
                for w in range(words):
                    candidates[depth + 1, w] = candidates[depth, w] & ~untried[depth, w]
                    candidates[depth + 1, w] &= ~clash[v, w]
                depth += 1
                break
            depth -= 1
    return depth


def _order(clash: np.ndarray) -> np.ndarray:
    """The vertex that clashes most goes last, again and again."""
    degree, order = clash.sum(axis=1), np.empty(len(clash), np.int64)
    for place in reversed(range(len(clash))):
        order[place] = v = degree.argmax()
        degree -= clash[v]
        degree[v] = -1
    return order


def branch(clash: np.ndarray, count: int, work: float, deadline: Deadline) -> Decision:
    """Branch and bound on bit sets, bounded by greedy cliques (San Segundo et al. 2011)."""
    order = _order(clash)
    rows = _bits(clash[np.ix_(order, order)])
    candidates, untried = np.zeros((2, count + 1, rows.shape[1]), np.uint64)
    candidates[0] = _bits(np.ones(len(clash), bool))
    stack, depth = _Stack(candidates, untried, np.zeros(count, np.int64), candidates[0].copy()), 0
    while 0 <= depth < count and work > 0 and not deadline.passed:
        depth = _descend(rows, stack, depth, int(min(work, _SLICE)) + 1)
        work -= _SLICE
    return Decision(order[stack.chosen]) if depth == count else Decision(impossible=depth < 0)
