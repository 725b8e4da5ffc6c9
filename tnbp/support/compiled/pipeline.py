"""numba's compiler, less the work that kernels made of many steps do not need."""

import gc
from typing import Any

import llvmlite.binding
from numba.core.compiler import Compiler, Flags


class _InheritedFlags(Flags):
    """numba compiles `min`, `len` and the like again for each caller with other flags, and compares
    all flags at each use. These count as equal if the ones that a callee inherits are.
    """

    __slots__ = ()

    def _inherited(self) -> tuple[Any, ...]:
        return self.nrt, self.forceinline, self.error_model, frozenset(self.fastmath.flags)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _InheritedFlags) and self._inherited() == other._inherited()

    def __hash__(self) -> int:
        return hash(self._inherited())


class KernelCompiler(Compiler):
    """The compiler of a function that Python calls."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.flags = _InheritedFlags(self.state.flags)

    def compile_extra(self, function: Any) -> Any:
        # Compiling makes millions of objects that stay alive, which the collector scans in vain.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class StepCompiler(KernelCompiler):
    """numba optimises and assembles every function with all that it calls, so a deep kernel pays
    for its innermost steps once a level. A step only runs inside a kernel, which does both anyway.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        library = self.state.targetctx.codegen().create_library("step")
        library._optimize_functions = lambda module: _tidy(library, module)
        library._optimize_final_module = lambda: _defer_to_caller(library)
        self.state.library = library


def _tidy(library: Any, module: Any) -> None:
    """Only shrink the code, which is copied into every caller."""
    codegen = library._codegen
    module.data_layout = codegen._data_layout
    passes = llvmlite.binding.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, codegen._pass_builder())


def _defer_to_caller(library: Any) -> None:
    """Hand the code to callers unoptimised, and generate no machine code for it here."""
    library._shared_module = library._final_module.clone()
    for function in library._shared_module.functions:
        if not function.is_declaration and function.linkage.name == "external":
            function.linkage = "linkonce_odr"
    for function in library._final_module.functions:
        if not function.is_declaration:
            function.linkage = "available_externally"
