"""Sums over trips under side constraints: budgets, quotas, spacing, and limits on other sums."""

from geoloc.solvers.constrained.solve import solve_constrained

__all__ = ["solve_constrained"]
