"""Centres are free: cost-balanced k-means, k-median and every power between and beyond."""

from cbopt._exports import lazy

__all__ = ["bicriteria", "cluster"]  # released under this path too
__getattr__ = lazy(__name__, {name: f"api.{name}" for name in __all__})
