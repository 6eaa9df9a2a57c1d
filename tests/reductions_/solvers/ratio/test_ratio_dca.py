import networkx as nx
import numpy as np
import pytest

import metricopt as mo
from benchmarks.small_set_programs import KINDS, random_instance
from reductions.forms.set_terms import decreasing
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from reductions.solvers.ratio.dca import conic, fista, inner, outer


def phi(problem, point):
    peak, linear, u, v, weights = problem.graph
    rest = problem.rest.greedy(decreasing(point)) @ point
    return peak * point.max() + linear @ point + weights @ np.abs(point[u] - point[v]) + rest


@pytest.mark.parametrize("kind", KINDS[:-1])
@pytest.mark.parametrize("seed", range(3))
def test_the_inner_problem_touches_the_ratio_from_above(kind, seed):
    program, rng = random_instance(kind, seed).build()._program.without_seeds, np.random.default_rng(seed)
    point, gamma = rng.random(program.n), 0.7
    sweep = program.sweep(decreasing(point))
    ratio = outer.penalised_ratio(sweep, point, gamma)
    problem = inner.linearise(program, sweep, gamma, ratio)
    assert phi(problem, point) == pytest.approx(0, abs=1e-9)
    if kind != "fractional":  # The penalty of a modular limit splits exactly; that of a cut need not.
        for other in rng.random((20, program.n)) ** 3:
            sweep = program.sweep(decreasing(other))
            excess = (sweep.numerators + gamma * sweep.violations - ratio * sweep.denominators)[1:]
            assert phi(problem, other) >= excess @ -np.diff(other[sweep.order], append=0) - 1e-9


@pytest.mark.parametrize("peak", [0.0, 0.5, 3.0, 100.0])
def test_fista_agrees_with_cvxpy(peak):
    rng = np.random.default_rng(0)
    u, v = (ends.astype(np.uint32) for ends in np.nonzero(np.triu(rng.random((30, 30)) < 0.15, 1)))
    problem = fista.GraphProblem(peak, rng.normal(size=30), u, v, rng.random(len(u)) / 2)
    with Run(Options()) as run:
        ours, theirs = fista.solve(problem, np.zeros(len(u)), run, gap=1e-8, max_steps=10**5), conic.solve(problem, run)
    assert ours.value == pytest.approx(theirs.value, abs=1e-6)
    assert ours.point == pytest.approx(theirs.point, abs=1e-3)


@pytest.mark.parametrize("size", [1e-16, 1e-9, 1.0])
@pytest.mark.parametrize(("last", "peak", "value"), [(0.0, 0.0, -(0.2**0.5)), (1e20, 0.0, 0.0), (0.0, 1e20, 0.0)])
def test_cvxpy_takes_gains_that_are_faint_beside_the_costs(size, last, peak, value):
    """The edges of the ring are too heavy to cut, so the point is constant, unless another cost forbids that too."""
    u = np.arange(5, dtype=np.uint32)
    problem = fista.GraphProblem(peak, np.array([-size, 0, 0, 0, last]), u, np.roll(u, 1), np.ones(5))
    with Run(Options()) as run:
        assert conic.solve(problem, run).value / size == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(("graph", "most", "ratio"), [(nx.petersen_graph(), 5, 1), (nx.cycle_graph(9), 3, 2 / 3)])
def test_the_conic_backend_on_regular_graphs_whose_gains_cancel(graph, most, ratio):
    size = mo.sets.size(graph)
    result = mo.FractionalSetProgram(mo.sets.cut(graph), size, [size <= most]).solve(backend="conic", starts=3)
    assert result.objective == pytest.approx(ratio)


@pytest.mark.parametrize("kind", ["normalized", "cheeger", "dense, sizes"])
def test_descent_from_a_feasible_set_stays_feasible_and_often_improves(kind):
    improved = 0
    for seed in range(10):
        instance = random_instance(kind, seed)
        program = instance.build()._program
        codes = np.flatnonzero(~np.isnan(instance.values))
        start = program.candidate((codes[len(codes) // 2] >> np.arange(12) & 1).astype(bool))
        with Run(Options()) as run:
            point = start.members.astype(float)
            found = outer.solve(program, point, point, run, stay_feasible=True)[0]
        assert found.violation == 0 and found.ratio <= start.ratio * (1 + 1e-12)
        improved += found.ratio < start.ratio * 0.999
    assert improved >= 5
