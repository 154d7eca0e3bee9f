"""The p-center, maximal covering and set covering, and plans that obey rules on sites."""

from geoloc.solvers.covering.side_milp import RuleRows
from geoloc.solvers.covering.side_search import plan_within
from geoloc.solvers.covering.site_rules import Decision, SiteRules
from geoloc.solvers.covering.solve import is_center, is_covering, solve_center, solve_coverage

__all__ = [
    "Decision",
    "RuleRows",
    "SiteRules",
    "is_center",
    "is_covering",
    "plan_within",
    "solve_center",
    "solve_coverage",
]
