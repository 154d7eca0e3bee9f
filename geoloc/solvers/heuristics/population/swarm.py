"""The discrete particle swarm of Kaveh, Kaveh, Mesgari and Paland (2020)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geoloc.solvers.heuristics.population.genes import Genes
from geoloc.solvers.heuristics.population.run import Population, Run, ranked


@dataclass(frozen=True, kw_only=True, repr=False)
class PSO(Population):
    """Particle swarm optimisation over lists of sites, with the settings of Kaveh et al. (2020).

    At each step a particle may mutate, copies some sites from its own best plan, and copies as
    many from the swarm's best into other positions.

    Parameters
    ----------
    population, generations : int
        The numbers of particles and of steps.
    inertia : float
        The chance that a particle swaps one site for another.
    genes : int
        How many sites it copies from each best plan. It always keeps one position of its own.
    polish : bool
        Finish with a swap search from the best plan of the run.

    Examples
    --------
    >>> import geoloc as gl
    >>> gl.solve(gl.Problem([[0, 4, 2], [5, 1, 2]]), gl.TotalCost(), p=2, method=gl.PSO()).selected
    [0, 1]
    """

    population: int = 100
    generations: int = 100
    inertia: float = 0.20
    genes: int = 2
    polish: bool = False

    def _generations(self, run: Run) -> Iterator[np.ndarray]:
        coding = Genes(run)
        plans = coding.first(self.population)
        scores = coding.score(plans)
        yield scores
        bests, records = plans.copy(), scores.copy()
        copied = min(2 * self.genes, coding.length - 1)
        for _ in range(self.generations):
            positions = coding.positions(self.population)
            givers = np.where(positions < copied // 2, bests, bests[ranked(records)[0]])
            plans = coding.crossed(coding.mutated(plans, self.inertia), givers, positions < copied)
            scores = coding.score(plans)
            (violation, value), (least, best) = scores.T, records.T
            better = (violation < least) | ((violation == least) & (value < best))
            bests[better], records[better] = plans[better], scores[better]
            yield scores
