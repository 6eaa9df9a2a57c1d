"""What a solve takes from the system around it: memory, cores, BLAS and a console."""

import ctypes
import math
import multiprocessing
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from reductions.runtime import cgroups, memory
from reductions.runtime import threads as threads_module
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from reductions.runtime.threads import Pool


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Has 64 cores. Call it with the text of /proc/self/cgroup and the files below /sys/fs/cgroup."""

    def describe(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(cgroups, "cpu_quota", cgroups.cpu_quota.__wrapped__)
    monkeypatch.setattr(memory, "_process_limit", memory._process_limit.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    return describe


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 5000}),
        ("0::/a/b/c", {"a/memory.max": 9000, "a/b/memory.max": 5000, "a/b/c/memory.max": "max", "d/memory.max": 1}),
        ("4:memory:/a:b/c\n3:cpu:/d\n0::/", {"memory/a:b/memory.limit_in_bytes": 5000}),
        ("4:memory:/docker/path-on-the-host", {"memory/memory.limit_in_bytes": 5000}),
        ("garbled", {"memory.max": 5000}),
    ],
)
def test_the_tightest_group_limits_the_memory(machine, membership, files):
    machine(membership, files)
    memory.require_memory(5000, "this", "")
    with pytest.raises(MemoryError):
        memory.require_memory(5001, "this", "")


def test_windows_is_asked_for_its_memory(machine, monkeypatch):
    def fill(status):
        assert status[0] == ctypes.sizeof(status) == 64
        status[1] = 7000

    assert cgroups.memory_limit() == math.inf
    monkeypatch.setattr(ctypes, "windll", mock.Mock(**{"kernel32.GlobalMemoryStatusEx": fill}), raising=False)
    with mock.patch.object(sys, "platform", "win32"):
        assert memory.memory_limit() == 7000


@pytest.mark.parametrize(
    ("membership", "files", "threads"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "20000 100000"}, 1),
        ("0::/a/b", {"a/cpu.max": "250000 100000", "a/b/cpu.max": "800000 100000"}, 3),
        ("2:cpu,cpuacct:/a\n1:cpuset:/", {"cpu/a/cpu.cfs_quota_us": 200000, "cpu/a/cpu.cfs_period_us": 50000}, 4),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_a_quota_limits_the_default_threads(machine, membership, files, threads):
    machine(membership, files)
    assert (Pool().threads, Pool(70).threads) == (threads, 70)


@pytest.mark.parametrize(
    ("numba", "openmp", "threads"), [("", "3", 3), ("", "4,2", 4), ("5", "1", 5), ("0", "many", 64), ("", "99", 64)]
)
def test_the_environment_limits_the_default_threads(machine, monkeypatch, numba, openmp, threads):
    monkeypatch.setenv("NUMBA_NUM_THREADS", numba)
    monkeypatch.setenv("OMP_NUM_THREADS", openmp)
    assert (Pool().threads, Pool(70).threads) == (threads, 70)


@pytest.mark.parametrize(("users_own", "count"), [(set(), 64), ({"OMP_NUM_THREADS"}, 1)])
def test_what_dask_sets_for_its_workers_does_not_limit_the_caller(machine, monkeypatch, users_own, count):
    import dask
    import distributed.nanny  # noqa: F401

    monkeypatch.setattr(threads_module, "_USERS_OWN", users_own)
    for name, value in dask.config.get("distributed.nanny.pre-spawn-environ").items():
        monkeypatch.setenv(name, str(value))
    assert Pool().threads == count


def blas():
    """The threads of the libraries of NumPy and SciPy."""
    return {one["num_threads"] for one in threadpool_info() if one["prefix"] == "libscipy_openblas"}


def blas_in_a_run(threads):
    with Run(Options(threads=threads)):
        return blas()


@pytest.fixture
def three_blas_threads(machine):
    if not blas():
        pytest.skip("NumPy and SciPy bring no OpenBLAS here")
    with threadpool_limits(3):
        yield
        assert blas() == {3}


def test_blas_is_lowered_for_a_whole_solve_and_never_raised(three_blas_threads):
    assert [blas_in_a_run(threads) for threads in (1, 8, None)] == [{1}, {3}, {3}]
    with pytest.raises(ZeroDivisionError), Run(Options(threads=2)) as run:
        assert run.spread(lambda *_: blas(), range(2)) == [{2}, {2}]
        raise ZeroDivisionError


def test_overlapping_solves_leave_blas_as_it_was(three_blas_threads):
    second = Run(Options(threads=1))
    with ThreadPoolExecutor(1) as other:
        with Run(Options(threads=2)):
            other.submit(second.__enter__).result()
            assert blas() == {2}
        other.submit(second.__exit__).result()
    assert blas() == {3}


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_worker_forked_during_a_solve_sets_its_own_blas(three_blas_threads):
    with Run(Options()), multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(blas_in_a_run, [1]).get(timeout=60) == {1}


def test_verbose_needs_no_console(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    with Run(Options(verbose=True)) as run:
        run.note("unseen")
        run.report(1, 0.0, 1.0)
    assert len(run.history) == 1
