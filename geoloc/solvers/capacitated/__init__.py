"""Capacities."""

from geoloc.solvers.capacitated.solve import solve_capacitated

__all__ = ["solve_capacitated"]
