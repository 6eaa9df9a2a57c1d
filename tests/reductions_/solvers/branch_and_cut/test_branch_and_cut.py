import numpy as np
import pytest
import scipy.linalg

from reductions.check.pieces import costs_of
from reductions.check.units import round_up
from reductions.forms.exact import Exact
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from reductions.solvers.branch_and_cut import subsets, tree
from reductions.solvers.branch_and_cut.solver import solve_exact
from tests import exact_cases
from tests.clusterings import cost, explicit_optimum, least_cost, program_of, random_weights


def case(n, seed, repulsion, density=0.6):
    """A program with links, its dense weights and poor labels that meet the links."""
    weights = random_weights(n, seed, density, whole=seed % 2)
    weights = np.abs(weights) if repulsion else weights
    weights[0, 1], weights[1, 2] = np.inf, -np.inf
    return program_of(weights, repulsion), np.where(weights == 0, -(repulsion**2), weights), np.arange(n).clip(1) - 1


def best_labels(program):
    return subsets.best_labels(costs_of(Exact(program, None, 0.0), None))


@pytest.mark.parametrize("repulsion", [0.0, 1.0, np.inf])
@pytest.mark.parametrize("seed", range(4))
def test_subsets_match_enumeration(seed, repulsion):
    program, dense, _ = case(7, seed, repulsion)
    assert cost(dense, best_labels(program)) == pytest.approx(least_cost(dense))


@pytest.mark.parametrize("repulsion", [0.0, 1.0, np.inf])
@pytest.mark.parametrize("seed", range(12))
def test_the_tree_finds_and_proves_the_optimum(seed, repulsion):
    program, dense, start = case(14, seed, repulsion)
    best = cost(dense, best_labels(program))
    with Run(Options(tol=1e-9)) as run:
        found = solve_exact(Exact(program, start, 0.0, seed % 2), run)
    assert (cost(dense, found.point), found.lower, found.upper) == pytest.approx((best, best, best))
    assert all(now.lower - 1e-9 <= best <= now.upper + 1e-9 for now in run.history)


@pytest.mark.parametrize(
    ("check", "count"),
    [(exact_cases.check_partition, 300), (exact_cases.check_cut, 300), (exact_cases.check_limited_partition, 60)],
)
def test_small_problems_equal_brute_force(check, count):
    for seed in range(count):
        check(seed)


def explored(seed, threads=1):
    """A tree with several components and many nodes, after each of its steps."""
    weights = scipy.linalg.block_diag(random_weights(26, seed), random_weights(15, seed))
    costs = costs_of(Exact(program_of(weights), None, 0.0), None)
    search = tree.Tree(tree.Task(costs, np.arange(41), tree.Target(1e-9)), 0)
    with tree.Pool(threads) as pool:
        return [(search.nodes, search.lower, search.best.upper, len(search._waiting)) for _ in search.explore(pool)]


def test_threads_and_the_cap_on_memory_leave_the_answer_as_it_is(monkeypatch):
    best = explored(0)[-1][2]
    monkeypatch.setattr(tree.Node, "_is_stalled", lambda self, _: len(self._outlooks) > 1)
    steps = explored(0)
    assert steps == explored(0, threads=3)
    monkeypatch.setattr(tree, "MOST_BYTES", 0)
    capped = explored(0)
    for nodes, lowers, uppers, _ in zip(*steps), zip(*capped):
        assert nodes[-1] > 20 and max(lowers) <= best + 1e-9 and (lowers[-1], uppers[-1]) == pytest.approx((best, best))
    assert max(step[3] for step in capped) <= max(step[3] for step in steps)


def test_each_component_goes_its_own_way():
    blocks = [random_weights(n, n, density) for n, density in ((5, 1), (14, 1), (24, 0.2), (8, 1))]
    weights = scipy.linalg.block_diag(*blocks)
    with Run(Options(tol=1e-7)) as run:
        found = solve_exact(Exact(program_of(weights), np.arange(len(weights)), 0.0), run)
    assert cost(weights, found.point) == pytest.approx(sum(explicit_optimum(block, integer=True) for block in blocks))
    assert found.upper - found.lower < 1e-5


def test_a_stopped_run_proves_nothing_and_loses_nothing():
    weights, start = random_weights(10, 0), np.zeros(10, int)
    with Run(Options(time_limit=0)) as run:
        found = solve_exact(Exact(program_of(weights), start, 0.0), run)
    assert cost(weights, found.point) == pytest.approx(cost(weights, start)) == pytest.approx(found.upper - found.lower)


@pytest.mark.parametrize(("bound", "unit", "least"), [(2.1, 1, 3), (2 + 1e-9, 1, 2), (2.1, 0.5, 2.5), (2.1, 0, 2.1)])
def test_bounds_round_up_to_whole_units(bound, unit, least):
    assert round_up(bound, unit) == least
