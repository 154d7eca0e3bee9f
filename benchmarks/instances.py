"""Readers for the published instances, and generators for the made-up ones."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from benchmarks.harness import DATA


def pmed(number: int) -> tuple[np.ndarray, int]:
    """OR-Library p-median instance: the cost matrix and p."""
    rows = np.loadtxt(DATA / "orlib_pmed" / f"pmed{number}.txt", dtype=int)
    size, _, p = rows[0]
    links = np.zeros((size, size))
    for i, j, cost in rows[1:]:  # for a repeated edge the last cost holds
        links[i - 1, j - 1] = links[j - 1, i - 1] = cost
    return shortest_path(links, method="D"), int(p)


def pmedcap(number: int) -> tuple[np.ndarray, np.ndarray, int, int, int]:
    """OR-Library capacitated instance: costs, demand, p, capacity and the best value."""
    words = (DATA / "orlib_pmedcap" / f"pmedcap1_{number:02}.txt").read_text().split()
    _, best, _, p, capacity = map(int, words[:5])
    rows = np.array(words[5:], float).reshape(-1, 4)
    return np.floor(cdist(rows[:, 1:3], rows[:, 1:3])), rows[:, 3], p, capacity, best


def uflp(name: str) -> tuple[np.ndarray, np.ndarray]:
    """OR-Library fixed-charge instance: costs and each site's fixed cost."""
    words = (DATA / "orlib_uflp" / f"{name}.txt").read_text().split()
    sites = int(words[0])
    fixed = np.array(words[3 : 2 + 2 * sites : 2], float)
    return np.array(words[2 + 2 * sites :], float).reshape(-1, sites + 1)[:, 1:], fixed


def tsplib(name: str) -> np.ndarray:
    """The points of a TSPLIB instance."""
    text = (DATA / "tsplib" / f"{name}.tsp").read_text().split("NODE_COORD_SECTION")[1]
    return np.array(text.replace("EOF", "").split(), float).reshape(-1, 3)[:, 1:]


def optima(folder: str, name: str = "optima.csv") -> pd.DataFrame:
    """Published values, by instance."""
    return pd.read_csv(DATA / folder / name, index_col=0)


def clustered(rows: int, sites: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Costs and weights for people in towns of uneven size, with sites among them."""
    rng = np.random.default_rng(seed)
    towns = max(8, round(rows**0.5 / 4))
    centres, spread = rng.uniform(0, 50_000, (towns, 2)), rng.uniform(800, 4_000, towns)
    town = rng.choice(towns, rows + sites, p=rng.dirichlet(np.full(towns, 2.0)))
    points = centres[town] + rng.normal(size=(rows + sites, 2)) * spread[town, None]
    return cdist(points[:rows], points[rows:]), np.ceil(rng.lognormal(4, 1, rows))


def lorena(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """An instance of Lorena and Senne: costs, capacities, demand and p."""
    words = np.array((DATA / "lorena_cpmp" / f"{name}.txt").read_text().split(), float)
    rows = words[2:].reshape(-1, 4)
    return cdist(rows[:, :2], rows[:, :2]), rows[:, 2], rows[:, 3], int(words[1])
