"""Clusters of sites, which bound the least distance (Contardo 2020).

Two clusters count as being as far apart as their farthest two sites. If no cluster is wider than a
level, a plan that beats the level takes its sites from clusters that beat it too.
"""

import numpy as np

from geoloc._clock import Deadline


class Clusters:
    """A partition that only ever gets finer. ``cap`` is each site's distance to the fixed ones."""

    def __init__(self, apart: np.ndarray, cap: np.ndarray) -> None:
        self.apart, self.site_cap = apart, cap
        self.label = np.zeros(len(cap), np.int64)
        self.members = [np.arange(len(cap))]
        self._far, self._cap = np.empty((64, 64)), np.empty(64)
        self._measure(0)

    @property
    def far(self) -> np.ndarray:
        """Between clusters. The diagonal holds their diameters."""
        return self._far[: len(self.members), : len(self.members)]

    @property
    def cap(self) -> np.ndarray:
        return self._cap[: len(self.members)]

    def _measure(self, cluster: int) -> None:
        members, far = self.members[cluster], np.full(len(self.members), -np.inf)
        farthest = self.apart[members[0]].copy()
        for site in members[1:]:
            np.maximum(farthest, self.apart[site], out=farthest)
        np.maximum.at(far, self.label, farthest)
        if len(members) == 1:
            far[cluster] = -np.inf
        self.far[cluster] = self.far[:, cluster] = far
        self._cap[cluster] = self.site_cap[members].max()

    def split(self, cluster: int) -> None:
        """Divide a cluster of two or more between two of its sites that are far apart."""
        members, new = self.members[cluster], len(self.members)
        one = 1 + self.apart[members[0], members[1:]].argmax()
        from_one = self.apart[members[one], members]
        other = np.where(members == members[one], -np.inf, np.maximum(from_one, -1e300)).argmax()
        from_other = self.apart[members[other], members]
        tied = (from_one == from_other) & (np.arange(len(members)) % 2 == 0)
        moved = (from_one < from_other) | tied
        moved[one], moved[other] = True, False
        if new == len(self._cap):
            more = min(new, len(self.label) - new)
            self._far, self._cap = np.pad(self._far, (0, more)), np.pad(self._cap, (0, more))
        self.members[cluster] = members[~moved]
        self.members.append(members[moved])
        self.label[members[moved]] = new
        self._measure(cluster)
        self._measure(new)

    def pigeonhole(self, count: int, deadline: Deadline) -> float:
        """A bound on plans of this many sites: among fewer clusters, two sites must share one."""
        while len(self.members) < count - 1 and not deadline.passed:
            if len(self.members[widest := int(self.far.diagonal().argmax())]) == 1:
                break
            self.split(widest)
        return float(self.far.diagonal().max()) if len(self.members) < count else np.inf

    def narrow(self, level: float, deadline: Deadline) -> bool:
        """Split until no cluster is wider than the level. False if time ran out first."""
        while self.far[widest := int(self.far.diagonal().argmax()), widest] > level:
            if deadline.passed:
                return False
            self.split(widest)
        return True
