"""A small `EdgeSDP` on Clarabel.

Clarabel gets the dual, whose matrix is as sparse as the graph and so splits into small cones:

    maximise  sum y + floor sum mu   subject to   mu >= 0   and   (costs - mu) / 2 - Diag(y)  positive semidefinite.
"""

import math

import clarabel
import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints
from reductions.forms.answer import Answer
from reductions.forms.edge_sdp import EdgeSDP, Factor
from reductions.runtime.memory import TooLargeError
from reductions.runtime.run import Run
from reductions.solvers.sdp.bracket import Bracket, one_cluster

BACKEND = "conic"
MOST_NODES = 120  # beyond this, Clarabel takes too long

_TOLERANCE = 1e-10  # Clarabel's tolerances on the gap and on feasibility


def solve(form: EdgeSDP, run: Run) -> Answer:
    if form.n > MOST_NODES:
        raise TooLargeError(
            f'backend="conic" takes up to {MOST_NODES} nodes, since its time grows as n^6; this graph has {form.n:,}. '
            'Use backend="low_rank".'
        )
    if not (form.costs > 0).any():
        return one_cluster(form, BACKEND)
    bracket = Bracket(form, run)
    bracket.offer_one_cluster()
    if bracket.is_closed() or run.should_stop():
        return bracket.answer(BACKEND, 0)
    n = form.n
    unit = float(np.abs(form.costs).max())
    bounded = form.m if form.has_inequalities else 0
    try:
        solver = _solver(form, form.costs / unit, bounded)
        solver.set_termination_callback(lambda _: run.should_stop())
        found = solver.solve()
    except BaseException as error:  # A panic in Rust is no Exception, and its class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return bracket.answer(BACKEND, 0)
    duals = unit * np.array(found.x)
    packed = np.array(found.z)[bounded:]
    if np.isfinite(duals).all() and np.isfinite(packed).all():
        rows, columns = np.indices((n, n))
        matrix = packed[_position(np.minimum(rows, columns), np.maximum(rows, columns))]
        vectors = Factor.of(np.where(rows == columns, matrix, matrix / math.sqrt(2))).vectors
        bracket.offer_factor(vectors, Factor(vectors).entries(form))
        bracket.offer_duals(duals[:n], np.maximum(duals[n:], 0.0) if bounded else np.zeros(form.m))
    return bracket.answer(BACKEND, found.iterations)


def _position(row: Ints, column: Ints) -> Ints:
    """Clarabel packs the upper triangle by columns, with a factor sqrt(2) off the diagonal."""
    return column * (column + 1) // 2 + row


def _solver(form: EdgeSDP, costs: Floats, bounded: int) -> clarabel.DefaultSolver:
    """The variables are y, then mu on the first `bounded` pairs."""
    n = form.n
    size = form.n + bounded
    diagonal = _position(np.arange(n), np.arange(n))
    pairs = _position(form.u, form.v)
    limits = np.zeros(n * (n + 1) // 2)
    limits[pairs] = costs / math.sqrt(2)
    places = (np.concatenate([diagonal, pairs[:bounded]]), np.arange(size))
    cone_rows = sp.csc_array((np.repeat([1.0, 1 / math.sqrt(2)], [n, bounded]), places), shape=(len(limits), size))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    # The default, "clique_graph", never ends on some disconnected graphs in Clarabel 0.11.
    settings.chordal_decomposition_merge_method = "parent_child"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
    return clarabel.DefaultSolver(
        sp.csc_array((size, size)),
        -np.repeat([1.0, form.floor], [n, bounded]),
        sp.vstack([-sp.eye_array(size, format="csr")[n:], cone_rows], format="csc"),
        np.concatenate([np.zeros(bounded), limits]),
        [clarabel.NonnegativeConeT(bounded), clarabel.PSDTriangleConeT(n)],
        settings,
    )
