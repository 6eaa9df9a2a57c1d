"""The one way we compile a kernel."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba

from reductions.runtime.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **flags: Any) -> Function:
    compiled = numba.njit(function, nogil=True, error_model="numpy", **flags)
    # With nowhere to write (a read-only install, no home) or no source to read, each process compiles for itself.
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)
    return compiled


def kernel(function: Function) -> Function:
    """Compile on first call, cache on disk, and release the GIL."""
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
