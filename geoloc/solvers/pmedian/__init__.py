"""The p-median and fixed-charge models, and those that become one when costs are transformed."""

from geoloc.solvers.pmedian.dispatch import solve_median

__all__ = ["solve_median"]
