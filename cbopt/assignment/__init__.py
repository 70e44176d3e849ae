"""Centres are given: scheduling on unrelated machines, R||Cmax."""

from cbopt._exports import lazy

__all__ = ["assign"]  # released under this path too
__getattr__ = lazy(__name__, {name: f"api.{name}" for name in __all__})
