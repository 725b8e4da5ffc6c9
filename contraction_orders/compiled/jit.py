"""The compiler's settings."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from contraction_orders.compiled.cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call and release the GIL. A kernel may not allocate."""
    compiler = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
    compiled = compiler(function)
    keep_on_disk(compiled)
    return cast(Function, compiled)
