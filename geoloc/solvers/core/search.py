"""What a bound on a `Model` asks of the side that makes plans."""

from typing import NamedTuple

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.core.incumbent import Incumbent, P, Slack
from geoloc.solvers.core.model import Model


class Multipliers(NamedTuple):
    """Those of the rows and then of the side constraints, and the price of each site's load.

    An ascent that has run also hands on its mean subgradient, its sites' shares and its step size.
    """

    values: np.ndarray
    price: np.ndarray
    direction: np.ndarray = np.zeros(0)
    share: np.ndarray = np.zeros(0)
    step_size: float = 0.0


class Search(Incumbent[P]):
    """An incumbent that can make plans of what the relaxation suggests."""

    count: int = 0  # of the sites in a good plan, if one is known

    def __init__(self, model: Model, slack: Slack, deadline: Deadline, cutoff: float) -> None:
        super().__init__(slack, deadline, step=model.step, ceiling=min(model.beyond, cutoff))
        self.model = model

    def first_multipliers(self) -> Multipliers:
        raise NotImplementedError

    def suggest(self, sites: np.ndarray, price: np.ndarray, *, thorough: bool) -> None:
        """Make what can be made of these sites, which may break a side constraint."""
        raise NotImplementedError

    def search(self, effort: int, deadline: Deadline) -> None:
        """Look for a better plan."""
        raise NotImplementedError

    def offer_plan(self, sites: np.ndarray, site: np.ndarray) -> None:
        """Judge these sites with this site for each row."""
        raise NotImplementedError

    def allocate(self, sites: np.ndarray) -> float:
        """Find the best plan on exactly these sites, and return a bound on any that is better."""
        raise NotImplementedError
