"""Small random sets of sites with rules, and their plans listed without geoloc's own arithmetic."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import geoloc as gl


def distances(rng, size):
    """Euclidean, rounded, with detours, or without any geometry."""
    points = rng.uniform(0, 10, (size, 2))
    apart, noise = cdist(points, points), rng.random((size, size))
    noise = np.triu(noise, 1) + np.triu(noise, 1).T
    return [apart, np.round(apart), apart * (1 + noise), 10 * noise][rng.integers(4)]


@dataclass
class SiteCase:
    """``plans`` holds every mask of open sites that the ``rules`` and ``p`` allow."""

    sites: pd.DataFrame
    apart: np.ndarray
    existing: list
    p: object
    rules: list
    plans: np.ndarray

    @classmethod
    def draw(cls, rng, size, chance=0.35):
        """Each kind of rule is there with this chance."""
        sites = pd.DataFrame({"price": rng.integers(1, 9, size), "ward": np.arange(size) % 3})
        apart, role = distances(rng, size), rng.choice(4, size, p=[0.8, 0.12, 0.04, 0.04])
        role[:3] = 0
        old, count = role == 1, int(rng.integers(0, min(6, (role != 1).sum()) + 1))
        p = [count, count, count, (count, count + 2), None][rng.integers(5)]
        masks = (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(bool)
        new, closed = masks & ~old, (old & ~masks).sum(axis=1)
        counted, rules = new.sum(axis=1), []
        fit = masks[:, role == 2].all(axis=1) & ~masks[:, role == 3].any(axis=1)
        for kind, named in ((gl.Require, role == 2), (gl.Forbid, role == 3)):
            rules += [kind(np.flatnonzero(named).tolist())] if named.any() else []
        if old.any() and rng.random() < chance:
            moves, (replace, exactly) = int(rng.integers(1, 3)), rng.random(2) < (0.6, 0.3)
            rules.append(gl.Relocate(moves, replace=bool(replace), exactly=bool(exactly)))
            fit &= closed == moves if exactly else closed <= moves
            counted = counted - closed * replace
        else:
            fit &= closed == 0
        if rng.random() < chance:
            rules.append(gl.Budget("price", limit := int(4 * count + rng.integers(4))))
            fit &= new @ sites["price"].to_numpy() <= limit
        if rng.random() < chance:
            least, most = int(rng.integers(2)), int(rng.integers(1, 4))
            rules.append(gl.Quota("ward", min=least, max=most))
            per_ward = new @ np.eye(3)[sites["ward"]]
            fit &= ((least <= per_ward) & (per_ward <= most)).all(axis=1)
        if rng.random() < chance:
            rules.append(gl.Spacing(spacing := rng.uniform(1, 4)))
            near = (apart < spacing) & ~np.eye(size, dtype=bool)
            fit &= ~((new @ near) & masks).any(axis=1)
        low, high = (0, size) if p is None else p if isinstance(p, tuple) else (p, p)
        fit &= (low <= counted) & (counted <= high)
        return cls(sites, apart, np.flatnonzero(old).tolist(), p, rules, masks[fit])

    def problem(self, costs=None):
        return gl.Problem(costs, sites=self.sites, site_costs=self.apart, existing=self.existing)

    def allows(self, mask):
        return bool((self.plans == mask).all(axis=1).any())
