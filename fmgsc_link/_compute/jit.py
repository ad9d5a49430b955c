"""The decorators that compile kernels."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba import extending, types
from numba.core import cgutils, codegen, compiler
from numba.core.registry import cpu_target

from fmgsc_link._compute.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile an entry point: cached on disk, and free of the GIL so that threads scale."""
    compiled = numba.njit(function, nogil=True, no_cfunc_wrapper=True, error_model="numpy")
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """A function that only kernels call, with positional arguments, and that allocates nothing."""
    return _linked(function)


def inline(function: Function) -> Function:
    """Like `helper`, for the few lines inside a hot loop."""
    return _linked(function, forceinline=True)


def allocating(function: Function) -> Function:
    """Like `helper`, for one that makes arrays. It pays for atomic reference counts."""
    return _linked(function, nrt=True)


class _Unfinished(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A helper's code. Each kernel that links it in optimises it and makes the machine code.

    `numba.njit` would also do both for the helper itself, and again for each helper that calls it.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _linked(function: Function, forceinline: bool = False, nrt: bool = False) -> Function:
    @cache
    def compiled(kinds: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        target = cpu_target.target_context
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.error_model = "numpy"
        flags.forceinline = forceinline
        flags.nrt = nrt
        library = _Unfinished(target.codegen(), function.__qualname__)
        return compiler.compile_extra(
            cpu_target.typing_context, target, function, kinds, None, flags, {}, library
        )

    def definition(_: Any, *kinds: Any) -> Any:
        code = compiled(tuple(map(types.unliteral, kinds)))

        def lower(context: Any, builder: Any, _: Any, packed: Any) -> Any:
            context.add_linking_libs([code.library])
            arguments = cgutils.unpack_tuple(builder, packed[0])
            return context.call_internal(builder, code.fndesc, code.signature, arguments)

        return code.signature.return_type(types.StarArgTuple(code.signature.args)), lower

    definition.__name__ = function.__name__
    return cast(Function, extending.intrinsic(definition))
