"""Small seeded forms, a way to solve them, and their optima from explicit rows on SciPy's LP solver."""

import itertools

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog
from scipy.spatial.distance import squareform

from reductions.forms.metric_program import MetricBlock, metric_program
from reductions.forms.signed_program import SignedProgram
from reductions.routing.route import solve_form
from reductions.runtime.options import parse_options
from reductions.runtime.run import Run


def certify(form, **options):
    """The Solution and the Certificate."""
    with Run(parse_options(options)) as run:
        solution = solve_form(form, run)
        return solution, run.certificate(solution)


def nearness(n, seed=0):
    d = np.random.default_rng(seed).integers(1, 100, n * (n - 1) // 2)
    return metric_program((MetricBlock(0, n),), len(d), absolute=1.0, target=d)


def signed(n, seed=0, repulsion=0.0, degree=4, offset=0.0):
    rng = np.random.default_rng(seed)
    u, v = np.triu_indices(n, 1)
    listed = rng.random(len(u)) < 1.4 * degree / n
    weights = rng.integers(1, 9, listed.sum()) * rng.choice([1.0, -1.0], listed.sum(), p=[0.7, 0.3])
    return SignedProgram(n, u[listed], v[listed], weights, repulsion * rng.integers(1, 4, n), offset)


def all_weights(form):
    matrix = -np.outer(form.repulsion, form.repulsion)
    matrix[form.u, form.v] = form.weights
    return matrix[np.triu_indices(form.n, 1)]


def signed_cost(form, x):
    w = all_weights(form)
    assert np.all(x[w == np.inf] == 0) and np.all(x[w == -np.inf] >= 1 - 1e-12)
    w = np.where(np.isinf(w), 0.0, w)
    return form.offset + w @ x - w[w < 0].sum()


def triangle_rows(n):
    place = squareform(np.arange(n * (n - 1) // 2))
    i, j, k = np.array(
        [(i, j, k) for i, j in itertools.combinations(range(n), 2) for k in range(n) if k not in (i, j)]
    ).T
    columns = np.column_stack([place[i, j], place[i, k], place[j, k]]).ravel()
    return sp.csr_array((np.tile([1.0, -1.0, -1.0], len(i)), columns, 3 * np.arange(len(i) + 1)))


def signed_optimum(form):
    w, rows = all_weights(form), triangle_rows(form.n)
    bounds = np.column_stack([w == -np.inf, w != np.inf]).astype(float)
    costs = np.where(np.isinf(w), 0.0, w)
    found = linprog(costs, A_ub=rows, b_ub=np.zeros(rows.shape[0]), bounds=bounds)
    return form.offset + found.fun - costs[costs < 0].sum() if found.success else np.inf
