"""The least longest trip under capacities: a series of models that penalise trips past a radius."""

from dataclasses import replace

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.capacitated.driver import solve_model
from geoloc.solvers.capacitated.hall import Hall
from geoloc.solvers.capacitated.incumbent import CapacitatedSearch
from geoloc.solvers.capacitated.region import Layout
from geoloc.solvers.core.incumbent import Incumbent
from geoloc.solvers.core.outcome import Settings

_ROUGH = 0.15  # the first search only gives the bound a range to bisect
_CLOSE = 0.004  # radii this near to one that search has missed are left to a greater effort


class Radii(Incumbent[Layout]):
    """The best plan and bound."""

    def __init__(
        self, hall: Hall, weight: np.ndarray, settings: Settings, rng: np.random.Generator
    ) -> None:
        super().__init__(settings.slack, settings.deadline)
        self.hall, self.frame, self.trips, self.weight = hall, hall.frame, hall.frame.cost, weight
        self.exact, self.rng, self._setup = settings.prove, rng, 0.0

    def has_time(self, deadline: Deadline) -> bool:
        """Whether another model, which cannot be cut short while it is built, is worth starting."""
        return deadline.left > 3 * self._setup

    def above(self, radius: float) -> float:
        return float(np.min(self.trips, where=self.trips > radius, initial=np.inf))

    def _search(self, cost: np.ndarray, deadline: Deadline, cutoff: float) -> CapacitatedSearch:
        model = replace(self.frame, cost=cost).prepared()
        return CapacitatedSearch(model, lambda value: 1e-3 * value, self.rng, deadline, cutoff)

    def _begin(self, best: CapacitatedSearch, starts: list[np.ndarray]) -> None:
        best.prove(0.0)
        if self.plan is not None:
            best.offer_plan(self.plan.sites, self.plan.site)
            starts = [*starts, self.plan.sites]
        for sites in starts:
            if not (best.split and best.deadline.passed):
                best.visit(sites)
        if best.split is None:
            best.begin()

    def _offer(self, layout: Layout | None) -> None:
        if layout is not None:
            rows, site = (
                layout.flows[:2] if layout.flows else (np.arange(len(layout.site)), layout.site)
            )
            if (worst := float(self.trips[rows, site].max())) <= self.value:
                self.plan, self.value = layout, worst

    def shorten(self, starts: list[np.ndarray], deadline: Deadline) -> None:
        """Seek the least travel among the plans whose longest trip is no longer."""
        before, cost = deadline.elapsed, self.trips * self.weight[:, None]
        cost[self.trips > self.value] = np.inf
        if (best := self._search(cost, deadline, np.inf)).model.hopeless:
            return
        self._setup = deadline.elapsed - before
        self._begin(best, starts)
        if self.plan is not None:
            best.search(1, deadline)
        self._offer(best.plan)

    def attempt(
        self, radius: float, effort: int, starts: list[np.ndarray], deadline: Deadline
    ) -> None:
        """Search for a plan within this radius."""
        # The penalty grows with the excess, which shows the search where sites are wanted.
        penalty = self.trips - (radius - 0.3 * (self.value - radius))
        penalty *= ((self.weight / self.weight.mean() + 0.3) / (self.value - radius))[:, None]
        penalty[self.trips <= radius] = 0.0
        self._begin(best := self._search(penalty, deadline, np.inf), starts)
        if not best.over and effort:
            best.search(effort, deadline)
        self._offer(best.plan)

    def _between(self, low: float, high: float, part: float) -> float:
        """The longest trip up to this part of the way, or else `low`."""
        return float(np.max(self.trips, where=self.trips <= low + part * (high - low), initial=low))

    def relax(self, deadline: Deadline) -> None:
        """Bisect on the linear relaxation of Hall's inequalities."""
        high = self.value
        while not (self.proven or deadline.passed) and high - self.bound > 0.2 * self.slack(high):
            if (radius := self._between(self.bound, high, 0.5)) >= high:
                break
            if self.hall.relax(radius, deadline):
                high = radius
            else:
                self.prove(self.above(radius))

    def cut(self, deadline: Deadline) -> None:
        """Solve Hall's inequalities for whole sites, from the bound upwards."""
        low, part = self.bound, 0.05  # the relaxation is seldom far off
        while not (self.proven or deadline.passed) and self.exact:
            low = max(low, self.bound)
            reach = max(part, 0.7 * self.slack(self.value) / (self.value - low or 1))
            if (radius := self._between(low, self.value, min(reach, 0.9))) >= self.value:
                break
            possible, sites = self.hall.sites(radius, deadline.part(0.6))
            if not possible:
                self.prove(self.above(radius))
            elif sites is not None:
                self.attempt(radius, 0, [sites], deadline)
            if possible and self.value > radius:
                low = self.above(radius)
                if self.value - low <= _CLOSE * self.value:
                    break
            part = min(3 * part, 0.5)

    def narrow(
        self, starts: list[np.ndarray], efforts: tuple[int, ...], close: float, deadline: Deadline
    ) -> None:
        """Bisect with growing effort. A radius that search misses is passed over, not ruled out."""
        for effort in efforts:
            low, part = self.bound, 0.5
            if effort > 1:  # what a lesser effort has reached is seldom far from the best
                part = 0.85
            while self.has_time(deadline) and not self.proven:
                low = max(low, self.bound)
                if low > self.bound and self.value - low <= close * self.value:
                    break
                radius = low + part * (self.value - low)
                radius = float(np.max(self.trips, where=self.trips <= radius, initial=low))
                if radius >= self.value:
                    break
                self.attempt(radius, effort, starts, deadline.part(0.4))
                if self.value > radius:
                    low, part = self.above(radius), 0.5

    def undercut(self, deadline: Deadline) -> bool:
        """Find any better plan, or prove that there is none. Returns whether one was found."""
        best = self._search(np.where(self.trips < self.value, 0.0, np.inf), deadline, np.inf)
        solve_model(best, [], self.exact)
        self._offer(best.plan)
        if best.bound >= best.model.beyond:
            self.prove(np.inf)
        return best.plan is not None


def least_worst(state: Radii, starts: list[np.ndarray]) -> None:
    """Leave the best plan and bound in ``state``. The bound is infinite if there is no plan."""
    deadline = state.deadline
    state.shorten(starts, deadline.part(0.3))
    if state.plan is None and not state.undercut(deadline):
        return
    state.narrow(starts, (1,), _ROUGH, deadline.part(0.25))
    state.relax(deadline.part(0.5))
    state.narrow(starts, (1,), _CLOSE, deadline.part(0.5))
    state.cut(deadline.part(0.5))
    state.narrow(starts, (4, 16), _CLOSE, deadline.part(0.7))
    proving = deadline.part(0.6)
    while state.exact and not state.proven and state.has_time(proving):
        state.undercut(proving)
    if state.has_time(deadline):  # among equal plans, one with less travel
        state.shorten([], deadline)
