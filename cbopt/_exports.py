"""Names that load on first use, so that importing a package pays for no solver or compiler."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A module's `__getattr__`, which fetches each name from its home module within cbopt."""

    def fetch(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        home = import_module(f"cbopt.{homes[name]}")
        return home if homes[name] == name else getattr(home, name)

    return fetch
