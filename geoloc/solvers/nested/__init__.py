"""Nested plans: one for each of several counts, each holding the sites of the one before."""

from geoloc.solvers.nested.solve import Nesting, solve_nested

__all__ = ["Nesting", "solve_nested"]
