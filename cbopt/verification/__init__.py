"""Rechecking results with NumPy alone. Nothing here shares a formula with a search."""

from cbopt._exports import lazy

__all__ = ["verify"]  # released under this path too
__getattr__ = lazy(__name__, {name: f"api.{name}" for name in __all__})
