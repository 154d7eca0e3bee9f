"""Plans as lists of distinct sites, and the variation that keeps them distinct."""

import numpy as np

from geoloc.solvers.heuristics.population.run import Run


class Genes:
    """A population is an array with a row of genes for each plan.

    Where the number of sites may vary, genes beyond the last site are blanks that open nothing.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._rng = run, run.rng
        self.length = run.high
        self._sites = len(run.sites)
        self._kinds = self._sites + run.high - run.low

    def first(self, count: int) -> np.ndarray:
        """The first generation, with each plan's genes in random order."""
        plans = self._run.first_plans(count)
        blanks = np.arange(self._kinds - self._sites) < (self.length - plans.sum(axis=1))[:, None]
        held = np.hstack([plans, self._rng.permuted(blanks, axis=1)])
        return self._rng.permuted(np.nonzero(held)[1].reshape(count, self.length), axis=1)

    def score(self, genes: np.ndarray) -> np.ndarray:
        return self._run.score(self._held(genes)[:, : self._sites])

    def positions(self, count: int) -> np.ndarray:
        """For each plan, the numbers 0 to `length` − 1 in random order."""
        return self._rng.random((count, self.length)).argsort(axis=1)

    def crossed(self, taker: np.ndarray, giver: np.ndarray, given: np.ndarray) -> np.ndarray:
        """The taker with the giver's genes where `given`; a repeated gene becomes a random one."""
        genes = np.where(given, giver, taker)
        order = np.argsort(genes, axis=1, kind="stable")
        rows, places = np.nonzero(np.diff(np.take_along_axis(genes, order, axis=1), axis=1) == 0)
        self._redraw(genes, rows, order[rows, places + 1])
        return genes

    def mutated(self, genes: np.ndarray, rate: float) -> np.ndarray:
        """With this chance, a plan swaps one gene for one that it does not have."""
        rows = np.flatnonzero(self._rng.random(len(genes)) < rate)
        genes = genes.copy()
        self._redraw(genes, rows, self._rng.integers(self.length, size=len(rows)))
        return genes

    def _held(self, genes: np.ndarray) -> np.ndarray:
        held = np.zeros((len(genes), self._kinds), bool)
        np.put_along_axis(held, genes, True, axis=1)
        return held

    def _redraw(self, genes: np.ndarray, rows: np.ndarray, places: np.ndarray) -> None:
        """Put a gene that its row does not hold in each of these places."""
        held = self._held(genes)
        while len(rows):
            drawn = self._rng.integers(self._kinds, size=len(rows))
            fresh = np.zeros(len(rows), bool)
            fresh[np.unique(rows * self._kinds + drawn, return_index=True)[1]] = True
            fresh &= ~held[rows, drawn]
            genes[rows[fresh], places[fresh]] = drawn[fresh]
            held[rows[fresh], drawn[fresh]] = True
            rows, places = rows[~fresh], places[~fresh]
