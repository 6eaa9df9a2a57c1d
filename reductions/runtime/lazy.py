"""Kernels that do not load numba until that pays, so that a small model is checked without it."""

import sys
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_LOADING_MICROSECONDS = 4e5  # what it takes to load numba


class LazyKernel:
    """A loop that runs as Python while numba is not loaded and the work stays small, and as a `kernel` otherwise.

    The loop may call no other function of ours. Its results are the same either way.
    """

    microseconds_left = _LOADING_MICROSECONDS  # for all such loops together

    def __init__(self, loop: Callable[..., Any], microseconds: float) -> None:
        self.loop = loop
        self._microseconds = microseconds
        update_wrapper(self, loop)

    @cached_property
    def compiled(self) -> Callable[..., Any]:
        from reductions.runtime.jit import kernel

        return kernel(self.loop)

    def __call__(self, *arguments: Any) -> Any:
        if "numba" not in sys.modules:
            LazyKernel.microseconds_left -= self._microseconds * max(map(np.size, arguments))
            if LazyKernel.microseconds_left >= 0:
                with np.errstate(all="ignore"):
                    return self.loop(*arguments)
        return self.compiled(*arguments)


def lazy_kernel(microseconds: float) -> Callable[[Function], Function]:
    """A decorator for a loop that takes Python so many microseconds for each entry of its longest array."""

    def decorate(loop: Function) -> Function:
        return cast(Function, LazyKernel(loop, microseconds))

    return decorate
