"""The user's own builders and functions: finding them and calling them."""

import inspect
import runpy
import sys
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import cloudpickle

from cbopt.errors import InputError
from cbopt.experiments.instances import described

Function = Callable[..., Any]

_ASSUMED = {"p": 2, "metric": "euclidean"}  # what a function that does not ask for them solves


def imported(reference: str) -> Function:
    """From "file.py:name" or "package.module:name"."""
    place, _, name = reference.rpartition(":")
    try:
        if place.endswith(".py"):
            if (folder := str(Path(place).resolve().parent)) not in sys.path:
                sys.path.append(folder)  # for the modules beside it, here and in each run
            names = runpy.run_path(place)
        else:
            names = vars(import_module(place))
    except Exception as error:
        raise InputError(f"Cannot load {reference}: {described(error)}") from None
    if not callable(function := names.get(name)):
        raise InputError(f"{place} has no function {name!r}.")
    return function


def name_of(function: Function) -> str:
    if isinstance(function, partial):
        settings = ", ".join(f"{name}={value!r:.20}" for name, value in function.keywords.items())
        return f"{name_of(function.func)}({settings})"
    return str(getattr(function, "__name__", type(function).__name__))


def check_sendable(function: Function) -> None:
    try:
        cloudpickle.dumps(function)
    except Exception as error:
        raise InputError(
            f"{name_of(function)} cannot be sent to another process: {described(error)}."
        ) from None


def takes(function: Function, name: str) -> bool:
    parameters = inspect.signature(function).parameters
    return name in parameters or any(it.kind is it.VAR_KEYWORD for it in parameters.values())


def call(
    function: Function, data: Any, posed: Mapping[str, Any], settings: Mapping[str, Any]
) -> Any:
    """Of the `settings` it gets those that it names. It must take all that poses the problem."""
    posed, leading = dict(posed), [data]
    positional = [
        each
        for each in inspect.signature(function).parameters.values()
        if each.kind <= each.POSITIONAL_OR_KEYWORD and each.default is each.empty
    ]
    if "k" in posed and positional[1:] and positional[1].name not in {*posed, *settings} - {"k"}:
        leading.append(posed.pop("k"))
    for name, value in posed.items():
        is_assumed = name in _ASSUMED and value == _ASSUMED[name]
        if not (takes(function, name) or is_assumed or name == "k"):
            raise InputError(f"{name_of(function)} has no argument {name}, which the instance has.")
    bound = function.keywords if isinstance(function, partial) else {}
    offered = {name: it for name, it in (posed | dict(settings)).items() if name not in bound}
    return function(*leading, **{name: it for name, it in offered.items() if takes(function, name)})
