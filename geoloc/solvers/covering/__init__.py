"""Covering."""

from geoloc.solvers.covering.solve import is_covering, solve_coverage

__all__ = ["is_covering", "solve_coverage"]
