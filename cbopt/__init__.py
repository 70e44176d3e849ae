"""Cost-balanced clustering: make the heaviest group's cost least, and prove how good that is."""

from typing import TYPE_CHECKING

from cbopt._exports import lazy
from cbopt._version import __version__
from cbopt.errors import BackendError, CboptError, InputError, ModelError, TooLargeError

if TYPE_CHECKING:
    from cbopt import experiments, formulations, plots, sampling
    from cbopt.api.assign import assign
    from cbopt.api.bicriteria import bicriteria
    from cbopt.api.cluster import cluster
    from cbopt.api.frontier import frontier
    from cbopt.api.locate import locate
    from cbopt.api.relaxations import relaxations
    from cbopt.api.verify import verify
    from cbopt.backends import available_backends
    from cbopt.estimators import CostBalancedKMeans, CostBalancedKMedians, CostBalancedKMedoids
    from cbopt.experiments import compare, summarize
    from cbopt.modeling import Model
    from cbopt.problem.costs import Distances, cost_matrix
    from cbopt.problem.network import Network
    from cbopt.problem.rules import Apart, Capacity, Connected, Moves, Pinned, Reach, Together
    from cbopt.result import Result
    from cbopt.status import Status

__all__ = [
    "Apart",
    "BackendError",
    "Capacity",
    "CboptError",
    "Connected",
    "CostBalancedKMeans",
    "CostBalancedKMedians",
    "CostBalancedKMedoids",
    "Distances",
    "InputError",
    "Model",
    "ModelError",
    "Moves",
    "Network",
    "Pinned",
    "Reach",
    "Result",
    "Status",
    "Together",
    "TooLargeError",
    "__version__",
    "assign",
    "available_backends",
    "bicriteria",
    "cluster",
    "compare",
    "cost_matrix",
    "experiments",
    "formulations",
    "frontier",
    "locate",
    "plots",
    "relaxations",
    "sampling",
    "summarize",
    "verify",
]

_ESTIMATORS = ("CostBalancedKMeans", "CostBalancedKMedians", "CostBalancedKMedoids")
_RULES = ("Apart", "Capacity", "Connected", "Moves", "Pinned", "Reach", "Together")
__getattr__ = lazy(
    __name__,
    {name: name for name in ("backends", "experiments", "formulations", "plots", "sampling")}
    | {name: f"api.{name}" for name in ("assign", "bicriteria", "cluster", "locate", "verify")}
    | dict.fromkeys(_ESTIMATORS, "estimators")
    | dict.fromkeys(_RULES, "problem.rules")
    | {
        "Distances": "problem.costs",
        "Model": "modeling",
        "Network": "problem.network",
        "Result": "result",
        "Status": "status",
        "available_backends": "backends",
        "compare": "experiments",
        "cost_matrix": "problem.costs",
        "frontier": "api.frontier",
        "relaxations": "api.relaxations",
        "summarize": "experiments",
    },
)


def __dir__() -> list[str]:
    return list(__all__)
