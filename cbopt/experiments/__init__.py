"""Solver experiments: many runs in one table, and the summary that a paper prints."""

from cbopt.experiments.api import compare, read_experiment
from cbopt.experiments.reports import report
from cbopt.experiments.summary import summarize

__all__ = ["compare", "read_experiment", "report", "summarize"]
