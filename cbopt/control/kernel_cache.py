"""What Numba's cache on disk needs so that it never serves a stale kernel, and never fails a run.

Numba checks only a kernel's own file. But its machine code also holds the kernels that it calls,
the values of the constants that it reads, and the order of its named tuples' fields.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

helpers: set[Callable[..., Any]] = set()  # plain functions that are compiled into their callers
_COMPILER_OPTIONS = Path(__file__).with_name("kernels.py")


def guard_cache(compiled: Any) -> None:
    """These are private parts of Numba. If they move, it caches as usual and our tests fail."""
    with suppress(AttributeError):
        store, files = compiled._cache, compiled._cache._cache_file
        files._load_index = partial(_index_or_none, files._load_index)
        files.save = partial(_save_if_possible, files.save, Path(files._index_path))
        store._index_key = partial(_stamped_key, store._index_key, files, compiled.py_func)


@cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _index_or_none(load: Callable[[], dict[Any, Any]]) -> dict[Any, Any]:
    """Numba unpickles an index before it checks the stamp, and an old one names old classes."""
    try:
        return load()
    except (AttributeError, ImportError, EOFError, pickle.UnpicklingError):
        return {}


def _save_if_possible(save: Callable[[Any, Any], None], index: Path, key: Any, code: Any) -> None:
    try:
        save(key, code)
    except OSError:
        # The disk is full. The index is written first, and may now point to an older file of code.
        with suppress(OSError):
            index.unlink()


def _stamped_key(
    key_of: Callable[..., Any], files: Any, function: FunctionType, signature: Any, target: Any
) -> Any:
    """It is made at a kernel's first call, when all that the kernel names has been defined. The
    cache is stamped then too, with every source file that the kernel is compiled from."""
    facts, functions = list(_field_names(signature)), [function]
    for each in functions:  # the list grows by the kernels that they call
        constants, called = _read_by(each)
        facts += constants
        functions += [it for it in called if it not in functions]
    sources = [str(_COMPILER_OPTIONS), *(each.__code__.co_filename for each in functions)]
    files._source_stamp = list(map(_digest, dict.fromkeys(sources)))
    return key_of(signature, target), hashlib.sha256(repr(facts).encode()).hexdigest()


def _field_names(kinds: Any) -> Iterator[Any]:
    for kind in kinds:
        yield getattr(kind, "fields", None)
        yield from _field_names(getattr(kind, "types", ()))


@cache
def _read_by(function: FunctionType) -> tuple[list[Any], list[FunctionType]]:
    """The constants that one function names, and the kernels that it calls."""
    names, spaces = _names_in(function.__code__), [function.__globals__]
    values = list(function.__defaults__ or ())
    for space in spaces:  # the list grows by modules, as in `tuning.STEPS`
        found = [space[name] for name in names if name in space]
        modules = [vars(it) for it in found if isinstance(it, ModuleType)]
        spaces += [it for it in modules if not any(it is seen for seen in spaces)]
        values += found
    called = [it for it in values if isinstance(it, FunctionType) and it in helpers]
    called += [it.py_func for it in values if is_jitted(it)]
    return [fact for value in values if (fact := _frozen(value)) is not None], called


def _frozen(value: Any) -> Any:
    """What compiling would fix of a value, in a form whose text is the same in every process."""
    if isinstance(value, int | float | complex | str | bytes | np.generic | Enum):
        return value
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return _frozen(type(value)), list(map(_frozen, value))
    if isinstance(value, type) and issubclass(value, Enum):
        return list(value)
    if isinstance(value, type) and issubclass(value, np.generic):
        return value.__name__
    if isinstance(value, type) and (fields := getattr(value, "_fields", None)):
        return fields, _frozen(value.__new__.__defaults__)
    return None


def _names_in(code: CodeType) -> list[str]:
    nested = [each for each in code.co_consts if isinstance(each, CodeType)]
    return [*code.co_names, *(name for each in nested for name in _names_in(each))]
