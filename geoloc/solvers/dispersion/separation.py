"""Maximise the least distance: bisect on it, asking each time for sites that beat a level."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.core.incumbent import Incumbent
from geoloc.solvers.core.outcome import Settings
from geoloc.solvers.covering import Decision, RuleRows, SiteRules, plan_within
from geoloc.solvers.dispersion import independent
from geoloc.solvers.dispersion.clusters import Clusters

_STEPS = 50  # of the briefest search, for each site in a plan
_TREE_WORK = 3e8  # of the first trees
_NODES = 50  # of HiGHS's first trees
_SIDE_WORK = 300  # of a search within side constraints, for each step of a plain one
_SEARCH_TURNS = 4  # of growing effort, where no proof will follow
_BLOCK = 100_000  # distances that are scanned at once, to stay in the cache
_NARROW = 0.002  # bisection ends once its range is this share of the level
_ROUGH = 0.02  # and the first bisection at this share


class LeastDistance:
    """Plans are masks of the rules' sites. Values in ``best`` are minus the least distance.

    ``cap`` is each site's distance to those that are open anyway, and ``top`` the least among them.
    """

    def __init__(
        self, apart: np.ndarray, cap: np.ndarray, top: float, rules: SiteRules, settings: Settings
    ) -> None:
        # Sites in conflict are too close at every level.
        self.apart = apart if rules.clash is None else np.where(rules.clash, -np.inf, apart)
        self.cap, self.top, self.rules, self.settings = np.minimum(cap, top), top, rules, settings
        self.count, self.plain = rules.low, not len(rules.side.limits)
        self.rng = np.random.default_rng(settings.seed)
        self.best: Incumbent[np.ndarray] = Incumbent(settings.slack, settings.deadline)

    @cached_property
    def clusters(self) -> Clusters:
        return Clusters(self.apart, self.cap)

    def solve(self, starts: list[np.ndarray], tick: Callable[[], object]) -> None:
        best, deadline = self.best, self.settings.deadline
        for start in (self._mask(self._farthest_first()), *starts):
            self._offer(start)
        best.prove(-self._first_bound(deadline.part(0.2)))
        for turn in range(30 if self.settings.prove else _SEARCH_TURNS):
            tick()
            effort = 4.0**turn
            self._climb(effort, deadline.part(0.5 if self.settings.prove else 1.0))
            if self.settings.prove:
                if not turn:  # a rough bound, in case the proof does not finish
                    self._lower(effort / 30, _ROUGH, deadline.part(0.3))
                while not best.over and self._decide(self._to_beat, effort, deadline.part(0.8)):
                    self._climb(1.0, deadline.part(0.5))
                self._lower(effort / 4, _NARROW, deadline.part(0.5))
            if best.over:
                break

    @property
    def _to_beat(self) -> float:
        return -self.best.cutoff

    def _mask(self, sites: np.ndarray) -> np.ndarray:
        return np.isin(np.arange(len(self.cap)), sites)

    def _offer(self, chosen: np.ndarray) -> None:
        if self.rules.allow(chosen):
            pairs = self.apart[np.ix_(chosen, chosen)][np.triu_indices(chosen.sum(), 1)]
            least = min(pairs.min(initial=self.top), self.cap[chosen].min(initial=self.top))
            self.best.keep(chosen, -least)

    def _farthest_first(self) -> np.ndarray:
        sites, room = np.empty(self.count, np.int64), self.cap.copy()
        for k in range(self.count):
            sites[k] = site = room.argmax()
            np.minimum(room, np.maximum(self.apart[site], -1e300), out=room)
            room[site] = -np.inf
        return sites

    def _first_bound(self, deadline: Deadline) -> float:
        if not self.count:
            return self.top
        return min(np.sort(self.cap)[-self.count], self.clusters.pigeonhole(self.count, deadline))

    def _at_most(self, level: float) -> float:
        """The largest value that a plan could have without beating the level."""
        blocks = np.array_split(self.apart, 1 + self.apart.size // _BLOCK)
        parts = (*blocks, self.cap, np.array([self.top]))
        return max(float(x[x <= level].max(initial=-np.inf)) for x in parts)

    def _climb(self, effort: float, deadline: Deadline) -> None:
        """Raise the level by search, in strides that grow on success and shrink on failure."""
        best, stride = self.best, 0.05
        while not best.proven and not deadline.passed:
            level = -best.value
            if best.plan is not None:
                level += min(stride * abs(level), (best.value - best.bound) / 2)
            found = self._search(level, effort * (0.25 if stride else 1.0), deadline)
            if found is not None:
                self._offer(found)
                stride = 1.5 * stride or _NARROW
            elif stride and best.plan is not None:
                stride = stride / 4 if stride > _NARROW else 0.0
            else:
                break

    def _lower(self, effort: float, narrow: float, deadline: Deadline) -> None:
        """Lower the bound, a third of the way at a time, until a level cannot be settled."""
        best = self.best
        while best.plan is not None and not best.proven and not deadline.passed:
            low, high = self._to_beat, -best.bound
            if high - low <= narrow * max(abs(high), abs(low)):
                break
            if not self._decide(high - (high - low) / 3, effort, deadline):
                break

    def _search(self, level: float, effort: float, deadline: Deadline) -> np.ndarray | None:
        """A plan that beats the level."""
        plan, steps = self.best.plan, effort * _STEPS * (self.count + 10)
        if self.top <= level:
            return None
        if not self.plain:
            kept, rules = self._rules_at(level)
            start = np.zeros(len(kept), bool) if plan is None else plan[kept]
            found = plan_within(rules, start, _SIDE_WORK * steps * 10, self.rng, deadline)
            return None if found is None else self._mask(kept[found])
        clash = _clash(self.apart, level)
        start = np.zeros(0, np.int64) if plan is None else np.flatnonzero(plan)
        kept = independent.undominated(clash, self.cap > level, deadline)
        found = self._walk(clash, self.apart, kept, start, steps, deadline)
        return None if found is None else self._mask(found)

    def _walk(
        self,
        clash: np.ndarray,
        apart: np.ndarray,
        kept: np.ndarray,
        start: np.ndarray,
        steps: float,
        deadline: Deadline,
    ) -> np.ndarray | None:
        """Search among the vertices that are kept, from those nearest to the start."""
        if len(kept) < max(self.count, 1):
            return None
        near = np.where(kept == start[:, None], -np.inf, apart[np.ix_(start, kept)]).argmin(axis=1)
        order = np.argsort(self.rng.random(len(kept)) - np.isin(np.arange(len(kept)), near))
        part = clash.take(kept, 0).take(kept, 1)
        found = independent.search(part, order[: self.count], steps, self.rng, deadline)
        return None if found is None else kept[found]

    def _rules_at(self, level: float) -> tuple[np.ndarray, SiteRules]:
        """The sites that could beat the level, and the rules for a plan of them that does."""
        clash = self.apart <= level
        np.fill_diagonal(clash, False)
        kept = np.flatnonzero(self.cap > level)
        return kept, replace(self.rules, clash=clash).restricted(kept)

    def _decide(self, level: float, effort: float, deadline: Deadline) -> bool:
        """Find a plan that beats the level, or prove that there is none; False if neither."""
        chosen, impossible = None, self.top <= level
        if not impossible and self.count:
            chosen, impossible = self._by_clusters(level, effort, deadline)
        if not impossible and not self.plain and (chosen is None or not self.rules.allow(chosen)):
            kept, rules = self._rules_at(level)
            found, impossible = RuleRows(rules).plan(int(_NODES * effort**2), deadline)
            chosen = None if found is None else self._mask(kept[found])
        if impossible:
            self.best.prove(-self._at_most(level))
        elif chosen is not None:
            self._offer(chosen)
        return impossible or chosen is not None

    def _by_clusters(self, level: float, effort: float, deadline: Deadline) -> Decision:
        """Without the side constraints: split the clusters that beat the level, until none do."""
        clusters = self.clusters
        picked, steps = np.zeros(0, np.int64), _STEPS * (self.count + 10)
        while clusters.narrow(level, deadline) and not deadline.passed:
            clash = _clash(clusters.far, level)
            kept = independent.undominated(clash, clusters.cap > level, deadline)
            found = self._walk(clash, clusters.far, kept, picked, steps * max(1, effort), deadline)
            if found is None:
                found, impossible = _exactly(
                    clash[np.ix_(kept, kept)], self.count, effort, deadline
                )
                if found is None:
                    return Decision(impossible=impossible)
                found = kept[found]
            picked = found
            wide = [int(cluster) for cluster in picked if len(clusters.members[cluster]) > 1]
            if not wide:
                return Decision(self._mask(np.concatenate([clusters.members[c] for c in picked])))
            for cluster in wide:
                clusters.split(cluster)
        return Decision()


def _clash(apart: np.ndarray, level: float) -> np.ndarray:
    clash = apart <= level
    np.fill_diagonal(clash, True)
    return clash


def _exactly(clash: np.ndarray, count: int, effort: float, deadline: Deadline) -> Decision:
    """The tree is quick for few sites. For many, the linear relaxation of cliques is stronger."""
    size = len(clash)
    if size < count:
        return Decision(impossible=True)
    decision = independent.branch(clash, count, _TREE_WORK * effort, deadline)
    if decision.chosen is not None or decision.impossible:
        return decision
    rules = SiteRules.of_count(np.arange(size), count, count, clash & ~np.eye(size, dtype=bool))
    chosen, impossible = RuleRows(rules).plan(int(_NODES * effort**2), deadline)
    return Decision(None if chosen is None else np.flatnonzero(chosen), impossible)
