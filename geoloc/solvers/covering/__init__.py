"""The p-center, maximal covering and set covering."""

from geoloc.solvers.covering.solve import is_center, is_covering, solve_center, solve_coverage

__all__ = ["is_center", "is_covering", "solve_center", "solve_coverage"]
