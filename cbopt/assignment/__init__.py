"""Centres are given: scheduling on unrelated machines, R||Cmax."""

from cbopt.assignment.api import assign

__all__ = ["assign"]
