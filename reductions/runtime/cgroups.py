"""The limits that a container or a batch system sets through Linux control groups, of version 1 or 2."""

import contextlib
import functools
import math
from collections.abc import Iterator
from pathlib import Path

_MOUNT, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def memory_limit() -> float:
    """Bytes, or inf."""
    limits = [*_settings("", "memory.max"), *_settings("memory", "memory.limit_in_bytes")]
    return min((limit for (limit,) in limits), default=math.inf)


@functools.cache
def cpu_quota() -> float:
    """Cores' worth of time, or inf."""
    quotas = [*_settings("", "cpu.max"), *_settings("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min((quota / period for quota, period in quotas), default=math.inf)


def _settings(controller: str, *files: str) -> Iterator[list[int]]:
    """The numbers in these files, for our group and each one above it that sets a limit. Version 2 has controller "".

    A container may be told the host's path to its group, and find that group at the root.
    """
    group = Path()
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                group = Path(path.lstrip("/"))
    for folder in (group, *group.parents):
        with contextlib.suppress(OSError, ValueError):  # no limit is "max" in version 2, and -1 in version 1
            numbers = [
                int(word) for name in files for word in (_MOUNT / controller / folder / name).read_text().split()
            ]
            if min(numbers) > 0:
                yield numbers
