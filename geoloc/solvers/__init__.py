"""From a model to a plan: exact methods, the general MILP, and searches."""

from geoloc.solvers.general.pulp_backend import Pulp, pulp_model
from geoloc.solvers.heuristics.population import GA, PSO, BinaryGA, ImprovedGA, UtilityGreedy
from geoloc.solvers.solving import evaluate, next_best, solve

__all__ = [
    "GA",
    "PSO",
    "BinaryGA",
    "ImprovedGA",
    "Pulp",
    "UtilityGreedy",
    "evaluate",
    "next_best",
    "pulp_model",
    "solve",
]
