"""One step of the p-center: can these rows be covered by a plan that obeys the rules?"""

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.core.outcome import Settings
from geoloc.solvers.covering.bound import relax
from geoloc.solvers.covering.incidence import Incidence
from geoloc.solvers.covering.milp import affordable, node_limit, solve_milp
from geoloc.solvers.covering.model import CoverIncumbent, Covering
from geoloc.solvers.covering.reduction import reduce, restrict
from geoloc.solvers.covering.side_milp import RuleRows
from geoloc.solvers.covering.side_search import cover_within
from geoloc.solvers.covering.site_rules import Decision, SiteRules
from geoloc.solvers.covering.tree import branch
from geoloc.solvers.covering.weighting import cover_all

_SIDE_WORK = 5  # a search within side constraints gets this many times the work
_QUICK_LP = 50_000  # nonzeros; beyond them, bisection makes do with the bound of the count alone


class Decider:
    """Keeps the cliques that earlier steps needed."""

    def __init__(self, rules: SiteRules, rng: np.random.Generator) -> None:
        self.rules, self.rng = rules, rng
        self.rows = None if rules.only_count else RuleRows(rules)

    def cover(
        self,
        incidence: Incidence,
        start: np.ndarray,
        effort: float,
        level: int | None,
        deadline: Deadline,
    ) -> Decision:
        """``effort`` is that of the search, and ``level`` that of the branching, if any."""
        if incidence.uncoverable.any():
            return Decision(impossible=True)
        p, rng, work = self.rules.high, self.rng, 50_000 + 100.0 * incidence.size
        model = Covering.of_all(incidence, p)
        if self.rows is None:
            found = cover_all(model, start, p, p, work, rng, deadline) if effort else None
            if found is None:
                return self._by_count(model, effort * work, level, deadline)
            return Decision(found)
        work = _SIDE_WORK * effort * work
        if (found := cover_within(incidence, self.rules, start, work, rng, deadline)) is not None:
            return Decision(found)
        if incidence.size > _QUICK_LP:
            impossible = self._by_count(model, 0, None, deadline).impossible
            if impossible or level is None or not affordable(model):
                return Decision(impossible=impossible)
        return self.rows.cover(incidence, 0 if level is None else node_limit(level), deadline)

    def _by_count(
        self, model: Covering, work: float, level: int | None, deadline: Deadline
    ) -> Decision:
        """Reduce, bound, search and branch, with no rule but the most sites allowed."""
        p, chosen = model.high, np.zeros(model.incidence.sites, bool)
        ceiling = p + 0.01  # a bound this high shows that p sites are too few
        model, sites = reduce(model, deadline)
        # The bound is on the number of sites, so the limit on it must not enter the relaxation.
        relaxed = relax(Covering.of_all(model.incidence, len(sites)), p + 1, ceiling, deadline)
        if relaxed.bound >= ceiling:
            return Decision(impossible=True)
        useful = relaxed.if_open < ceiling
        model, kept = reduce(restrict(model, useful), deadline)
        sites, start = sites[useful][kept], relaxed.share[useful][kept] > 0.5
        if model.incidence.uncoverable.any():
            return Decision(impossible=True)
        # Any cover will do, so the first one ends the work.
        best = CoverIncumbent(model, Settings(deadline, gap=1.0), ceiling)
        best.offer(cover_all(model, start, p, p, work, self.rng, deadline))
        if best.plan is None and level is not None and affordable(model):
            branch(best, level, self.rng, deadline)
            if best.plan is None and not best.proven:
                solve_milp(best, node_limit(level), deadline)
        if best.plan is None:
            return Decision(impossible=best.proven)
        chosen[sites[best.plan]] = True
        return Decision(chosen)
