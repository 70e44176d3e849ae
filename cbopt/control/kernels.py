"""How kernels are compiled, and the two things that they all share: a stop flag and randomness.

Kernels release the GIL and run on `Workers.map`'s threads. Numba's own parallel layers are not
used, because they can hang after a fork and abort when entered from two threads.
"""

import gc
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import intrinsic, register_jitable

from cbopt.arrays import Floats, Ints
from cbopt.control import kernel_cache
from cbopt.control.deadline import clock

Function = TypeVar("Function", bound=Callable[..., Any])

NO_TAG = 2**63 - 1  # above every `tagged` number

# Reordering sums lets loops vectorise. The flags that assume finite values stay off, because inf
# marks a forbidden pair.
_FAST_MATH = {"reassoc", "contract", "nsz"}
_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function, **options: Any) -> Function:
    """Compile `function` on first use, and cache it on disk if anywhere is writable."""
    options |= {"nogil": True, **_OPTIONS}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))
    kernel_cache.guard_cache(compiled)
    return cast(Function, compiled)


def kernel_in_place(function: Function) -> Function:
    """A kernel that makes no array. With no references to count, it compiles and runs faster."""
    return kernel(function, _nrt=False)


def kernel_helper(function: Function) -> Function:
    """For a function that only kernels call. With no entry from Python, it compiles sooner."""
    kernel_cache.helpers.add(function)
    return cast(Function, register_jitable(**_OPTIONS)(function))


@intrinsic
def _load_flag(typing_context: Any, flag: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        return builder.load_atomic(array.data, "monotonic", 1)

    return numba.uint8(flag), generate


@kernel_helper
def must_stop(flag: Ints) -> bool:
    """Read `Deadline.flag`. The load is atomic, or the compiler would lift it out of loops."""
    return _load_flag(flag) != 0


def random_state(rng: np.random.Generator) -> Ints:
    """The state for `uniform` and `below`: a 64-bit congruential generator, cheap in hot loops."""
    return rng.integers(0, 2**63, size=1, dtype=np.uint64)


@kernel_helper
def _next_32_bits(state: Ints) -> int:
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(state[0] >> np.uint64(32))  # type: ignore[return-value]


@kernel
def uniform(state: Ints) -> float:
    """A number strictly between 0 and 1."""
    return (_next_32_bits(state) + 0.5) / 4294967296.0


@kernel_helper
def below(state: Ints, limit: int) -> int:
    """A whole number from 0 to limit - 1."""
    return (_next_32_bits(state) * limit) >> 32


@kernel_helper
def raised(value: float, doublings: int) -> float:
    """value ** (2 ** doublings), by squaring."""
    for _ in range(doublings):
        value *= value
    return value


@kernel_helper
def heaviest(loads: Floats) -> float:
    most = 0.0
    for load in loads:
        most = max(most, load)
    return most


@kernel
def tag_mask(count: int) -> int:
    """The low bits that `tagged` needs for indices below `count`."""
    mask = 1
    while mask < count:
        mask = 2 * mask + 1
    return mask


@kernel_helper
def tagged(value: float, index: int, mask: int) -> int:
    """A non-negative number with an index in its last bits, as an integer that sorts as it does.

    The minimum of these is an argmin without a branch, which the compiler can vectorise.
    """
    return (np.float64(value).view(np.int64) & ~mask) | index  # type: ignore[return-value]


class _CompileWatcher(event.Listener):
    """Stops the solving clock while one of our kernels compiles, and says why nothing happens.

    The garbage collector rests meanwhile, which saves an eighth of the time.
    """

    announced = False
    was_collecting = False

    def on_start(self, compilation: Any) -> None:
        if self._is_ours(compilation):
            if not clock.is_paused:
                self.was_collecting = gc.isenabled()
                gc.disable()
            clock.pause()
            if not self.announced:
                self.announced = True
                logging.getLogger("cbopt").warning(
                    "cbopt is compiling its kernels for this machine; later runs reuse them."
                )

    def on_end(self, compilation: Any) -> None:
        if self._is_ours(compilation):
            clock.resume()
            if self.was_collecting and not clock.is_paused:
                gc.enable()

    @staticmethod
    def _is_ours(compilation: Any) -> bool:
        return str(compilation.data["dispatcher"].py_func.__module__).startswith("cbopt.")


event.register("numba:compile", _CompileWatcher())
