"""Branch and bound for sums of trips, such as total cost, under budgets, quotas and the like."""

from geoloc.solvers.constrained.form import form_of
from geoloc.solvers.constrained.tree import branch_and_bound

__all__ = ["branch_and_bound", "form_of"]
