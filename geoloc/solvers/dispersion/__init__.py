"""Dispersion: open sites as far from each other as can be, by the least distance or the sum."""

from geoloc.solvers.dispersion.solve import is_dispersion, solve_dispersion

__all__ = ["is_dispersion", "solve_dispersion"]
