"""MILP rows for sites that may not be open together."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

if TYPE_CHECKING:
    from geoloc.model.milp.formulation import Formulation


def keep_apart(model: Formulation, clash: np.ndarray, costs: np.ndarray) -> None:
    """At most one site of each clashing pair opens. `clash` is symmetric, site by site.

    A row per pair lets a relaxation open half of every site. So each site gets a row for a group
    around it in which all clash, and only the pairs that no group holds get their own.
    """
    model._reserve(int(clash.sum()))
    bits = [int.from_bytes(row.tobytes(), "little") for row in np.packbits(clash, 1, "little")]
    groups, left = set(), np.triu(clash, 1)
    for seed in np.flatnonzero(clash.any(axis=1)).tolist():
        near = np.flatnonzero(clash[seed])
        group, common = [seed], bits[seed]
        for site in near[np.argsort(costs[seed, near], kind="stable")].tolist():
            if common >> site & 1:
                group.append(site)
                common &= bits[site]
        groups.add(tuple(sorted(group)))
        left[np.ix_(group, group)] = False
        model._reserve(0)
    if groups:
        members = np.concatenate(ordered := sorted(groups))
        entries = np.ones(len(members)), members, np.cumsum([0, *map(len, ordered)])
        model.add(model.open._mixed(sparse.csr_array(entries, (len(groups), len(clash)))) <= 1)
    first, second = np.nonzero(left)
    model.add(model.open[first] + model.open[second] <= 1)
