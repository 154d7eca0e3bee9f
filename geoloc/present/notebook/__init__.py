"""What a notebook shows: still maps and charts, maps to explore, rich displays and a widget."""

from geoloc.present.notebook.charts import plot_convergence, plot_front, plot_sweep
from geoloc.present.notebook.displays import explore_plan, explore_surface, plan_html, surface_html
from geoloc.present.notebook.plots import plot_plan, plot_surface, plot_travel_time
from geoloc.present.notebook.widget import rltp_widget

__all__ = [
    "explore_plan",
    "explore_surface",
    "plan_html",
    "plot_convergence",
    "plot_front",
    "plot_plan",
    "plot_surface",
    "plot_sweep",
    "plot_travel_time",
    "rltp_widget",
    "surface_html",
]
