"""Scratch space that tasks hand on to each other, so that there is one for each thread and not one for each task."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

Scratch = TypeVar("Scratch")


class Spares(Generic[Scratch]):
    def __init__(self, make: Callable[[], Scratch]) -> None:
        self._make = make
        self._free: list[Scratch] = []

    @contextmanager
    def borrowed(self) -> Iterator[Scratch]:
        """Yield scratch space that no other thread is using. It must be left as it was found."""
        try:
            scratch = self._free.pop()
        except IndexError:
            scratch = self._make()
        yield scratch
        self._free.append(scratch)
