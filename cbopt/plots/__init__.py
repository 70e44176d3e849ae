"""Pictures of results. `page` is for a browser; the rest are Matplotlib figures, without pyplot."""

from cbopt.plots.results import clusters, history, schedule
from cbopt.plots.studies import gap_over_time, performance_profile, solved_over_time
from cbopt.plots.tradeoffs import frontier
from cbopt.plots.web import page

__all__ = [
    "clusters",
    "frontier",
    "gap_over_time",
    "history",
    "page",
    "performance_profile",
    "schedule",
    "solved_over_time",
]
