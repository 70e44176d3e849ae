"""The user's own builders and functions: finding them, knowing them again, and calling them."""

import dis
import inspect
import runpy
import sys
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from numbers import Number
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle
import numpy as np

from cbopt.errors import InputError
from cbopt.experiments.instances import described, digest_of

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


def definition_of(function: Function) -> str:
    """A digest of its code and of what that reads, so that an edited function is run again."""
    try:
        cloudpickle.dumps(function)
    except Exception as error:
        raise InputError(
            f"{name_of(function)} cannot be sent to another process: {described(error)}."
        ) from None
    return digest_of(_parts(function, getattr(function, "__module__", None), set()))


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


def _parts(value: Any, module: str | None, seen: set[int]) -> list[Any]:
    """Code and plain data, followed through the functions of one module. Comments do not count."""
    if value is None or isinstance(value, Number | str | bytes):
        return [repr(value)]
    if hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        return [str(array.tolist()) if array.dtype == object else array]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    inner: Any
    if isinstance(value, list | tuple):
        inner = value
    elif isinstance(value, dict):
        inner = value.items()
    elif isinstance(value, CodeType):
        inner = (value.co_code, value.co_names, value.co_consts)
    elif isinstance(value, partial):
        inner, module = (value.func, value.args, value.keywords), value.func.__module__
    elif inspect.ismethod(value):
        inner = (value.__func__, getattr(value.__self__, "__dict__", None))
    elif inspect.isfunction(value) and value.__module__ == module:
        read = [value.__globals__.get(name) for name in _names_in(value.__code__)]
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        inner = (value.__code__, value.__defaults__, value.__kwdefaults__, enclosed, read)
    elif callable(value) and type(value).__module__ == module:
        inner = (type(value).__call__, getattr(value, "__dict__", None))
    else:
        return [getattr(value, "__qualname__", type(value).__qualname__)]
    if id(value) in seen:  # it holds itself, or calls itself
        return []
    return [part for each in inner for part in _parts(each, module, seen | {id(value)})]


def _names_in(code: CodeType) -> list[str]:
    nested = [each for each in code.co_consts if isinstance(each, CodeType)]
    names = [it.argval for it in dis.get_instructions(code) if it.opname == "LOAD_GLOBAL"]
    return [*names, *(name for each in nested for name in _names_in(each))]
