"""Split a node of the search tree in two.

Closing one site changes little where its neighbour can stand in. On a map it is better to ask
whether any site in an area, those nearest to some row, is open. Where costs follow no map, the
sites of such an area are unrelated, and one site is the better question.
"""

import math

import numpy as np

from geoloc._clock import Deadline
from geoloc._native import kernel
from geoloc.solvers.pmedian.dual import Dual
from geoloc.solvers.pmedian.instance import Instance

NODE_STEP = 0.025
_BLUR = 0.15  # lets the sites that the parent had written off come back
_FAVOUR = 0.8  # an area pays off further down the tree than a trial can see
_DIVIDED = 0.3  # each answer to the question must have at least this share


class Brancher:
    """Tries both questions now and then, and in between asks the one that has done better."""

    def __init__(self, deadline: Deadline) -> None:
        self._deadline = deadline
        self._lead = 0.0  # of areas over sites
        self._splits = 0

    def split(self, dual: Dual, part: Instance, cutoff: float) -> list[Dual]:
        """The children of ``part``, which is what reduced costs leave of a bounded node."""
        self._splits += 1
        trial = self._splits <= 3 or self._splits % 20 == 0
        node, room = dual.carried_to(part, NODE_STEP), cutoff - dual.bound
        if self._lead < 0 and not trial:
            return _by_site(node)
        row, entry = _most_divided(part.starts, part.sites, part.costs, node.share)
        if row < 0:
            return _by_site(node)
        if not trial:
            return _by_area(node, row, entry, room)
        options, scores = [_by_site(node), _by_area(node, row, entry, room)], [0.0, _FAVOUR]
        for kind, children in enumerate(options):
            for child in children:
                if not child.instance.trivial:
                    child.ascend(24, enough=cutoff, deadline=self._deadline)
                    scores[kind] += math.log(min(max((child.bound - dual.bound) / room, 0.02), 1))
        self._lead += 0.3 * (scores[1] - scores[0] - self._lead)
        return options[1] if scores[1] >= scores[0] else options[0]


def _by_site(node: Dual) -> list[Dual]:
    none = np.zeros(len(node.share), bool)
    site = none.copy()
    site[np.argmin(np.abs(node.share - 0.5))] = True
    parts = node.instance.reduced(none, site), node.instance.reduced(site, none)
    return [node.carried_to(part, NODE_STEP, _BLUR) for part in parts if part is not None]


def _by_area(node: Dual, row: int, entry: int, room: float) -> list[Dual]:
    """Either no site in this row's list is open up to this entry, or one is."""
    whole, none = node.instance, np.zeros(len(node.share), bool)
    near = none.copy()
    near[whole.sites[whole.starts[row] : entry + 1]] = True
    without = whole.reduced(none, near)
    children = [] if without is None else [node.carried_to(without, NODE_STEP, _BLUR)]
    # The row's list ends here, at a cap that lifts any plan which pays it past the cutoff.
    limit, cap = np.full(len(whole.cap), np.inf), whole.cap.copy()
    limit[row], cap[row] = whole.costs[entry], max(cap[row], node.multipliers[row] + 2 * room)
    within = whole.reduced(none, none, limit=limit, cap=cap)
    assert within is not None
    node.scale[row] = max(node.scale[row], 10 * room)  # its multiplier now has far to go
    return [*children, node.carried_to(within, NODE_STEP, _BLUR)]


@kernel
def _most_divided(
    starts: np.ndarray, sites: np.ndarray, costs: np.ndarray, share: np.ndarray
) -> tuple[int, int]:
    """The row that is about half served over the widest span of costs, and the entry midway.

    That entry is never the last of its list, nor tied with the next. The row is -1 if none is.
    """
    most, row, entry = 0.0, -1, -1
    sums = np.empty(len(share))
    for i in range(len(starts) - 1):
        begin, held, span = starts[i], 0.0, 0.0
        for k in range(begin, starts[i + 1] - 1):
            held += share[sites[k]]
            if held > 1 - _DIVIDED:
                break
            if held > _DIVIDED:
                span += (held * (1 - held)) ** 2 * (costs[k + 1] - costs[k])
            sums[k - begin] = span
        if span > most:
            most, row, entry = span, i, begin
            while 2 * sums[entry - begin] < span:
                entry += 1
    return row, entry
