"""The p-median and fixed-charge models, and those that become one when costs are transformed."""

from geoloc.solvers.pmedian.solve import solve_pmedian

__all__ = ["solve_pmedian"]
