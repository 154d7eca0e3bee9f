"""The best plan so far under capacities, and the searches for a better one."""

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.capacitated.annealing import anneal
from geoloc.solvers.capacitated.assignment import pack
from geoloc.solvers.capacitated.region import Layout, Region, Split
from geoloc.solvers.capacitated.search import first_sites, refine, wander
from geoloc.solvers.core.incumbent import Slack
from geoloc.solvers.core.model import Model
from geoloc.solvers.core.search import Multipliers, Search

_SOME_SITES = 25  # to choose, from which annealing pays if each has no more than a few rows
_FEW_ROWS = 40
_MANY_SITES = 100  # to choose, above which a change to one should not price all the others again
_MOVES = 400  # of the annealing, for each row and unit of effort


class CapacitatedSearch(Search[Layout]):
    """Prices each set of sites with rows split, and makes it whole only if that is promising."""

    def __init__(
        self,
        model: Model,
        slack: Slack,
        rng: np.random.Generator,
        deadline: Deadline,
        cutoff: float = np.inf,
    ) -> None:
        super().__init__(model, slack, deadline, cutoff)
        self.rng = rng
        self.everywhere = Region(model, np.arange(len(model.cost)), np.zeros(0, int), rng, deadline)
        self.split: Split | None = None  # the best with split rows
        self._seen: set[bytes] = set()

    def offer(self, layout: Layout | None) -> None:
        if layout is not None:
            self.offer_plan(layout.sites, layout.site, layout.price)

    def offer_plan(
        self, sites: np.ndarray, site: np.ndarray, price: np.ndarray | None = None
    ) -> None:
        value = self.model.value(sites, site)
        self.keep(
            Layout(sites, np.zeros(len(sites)) if price is None else price, site, value), value
        )

    def suggest(self, sites: np.ndarray, price: np.ndarray, *, thorough: bool) -> None:
        if self.plan is None or len(sites) - self.model.forced.sum() <= _MANY_SITES or not thorough:
            self.visit(sites, price, 20 * thorough)

    def visit(self, sites: np.ndarray, price: np.ndarray | None = None, rounds: int = 20) -> None:
        """Make what can be made of these sites, moving them for up to ``rounds`` rounds."""
        if (key := sites.tobytes()) in self._seen or len(sites) > self.model.high:
            return
        self._seen.add(key)
        if (fuller := self.everywhere.enlarge(sites)) is not None:
            price = price if len(fuller) == len(sites) else None
            self._complete(self.everywhere.settle(fuller, price, rounds))

    def begin(self) -> None:
        """Visit sites that are spread by where the demand is."""
        sites = first_sites(self.everywhere)
        self.visit(sites, rounds=20 if len(sites) - self.model.forced.sum() <= _MANY_SITES else 1)

    def allocate(self, sites: np.ndarray) -> float:
        model = self.model
        if model.capacity[sites].sum() < self.everywhere.amount or not model.side.holds(sites):
            return np.inf
        split = self.everywhere.split(sites, None, np.inf)
        self._complete(split)
        exact = model.allocation == "split" and not self.deadline.passed
        return np.inf if exact else split.value

    def _complete(self, split: Split, sweeps: int = 200) -> None:
        if self.split is None or split.value < self.split.value:
            self.split = split
        self.count = len(self.split.sites)
        model, sites, cutoff = self.model, split.sites, min(self.value, self.model.far)
        if model.allocation == "split":
            if split.value < cutoff and (layout := self.everywhere.shared(split)):
                self.keep(layout, layout.value)
            if self.plan is not None:
                return
        self.offer(self.everywhere.whole(split, cutoff, sweeps))
        if self.plan is None or self.value > 1.02 * split.value:
            # A rough plan that takes no time, for when the careful way fails or is cut short.
            priced = split.block + model.demand[:, None] * split.price
            site = sites[pack(priced, model.demand, model.capacity[sites])]
            self.offer_plan(sites, site, split.price)
        if self.plan is None:
            self.offer(self.everywhere.whole(split, cutoff, sweeps, choices=200))

    def first_multipliers(self) -> Multipliers:
        model, split = self.model, self.split
        assert split is not None
        rows = (split.block + model.demand[:, None] * split.price).min(axis=1)
        rows = np.minimum(
            rows,
            model.cost.max(axis=1, where=model.cost < model.far, initial=0.0)
            if rows.max() >= model.far / 8
            else np.inf,
        )
        return Multipliers(np.append(rows, np.zeros(len(model.limits))), np.zeros(len(model.fixed)))

    def search(self, effort: int, deadline: Deadline) -> None:
        """Move sites with rows split, and then region by region with rows whole."""
        assert self.split is not None
        model, size, rows = self.model, len(self.split.sites), self.everywhere.rows
        size = min(size, 3 * (size - int(model.forced.sum())))
        whole, many = model.allocation == "whole", size > _MANY_SITES
        if (
            whole
            and self.plan
            and size >= _SOME_SITES
            and len(rows) <= _FEW_ROWS * size
            and not len(model.limits)
        ):
            self.offer(anneal(model, self.plan, effort * _MOVES * len(rows), self.rng, deadline))
            if many:
                return
        region = Region(model, rows, np.zeros(0, int), self.rng, deadline.part(0.4 if whole else 1))
        if not (many and whole and self.plan):
            self._complete(wander(region, self.split, effort * (10 + 2 * size)), 200 * effort)
        if self.plan is not None and whole and not self.over:
            enough = self.bound + (self.value - self.cutoff)
            steps = effort * size * (30 if len(rows) <= _FEW_ROWS * size else 6)
            self.offer(refine(model, self.plan, steps, enough, self.rng, deadline))
