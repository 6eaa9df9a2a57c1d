"""Run a kernel's Python source with numba's arithmetic, so that it gives the compiled result bit for bit.

Entries of arrays are read as Python numbers, which widen as numba's do. The source sees only the names listed here.
Whatever else it uses (an intrinsic, single precision, `fastmath`, a power, a division by zero) raises, as does running
out of time. Its writes are then undone, and the caller compiles it. Python's integers never overflow: a result
wraps only if an operand is an entry of a uint64 array, or an `np.uint64` of more than 32 bits.
"""

import builtins
import dis
import functools
import heapq
import itertools
import math
import operator
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from types import CellType, CodeType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher, OmittedArg

from reductions.runtime.cache import prefetch

_MOST_ENTRIES = 500_000  # of an argument: a longer one belongs to a problem that is worth compiling for
_STEPS_PER_LOOK = 2000  # turns of loops between two looks at the clock
_WORD = 2**64


class NotInterpretedError(Exception):
    """The call has changed nothing, and must be made by the compiled kernel."""


class _Call(threading.local):
    deadline: float  # in this thread's processor time
    steps: int
    undo: list[tuple[Any, Any, Any]]  # (target, index, what it held)


_call = _Call()


def interpret(kernel: Dispatcher, arguments: tuple[Any, ...], seconds: float) -> Any:
    """`kernel(*arguments)`, within so much processor time."""
    _call.deadline = time.thread_time() + seconds
    _call.steps = 0
    _call.undo = []
    try:
        return _outside(_function(kernel)(*map(_inside, arguments)))
    except Exception as error:
        # Entry by entry, since other threads may be writing to other parts of the same arrays.
        for target, index, held in reversed(_call.undo):
            target[index] = held
        raise NotInterpretedError(repr(error)) from error
    finally:
        del _call.undo


def stand_in(intrinsic: Any, function: Callable[..., Any]) -> None:
    """Have the interpreter call `function`, on the same arrays, where a kernel calls the intrinsic."""
    STAND_INS[id(intrinsic)] = function


class Unsigned(int):
    """A word of 64 bits, as in a hash or a mask. An unsigned index needs no wrapping, and stays a plain integer."""

    __slots__ = ()


def _wrapping(operation: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: exact if (exact := operation(*operands)) is NotImplemented else Unsigned(exact % _WORD)


_WRAPPING = "add radd sub rsub mul rmul and rand or ror xor rxor lshift rshift invert neg"
for _name in _WRAPPING.split():
    setattr(Unsigned, f"__{_name}__", _wrapping(getattr(int, f"__{_name}__")))


class _Array:
    """`undo` takes a record of each write. It is None for an array that the kernel made itself."""

    __slots__ = ("array", "dtype", "entries", "is_unsigned", "undo")

    def __init__(self, array: Any, undo: list[Any] | None = None) -> None:
        if array.dtype.kind not in "biu" and array.dtype != np.float64:
            raise TypeError(f"an array of {array.dtype}")
        self.array = array
        self.entries = memoryview(array)
        self.undo = undo
        self.dtype = array.dtype
        self.is_unsigned = array.dtype == np.uint64

    def __getitem__(self, index: Any) -> Any:
        try:
            entry = self.entries[index]
            if type(entry) is not memoryview:
                return Unsigned(entry) if self.is_unsigned else entry
        except (NotImplementedError, TypeError):
            pass
        return _Array(self.array[_outside(index)], self.undo)

    def __setitem__(self, index: Any, value: Any) -> None:
        target = self.entries
        try:
            is_entry = type(held := target[index]) is not memoryview
        except (NotImplementedError, TypeError):
            is_entry = False
        if not is_entry:
            target = self.array
            index = _outside(index)
            value = _outside(value)
            held = target[index].copy()
        target[index] = value
        if self.undo is not None:
            self.undo.append((target, index, held))

    def __len__(self) -> int:
        return len(self.array)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, _range(len(self.array)))

    def __eq__(self, other: object) -> bool:
        raise TypeError("a comparison of whole arrays")

    def __bool__(self) -> bool:
        raise TypeError("the truth of an array")

    def __getattr__(self, name: str) -> Any:
        if name not in ("shape", "size", "ndim", "itemsize"):
            raise AttributeError(name)
        return getattr(self.array, name)

    def copy(self) -> "_Array":
        return _Array(self.array.copy())

    def astype(self, dtype: Any) -> "_Array":
        return _Array(self.array.astype(dtype))

    def reshape(self, *shape: Any) -> "_Array":
        return _Array(self.array.reshape(*shape), self.undo)

    def fill(self, value: Any) -> None:
        self[...] = value

    def sum(self) -> Any:
        """From left to right, where NumPy would add in pairs."""
        return functools.reduce(operator.add, _Array(self.array.ravel()), self.array[:0].sum().item())

    def max(self) -> Any:
        return _inside(self.array.max())

    def min(self) -> Any:
        return _inside(self.array.min())


