"""The one way we compile a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from reductions.runtime.first_calls import Kernel
from reductions.runtime.uncompiled import Uncompiled

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, fastmath: Any = False, **flags: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return cast(Function, Uncompiled(function))
    # Left unset, `fastmath` would be inherited from whichever caller happened to be compiled first.
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": fastmath}
    compiled = Kernel(function, targetoptions=options | flags)
    compiled.enable_caching()
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile when that pays, cache on disk, and release the GIL."""
    return _compile(function)


def inline_kernel(function: Function) -> Function:
    """A small helper that is merged into the kernels that call it."""
    return _compile(function, forceinline=True)


def bare_kernel(function: Function) -> Function:
    """An inlined helper that creates no array and returns none, and so need not count references.

    Where a helper with a branch takes an array, numba otherwise counts atomically on every call: twenty times slower.
    """
    return _compile(function, forceinline=True, _nrt=False)


def fast_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they vectorise. Never for a reported bound."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "arcp"})
