"""Pictures of results. `page` is for a browser; the rest are Matplotlib figures, without pyplot."""

from cbopt.plots.results import clusters, history, schedule
from cbopt.plots.studies import performance_profile
from cbopt.plots.web import page

__all__ = ["clusters", "history", "page", "performance_profile", "schedule"]
