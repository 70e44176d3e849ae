"""Centres are chosen among sites: minimum-load facility location."""

from cbopt._exports import lazy

__all__ = ["locate"]  # released under this path too
__getattr__ = lazy(__name__, {name: f"api.{name}" for name in __all__})
