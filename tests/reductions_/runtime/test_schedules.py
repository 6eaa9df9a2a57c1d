import threading
import time
from functools import partial

import numpy as np
import pytest

from reductions.runtime.schedules import in_chunks, in_order
from reductions.runtime.threads import Pool


@pytest.mark.parametrize("size", [0, 3, 4, 9])
def test_chunks_cover_the_range_once(size):
    with Pool(3) as pool:
        parts = in_chunks(pool, size, lambda part: np.arange(100)[part], 4)
    assert np.concatenate(parts).tolist() == list(range(size)) and max(map(len, parts)) <= 4


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_tasks_that_share_data_keep_their_order(threads):
    rng, users = np.random.default_rng(0), [[] for _ in range(12)]
    names = [rng.choice(12, 2, replace=False).tolist() for _ in range(100)]

    def use(index):
        time.sleep(1e-4 * (index % 3))
        for name in names[index]:
            users[name].append(index)

    with Pool(threads) as pool:
        in_order(pool, [(partial(use, index), own) for index, own in enumerate(names)])
    assert users == [[index for index, own in enumerate(names) if name in own] for name in range(12)]


def test_tasks_that_share_nothing_run_at_once():
    both, arrivals = threading.Barrier(2, timeout=60), []
    with Pool(2) as pool:
        in_order(pool, [(lambda: arrivals.append(both.wait()), [name]) for name in "ab"])
    assert sorted(arrivals) == [0, 1]


def test_a_failure_releases_the_tasks_that_wait():
    done = []

    def fail():
        time.sleep(0.01)
        raise KeyboardInterrupt

    with Pool(3) as pool, pytest.raises(KeyboardInterrupt):
        in_order(pool, [(fail, "a"), *[(partial(done.append, 1), "a")] * 5])
    assert not done
