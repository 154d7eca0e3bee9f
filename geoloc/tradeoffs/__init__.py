"""Many plans at once: fronts, interactive rounds, sweeps and comparisons of methods."""

from geoloc.tradeoffs.comparison import compare
from geoloc.tradeoffs.fronts import pareto, payoff_table
from geoloc.tradeoffs.instances import gravity_instance, grid_instance
from geoloc.tradeoffs.phasing import phases
from geoloc.tradeoffs.rltp import RLTP
from geoloc.tradeoffs.sweeps import sweep

__all__ = [
    "RLTP",
    "compare",
    "gravity_instance",
    "grid_instance",
    "pareto",
    "payoff_table",
    "phases",
    "sweep",
]
