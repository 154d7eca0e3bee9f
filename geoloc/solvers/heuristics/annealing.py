"""Simulated annealing on the sites and, where that is free, on who goes where.

Rules are penalised, and each penalty rises and falls so that its rule holds about half the time.
The temperature follows the share of uphill moves that are taken, so neither needs a scale.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from geoloc._clock import Deadline
from geoloc.model.task import Task
from geoloc.model.trial import Trial
from geoloc.solvers.heuristics import moves
from geoloc.solvers.heuristics.landscape import LOAD, histogram, landscape_of

HOT, WARM, COOL = 0.08, 0.02, 0.004  # shares of uphill moves taken at first
_COLD = 0.0015  # and at last
_STAGES = 60  # of one run, unless that makes them too short to judge or too long to interrupt
_STAGE_MOVES = 400, 20_000
_PENALTY_STEP = 1.25
_LEAST_PENALTY = 30  # a penalty falls to no less than its first value over this


class Annealer:
    """Searches one task, from any number of starts. `start` sets the scale of exponentials."""

    def __init__(self, task: Task, start: np.ndarray, rng: np.random.Generator) -> None:
        self.task, self.rng = task, rng
        cost = Trial(task, start).cost
        self.land = land = landscape_of(task, float(np.mean(cost[np.isfinite(cost)].tolist() or 0)))
        self.penalty = np.full(len(land.tables.site_sums) - land.tables.rules + 2, np.nan)
        self.rise = np.nan  # of a typical uphill move

    @property
    def weighs_load(self) -> bool:
        """Whether the largest load is one of several terms, which makes for many deep minima."""
        kinds = self.land.terms.kind
        return LOAD in kinds and len(kinds) > 1

    @contextmanager
    def discounting_load(self, share: float) -> Iterator[None]:
        """Count only this share of the largest load."""
        land, terms = self.land, self.land.terms
        scale = np.where(terms.kind == LOAD, share, 1.0)
        scaled = {name: getattr(terms, name) * scale for name in ("factor", "offset", "linear")}
        self.land = land._replace(terms=terms._replace(**scaled))
        try:
            yield
        finally:
            self.land = land

    def anneal(
        self,
        start: np.ndarray,
        count: int,
        heat: float,
        deadline: Deadline,
        site: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The best plan met in about `count` moves. With `site`, the rows move freely too."""
        plan, free = self._plan(start, site), site is not None
        stage = int(np.clip(count // _STAGES, *_STAGE_MOVES))
        shares = np.geomspace(heat, min(heat, _COLD), max(1, count // stage))
        tally = np.array([0, 0, 0, np.inf, np.inf, np.inf, 0])
        if not self.land.moves.neighbours.size and not free:
            return start, None
        if np.isnan(self.rise):
            self._calibrate(self._plan(start, site), free)
        temperature = heat * self.rise * (0.02 if free else 1.0)
        done, began = 0, deadline.left
        while done < len(shares):
            share = shares[done]
            softness = 1.0 if done < 0.9 * len(shares) else 0.3
            tally[:3], tally[5:] = 0, (self.rise, 0)
            control = self._walk(plan, tally, stage, temperature, softness, free)
            temperature *= np.clip((share * tally[0] + 1) / (tally[1] + 1), 0.3, 3) ** 0.5
            often = control.broken > 0.5 * tally[6]
            self.penalty *= np.where(often, _PENALTY_STEP, 1 / _PENALTY_STEP)
            self.penalty.clip(self._first / _LEAST_PENALTY, self._first * 1e6, out=self.penalty)
            # Cooling keeps pace with the clock, if that would otherwise end it hot.
            late = 1 - deadline.left / began if 0 < began < np.inf else float(not began)
            done = max(done + 1, int(late * len(shares)))
        if tally[3] == np.inf:
            return plan.open, None
        return plan.best, np.where(
            plan.best_site < len(start), plan.best_site, -1
        ) if free else None

    def _calibrate(self, plan: moves.Plan, free: bool) -> None:
        """Find how much a move changes the value, and price a like change of each violation so."""
        tables, self.penalty = self.land.tables, np.zeros(len(self.penalty))
        tally = np.array([0, 0, 0, -1, np.inf, np.inf, 0])
        self._walk(plan, tally, _STAGE_MOVES[0], 0.0, 1.0, False)
        self.rise = tally[2] / tally[0] if tally[0] and np.isfinite(tally[2]) else 1.0
        size = max(1, int(plan.open.sum()))
        spread = np.ptp(tables.sums[:, : -1 : max(1, len(plan.open) // 20)], axis=1)
        sums = self._by_sum(spread)[tables.rules :] / size / 10
        sums += np.abs(tables.site_sums[tables.rules :, :-1]).mean(axis=1)
        typical = np.array([*sums, tables.amounts[1].sum() / size / 5, 1.0])
        self._first = self.rise / np.where(typical > 0, typical, 1.0)
        self.penalty = self._first.copy()

    def _plan(self, start: np.ndarray, site: np.ndarray | None) -> moves.Plan:
        trips, opened = self.land.tables.trips, np.flatnonzero(start)
        rows, members = np.arange(trips.shape[1]), np.zeros(len(start) + 1, np.int64)
        members[: len(opened)], members[-1] = opened, len(opened)
        if site is None:
            site = np.append(opened, -1)[trips[np.append(opened, -1)].argmin(axis=0)]
        site = np.where(site < 0, len(start), site).astype(np.int64)
        return moves.Plan(
            start.copy(), members, site, trips[site, rows], site.copy(),
            np.zeros((2, len(rows) + 1), np.int64), self.land.side.excess(opened), start.copy(),
            site.copy(),
        )  # fmt: skip

    def _by_sum(self, values: np.ndarray) -> np.ndarray:
        """A value for each row of each table, added up for each sum."""
        tables = self.land.tables
        return np.bincount(tables.owners.ravel(), values.ravel(), len(tables.site_sums))

    def _totals(self, plan: moves.Plan) -> moves.Totals:
        """Worked out afresh, so that rounding errors do not pile up."""
        tables, site, rows = self.land.tables, plan.site, np.arange(len(plan.site))
        plan.excess[:] = self.land.side.excess(np.flatnonzero(plan.open))
        sums = self._by_sum(tables.sums[:, site, rows]) + tables.site_sums @ np.append(
            plan.open, 1.0
        )
        loads = np.array([np.bincount(site, x, len(plan.open) + 1) for x in tables.amounts])
        bins, pulls = histogram()[:, : None if tables.bin_width else 0], np.zeros((3, 0))
        if tables.bin_width:
            low, part = np.divmod(np.minimum(plan.cost / tables.bin_width, bins.shape[1] - 2), 1)
            for total, amount in zip(bins, (1.0, tables.amounts[0]), strict=True):
                for spot, share in ((low, 1 - part), (low + 1, part)):
                    total += np.bincount(spot.astype(int), share * amount, len(total))
        if len(tables.pull):
            pull = tables.pull[plan.open]
            total, spent = pull.sum(axis=0), (pull * tables.trips[:-1][plan.open]).sum(axis=0)
            pulls = np.array([total, spent, total])
            sums += tables.rates @ (spent / np.maximum(total, 1e-200))
        sums = np.append(sums, [plan.cost.max(), plan.excess.clip(0).sum()])
        return moves.Totals(*(np.array([x, x]) for x in (sums, loads, bins, pulls)))

    def _walk(
        self,
        plan: moves.Plan,
        tally: np.ndarray,
        count: int,
        temperature: float,
        softness: float,
        free: bool,
    ) -> moves.Control:
        kinds = len(self.penalty)
        control = moves.Control(
            self.penalty, np.zeros((2, kinds)), np.zeros(kinds), tally, float(temperature),
            softness, free,
        )  # fmt: skip
        seed = int(self.rng.integers(1, 2**31 - 1))
        moves.walk(self.land, plan, self._totals(plan), control, count, seed)
        return control
