"""Rows for sites that may not be open together."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

if TYPE_CHECKING:
    from geoloc.model.milp.formulation import Formulation


def cliques(
    clash: np.ndarray, apart: np.ndarray | None, tick: Callable[[], object] = lambda: None
) -> sparse.csr_array:
    """Groups by sites. At most one site of each group opens, and every clashing pair is in one.

    A row per pair lets a relaxation open half of every site. So each site gets a row for a group
    around it in which all clash, and the pairs that no group holds yet start further ones.
    """
    bits = [int.from_bytes(row.tobytes(), "little") for row in np.packbits(clash, 1, "little")]
    groups, left = set(), clash.copy()

    def grow(group: list[int]) -> None:
        near = np.flatnonzero(clash[group].all(axis=0))
        if apart is not None:
            near = near[np.argsort(apart[np.ix_(np.array(group), near)].sum(axis=0), kind="stable")]
        common = bits[group[0]] & bits[group[-1]]
        for site in near.tolist():
            if common >> site & 1:
                group.append(site)
                common &= bits[site]
        groups.add(tuple(sorted(group)))
        left[np.ix_(group, group)] = False
        tick()

    seeds = np.flatnonzero(clash.any(axis=1)).tolist()
    for seed in seeds:
        grow([seed])
    for seed in seeds:
        while len(others := np.flatnonzero(left[seed])):
            grow([seed, int(others[0 if apart is None else apart[seed, others].argmax()])])
    ordered = sorted(groups)
    members = np.concatenate(ordered) if ordered else np.zeros(0, int)
    entries = np.ones(len(members)), members, np.cumsum([0, *map(len, ordered)])
    return sparse.csr_array(entries, (len(ordered), len(clash)))


def keep_apart(model: Formulation, clash: np.ndarray, apart: np.ndarray | None) -> None:
    """At most one site of each clashing pair opens. `clash` is symmetric, site by site."""
    model._reserve(int(clash.sum()))
    model.add(model.open._mixed(cliques(clash, apart, lambda: model._reserve(0))) <= 1)
