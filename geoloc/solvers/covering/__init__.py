"""Covering."""

from geoloc.solvers.covering.dispatch import solve_cover

__all__ = ["solve_cover"]
