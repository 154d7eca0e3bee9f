"""A task's count and its rules on sites, restated for the sites that may be open or closed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoloc.model.structure import SiteRows
from geoloc.model.task import Task
from geoloc.model.task_structure import SideConstraints
from geoloc.solvers.core.outcome import Impossible


class Decision(NamedTuple):
    """A plan that was asked for, or a proof that there is none, or neither."""

    chosen: np.ndarray | None = None
    impossible: bool = False


@dataclass(frozen=True, eq=False)
class SiteRules:
    """Choose from ``low`` to ``high`` of ``sites``, within ``side``, and no two that ``clash``.

    ``sites`` are positions in the task. Plans, ``side`` and ``clash`` follow their order.
    """

    sites: np.ndarray
    low: int
    high: int
    side: SideConstraints
    clash: np.ndarray | None = None

    @classmethod
    def of(cls, task: Task) -> "SiteRules":
        """Raises `Impossible` where the sites that must open or close break a rule already."""
        own, always, free = task.structure, task.always, task.allowed & ~task.always
        broken, clash = (always & ~task.allowed).any(), None
        for conflicts in own.conflicts:
            barred = conflicts.clash[always].any(axis=0)
            broken, free = broken or barred[always].any(), free & ~barred
            clash = conflicts.clash if clash is None else clash | conflicts.clash
        sites, rows = np.flatnonzero(free), list(own.site_rows)
        counted, offset = task.counted
        low, high = task.low + offset, task.high + offset
        if counted[sites].all():
            taken = int((always & counted).sum())
        else:
            rows.append(SiteRows(counted[None] * 1.0, low=low, high=high))
            (low, high), taken = task.open_range, int(always.sum())
        low, high = max(0, low - taken), min(high - taken, len(sites))
        if broken or low > high:
            raise Impossible("The required and forbidden sites do not allow this number of sites.")
        if not rows:
            return cls.of_count(sites, low, high, _among(clash, sites))
        side = SideConstraints.of(rows, len(always)).restricted(sites, always)
        return cls(sites, low, high, side, _among(clash, sites))

    @classmethod
    def of_count(
        cls, sites: np.ndarray, low: int, high: int, clash: np.ndarray | None
    ) -> "SiteRules":
        """With no side constraints."""
        none = SideConstraints(sparse.csr_array((0, len(sites))), np.zeros(0))
        return cls(sites, low, high, none, clash)

    @property
    def only_count(self) -> bool:
        return self.clash is None and not len(self.side.limits)

    def restricted(self, kept: np.ndarray) -> "SiteRules":
        """With all but the sites at these positions closed."""
        side, clash = self.side.restricted(kept), _among(self.clash, kept)
        return SiteRules(self.sites[kept], self.low, min(self.high, len(kept)), side, clash)

    def allow(self, chosen: np.ndarray) -> bool:
        if self.clash is not None and self.clash[np.ix_(chosen, chosen)].any():
            return False
        return self.low <= chosen.sum() <= self.high and not self.side.violation(chosen)

    def opened(self, task: Task, chosen: np.ndarray | None) -> np.ndarray | None:
        """A plan as a mask of all the task's sites."""
        if chosen is None:
            return None
        mask = task.always.copy()
        mask[self.sites[chosen]] = True
        return mask


def _among(clash: np.ndarray | None, sites: np.ndarray) -> np.ndarray | None:
    if clash is None:
        return None
    part = clash.take(sites, 0).take(sites, 1)
    return part if part.any() else None
