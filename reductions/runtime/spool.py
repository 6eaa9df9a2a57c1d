"""A list that only grows, and moves to a temporary file once it is large."""

import os
import pickle
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from typing import Any, Generic, TypeVar

Item = TypeVar("Item")

MOST_BYTES = 2**23  # that stay in memory


class Spool(Generic[Item]):
    """The items can be read any number of times, in the order in which they were added."""

    def __init__(self, items: Iterable[Item] = ()) -> None:
        self._file = tempfile.SpooledTemporaryFile(MOST_BYTES)  # noqa: SIM115  it lives as long as the spool
        self._lock = threading.Lock()
        self._count = 0
        weakref.finalize(self, self._file.close)
        for item in items:
            self.append(item)

    def append(self, item: Item) -> None:
        with self._lock:
            self._file.seek(0, os.SEEK_END)
            pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
            self._count += 1

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Item]:
        position = 0
        for _ in range(self._count):
            with self._lock:
                self._file.seek(position)
                item = pickle.load(self._file)
                position = self._file.tell()
            yield item

    def __reduce__(self) -> tuple[Any, ...]:
        return Spool, (), None, iter(self)
