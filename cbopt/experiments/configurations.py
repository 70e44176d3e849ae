"""A solver with its settings, under a name."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from cbopt.backends.base import Backend
from cbopt.backends.registry import find_backend
from cbopt.errors import InputError
from cbopt.io.problem_files import checked_keys
from cbopt.problem.validation import as_count, as_real
from cbopt.result import plain

_KEYS = ("backend", "options", "gap", "threads", "time_limit")


@dataclass(frozen=True, eq=False)
class Configuration:
    name: str
    backend: Backend
    time_limit: float
    threads: int
    gap: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    backend_label: str | None = None  # in the table, for a method that uses no backend

    @property
    def tuning(self) -> dict[str, Any]:
        """The settings that only the solve of a model takes, where they are set."""
        stated = {"gap": self.gap, "options": self.options or None}
        return {name: value for name, value in stated.items() if value is not None}

    @property
    def options_text(self) -> str:
        text = json.dumps(plain(self.options), sort_keys=True, ensure_ascii=False)
        return text if self.options else ""


def configured(
    stated: Any, backends: list[str] | None, time_limit: Any, threads: Any
) -> list[Configuration]:
    """One that names no backend runs on each of `backends`. If none does, those run as they are."""
    if not isinstance(stated := {} if stated is None else stated, Mapping):
        raise InputError("configurations must map names to settings, such as {'a': {'gap': 0.1}}.")
    limits = (as_real(time_limit, "time_limit", strict=True), as_count(threads, "threads"))

    def on(backend: str) -> Configuration:
        return Configuration((found := find_backend(backend)).name, found, *limits)

    chosen, shared = [], ["highs"] if backends is None else backends
    for name, settings in stated.items():
        checked_keys(settings, _KEYS, f"The configuration {name!r}")
        own = [settings["backend"]] if "backend" in settings else shared
        chosen += [_adjusted(on(backend), str(name), settings) for backend in own]
    if not stated or (backends and all("backend" in each for each in stated.values())):
        chosen = [*map(on, shared), *chosen]
    if not chosen:
        raise InputError("There are no backends to compare.")
    return chosen


def _adjusted(plain_one: Configuration, name: str, settings: dict[str, Any]) -> Configuration:
    if not name.strip():
        raise InputError("A configuration needs a name.")
    options, gap = settings.get("options") or {}, settings.get("gap")
    if not isinstance(options, Mapping):
        raise InputError(f"The options of {name!r} must map the solver's names to values.")
    time_limit = settings.get("time_limit", plain_one.time_limit)
    return replace(
        plain_one,
        name=name,
        time_limit=as_real(time_limit, f"The time_limit of {name!r}", strict=True),
        threads=as_count(settings.get("threads", plain_one.threads), f"The threads of {name!r}"),
        gap=None if gap is None else as_real(gap, f"The gap of {name!r}"),
        options=dict(options),
    )
