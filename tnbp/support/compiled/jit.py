"""How hot loops are compiled."""

from collections.abc import Callable
from typing import Any, NoReturn, TypeVar, cast, overload

import numba
from numba.core import config, types

from contraction_orders.compiled.cache import keep_on_disk
from tnbp.support.compiled.pipeline import KernelCompiler, StepCompiler
from tnbp.support.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, allocates: bool = True, **options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, allocates: bool = True, **options: Any) -> Any:
    """Compile on first call, cache on disk and release the GIL; ``options`` go to ``numba.njit``.

    Kernels check no bounds, and divide as numpy does. With ``allocates=False`` a kernel may make
    and return no array, and is spared counting references to the ones that it is given.
    """
    settings = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    if not allocates:
        settings["_nrt"] = False

    def compile_lazily(function: Function) -> Function:
        if config.DISABLE_JIT:
            return cast(Function, _refuse_to_interpret)
        dispatcher = numba.njit(pipeline_class=KernelCompiler, **settings)(function)
        keep_on_disk(dispatcher, kernel)
        return cast(Function, dispatcher)

    return compile_lazily if function is None else compile_lazily(function)


def _refuse_to_interpret(*_arguments: Any, **_keywords: Any) -> NoReturn:
    """Kernels use the processor's instructions and its wrapping integers, which Python lacks."""
    raise InputError("tnbp's kernels run only when compiled: unset NUMBA_DISABLE_JIT")


def _widen_integers(dispatcher: Any) -> None:
    """Otherwise each width of integer, and each literal, compiles the function again."""
    specialise = dispatcher.get_call_template

    def specialise_widened(arguments: Any, keywords: Any) -> Any:
        widened = (types.int64 if isinstance(kind, types.Integer) else kind for kind in arguments)
        return specialise(tuple(widened), keywords)

    dispatcher.get_call_template = specialise_widened


@overload
def kernel_step(function: Function, /) -> Function: ...
@overload
def kernel_step(*, inline: bool) -> Callable[[Function], Function]: ...
def kernel_step(function: Any = None, /, *, inline: bool = True) -> Any:
    """Compile a function that only kernels call. It allocates nothing and counts no references.

    A step is inlined into its callers. With ``inline=False`` LLVM decides, which suits large
    steps, and every integer argument becomes an int64.
    """

    def compile_lazily(function: Function) -> Function:
        if config.DISABLE_JIT:
            return cast(Function, _refuse_to_interpret)
        options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
        dispatcher = numba.njit(
            error_model="numpy", forceinline=inline, pipeline_class=StepCompiler, **options
        )(function)
        if not inline:
            _widen_integers(dispatcher)
        return cast(Function, dispatcher)

    return compile_lazily if function is None else compile_lazily(function)


def compile_for(function: Any, *arguments: Any) -> None:
    """Compile a kernel for the types of some arguments, and do not run it."""
    if config.DISABLE_JIT:
        _refuse_to_interpret()
    function.compile(tuple(map(numba.typeof, arguments)))
