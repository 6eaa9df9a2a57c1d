"""Two ways to spread work on long arrays over a pool. Neither lets the number of threads change the result."""

import itertools
import threading
from collections.abc import Callable, Collection, Hashable, Sequence

from reductions.runtime.threads import Answer, Pool

CHUNK = 1 << 16  # entries: temporaries stay in the cache, and a call of NumPy outlasts the wait for the GIL

Task = tuple[Callable[[], object], Collection[Hashable]]  # what to do, and names for the data that it touches


def in_chunks(pool: Pool, size: int, function: Callable[[slice], Answer], chunk: int = CHUNK) -> list[Answer]:
    """`function` of each of the consecutive slices that make up range(size). There is always at least one."""
    if size <= chunk:
        return [function(slice(0, size))]
    return pool.map(function, [slice(start, min(start + chunk, size)) for start in range(0, size, chunk)])


def in_order(pool: Pool, tasks: Sequence[Task]) -> None:
    """Do the tasks as if one after the other: each waits only for the earlier ones that use some of its data."""
    if pool.threads == 1 or len(tasks) <= 1:
        for work, _ in tasks:
            work()
        return
    last_user: dict[Hashable, int] = {}
    awaited = []
    for index, (_, names) in enumerate(tasks):
        awaited.append({last_user[name] for name in names if name in last_user})
        last_user.update(dict.fromkeys(names, index))
    # Tasks are begun in order, so the earliest unfinished one never waits.
    tickets = itertools.count()
    is_done = [False] * len(tasks)
    changed = threading.Condition()
    has_failed = False

    def take_turns(_: int) -> None:
        nonlocal has_failed
        try:
            while (index := next(tickets)) < len(tasks):
                with changed:
                    while not (has_failed or all(is_done[earlier] for earlier in awaited[index])):
                        changed.wait()
                if has_failed:
                    return
                tasks[index][0]()
                with changed:
                    is_done[index] = True
                    changed.notify_all()
        except BaseException:
            with changed:
                has_failed = True
                changed.notify_all()
            raise

    pool.map(take_turns, range(pool.threads))
