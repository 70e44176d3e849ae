"""One matrix form, one adapter per solver, and one guarded way from the first to the second."""

from cbopt.backends.base import Answer, Backend, Claim, Settings
from cbopt.backends.form import MatrixForm
from cbopt.backends.registry import available_backends, register_backend

__all__ = [
    "Answer",
    "Backend",
    "Claim",
    "MatrixForm",
    "Settings",
    "available_backends",
    "register_backend",
]
