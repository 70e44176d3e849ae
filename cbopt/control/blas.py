"""Keeping NumPy's linear algebra on the thread that calls it.

On small matrices its own threads gain nothing. Beside other busy threads they spin for one
another, which has made a bound twenty times slower, and their number changes the rounding.
"""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module

# OpenBLAS as NumPy's wheels and as distributions name it. Any other library is left as it is.
_NAMES = (
    "scipy_openblas_{}_num_threads64_",
    "scipy_openblas_{}_num_threads",
    "openblas_{}_num_threads",
)

_lock = threading.Lock()
_saved: list[int] = []  # a count for each caller inside; only the first is the original


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting belongs to the whole process, so the last caller to leave restores it."""
    get_count, set_count = _controls()
    with _lock:
        _saved.append(get_count())
        set_count(1)
    try:
        yield
    finally:
        with _lock:
            set_count(_saved.pop())


@cache
def _controls() -> tuple[Callable[[], int], Callable[[int], object]]:
    for name in _NAMES:
        with suppress(ImportError, OSError, AttributeError):
            # A symbol is also looked up in the libraries that this one links to.
            library = ctypes.CDLL(import_module("numpy.linalg._umath_linalg").__file__)
            return getattr(library, name.format("get")), getattr(library, name.format("set"))
    return lambda: 1, lambda count: None
