"""Kernels under NUMBA_DISABLE_JIT=1: their source runs as Python on NumPy's arrays, for debuggers and coverage.

As it stands the source would go wrong, since numba widens every integer to 64 bits and NumPy does not, and since an
intrinsic has no Python at all. So entries of integer arrays are read as Python's integers, and intrinsics are replaced
by the interpreter's stand-ins. Unlike the interpreter, this takes every kernel, and promises no result to the last bit.
"""

import functools
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from reductions.runtime.interpreter import CASTS, STAND_INS, Unsigned


class Uncompiled:
    """A kernel that is never compiled."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):
            return _plain(_call_widened(self.among_stand_ins, *arguments, **named))

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @functools.cached_property
    def among_stand_ins(self) -> Callable[..., Any]:
        source = self.py_func
        names = {name: _stand_in(value) for name, value in source.__globals__.items()}
        return FunctionType(source.__code__, names, source.__name__, source.__defaults__, source.__closure__)


class _WideningArray(np.ndarray):
    """An array whose integer entries cannot overflow once they are read, and wrap when they are written."""

    def __getitem__(self, index: Any) -> Any:
        return _widened(super().__getitem__(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(value, int) and self.dtype.kind in "iu":
            value = int(CASTS[self.dtype.name](value))
        super().__setitem__(index, value)

    def __iter__(self) -> Any:
        return (self[index] for index in range(len(self)))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """A sum or a maximum is a number, and not an array without axes."""
        return _widened(np.asarray(array)[()])


class _WideningNumPy:
    """NumPy, with the interpreter's casts to integers, and with functions that return widening arrays."""

    def __getattr__(self, name: str) -> Any:
        found = getattr(np, name)
        if isinstance(found, type) and issubclass(found, np.integer):
            found = CASTS[np.dtype(found).name]
        elif callable(found) and not isinstance(found, type):
            found = functools.partial(_call_numpy, found)
        setattr(self, name, found)
        return found


def _call_numpy(function: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
    return _widened(function(*_plain(arguments), **named))


def _call_widened(function: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
    return function(*_widened(arguments), **{name: _widened(value) for name, value in named.items()})


def _stand_in(value: Any) -> Any:
    """A global as the kernel's source sees it."""
    if value is np:
        return _WideningNumPy()
    if isinstance(value, Uncompiled):
        return lambda *arguments, **named: value.among_stand_ins(*arguments, **named)
    if isinstance(value, ModuleType):
        return value
    return STAND_INS.get(id(value)) or _widened(value)


def _widened(value: Any) -> Any:
    """A value as a kernel's source sees it. Its floats are NumPy's, which divide by zero as numba's do."""
    if isinstance(value, np.uint64):
        return Unsigned(value)
    if isinstance(value, np.integer | np.bool_):
        return value.item()
    if type(value) is float:
        return np.float64(value)
    if isinstance(value, np.ndarray):
        return value.view(_WideningArray)
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_widened, value))
    return value


def _plain(value: Any) -> Any:
    """A kernel's result as numba would return it."""
    if isinstance(value, np.ndarray):
        return value.view(np.ndarray)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Unsigned):
        return int(value)
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_plain, value))
    if isinstance(value, list):
        return [_plain(one) for one in value]
    return value
