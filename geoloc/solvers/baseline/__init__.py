"""Today under the plan's capacities: the existing sites alone, serving as much as fits.

Split rows make a transportation problem, which is solved exactly. Whole rows make a generalised
assignment problem: that solution is rounded site by site, and then improved. Work is counted, not
timed, so that today is the same in every run.
"""

from geoloc.solvers.baseline.today import fullest, today_of

__all__ = ["fullest", "today_of"]
