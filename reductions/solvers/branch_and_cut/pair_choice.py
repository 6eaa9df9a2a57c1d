"""Which pairs get a variable. No pair has a negative cost, so leaving some out only lowers the bound.

The functions return condensed positions of pairs beside the listed ones, or None for all pairs.
"""

import math

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Ints, pair_count, pair_index
from reductions.forms.exact import Exact
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.components import components
from reductions.solvers.branch_and_cut.linear import round_work
from reductions.solvers.branch_and_cut.warm_start import WarmRows

ALL_PAIRS = 1200  # points up to which every pair that repels gets a variable
_MOST_NEAR_PAIRS = 5_000_000  # beyond that, the pairs two steps apart do, if they are at most so many
_ROUNDS_ON_ALL_PAIRS = 100  # that the work of a root must pay for, or else it takes the near pairs,
_ROUNDS_ON_NEAR_PAIRS = 30  # and for those so many, or else it takes the listed ones

_NONE = np.zeros(0, np.int64)


def for_tree(piece: Exact) -> Ints | None:
    """Return the pairs with which a search to the end begins."""
    form = piece.form
    if piece.side is not None:
        return None
    if not (isinstance(form, SignedProgram) and form.repulsion.any()):
        return _NONE
    return None if form.n <= ALL_PAIRS else _near_pairs(form, _MOST_NEAR_PAIRS)


def for_root(piece: Exact, warm: WarmRows | None, work: float) -> Ints | None:
    """Return the pairs for cuts at the root, given the nanoseconds that those may take."""
    form = piece.form
    if piece.side is not None or not (isinstance(form, SignedProgram) and form.repulsion.any()):
        return for_tree(piece)
    is_connected = not components(form.n, form.u, form.v, form.weights > 0).any()
    if is_connected and form.n <= ALL_PAIRS and _ROUNDS_ON_ALL_PAIRS * round_work(pair_count(form.n), 0) <= work:
        return None
    per_pair = round_work(1, 0) - round_work(0, 0)
    pairs = _near_pairs(form, min(work / _ROUNDS_ON_NEAR_PAIRS / per_pair, _MOST_NEAR_PAIRS))
    return pairs if warm is None else np.union1d(pairs, warm.long_sides(form.n))


def with_missing(signed: SignedProgram, pairs: Ints, labels: Ints) -> Ints | None:
    """Return the pairs with those that the labels have together at a cost. None if that adds none, or too many."""
    sizes = np.bincount(labels)
    if not signed.repulsion.any() or sizes @ sizes > 2 * _MOST_NEAR_PAIRS:
        return None
    members = sp.csr_array((np.ones(signed.n, bool), (np.arange(signed.n), labels)))
    known = np.union1d(pairs, pair_index(signed.n, signed.u, signed.v))
    missing = np.setdiff1d(_pairs_of(members @ members.T), known)
    return np.union1d(pairs, missing) if len(missing) else None


def disagreement(signed: SignedProgram, labels: Ints) -> float:
    """Return the objective on all pairs, without the offset."""
    inside = labels[signed.u] == labels[signed.v]
    sizes = np.bincount(labels)
    listed = float(np.abs(signed.weights[inside == (signed.weights < 0)]).sum())
    if (sizes * (sizes - 1) // 2).sum() == inside.sum():
        return listed
    mass = signed.repulsion
    if np.isinf(mass).any():
        return math.inf
    all_pairs = (np.square(np.bincount(labels, mass)).sum() - mass @ mass) / 2
    return float(listed + max(all_pairs - mass[signed.u[inside]] @ mass[signed.v[inside]], 0.0))


def _near_pairs(signed: SignedProgram, most: float) -> Ints:
    """Return the pairs that two attracting pairs join, or none if they are more than `most`."""
    u = signed.u[signed.weights > 0]
    v = signed.v[signed.weights > 0]
    graph = sp.csr_array((np.ones(2 * len(u), bool), (np.append(u, v), np.append(v, u))), (signed.n, signed.n))
    walks = np.square(np.diff(graph.indptr), dtype=float).sum() / 2
    if min(walks, pair_count(signed.n)) > _MOST_NEAR_PAIRS:
        return _NONE
    pairs = np.sort(_pairs_of(graph @ graph))
    return pairs if len(pairs) <= most else _NONE


def _pairs_of(matrix: sp.csr_array) -> Ints:
    return pair_index(matrix.shape[0], *sp.triu(matrix, 1).coords)
