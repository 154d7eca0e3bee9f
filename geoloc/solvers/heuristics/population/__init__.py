"""Published population searches. They prove nothing, and work with any objective and rules."""

from geoloc.solvers.heuristics.population.binary import BinaryGA
from geoloc.solvers.heuristics.population.genetic import GA, ImprovedGA
from geoloc.solvers.heuristics.population.greedy import UtilityGreedy
from geoloc.solvers.heuristics.population.swarm import PSO

__all__ = ["GA", "PSO", "BinaryGA", "ImprovedGA", "UtilityGreedy"]
