"""The best clustering of a `SignedProgram`, one component at a time."""

import math

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Ints, pair_count, pair_ends, pair_index
from reductions.forms.exact import Exact, SideConstraints
from reductions.forms.pair_costs import NO_ROWS, PairCosts, SideRows
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.components import components
from reductions.runtime.memory import require_memory
from reductions.runtime.run import Run
from reductions.solvers.branch_and_cut import subsets
from reductions.solvers.branch_and_cut.search import Found, Piece, search, solve_pieces, target_for
from reductions.transforms.components import apply as split_components

ALL_PAIRS = 1200  # points up to which every pair that repels gets a variable
_MOST_NEAR_PAIRS = 5_000_000  # beyond that, the pairs two steps apart do, if they are at most so many
_BYTES_PER_PAIR = 400  # peak memory of a search on all pairs


def solve(exact: Exact, run: Run) -> Found:
    """Labels no worse than the start, and bounds that include the offset."""
    signed, labels = exact.form, exact.start
    total = math.inf if labels is None else disagreement(signed, labels)
    target = target_for(signed.offset, total, run.options.tol, exact.unit)
    if exact.side is not None:
        require_memory(
            _BYTES_PER_PAIR * pair_count(signed.n), f"an exact search on {signed.n:,} nodes", "Use exact=False."
        )
        piece = Piece(as_costs(signed, np.arange(pair_count(signed.n)), exact.side), labels, target, exact.side)
        return solve_pieces(search, [piece], signed.offset, exact.lower, run)[0].shifted(signed.offset)
    answer, pieces, members = components(signed.n, signed.u, signed.v, signed.weights > 0), [], []
    known = 0.0
    # Small components come first, so that a hard one cannot use up their time.
    for program, nodes in reversed(split_components(signed, 1).parts):
        if run.should_stop():
            return Found(labels, signed.offset, signed.offset + total)
        if program.n <= subsets.MOST_POINTS:
            costs = as_costs(program, np.arange(pair_count(program.n)))
            best = subsets.best_labels(costs)
            answer[nodes], known = signed.n + nodes[best], known + costs.value(best)
        else:
            pieces.append(Piece(program, np.unique(labels[nodes], return_inverse=True)[1], target))
            members.append(nodes)
    found = solve_pieces(_solve_component, pieces, signed.offset + known, exact.lower, run)
    for nodes, one in zip(members, found):
        answer[nodes] = signed.n + nodes[one.labels]
    return Found.total(answer, signed.offset + known, found)


def _solve_component(piece: Piece, run: Run) -> Found:
    """In a large component, unlisted pairs that repel are left out until an answer has them together."""
    signed, n = piece.form, piece.form.n
    best = Found(piece.start, 0.0, disagreement(signed, piece.start))
    pairs = pair_index(n, signed.u, signed.v)
    if signed.repulsion.any():
        pairs = np.arange(pair_count(n)) if n <= ALL_PAIRS else np.append(pairs, _near_pairs(signed))
    while not run.should_stop():
        found = search(piece._replace(form=as_costs(signed, pairs := np.unique(pairs)), start=best.labels), run)
        labels = min(found.labels, best.labels, key=lambda labels: disagreement(signed, labels))
        best = Found(labels, max(best.lower, found.lower), disagreement(signed, labels), best.nodes + found.nodes)
        if not signed.repulsion.any() or len(pairs) == pair_count(n):
            break
        sizes = np.bincount(found.labels)
        if sizes @ sizes > 2 * _MOST_NEAR_PAIRS:
            break
        members = sp.csr_array((np.ones(n, bool), (np.arange(n), found.labels)))
        if not len(missing := np.setdiff1d(_pairs_of(members @ members.T), pairs)):
            break
        pairs = np.append(pairs, missing)
    return best


def _pairs_of(matrix: sp.csr_array) -> Ints:
    return pair_index(matrix.shape[0], *sp.triu(matrix, 1).coords)


def _near_pairs(signed: SignedProgram) -> Ints:
    u, v = signed.u[signed.weights > 0], signed.v[signed.weights > 0]
    graph = sp.csr_array((np.ones(2 * len(u), bool), (np.append(u, v), np.append(v, u))), (signed.n, signed.n))
    is_affordable = np.square(np.diff(graph.indptr), dtype=float).sum() <= 2 * _MOST_NEAR_PAIRS
    return _pairs_of(graph @ graph if is_affordable else graph)


def as_costs(signed: SignedProgram, pairs: Ints, side: SideConstraints | None = None) -> PairCosts:
    """The disagreement on these pairs, which are sorted condensed positions and hold all that are listed."""
    u, v = (end.astype(np.int32) for end in pair_ends(signed.n, pairs))
    weights = -signed.repulsion[u] * signed.repulsion[v]
    weights[np.searchsorted(pairs, pair_index(signed.n, signed.u, signed.v))] = signed.weights
    parts = int(side.most_parts) if side else 0
    rows = SideRows(*(np.array(given, like.dtype) for given, like in zip(side.rows if side else NO_ROWS, NO_ROWS)))
    return PairCosts(signed.n, u, v, np.maximum(weights, 0.0), np.maximum(-weights, 0.0), 0.0, False, rows, parts)


def disagreement(signed: SignedProgram, labels: Ints) -> float:
    """The objective without the offset."""
    inside, sizes = labels[signed.u] == labels[signed.v], np.bincount(labels)
    listed = float(np.abs(signed.weights[inside == (signed.weights < 0)]).sum())
    if (sizes * (sizes - 1) // 2).sum() == inside.sum():
        return listed
    mass = signed.repulsion
    if np.isinf(mass).any():
        return math.inf
    all_pairs = (np.square(np.bincount(labels, mass)).sum() - mass @ mass) / 2
    return float(listed + max(all_pairs - mass[signed.u[inside]] @ mass[signed.v[inside]], 0.0))
