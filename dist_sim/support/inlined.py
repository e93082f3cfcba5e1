"""Compile a kernel that is only ever merged into others, without making machine code of it.

Numba optimises every kernel and generates its machine code, and then does both again inside each
caller, and each caller's caller. Here that work is left to the outermost kernel.
"""

from contextlib import suppress
from typing import Any

from dist_sim.support.private import private

_Library: Any = private("numba.core.codegen:JITCodeLibrary") or object
_Compiler: Any = private("numba.core.compiler:Compiler") or object
_NEEDED = "_finalized", "_final_module", "_get_module_for_linking", "_finalize_specific"


class _ForLinking(_Library):
    def _optimize_final_module(self) -> None:
        """Left to the caller."""

    def _finalize_specific(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # sets a copy aside for the callers
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM emits no code for these
        super()._finalize_specific()


class _InlinedCompiler(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        with suppress(AttributeError, TypeError):  # numba then makes its usual library
            place = self.state.targetctx.codegen(), function.__qualname__
            usual, library = _Library(*place), _ForLinking(*place)
            if all(hasattr(usual, name) for name in _NEEDED):
                library.enable_object_caching()
                self.state.library = library
        return super().compile_extra(function)


INLINED = {} if _Compiler is object else {"pipeline_class": _InlinedCompiler}  # for numba.njit
