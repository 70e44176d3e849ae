"""Pictures of results. Each function returns a Matplotlib figure, and none touches pyplot."""

from cbopt.plots.results import clusters, history, schedule
from cbopt.plots.studies import performance_profile

__all__ = ["clusters", "history", "performance_profile", "schedule"]
