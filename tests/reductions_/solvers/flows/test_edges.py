"""The edge reduction and its solver, against the same LP with every pair."""

from dataclasses import replace

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

import metricopt as mo
from reductions.check.verdict import judge
from reductions.forms.cut_program import CutProgram
from reductions.routing.route import propose
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from reductions.solvers.flows import cutting_planes, mixing, routing
from reductions.transforms import edges
from tests.forms import triangle_rows


def random_cut(n, degree, spread, seed):
    u, v = np.sort(list(nx.random_regular_graph(degree, n, seed=seed).edges)).T
    return CutProgram(n, u, v, np.exp(spread * np.random.default_rng(seed).normal(size=len(u))), 7.0, 0.5)


def solve(form, **options):
    """What the checker makes of the first answer, with no second try."""
    with Run(Options(backend="highs", **options)) as run:
        return judge(form, propose(form, run), run)


def explicit_optimum(cut):
    costs, rows = edges.expand(cut).linear, triangle_rows(cut.n)
    return cut.offset + linprog(costs, rows, np.zeros(rows.shape[0]), np.ones((1, len(costs))), [cut.total]).fun


@pytest.mark.parametrize("entries", [10**7, 2000], ids=["all flows kept", "flows merged"])
@pytest.mark.parametrize(("degree", "spread"), [(3, 0), (4, 0.2), (5, 0), (5, 4), (13, 0.5)])
def test_flows_prove_the_optimum_of_all_pairs(degree, spread, entries, monkeypatch):
    monkeypatch.setattr(mixing, "_KEPT_ENTRIES", entries)
    cut = random_cut(14, degree, spread, seed=degree)
    program, optimum = edges.expand(cut), explicit_optimum(cut)
    for form in (cut, program):
        found = solve(form, tol=1e-7)
        assert (found.status, found.certified) == ("optimal", True) and found.gap <= 1e-7
        assert found.lower - 1e-9 <= optimum <= found.upper + 1e-9
    assert found.point.sum() == pytest.approx(7) and mo.check_metric(found.point).is_metric


def test_a_flow_that_does_not_fit_in_memory_is_not_certified(monkeypatch):
    monkeypatch.setattr(cutting_planes, "memory_limit", lambda: 0)
    found = solve(cut := random_cut(14, 4, 0.2, seed=4), tol=1e-3)
    assert (found.status, found.certified) == ("optimal", False)
    assert found.lower - 1e-9 <= explicit_optimum(cut) <= found.upper + 1e-9


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_scale_of_the_costs_does_not_matter(scale):
    cut = replace(random_cut(30, 4, 0.3, seed=0), offset=0.0)
    scaled = solve(replace(cut, costs=scale * cut.costs), tol=1e-6)
    assert scaled.lower == pytest.approx(scale * solve(cut, tol=1e-6).upper, rel=2e-6)


@pytest.mark.parametrize("graph", [nx.grid_2d_graph(12, 12), nx.random_regular_graph(3, 200, seed=0)])
def test_no_tailing_off_where_many_edges_are_tight(graph):
    found = mo.SparsestCut(graph).relax(tol=1e-3)
    assert found.status == "optimal" and found.iterations < 80


def test_it_declines_what_it_would_get_wrong():
    program = edges.expand(random_cut(8, 3, 0, seed=0))
    bump = np.eye(1, program.size)[0]
    for change in (
        {"linear": program.linear - 2 * bump},
        {"lower": 0.1 * bump},
        {"upper": np.full(program.size, 0.9)},
        {"square": bump},
        {"absolute": bump, "target": bump},
        {"rows": program.rows.multiply(1 + bump).tocsr()},
        {"row_lower": np.array([-np.inf])},
        {"row_upper": np.array([1.0])},
        {"integer": bump > 0},
        {"blocks": (program.blocks[0]._replace(perimeter=True),)},
    ):
        assert edges.apply(replace(program, **change)) is None, change
    assert edges.apply(replace(program, upper=np.ones(program.size))).total == 7


@pytest.mark.parametrize("row", [lambda s: s == 68, lambda s: s / 2 >= 34, lambda s: -s <= -68])
def test_it_fires_on_a_model_written_by_hand(row, capsys):
    A = nx.to_numpy_array(nx.karate_club_graph(), weight=None)
    X = cp.Variable(A.shape, symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(A, X)) / 2), [mo.MetricConstraint(X), row(cp.sum(X))])
    mo.solve(problem, tol=1e-7, verbose=True)
    assert "edge lengths" in "".join(capsys.readouterr())
    assert problem.value == pytest.approx(0.9379310) and X.value.sum() == pytest.approx(68)
    limit = problem.constraints[1]
    assert abs(limit.dual_value * limit.args[0].value) == pytest.approx(problem.value)


def test_trees_found_in_advance_prove_the_optimum_alike_on_any_threads(monkeypatch):
    monkeypatch.setattr(routing, "_BATCH_ENTRIES", 40)  # two sources in a batch
    cut = random_cut(18, 4, 0.2, seed=0)
    one, three = (solve(cut, tol=1e-7, threads=threads) for threads in (1, 3))
    assert one.status == "optimal" and one.lower - 1e-9 <= explicit_optimum(cut) <= one.upper + 1e-9
    assert (one.lower, one.upper, one.iterations) == (three.lower, three.upper, three.iterations)
