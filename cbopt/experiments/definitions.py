"""Digests of a user's function and of all that it reads, so that an edited one is run again."""

import dis
import inspect
import sys
from collections.abc import Callable, Iterator
from functools import partial
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from cbopt.experiments.instances import digest_of
from cbopt.problem.labels import column_labels, row_labels

_Met = list[tuple[Any, str | None]]  # objects, each with the module whose code led to it


class Definition(NamedTuple):
    """The two are equal for a function that reads nothing but plain values."""

    digest: str
    shallow_digest: str  # without the insides of objects, as the tables of release 0.1 have it


def definition_of(function: Callable[..., Any]) -> Definition:
    met: _Met = []
    parts = _parts(function, getattr(function, "__module__", None), set(), met)
    shallow_digest = digest_of(parts)
    # The list grows as objects are opened. Each is opened once, however many others refer to it.
    numbers: dict[int, int] = {}
    for value, module in met:
        if id(value) in numbers:
            parts.append(f"object {numbers[id(value)]}")
        elif inside := _inside(value, module):
            numbers[id(value)] = len(numbers)
            home = value.__module__ if isinstance(value, type | FunctionType) else module
            parts += ["object", *_parts(inside, home, set(), met)]
    return Definition(digest_of(parts), shallow_digest)


def _parts(value: Any, module: str | None, seen: set[int], met: _Met) -> list[Any]:
    """Code and plain data, followed through the functions of one module. Comments do not count.

    Whatever may hold more than is returned here is added to `met`.
    """
    if value is None or isinstance(value, Number | str | bytes):
        return [repr(value)]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if type(value) not in (list, tuple, dict, CodeType, partial):
        met.append((value, module))
    if _is_array(value):
        array = np.asarray(value)
        return [str(array.tolist()) if array.dtype == object else array]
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
        inner = _made_of(value)
    elif callable(value) and type(value).__module__ == module:
        inner = (type(value).__call__, getattr(value, "__dict__", None))
    else:
        return [getattr(value, "__qualname__", type(value).__qualname__)]
    if id(value) in seen:  # it holds itself, or calls itself
        return []
    return [part for each in inner for part in _parts(each, module, seen | {id(value)}, met)]


def _inside(value: Any, module: str | None) -> Any:
    """What `_parts` leaves out of an object. The code of installed packages stays closed."""
    if isinstance(value, ModuleType):
        return None  # only the attributes that a function names count
    if _is_array(value):
        return [list(it) for it in (row_labels(value), column_labels(value)) if it is not None]
    if inspect.ismethod(value):
        return [value.__self__] if _is_users(value.__module__, module) else None
    if isinstance(value, type):
        if not _is_users(value.__module__, module):
            return None
        return [[it for it in vars(value).items() if not _is_bookkeeping(*it)], value.__bases__]
    if isinstance(value, FunctionType) and _is_users(value.__module__, module):
        unread = [] if value.__module__ == module else [_made_of(value)]
        return [*unread, *vars(value).items(), *_module_attributes(value)]
    if isinstance(value, property):
        return [value.fget]
    if hasattr(value, "__qualname__"):  # a library's function, perhaps wrapped round the user's
        wrapped = getattr(value, "__wrapped__", None)
        return [wrapped] if _is_users(getattr(wrapped, "__module__", None), module) else None
    try:  # An object tells pickle its whole state, be that in attributes, in slots or in C.
        state = value.__reduce_ex__(4)
    except Exception:
        return getattr(value, "__dict__", None)
    return [list(each) if isinstance(each, Iterator) else each for each in state]


def _is_bookkeeping(name: str, value: Any) -> bool:
    """Python's own records in a class. They hold line numbers, and grow when the class is used."""
    return name.startswith("__annotate") or (name.startswith("__") and not callable(value))


def _is_array(value: Any) -> bool:
    return hasattr(value, "__array__") and not isinstance(value, type)


def _is_users(name: str | None, module: str | None) -> bool:
    """Whether the module `name` is that of the function, or another that is not installed."""
    if name is None or name == module:
        return name is not None
    file = getattr(sys.modules.get(name), "__file__", None)
    if not file or name.partition(".")[0] in {*sys.stdlib_module_names, "cbopt"}:
        return False
    return not {"site-packages", "dist-packages"} & set(Path(file).parts)


def _made_of(function: FunctionType) -> tuple[Any, ...]:
    read = [function.__globals__.get(name) for name in _names_in(function.__code__, "LOAD_GLOBAL")]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return function.__code__, function.__defaults__, function.__kwdefaults__, enclosed, read


def _module_attributes(function: FunctionType) -> list[Any]:
    """Such as `settings.LIMIT`, where settings is a module of the user's."""
    names = _names_in(function.__code__, "LOAD_ATTR", "LOAD_METHOD")
    *_, enclosed, read = _made_of(function)
    values, opened = [*enclosed, *read], set()
    for value in values:  # it grows, since a module may hold another
        is_new_module = isinstance(value, ModuleType) and value not in opened
        if is_new_module and _is_users(value.__name__, function.__module__):
            opened.add(value)
            values += [vars(value)[name] for name in names if name in vars(value)]
    return values[len(enclosed) + len(read) :]


def _names_in(code: CodeType, *operations: str) -> list[str]:
    nested = [each for each in code.co_consts if isinstance(each, CodeType)]
    names = [it.argval for it in dis.get_instructions(code) if it.opname in operations]
    return [*names, *(name for each in nested for name in _names_in(each, *operations))]
