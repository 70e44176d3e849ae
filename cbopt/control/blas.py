"""Keeping NumPy's linear algebra on the thread that calls it.

On small matrices its own threads gain nothing. Beside other busy threads they spin for one
another, which has made a bound twenty times slower, and their number changes the rounding.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()
_limits: list[Any] = []  # one for each caller inside; only the first knows the original setting


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting belongs to the whole process, so the last caller to leave restores it."""
    from threadpoolctl import threadpool_limits

    with _lock:
        _limits.append(threadpool_limits(1, "blas"))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().restore_original_limits()
