"""Whether sites with capacities can serve everyone within a radius, asked of the sites alone.

By Hall's theorem they can, with rows split, if every set of rows has enough room within reach. A
maximum flow finds the sets that have not. Rounding such an inequality says that a district of a
little more than two sites' demand needs three, which no linear relaxation sees.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_flow

from geoloc._clock import Deadline
from geoloc.solvers.core.highs import Program, run_highs
from geoloc.solvers.core.model import Model

_FLOW = 1e9  # the total demand, in the whole numbers that the maximum flow needs
_ROUNDS = 40  # of cuts on the linear relaxation
_PATIENCE = 6  # rounds that may pass without raising it
_MILP_ROUNDS = 25
_KEPT = 40  # sets whose inequalities join a model of travel


class Hall:
    """Adds to the `rows` and `sets` of rows that were short, which serve again at other radii.

    The costs of `frame` are the trips.
    """

    def __init__(self, frame: Model, rows: list[int], sets: list[np.ndarray]) -> None:
        self.frame, self.room = frame, np.minimum(frame.capacity, frame.demand.sum())
        self.rows, self.sets = rows, sets

    def rounded(self) -> tuple[np.ndarray, np.ndarray]:
        """``rows @ open >= least`` for the latest sets, at the trips that are finite."""
        reach = self.frame.cost < np.inf
        cuts = [cut for rows in self.sets[-_KEPT:] for cut in self._cuts(reach, rows)[1:]]
        rows = np.reshape([[*row, least] for row, least in cuts], (-1, len(self.room) + 1))
        rows = np.unique(rows, axis=0)
        return rows[:, :-1], rows[:, -1]

    def relax(self, radius: float, deadline: Deadline) -> bool:
        """False if the linear relaxation proves that no plan reaches this radius."""
        return self._solve(radius, deadline, integer=False)[0]

    def sites(self, radius: float, deadline: Deadline) -> tuple[bool, np.ndarray | None]:
        """False if no plan reaches this radius; and sites that do with rows split, if found."""
        return self._solve(radius, deadline, integer=True)

    def _solve(
        self, radius: float, deadline: Deadline, *, integer: bool
    ) -> tuple[bool, np.ndarray | None]:
        frame, reach, last, stale = self.frame, self.frame.cost <= radius, 0.0, 0
        cuts = [cut for rows in self.sets for cut in self._cuts(reach, rows)]
        for _ in range(_MILP_ROUNDS if integer else _ROUNDS):
            result = run_highs(self._program(reach, cuts, integer), deadline, gap=0.5 * integer)
            if result.status == "infeasible" or result.bound > frame.high + 1e-5:
                return False, None
            if (opened := result.solution) is None:
                break
            opened = opened.round() if integer else opened
            rows, before = self._uncovered(reach, opened), len(cuts)
            self.rows += rows
            for short in self._short_sets(reach, opened):
                found = self._cuts(reach, short)
                if any(row @ opened < least - 1e-5 for row, least in found):
                    self.sets.append(short)
                    cuts += found
            if not rows and len(cuts) == before:
                return True, np.flatnonzero(opened) if integer else None
            stale, last = 0 if opened.sum() > last + 1e-3 else stale + 1, max(last, opened.sum())
            if not integer and stale > _PATIENCE:
                break
        return True, None

    def _program(
        self, reach: np.ndarray, cuts: list[tuple[np.ndarray, float]], integer: bool
    ) -> Program:
        """The fewest sites. A relaxation may pass the count, which shows how far off it is."""
        frame, size = self.frame, len(self.room)
        dense = np.vstack([reach[self.rows], *(row for row, _ in cuts), np.ones(size)])
        low = [*[1.0] * len(self.rows), *(least for _, least in cuts), frame.low * integer]
        high = [*[np.inf] * (len(low) - 1), frame.high if integer else np.inf]
        matrix = sparse.vstack([sparse.csr_array(dense), frame.matrix], format="csr")
        sides = np.append(low, np.full(len(frame.limits), -np.inf)), np.append(high, frame.limits)
        if len(frame.limits):  # these may have been measured against a fixed count
            sides[0][len(low) - 1] = frame.low
        return Program(np.ones(size), matrix, *sides, low=frame.forced, integer=integer)

    def _cuts(self, reach: np.ndarray, rows: np.ndarray) -> list[tuple[np.ndarray, float]]:
        """``row @ open >= least``: room for these rows, and that rounded to whole sites."""
        demand, forced = self.frame.demand[rows], self.frame.forced
        room = np.minimum(demand @ reach[rows], self.room)
        needed, room = demand.sum() * (1 - 1e-9) - room[forced].sum(), room * ~forced
        if needed <= 0 or not room.any():
            return [(room, 1.0)] * bool(needed > 0)
        most = min(room.max(), needed)
        room, count = np.minimum(room, most), np.ceil(needed / most - 1e-7)
        rest = needed - (count - 1) * most
        return [(room / most, needed / most), (np.minimum(room / rest, 1.0), count)]

    def _uncovered(self, reach: np.ndarray, opened: np.ndarray) -> list[int]:
        """Rows that lack a site in reach: those with the least choice, and unlike each other."""
        used = np.flatnonzero(opened > 1e-9)
        lacking = np.flatnonzero(reach[:, used] @ opened[used] < 1 - 1e-5)
        choices, rows, taken = reach[lacking].sum(axis=1), [], np.zeros(len(opened), bool)
        for place in np.argsort(choices, kind="stable")[:2_000]:
            if np.count_nonzero(reach[lacking[place]] & taken) <= 0.5 * choices[place]:
                rows.append(int(lacking[place]))
                taken |= reach[lacking[place]]
        return rows

    def _short_sets(self, reach: np.ndarray, opened: np.ndarray) -> list[np.ndarray]:
        """The districts that a maximum flow to these shares of the sites leaves short of room."""
        used, rows = np.flatnonzero(opened > 1e-6), len(reach)
        unit, (row, site) = _FLOW / (self.frame.demand.sum() or 1), np.nonzero(reach[:, used])
        demand, share, source = unit * self.frame.demand, opened[used], rows + len(used)
        limits = np.concatenate(
            [demand, demand[row] * share[site] + 1, unit * self.room[used] * share + 1]
        )
        tails = np.concatenate([np.full(rows, source), row, rows + np.arange(len(used))])
        heads = np.concatenate([np.arange(rows), rows + site, np.full(len(used), source + 1)])
        ends = tails.astype(np.int32), heads.astype(np.int32)
        network = sparse.csr_array((limits.astype(np.int32), ends), shape=(source + 2,) * 2)
        residual = sparse.csr_array(network - maximum_flow(network, source, source + 1).flow > 0)
        short = breadth_first_order(residual, source, return_predecessors=False)[1:]
        district = connected_components(residual[short][:, short], directed=False)[1]
        sets = (short[(district == one) & (short < rows)] for one in np.unique(district))
        return [found for found in sets if len(found) > 1]
