"""Road networks, and the cost of travel between demand and sites."""

from geoloc.network.network import Network
from geoloc.network.straight import straight_costs
from geoloc.network.travel_time import TravelTime

__all__ = ["Network", "TravelTime", "straight_costs"]
