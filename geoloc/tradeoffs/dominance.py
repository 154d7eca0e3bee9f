"""Pick from rows of losses: those that nothing dominates, and those that differ the most."""

from collections.abc import Iterable

import numpy as np

from geoloc._native import kernel
from geoloc.model.payoff import at_most


def non_dominated(losses: np.ndarray) -> np.ndarray:
    """Positions of the rows that no other equals or beats everywhere, by rising first column.

    Of equal rows the first is kept. Values that differ only by rounding are equal.

    >>> non_dominated(np.array([[3, 1], [1, 2], [2, 2], [1, 2]])).tolist()
    [1, 0]
    """
    ranks = np.empty(losses.shape, np.int64)
    for column, values in enumerate(losses.T):
        distinct, places = np.unique(values, return_inverse=True)
        ranks[:, column] = np.append(0, np.cumsum(~at_most(distinct[1:], distinct[:-1])))[places]
    order = np.lexsort(ranks.T[::-1])
    return order[_unbeaten(ranks[order])]


@kernel
def _unbeaten(ranks: np.ndarray) -> np.ndarray:
    """In lexicographic order only an earlier row can dominate, and most often a recent one."""
    kept, count = np.empty(len(ranks), np.int64), 0
    for row in range(len(ranks)):
        beaten = False
        for earlier in range(count - 1, -1, -1):
            beaten = True
            for column in range(ranks.shape[1] - 1, 0, -1):
                if ranks[kept[earlier], column] > ranks[row, column]:
                    beaten = False
                    break
            if beaten:
                break
        if not beaten:
            kept[count] = row
            count += 1
    return kept[:count]


def most_different(rows: np.ndarray, count: int, first: Iterable[int] = ()) -> list[int]:
    """Positions of up to `count` rows: `first`, then each time the furthest from those taken."""
    if len(rows) <= count:
        return list(range(len(rows)))
    taken = list(dict.fromkeys(map(int, first)))[:count]
    taken = taken or [int(np.linalg.norm(rows - rows.mean(axis=0), axis=1).argmax())]
    apart = np.min([np.linalg.norm(rows - rows[place], axis=1) for place in taken], axis=0)
    while len(taken) < count:
        apart[taken] = -1
        taken.append(int(apart.argmax()))
        apart = np.minimum(apart, np.linalg.norm(rows - rows[taken[-1]], axis=1))
    return sorted(taken)


def evenly_along(rows: np.ndarray, count: int) -> list[int]:
    """Positions of up to `count` rows of a curve, at steps as equal as its points allow."""
    if len(rows) <= count:
        return list(range(len(rows)))
    along = np.append(0, np.linalg.norm(np.diff(rows, axis=0), axis=1).cumsum())
    nearest = [np.abs(along - step).argmin() for step in np.linspace(0, along[-1], count)]
    return most_different(rows, count, nearest)


def spread_weights(size: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Weight vectors that sum to 1: the middle, and the most different of many random ones."""
    drawn = np.vstack([np.full(size, 1 / size), rng.dirichlet(np.ones(size), 10 * count)])
    return drawn[most_different(drawn, count, [0])]
