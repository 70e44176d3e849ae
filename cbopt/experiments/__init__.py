"""Solver experiments: many runs, each in a process of its own, in one table."""

from cbopt.experiments.api import compare

__all__ = ["compare"]
