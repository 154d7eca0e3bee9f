"""The trips between demand and sites, on any graph."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from geoloc.network.dense import cost_table
from geoloc.network.dijkstra import Graph, Searching

# Costs are multiples of this. Their sums are then exact, so a trip costs the same to the last
# bit whichever search, thread or machine adds it up, and a tie is always a tie.
GRAIN = 2.0**-28


def to_grain(costs: np.ndarray) -> np.ndarray:
    """Round costs to multiples of the grain."""
    return np.rint(costs / GRAIN) * GRAIN


class Doors(NamedTuple):
    """The two nodes from which each point is entered, and the cost from each; inf for none."""

    nodes: np.ndarray  # (points, 2) int32
    costs: np.ndarray  # (points, 2)

    def least(self, cost: np.ndarray) -> np.ndarray:
        """Each point's cost, given each node's."""
        one, two = (cost[self.nodes[:, side]] + self.costs[:, side] for side in (0, 1))
        return np.minimum(one, two)


@dataclass(frozen=True, eq=False)
class Trips:
    """Computes any cost between the demand and the sites: a `CostSource`."""

    arcs: Graph  # they point away from the sites
    sites: np.ndarray  # each site's node
    joined: np.ndarray  # whether any arc leaves it
    doors: Doors  # of the demand

    def _site_doors(self, sites: Any) -> Doors:
        nodes = np.repeat(self.sites[sites, None], 2, axis=1)
        return Doors(nodes, np.zeros(nodes.shape))

    @cached_property
    def _reversed(self) -> Graph:
        return self.arcs.reverse()

    def _table(self, demand: Doors, sites: Doors, client: Any = None) -> np.ndarray:
        """Demand by sites, searched from whichever side has fewer points."""
        if len(demand.nodes) < len(sites.nodes):
            return cost_table(self._reversed, demand, sites, client)
        return cost_table(self.arcs, sites, demand, client).T

    def matrix(self, client: Any = None) -> np.ndarray:
        """Costs from every row to every site."""
        return self._table(self.doors, self._site_doors(slice(None)), client)

    def columns(self, sites: np.ndarray) -> np.ndarray:
        """Costs from every row to these sites, rows by sites."""
        return self._table(self.doors, self._site_doors(sites))

    def rows(self, demand: np.ndarray) -> np.ndarray:
        """Costs from these rows to every site, rows by sites."""
        doors = Doors(self.doors.nodes[demand], self.doors.costs[demand])
        return self._table(doors, self._site_doors(slice(None)))

    def search(self, sites: np.ndarray, **keep: Any) -> Searching:
        """A finished search from all these sites at once."""
        search = self.arcs.search(**keep)
        search.run(self.sites[sites])
        return search

    def nearest(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's nearest site among these (-1 for none, ties to the first) and its cost."""
        # A solve asks about today's sites and about its plan several times each.
        key, known = np.asarray(sites, np.int64).tobytes(), self._known
        found = known.get(key) or self._nearest(sites)
        for old in list(known)[:-1] if key not in known else ():
            known.pop(old, None)
        known[key] = found
        return found[0].copy(), found[1].copy()

    @cached_property
    def _known(self) -> dict[bytes, tuple[np.ndarray, np.ndarray]]:
        return {}

    def _nearest(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        search = self.search(sites, seeded=True)
        costs = search.cost[self.doors.nodes] + self.doors.costs
        cost = costs.min(axis=1)
        best = (costs == cost[:, None]) & np.isfinite(costs)
        seed = np.where(best, search.seed[self.doors.nodes], len(sites)).min(axis=1)
        return np.append(sites, -1).astype(np.int64)[seed], cost
