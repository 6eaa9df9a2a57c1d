"""HiGHS and Clarabel with lazy rows, against cvxpy with every row written out."""

import itertools
import multiprocessing
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from reductions.arrays import pair_count, pair_index, to_square
from reductions.check.verdict import judge
from reductions.forms.metric_program import MetricBlock, metric_program
from reductions.routing.second_tries import settled
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from reductions.solvers.stock import conic, highs

BOTH = pytest.mark.parametrize("backend", [highs, conic], ids=["highs", "conic"])


def solve(backend, program, **options):
    with Run(Options(**options)) as run:
        return settled(program, run, lambda form, run, **_: backend.solve(form, run))


def explicit_optimum(program):
    x = cp.Variable(program.size)
    low, high = np.isfinite(program.lower), np.isfinite(program.upper)
    rules = [x[low] >= program.lower[low], x[high] <= program.upper[high]]
    for sign, limits in ((1, program.row_upper), (-1, program.row_lower)):
        if (keep := np.isfinite(limits)).any():
            rules.append(sign * (program.rows[keep] @ x) <= sign * limits[keep])
    for block in program.blocks:
        i, j, k = np.array(list(itertools.combinations(range(block.n), 3))).T
        a, b, c = (x[block.start + pair_index(block.n, *ends)] for ends in ((i, j), (i, k), (j, k)))
        rules += [a <= b + c, b <= a + c, c <= a + b] + [a + b + c <= 2] * block.perimeter
    away = x - program.target
    objective = program.offset + program.linear @ x + program.absolute @ cp.abs(away)
    if program.is_quadratic:
        objective += program.square @ cp.square(away)
    if program.is_integer:
        rules.append(x[program.integer] == cp.Variable(int(program.integer.sum()), integer=True))
    rules = [rule for rule in rules if rule.size]
    return cp.Problem(cp.Minimize(objective), rules).solve(cp.CLARABEL if program.is_quadratic else cp.HIGHS)


def random_program(kind, n, seed):
    rng, m = np.random.default_rng(seed), pair_count(n)
    block, d, w = (MetricBlock(0, n),), rng.random(m) ** 2, rng.random(m) * (rng.random(m) < 0.9)
    if kind == "signs":
        return metric_program(block, m, linear=rng.normal(size=m), upper=1.0)
    if kind == "perimeter":
        return metric_program((MetricBlock(0, n, True),), m, linear=-w)
    if kind == "l1":
        return metric_program(block, m, absolute=w, target=d, lower=0.05, upper=0.8)
    if kind == "l2":
        return metric_program(block, m, square=w, absolute=0.1 * w, linear=0.05, target=d)
    if kind == "sum":
        return metric_program(block, m, linear=w * (d < 0.3), rows=np.ones((1, m)), row_lower=n, row_upper=n)
    if kind == "open":
        path = pair_index(n, np.arange(n - 1), np.arange(1, n))
        return metric_program(block, m, linear=-w, upper=np.where(np.isin(np.arange(m), path), d, np.inf))
    if kind == "two blocks":
        blocks, rows = (*block, MetricBlock(m, n)), sp.hstack([sp.eye(m), -1e-3 * sp.eye(m)])
        weights, target = np.r_[w, 1e-3 * w], np.r_[d, 1e3 * rng.random(m)]
        return metric_program(blocks, 2 * m, absolute=weights, target=target, rows=rows, row_upper=0.0)
    assert kind == "max"
    rows, ones = sp.block_array([[sp.eye(m), -np.ones((m, 1))], [-sp.eye(m), -np.ones((m, 1))]]), np.eye(m + 1)[m]
    return metric_program(block, m + 1, linear=ones, rows=rows, row_upper=np.r_[d, -d])


def rescaled(program, length, cost):
    """The same program in other units: its optimum is length * cost times as large."""
    lengths = {name: getattr(program, name) * length for name in ("target", "lower", "upper", "row_lower", "row_upper")}
    costs = {name: getattr(program, name) * cost for name in ("linear", "absolute")}
    return replace(program, square=program.square * cost / length, **lengths, **costs)


