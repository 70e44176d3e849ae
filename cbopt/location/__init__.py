"""Centres are chosen among sites: minimum-load facility location."""

from cbopt.location.api import locate

__all__ = ["locate"]
