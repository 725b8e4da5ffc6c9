"""How hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import types
from numba.core.compiler import Compiler

from contraction_orders.compiled.cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile on first call, cache on disk and release the GIL; ``options`` go to ``numba.njit``.

    Kernels check no bounds, and divide as numpy does.
    """
    settings = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}

    def compile_lazily(function: Function) -> Function:
        dispatcher = numba.njit(**settings)(function)
        keep_on_disk(dispatcher, kernel)
        return cast(Function, dispatcher)

    return compile_lazily if function is None else compile_lazily(function)


def _defer_to_caller(library: Any) -> None:
    """Hand the code to callers unoptimised, and generate no machine code for it here."""
    library._shared_module = library._final_module.clone()
    for function in library._shared_module.functions:
        if not function.is_declaration and function.linkage.name == "external":
            function.linkage = "linkonce_odr"
    for function in library._final_module.functions:
        if not function.is_declaration:
            function.linkage = "available_externally"


class _StepCompiler(Compiler):
    """numba optimises and assembles every function with all that it calls, so a deep kernel pays
    for its innermost steps once a level. A step only runs inside a kernel, which does both anyway.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        library = self.state.targetctx.codegen().create_library("step")
        # These are numba's private names. If they go, steps just compile in the ordinary way.
        if all(hasattr(library, name) for name in ("_shared_module", "_final_module")):
            library._optimize_final_module = lambda: _defer_to_caller(library)
            self.state.library = library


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
        options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
        dispatcher = numba.njit(
            error_model="numpy", forceinline=inline, pipeline_class=_StepCompiler, **options
        )(function)
        if not inline:
            _widen_integers(dispatcher)
        return cast(Function, dispatcher)

    return compile_lazily if function is None else compile_lazily(function)
