"""How work is run: deadlines, Ctrl-C, threads, progress, child processes, kernels, safe writes."""

from cbopt.control.progress import Progress, ProgressOption
from cbopt.control.run import Run

__all__ = ["Progress", "ProgressOption", "Run"]  # pickled results look for Progress here