class _Generator:
    def __init__(self, generator: np.random.Generator) -> None:
        self._bits = generator.bit_generator
        self.random = lambda: generator.random()
        _call.undo.append((self, None, self._bits.state))

    def __setitem__(self, _: None, state: Any) -> None:
        self._bits.state = state


def _cast(name: str) -> Callable[[Any], Any]:
    """A scalar type of NumPy, as a function that also serves as a dtype."""
    dtype = np.dtype(name)
    span = 256**dtype.itemsize
    least = -span // 2 if dtype.kind == "i" else 0
    small = min(least + span, 2**32)

    def to_integer(value: Any) -> int:
        if type(value) is int and 0 <= value < small:
            return value
        wrapped = (int(value) - least) % span + least
        if type(value) is float and wrapped != int(value):
            raise OverflowError("a float does not fit an integer")
        return Unsigned(wrapped) if dtype == np.uint64 else wrapped

    cast: Any = to_integer if dtype.kind in "iu" else lambda value: dtype.type(value).item()
    cast.dtype = dtype
    return cast


def _mapped(convert: Callable[[Any], Any], values: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple.__new__(type(values), map(convert, values))


def _inside(value: Any) -> Any:
    """An argument or a global, as the kernel's source sees it."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray) and value.size <= _MOST_ENTRIES:
        return _Array(value, _call.undo)
    if isinstance(value, tuple):
        return _mapped(_inside, value)
    if isinstance(value, np.generic):
        return _Array(np.array([value]))[0]
    if isinstance(value, np.random.Generator):
        return _Generator(value)
    if isinstance(value, OmittedArg):
        return _inside(value.value)
    if isinstance(value, Dispatcher):
        return lambda *arguments, **named: _function(value)(*arguments, **named)
    if isinstance(value, type) and issubclass(value, tuple):
        return value
    return STAND_INS[id(value)]


def _outside(value: Any) -> Any:
    if isinstance(value, tuple):
        return _mapped(_outside, value)
    if isinstance(value, list):
        return [_outside(one) for one in value]
    return value.array if type(value) is _Array else int(value) if type(value) is Unsigned else value


def _range(*limits: int) -> Iterable[int]:
    """`range`, which also watches the clock."""
    turns = range(*limits)
    if (count := len(turns)) > _STEPS_PER_LOOK:
        pieces = (turns[first : first + _STEPS_PER_LOOK] for first in range(0, count, _STEPS_PER_LOOK))
        return itertools.chain.from_iterable(_range(piece.start, piece.stop, piece.step) for piece in pieces)
    _call.steps += count + 1
    if _call.steps > _STEPS_PER_LOOK:
        _call.steps = 0
        if time.thread_time() > _call.deadline:
            raise TimeoutError("compiling is quicker")
    return turns


@functools.cache
def _function(kernel: Dispatcher) -> Callable[..., Any]:
    """The kernel's code, among stand-ins for its globals. A global that has none is left undefined."""
    source = kernel.py_func
    if kernel.targetoptions.get("fastmath"):
        raise TypeError("the compiler chooses the order of its sums")
    names = {"__builtins__": _BUILTINS}
    for instruction in _instructions(source.__code__):
        if instruction.opname == "BINARY_OP" and instruction.argrepr.startswith("**"):
            raise TypeError("the compiler chooses how to take a power")
        if instruction.opname == "LOAD_GLOBAL" and instruction.argval in source.__globals__:
            try:
                names[instruction.argval] = _inside(source.__globals__[instruction.argval])
            except (KeyError, TypeError):
                continue
    cells = tuple(CellType(_inside(cell.cell_contents)) for cell in source.__closure__ or ())
    return FunctionType(source.__code__, names, source.__name__, _inside(source.__defaults__), cells)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _making(function: Callable[..., Any]) -> Callable[..., _Array]:
    return lambda *arguments, **named: _Array(function(*_outside(arguments), **named))


def _listed(module: Any, names: str, convert: Callable[[Any], Any] = lambda same: same) -> dict[str, Any]:
    return {name: convert(getattr(module, name)) for name in names.split()}


_MATH = _listed(math, "inf nan pi sqrt exp log isnan isinf isfinite")
_TYPES = "bool int8 int16 int32 int64 uint8 uint16 uint32 uint64 float64"
CASTS = {name: _cast(name) for name in _TYPES.split()}
_MAKERS = "empty zeros ones full empty_like zeros_like arange concatenate cumsum flatnonzero"
_BUILTINS = {"range": _range, **_listed(builtins, "abs bool divmod enumerate float int len max min zip")}
STAND_INS = {
    id(np): SimpleNamespace(**_MATH, **CASTS, bool_=CASTS["bool"], **_listed(np, _MAKERS, _making)),
    id(math): SimpleNamespace(**_MATH, **_listed(math, "ceil floor frexp")),
    id(heapq): heapq,
    id(prefetch): lambda array, position: None,
}
