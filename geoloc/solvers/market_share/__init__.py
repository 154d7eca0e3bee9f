"""The largest market share under Huff's model, with any rules on sites."""

from geoloc.solvers.market_share.solve import solve_market_share

__all__ = ["solve_market_share"]
