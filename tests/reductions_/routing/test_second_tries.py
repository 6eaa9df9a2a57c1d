"""Further solves, on  min |x - (1, 1, 5)|^2  with the optimum 3."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from reductions.check import metric
from reductions.forms.answer import Answer, Ending
from reductions.forms.metric_program import MetricBlock, Multipliers, metric_program
from reductions.forms.rows import FamilyRows
from reductions.routing.second_tries import _Attempt, settled
from reductions.runtime.options import Options
from reductions.runtime.run import Run

PROGRAM = metric_program((MetricBlock(0, 3),), 3, square=1.0, target=np.array([1.0, 1.0, 5.0]))


def answer(length, y):
    """It proves the bounds  3 y - 3 y^2 / 4  and  2 (length - 1)^2 + (2 length - 5)^2."""
    rows = FamilyRows("triangle", np.array([[1, 2, 0]]), np.array([y]))
    return Answer("highs", point=length * np.array([1.0, 1.0, 2.0]), multipliers=Multipliers((rows,), np.zeros(0)))


@pytest.mark.parametrize(
    ("new", "bounds", "looks"),
    [((1.5, 1.5), (2.8125, 4.5), 1), ((0.5, 0.5), (2.25, 9.0), 1), ((1.5, 0.5), (2.25, 4.5), 2)],
    ids=["better", "worse", "a better point only"],
)
def test_the_best_of_both_answers_is_kept(new, bounds, looks):
    with Run(Options()) as run:
        attempt = _Attempt(PROGRAM, run, answer(1.0, 1.0))
        with mock.patch.object(metric, "examine", wraps=metric.examine) as examine:
            attempt.add(answer(*new))
    assert (attempt.solution.lower, attempt.solution.upper) == pytest.approx(bounds) and examine.call_count == looks


def test_the_callback_hears_a_second_try_and_can_stop_it():
    heard = []

    def propose(form, run, **how):
        for step in range(1, 100 if how else 0):
            run.report(step, 2.9, 3.1)
            if run.should_stop():
                return Answer("highs", Ending.STOPPED)
        return answer(1.0, 1.0)

    with Run(Options(callback=lambda now: heard.append(now[1:4]) or len(heard) == 3)) as run:
        settled(PROGRAM, run, propose)
    assert heard == [pytest.approx((step, 2.25, 9.0)) for step in (1, 2, 3)]


@pytest.mark.parametrize(("last", "status"), [(3, "user_limit"), (99, "optimal_inaccurate")])
def test_the_iterations_and_the_status_are_those_of_all_tries(last, status):
    def propose(form, run, **how):
        for step in range(1, 6 if how else 0):
            run.report(step, 2.9, 3.1)
            if run.should_stop():
                return Answer("highs", Ending.STOPPED, iterations=step)
        return replace(answer(1.0, 1.0), iterations=5 if how else 10)

    with Run(Options(backend="highs", callback=lambda now: now.iterations >= 10 + last)) as run:
        solution = settled(PROGRAM, run, propose)
    assert (solution.status, solution.iterations) == (status, 10 + min(last, 5))