@pytest.mark.parametrize("n", [5, 17])
@pytest.mark.parametrize("kind", ["signs", "perimeter", "l1", "l2", "sum", "open", "two blocks", "max"])
def test_bounds_enclose_the_optimum_at_every_scale(kind, n):
    base = random_program(kind, n, seed=n)
    optimum = explicit_optimum(base)
    for backend, (length, cost) in itertools.product((highs, conic), [(1, 1), (1e-4, 1e-4), (1e6, 1e3)]):
        if backend is highs and base.is_quadratic:
            continue
        length = 1 if kind == "perimeter" else length
        program, expected = rescaled(base, length, cost), optimum * length * cost
        found = solve(backend, program)
        assert (found.status, found.certified) == ("optimal", True)
        close = pytest.approx(expected, rel=1e-6, abs=1e-9 * length * cost)
        assert found.lower == close and found.upper == close and found.lower <= found.upper
        assert program.objective(found.point) == found.upper
        square = to_square(found.point[: pair_count(n)], n)
        assert (square[:, None, :] <= square[:, :, None] + square[None]).all()


@BOTH
@pytest.mark.parametrize("n", [4, 18])
def test_infeasible_and_unbounded_are_told_apart(backend, n):
    m, block = pair_count(n), (MetricBlock(0, n),)
    assert solve(backend, metric_program(block, m, linear=-1.0)).status == "unbounded"
    lower, upper = np.zeros(m), np.full(m, np.inf)
    lower[0], upper[[1, n - 1]] = 3.0, 1.0
    for linear in (1.0, -1.0):  # with -1, a ray goes down although no point is feasible
        assert solve(backend, metric_program(block, m, linear=linear, lower=lower, upper=upper)).status == "infeasible"
    # Without triangles x_01 runs off; with them it costs more than it gains.
    found = solve(backend, metric_program(block, m, linear=np.r_[-1.0, np.ones(m - 1)], lower=1.0))
    assert found.upper == pytest.approx(m - 3)
    assert solve(backend, metric_program(block, m, lower=2.0, upper=1.0)).status == "infeasible"


@BOTH
@pytest.mark.parametrize("n", [1, 2, 3])
def test_tiny(backend, n):
    m = pair_count(n)
    found = solve(backend, metric_program((MetricBlock(0, n),), m, absolute=1.0, target=[5.0, 1.0, 1.0][:m], offset=1))
    assert (found.status, found.upper) == ("optimal", pytest.approx(4 if n == 3 else 1))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["signs", "perimeter", "l1"])
def test_integer_optimum(kind, seed):
    program = random_program(kind, 6 if kind == "l1" else 11, seed)
    program = replace(rescaled(program, 9, 1) if kind == "l1" else program, integer=np.ones(program.size, bool))
    with Run(Options(tol=1e-7)) as run:
        found = judge(program, highs.solve(program, run, start=np.ceil(program.lower) if seed % 2 else None), run)
    assert found.status == "optimal" and not (found.point % 1).any()
    assert found.lower == pytest.approx(explicit_optimum(program), rel=1e-4)


def test_integers_can_make_a_program_infeasible():
    for linear in (1.0, -1.0):
        rows = 2 * np.eye(1, 6)
        program = metric_program(
            (MetricBlock(0, 4),), 6, linear=linear, rows=rows, row_lower=1, row_upper=1, integer=np.ones(6, bool)
        )
        assert solve(highs, program).status == "infeasible"


def test_refusals_name_the_remedy():
    with pytest.raises(ValueError, match=r"conic.*dykstra"):
        solve(highs, random_program("l2", 4, 0))
    with pytest.raises(ValueError, match="highs"):
        solve(conic, replace(random_program("signs", 4, 0), integer=np.ones(6, bool)))


@BOTH
@pytest.mark.parametrize("stop", [{"time_limit": 0}, {"callback": lambda progress: progress.iterations == 2}])
def test_an_early_stop_keeps_proven_bounds(backend, stop):
    program = random_program("signs", 22, 1)
    found = solve(backend, program, **stop)
    assert found.status == "user_limit"
    assert -np.inf < found.lower < solve(highs, program).upper <= found.upper < np.inf


def test_ctrl_c_ends_branch_and_bound():
    program = replace(random_program("signs", 45, 1), integer=np.ones(pair_count(45), bool))
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    with Run(Options()) as run:
        timer.start()
        found = judge(program, highs.solve(program, run), run)
    assert found.status == "user_limit" and found.lower < found.upper


def _optimum(seed):
    return solve(highs, random_program("signs", 14, seed)).upper


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_and_forks_get_the_same_answers():
    expected = [_optimum(seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(_optimum, range(4))) == expected
    context = multiprocessing.get_context("fork")
    answers = context.Queue()
    child = context.Process(target=lambda: answers.put(_optimum(0)), daemon=True)
    child.start()
    assert answers.get(timeout=60) == expected[0]
    child.join()
