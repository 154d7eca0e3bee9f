"""The problem, its objectives and rules, and the plan that answers it."""

from geoloc.model.base import Objective, Rule
from geoloc.model.gravity import Gravity
from geoloc.model.inequality import equity
from geoloc.model.milp.formulation import Formulation
from geoloc.model.objectives.compromise import Compromise
from geoloc.model.objectives.covering import Attendance, Coverage, MarketShare, Overlap
from geoloc.model.objectives.equity import Envy, KolmPollak, MaxLoad
from geoloc.model.objectives.robust import Robust
from geoloc.model.objectives.sites import Dispersion, SiteCount, SiteSum
from geoloc.model.objectives.travel import Expense, MaxCost, TotalCost, TripSum
from geoloc.model.plan import Plan
from geoloc.model.problem import Problem
from geoloc.model.rules.service import Bound, Capacity, MinLoad, Within
from geoloc.model.rules.sites import Budget, Forbid, Quota, Relocate, Require, Spacing
from geoloc.model.trial import Trial

__all__ = [
    "Attendance",
    "Bound",
    "Budget",
    "Capacity",
    "Compromise",
    "Coverage",
    "Dispersion",
    "Envy",
    "Expense",
    "Forbid",
    "Formulation",
    "Gravity",
    "KolmPollak",
    "MarketShare",
    "MaxCost",
    "MaxLoad",
    "MinLoad",
    "Objective",
    "Overlap",
    "Plan",
    "Problem",
    "Quota",
    "Relocate",
    "Require",
    "Robust",
    "Rule",
    "SiteCount",
    "SiteSum",
    "Spacing",
    "TotalCost",
    "Trial",
    "TripSum",
    "Within",
    "equity",
]
