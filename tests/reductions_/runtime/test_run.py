"""A run's limits on work and iterations, and what its callback is told."""

import math
import pickle

import pytest

from reductions.runtime.options import parse_options
from reductions.runtime.run import Run


def opened(maximize=False, **options):
    return Run(parse_options(options), maximize=maximize)


def test_max_iters_stops_a_run_and_the_run_around_it():
    with opened(max_iters=5) as run:
        with run.part() as part:
            part.report(4, 0.0, 1.0)
            assert not part.should_stop() and part.iterations_left(4) == 1
            part.report(5, 0.0, 1.0)
            assert part.should_stop()
        assert run.is_at_user_limit


def test_work_runs_out_without_being_a_limit_of_the_user():
    with opened() as run:
        with run.part(work=2.0) as part:
            with part.part() as inner:
                inner.spend(1.5)
            assert part.work_left == 0.5 and not part.should_stop()
            part.spend(1.0)
            assert part.should_stop() and not part.is_at_user_limit
        assert run.spent == 2.5 and run.work_left == math.inf


@pytest.mark.parametrize("threads", [1, 2])
def test_each_task_gets_the_same_work(threads):
    def spend_one(_, part):
        part.spend(1.0)
        return part.work_left

    with opened(threads=threads) as run, run.part(work=3.0) as part:
        assert part.spread(spend_one, range(5)) == [2.0] * 5


def test_a_callback_sees_the_answer_and_history_keeps_none():
    seen = []
    with opened(maximize=True, callback=seen.append) as run:
        run.evaluate = lambda point, expression: expression(point)
        with run.mapping_points(lambda x: x + 1), run.mapping_points(lambda x: 10 * x):
            run.report(1, -9.0, -7.0, point=lambda: 4, labels=lambda: [0, 1])
    (now,), (kept,) = seen, run.history
    assert len(now) == 7 and now == kept
    assert (now.labels, now.objective, now.value(str)) == ([0, 1], 7.0, "41")
    assert (kept.labels, kept.objective, kept.value(str)) == (None, 7.0, None)
    assert pickle.loads(pickle.dumps(now)).objective == 7.0
