"""The decorators that compile kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from fmgsc_link._compute.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile an entry point: cached on disk, and free of the GIL so that threads scale."""
    compiled = numba.njit(function, nogil=True, no_cfunc_wrapper=True, error_model="numpy")
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call and that allocates nothing."""
    return cast(Function, numba.njit(function, **_HELPER))


def inline(function: Function) -> Function:
    """Like `helper`, for the few lines inside a hot loop."""
    return cast(Function, numba.njit(function, forceinline=True, **_HELPER))


# Without the runtime, passing an array costs no atomic reference count.
_HELPER = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
