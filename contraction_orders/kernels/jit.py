"""The compiler's settings, and random numbers whose state belongs to the caller."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from contraction_orders.compiled.cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call and release the GIL. A kernel may not allocate."""
    compiler = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
    compiled = compiler(function)
    keep_on_disk(compiled)
    return cast(Function, compiled)


@kernel
def next_state(state: np.uint64) -> np.uint64:
    """Knuth's 64-bit linear congruential generator. Use only the high bits."""
    return state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)


@kernel
def uniform(state: np.ndarray) -> float:
    state[0] = next_state(state[0])
    return (state[0] >> np.uint64(11)) * 2.0**-53
