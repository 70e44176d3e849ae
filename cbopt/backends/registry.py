"""Backends by name. Adapters import their solver only when they solve."""

from cbopt.backends.base import Backend
from cbopt.backends.cpsat import CpSat
from cbopt.backends.exact_adapter import Exact
from cbopt.backends.highs import Highs
from cbopt.backends.ortools_linear import Glop, Scip
from cbopt.backends.pulp_solvers import Cbc, PulpSolver, pulp_solver_names
from cbopt.errors import BackendError, InputError

_backends: dict[str, Backend] = {
    each.name: each for each in (Highs(), CpSat(), Scip(), Glop(), Cbc(), Exact())
}


def register_backend(backend: Backend, *, replace: bool = False) -> None:
    """Make `backend` usable by its name wherever a backend is chosen."""
    if not isinstance(backend, Backend) or not getattr(backend, "name", ""):
        raise InputError("A backend must be an instance of a Backend subclass that has a name.")
    if backend.name in _backends and not replace:
        raise InputError(f"A backend named {backend.name!r} exists; pass replace=True to swap it.")
    _backends[backend.name] = backend


def available_backends() -> list[str]:
    """The registered backends that can run here. `cbopt backends` also lists `pulp:NAME` ones."""
    return [name for name, backend in _backends.items() if backend.is_available()]


def every_backend() -> list[Backend]:
    """The registered backends, installed or not, and the solvers that PuLP finds."""
    found = [PulpSolver(name) for name in pulp_solver_names() if name != "CPSAT"]
    return [*_backends.values(), *found]


def find_backend(name: str) -> Backend:
    if (
        name == "pulp:CPSAT"
    ):  # PuLP's own adapter truncates coefficients, and so solves another model
        backend = _backends["cpsat"]
    elif isinstance(name, str) and name.startswith("pulp:"):
        backend = PulpSolver(name.removeprefix("pulp:"))
    elif isinstance(name, str) and name in _backends:
        backend = _backends[name]
    else:
        raise InputError(f"Unknown backend {name!r}; choose {', '.join(_backends)} or pulp:NAME.")
    if not backend.is_available():
        raise BackendError(f"The {name} backend is not available: {backend.install_hint}.")
    return backend
