"""Solver experiments: many runs in one table, and the summary that a paper prints."""

from cbopt.experiments.api import compare
from cbopt.experiments.reports import report
from cbopt.experiments.summary import summarize

__all__ = ["compare", "report", "summarize"]
