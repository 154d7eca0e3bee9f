"""What to branch on: nested groups of similar sites, and the record of each choice.

Closing one site lets its neighbour stand in, and barely moves a bound. A limit on the number of
open sites in a group of similar ones does.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import squareform


@dataclass(frozen=True)
class Groups:
    """A tree whose leaves, numbered first, are the sites. A parent follows its children.

    The root is last, and its parent is -1.
    """

    parent: np.ndarray
    members: np.ndarray  # groups by sites; needed only to add up shares

    @cached_property
    def sizes(self) -> np.ndarray:
        return self.members.sum(axis=1).astype(np.int64)

    @classmethod
    def flat(cls, size: int) -> "Groups":
        """No group but the whole. Their members are not kept, as nothing branches on them."""
        return cls(np.append(np.full(size, size), -1), np.broadcast_to(0.0, (size + 1, size)))

    @classmethod
    def alike(cls, appeal: np.ndarray) -> "Groups":
        """Join first the sites that appeal to the same rows. ``appeal`` is sites by rows."""
        from scipy.cluster.hierarchy import linkage

        size = len(appeal)
        parent, members = np.full(2 * size, 2 * size - 1), np.eye(2 * size, size)
        parent[-1], members[-1] = -1, 1.0
        if size > 1:
            unit = appeal / (np.linalg.norm(appeal, axis=1, keepdims=True) + 1e-300)
            apart = np.sqrt(np.maximum(1 - np.round(unit @ unit.T, 9), 0))
            joined = linkage(squareform(apart, checks=False), "average")[:, :2].astype(int)
            for group, pair in enumerate(joined, size):
                parent[pair], members[group] = group, members[pair].sum(axis=0)
        return cls(parent, members)


class Pseudocosts:
    """The mean rise of the bound per unit of distance, for each choice's lower and upper side."""

    def __init__(self, choices: int) -> None:
        self.total, self.seen = np.zeros((2, choices)), np.zeros((2, choices))
        self._total, self._seen = 0.0, 0

    def record(self, choice: int, side: int, distance: float, rise: float) -> None:
        rate = max(rise, 0.0) / max(distance, 0.05)
        self.total[side, choice] += rate
        self.seen[side, choice] += 1
        self._total += rate
        self._seen += 1

    def merit(self, choices: Any, part: Any) -> Any:
        """The product of the rises expected on the two sides, for these fractional parts."""
        usual = self._total / self._seen if self._total else 1.0
        down, up = (self.total[:, choices] + 0.1 * usual) / (self.seen[:, choices] + 0.1)
        return (down * part + 1e-3 * usual) * (up * (1 - part) + 1e-3 * usual)
