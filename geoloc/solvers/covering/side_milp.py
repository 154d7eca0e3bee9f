"""Rules on sites as rows for HiGHS. Conflicts enter as cliques, once a solution breaks them."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from geoloc._clock import Deadline
from geoloc.solvers.core.highs import Program, run_highs
from geoloc.solvers.covering.incidence import Incidence
from geoloc.solvers.covering.site_rules import Decision, SiteRules

_FRACTIONAL_ROUNDS = 30  # of cliques against the linear relaxation, before any branching
_VIOLATION = 0.02  # a clique that is broken by less is not worth a row


class RuleRows:
    """``low <= matrix @ chosen <= high`` holds for every plan that the rules allow."""

    def __init__(self, rules: SiteRules) -> None:
        self.rules = rules
        count = sparse.csr_array(np.ones((1, len(rules.sites))))
        self.matrix = sparse.vstack([count, rules.side.matrix], format="csr")
        self.low = np.append(rules.low, np.full(len(rules.side.limits), -np.inf))
        self.high = np.append(rules.high, rules.side.limits)

    def _add(self, rows: np.ndarray, high: float) -> None:
        self.matrix = sparse.vstack([self.matrix, sparse.csr_array(rows * 1.0)], format="csr")
        self.low = np.append(self.low, np.full(len(rows), -np.inf))
        self.high = np.append(self.high, np.full(len(rows), high))

    def separate(self, opened: np.ndarray, deadline: Deadline) -> bool:
        """Add cliques in which more than one site is open, and say whether any was found."""
        clash, cliques = self.rules.clash, []
        if clash is None:
            return False
        support = np.flatnonzero(opened > 1e-6)
        support = support[np.argsort(-opened[support], kind="stable")]
        seen = np.zeros(len(opened), bool)
        for seed in support:
            if seen[seed] or deadline.passed:
                continue
            clique, common = np.arange(len(opened)) == seed, clash[seed].copy()
            _extend(clique, common, support, clash)
            if opened[clique].sum() > 1 + _VIOLATION:
                near = np.flatnonzero(common)
                degree = clash[np.ix_(near, near)].sum(axis=1)
                _extend(clique, common, near[np.argsort(-degree, kind="stable")], clash)
                cliques.append(clique)
                seen |= clique
        if cliques:
            self._add(np.array(cliques), 1.0)
        return bool(cliques)

    def refuse(self, chosen: np.ndarray, deadline: Deadline) -> None:
        """Cut off a plan: by the cliques that it breaks, or else that plan alone."""
        if not self.separate(chosen * 1.0, deadline):
            self._add(np.where(chosen, 1.0, -1.0)[None], chosen.sum() - 1.0)

    def cover(self, incidence: Incidence, nodes: int, deadline: Deadline) -> Decision:
        """Cover every row within the rules. With no ``nodes``, only the relaxation is tried."""
        rules = self.rules
        if incidence.uncoverable.any() or rules.low > rules.high:
            return Decision(impossible=True)
        if not incidence.sites:
            nothing = np.zeros(0, bool)
            return Decision(nothing) if rules.allow(nothing) else Decision(impossible=True)
        for _ in range(_FRACTIONAL_ROUNDS):
            result = run_highs(replace(self._program(incidence), integer=False), deadline)
            if result.solution is None or not self.separate(result.solution, deadline):
                break
        while nodes and result.solution is not None:
            options = {"mip_max_nodes": min(nodes, 10**9)}
            result = run_highs(self._program(incidence), deadline, options=options)
            if result.solution is not None:
                if rules.allow(chosen := result.solution > 0.5):
                    return Decision(chosen)
                self.refuse(chosen, deadline)
        return Decision(impossible=result.status == "infeasible")

    def plan(self, nodes: int, deadline: Deadline) -> Decision:
        """Any plan that obeys the rules."""
        return self.cover(Incidence.no_rows(len(self.rules.sites)), nodes, deadline)

    def _program(self, incidence: Incidence) -> Program:
        matrix = sparse.vstack([self.matrix, incidence.matrix], format="csr", dtype=float)
        low = np.append(self.low, np.ones(incidence.rows))
        high = np.append(self.high, np.full(incidence.rows, np.inf))
        return Program(np.zeros(incidence.sites), matrix, low, high)


def _extend(clique: np.ndarray, common: np.ndarray, order: np.ndarray, clash: np.ndarray) -> None:
    """Add sites in this order while they are ``common`` neighbours of the whole clique."""
    for site in order[common[order]]:
        if common[site]:
            clique[site] = True
            common &= clash[site]
