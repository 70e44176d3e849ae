"""Cost-balanced clustering: make the heaviest group's cost least, and prove how good that is."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cbopt._version import __version__
from cbopt.errors import BackendError, CboptError, InputError, ModelError, TooLargeError

if TYPE_CHECKING:
    from cbopt import formulations, plots, sampling
    from cbopt.assignment import assign
    from cbopt.backends import available_backends
    from cbopt.clustering import bicriteria, cluster
    from cbopt.costs import cost_matrix
    from cbopt.estimators import CostBalancedKMeans, CostBalancedKMedians, CostBalancedKMedoids
    from cbopt.experiments import compare
    from cbopt.location import locate
    from cbopt.modeling import Model
    from cbopt.result import Result
    from cbopt.status import Status
    from cbopt.verification import verify

__all__ = [
    "BackendError",
    "CboptError",
    "CostBalancedKMeans",
    "CostBalancedKMedians",
    "CostBalancedKMedoids",
    "InputError",
    "Model",
    "ModelError",
    "Result",
    "Status",
    "TooLargeError",
    "__version__",
    "assign",
    "available_backends",
    "bicriteria",
    "cluster",
    "compare",
    "cost_matrix",
    "formulations",
    "locate",
    "plots",
    "sampling",
    "verify",
]

# Names load on first use, so that `import cbopt` pays for no solver, compiler or plotting library.
_SUBMODULES = {"backends", "formulations", "plots", "sampling"}
_HOME_OF = {
    "CostBalancedKMeans": "estimators",
    "CostBalancedKMedians": "estimators",
    "CostBalancedKMedoids": "estimators",
    "Model": "modeling",
    "Result": "result",
    "Status": "status",
    "assign": "assignment",
    "available_backends": "backends",
    "bicriteria": "clustering",
    "cluster": "clustering",
    "compare": "experiments",
    "cost_matrix": "costs",
    "locate": "location",
    "verify": "verification",
}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"cbopt.{name}")
    if name in _HOME_OF:
        return getattr(import_module(f"cbopt.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module 'cbopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
