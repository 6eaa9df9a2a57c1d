import os
import subprocess
import sys
import time

import numpy as np
import pytest

from reductions.runtime import first_calls
from reductions.runtime.clock import CLOCK
from reductions.runtime.first_calls import Kernel
from reductions.runtime.interpreter import NotInterpretedError, interpret
from reductions.runtime.options import Options
from reductions.runtime.run import Run


def uncached(function, **options):
    return Kernel(function, targetoptions={"nopython": True, "error_model": "numpy", **options})


@pytest.fixture(autouse=True)
def first_run(monkeypatch):
    monkeypatch.delenv(first_calls.SWITCH)
    monkeypatch.setattr(Kernel, "_shared_seconds", 5.0)
    monkeypatch.setattr(Kernel, "_timeouts", 0)


def arithmetic(narrow, words, flags, values, rng):
    mixed = (words[0] ^ words[0] >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
    words[0] = ~mixed
    return (
        narrow[0] * narrow[0],
        np.int32(narrow[0] * 7),
        np.int64(mixed),
        flags[0] + flags[1],
        values.sum(),
        rng.random(),
    )


def test_the_interpreter_has_the_arithmetic_of_the_compiler():
    def arguments():
        rng = np.random.default_rng(0)
        return np.array([2**30], np.int32), np.array([2**63 + 5], np.uint64), np.ones(2, bool), rng.random(999), rng

    kernel, ours, theirs = uncached(arithmetic), arguments(), arguments()
    result = kernel(*ours)
    assert not kernel.signatures
    kernel.compile(tuple(map(kernel.typeof_pyval, theirs)))
    assert result == kernel(*theirs)
    assert (ours[1][0], ours[4].random()) == (theirs[1][0], theirs[4].random())


def write_then_divide(x, rng, divisor):
    x[0] += rng.random()
    x[1:] = x[0]
    x[1:][0] += 1.0
    return 1.0 / divisor


def test_a_call_that_cannot_be_interpreted_is_undone_and_compiled():
    x, kernel, first = np.zeros(3), uncached(write_then_divide), np.random.default_rng(0).random()
    assert kernel(x, np.random.default_rng(0), 0.0) == np.inf
    assert kernel.signatures
    assert x.tolist() == [first, first + 1, first]


@pytest.mark.parametrize(
    ("kernel", "x"),
    [
        (uncached(lambda x: x[0] + x[1], fastmath=True), np.ones(2)),
        (uncached(lambda x: x[0] ** 0.5), np.ones(2)),
        (uncached(lambda x: x[0] * 0.1), np.ones(2, np.float32)),
        (uncached(lambda x: np.dot(x, x)), np.ones(2)),
        (uncached(lambda x: x == 0), np.ones(2)),
    ],
)
def test_what_might_differ_is_not_interpreted(kernel, x):
    with pytest.raises(NotInterpretedError):
        interpret(kernel, (x,), 1.0)


def count(x, turns):
    for _ in range(turns):
        x[0] += 1


def test_a_long_call_is_compiled_after_all(monkeypatch):
    monkeypatch.setattr(Kernel, "_shared_seconds", 0.0)
    x, kernel = np.zeros(1, np.int64), uncached(count)
    kernel(x, 10)
    assert not kernel.signatures
    kernel(x, 10**9)
    assert x[0] == 10**9 + 10


def test_before_a_large_problem_kernels_are_interpreted_only_briefly(monkeypatch):
    allowed = []
    monkeypatch.setattr(first_calls, "interpret", lambda kernel, arguments, seconds: allowed.append(seconds))
    uncached(count)(np.zeros(1), 1)
    first_calls.expect_large_problem()
    uncached(count)(np.zeros(1), 1)
    assert allowed == [5.0, first_calls._OWN_SECONDS_IF_LARGE]


def test_the_time_limit_leaves_out_the_wait_for_kernels():
    run = Run(Options(time_limit=100))
    with CLOCK.paused():
        before = run.remaining
        with CLOCK.paused():
            time.sleep(0.01)
        assert run.remaining == before
    time.sleep(0.01)
    assert run.remaining < before


SCRIPT = """
from reductions.runtime import first_calls
from reductions.runtime.jit import kernel

first_calls._NOTICEABLE = first_calls._SECONDS_IN_ALL = 0.0

@kernel
def total(turns):
    x = 0
    for turn in range(turns):
        x += turn % 7
    return x

print(total(2_100_000), len(total.signatures), len(total.stats.cache_hits))
"""


def test_a_kernel_that_is_interpreted_run_after_run_is_compiled_with_one_notice(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command, environment = [sys.executable, tmp_path / "script.py"], {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [subprocess.run(command, env=environment, capture_output=True, text=True, check=True) for _ in range(3)]
    assert [run.stdout for run in runs] == ["6300000 0 0\n", "6300000 1 0\n", "6300000 1 1\n"]
    assert [run.stderr.count("metricopt compile") for run in runs] == [0, 1, 0]
