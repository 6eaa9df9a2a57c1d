"""A partition or cut problem, restricted to some of its points.

No pair has a negative cost, and any answer, restricted to the points, meets the restricted constraints. So the bounds
of pieces that share no pair add up, however the pieces were chosen. The search and the checker both build them here.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints, node_sums, pair_count, pair_ends, pair_index
from reductions.check.side_rows import loosened
from reductions.check.tolerances import added_below, total_below
from reductions.check.units import common_unit
from reductions.families.limit_rows import limit_rows, most_parts
from reductions.forms.exact import Exact, SideConstraints
from reductions.forms.pair_costs import PairCosts
from reductions.forms.ragged import SparseRows, positions_of, starts_of
from reductions.forms.signed_program import SignedProgram
from reductions.runtime.memory import require_memory

_BYTES_PER_PAIR = 400  # peak memory of a search


def offset_of(form: SignedProgram | PairCosts) -> float:
    """Return the cost that no answer avoids, which the pieces leave out."""
    if isinstance(form, SignedProgram):
        return form.offset
    return added_below(form.constant, total_below(np.minimum(form.apart, form.together)))


def weights_of(form: SignedProgram | PairCosts) -> Floats:
    """Return how much more each listed pair costs apart than together."""
    return form.weights if isinstance(form, SignedProgram) else form.apart - form.together


class Pieces:
    """The pieces of one problem. Each is found in time that follows its own size."""

    def __init__(self, exact: Exact) -> None:
        form = exact.form
        self._exact = exact
        self._weights = weights_of(form)
        self._by_first_end = np.argsort(form.u, kind="stable")
        self._starts = starts_of(np.bincount(form.u, minlength=form.n))

    def on(self, points: Ints) -> Exact:
        """Return the problem on these points, which are in increasing order. It has no offset."""
        exact = self._exact
        form = exact.form
        pairs = self._by_first_end[positions_of(self._starts, points)[1]]
        pairs = pairs[points.take(np.searchsorted(points, form.v[pairs]), mode="clip") == form.v[pairs]]
        if isinstance(form, PairCosts):
            pairs = pairs[self._weights[pairs] != 0]
        u = np.searchsorted(points, form.u[pairs])
        v = np.searchsorted(points, form.v[pairs])
        piece: Any
        if isinstance(form, PairCosts):
            piece = _from_weights(len(points), u, v, self._weights[pairs], is_cut=True)
        else:
            piece = SignedProgram(len(points), u, v, self._weights[pairs], form.repulsion[points])
        start = None if exact.start is None else np.unique(exact.start[points], return_inverse=True)[1]
        side = exact.side if exact.side is None or len(points) == form.n else self._side_on(exact.side, points)
        return replace(exact, form=piece, start=start, lower=0.0, side=side, relaxed=None)

    def _side_on(self, side: SideConstraints, points: Ints) -> SideConstraints:
        """Return what the constraints say about the points alone. Of a least size or a family, that is nothing."""
        limits = side.limits
        if limits is not None:
            groups = np.unique(np.append(limits.groups[points], -1), return_inverse=True)[1][:-1] - 1
            limits = limits._replace(groups=groups, sizes=limits.sizes[points], least=0.0)
        rows = self._rows_on(side.rows, points) if len(side.rows.limits) else side.rows
        return SideConstraints(rows=rows, most_parts=side.most_parts, limits=limits)

    def _rows_on(self, rows: SparseRows, points: Ints) -> SparseRows:
        """Return the rows that have a term among the points, with every other term at its least."""
        u, v = np.triu_indices(len(points), 1)
        inside = self._columns[:, pair_index(self._exact.form.n, points[u], points[v])].tocsr()
        kept = np.flatnonzero(np.diff(inside.indptr))
        inside = inside[kept]
        least_outside = self._least_levels[kept] - inside.minimum(0).sum(axis=1)
        return SparseRows.of(inside, loosened(rows.limits[kept] - least_outside, rows.take(kept)))

    @cached_property
    def _columns(self) -> sp.csc_array:
        side = self._exact.side
        assert side is not None
        return side.rows.as_csr(pair_count(self._exact.form.n) + side.continuous.size).tocsc()

    @cached_property
    def _least_levels(self) -> Floats:
        return self._columns.minimum(0).sum(axis=1)


def costs_of(piece: Exact, pairs: Ints | None) -> PairCosts:
    """Return the costs of the listed pairs and of those at these condensed positions. None stands for all pairs."""
    form = piece.form
    listed = pair_index(form.n, form.u, form.v)
    if pairs is None:
        require_memory(_BYTES_PER_PAIR * pair_count(form.n), f"a tree on {form.n:,} nodes", "Use exact=False.")
        positions = np.arange(pair_count(form.n))
    else:
        positions = np.union1d(listed, pairs)
    u, v = pair_ends(form.n, positions)
    is_cut = isinstance(form, PairCosts)
    weights = np.zeros(len(u)) if is_cut else -form.repulsion[u] * form.repulsion[v]
    weights[np.searchsorted(positions, listed)] = weights_of(form)
    costs = _from_weights(form.n, u, v, weights, is_cut)
    if piece.side is None:
        return costs
    limits = piece.side.limits
    if limits is None:
        return costs._replace(most_parts=piece.side.most_parts)
    costs.together[(limits.groups[u] == limits.groups[v]) & (limits.groups[u] >= 0)] = np.inf
    return costs._replace(most_parts=most_parts(limits))


def side_of(piece: Exact) -> SideConstraints | None:
    """Return the side constraints, with the rows of their limits after their own."""
    side = piece.side
    if side is None or side.limits is None:
        return side
    of_limits = limit_rows(side.limits, piece.form.repulsion).one_sided()
    return side._replace(rows=SparseRows.joined([side.rows, of_limits]))


def steps_of(piece: Exact) -> tuple[float, float]:
    """Return a unit and an origin, such that every answer costs the origin and a multiple of the unit; or zeros."""
    form = piece.form
    if isinstance(form, SignedProgram) or (piece.side is not None and piece.side.continuous.size):
        return piece.unit, 0.0
    weights = np.nan_to_num(weights_of(form), posinf=0.0, neginf=0.0)
    unit = common_unit(weights)
    # A cut's weight is the sum of the degrees on one side, less twice the weight within it.
    if not unit or (np.rint(node_sums(form.n, form.u, form.v, weights) / unit) % 2).any():
        return unit, 0.0
    uncut = float(np.maximum(-weights, 0.0).sum())
    return 2 * unit, unit * (round(uncut / unit) % 2)


def dearest(costs: PairCosts, side: SideConstraints | None) -> float:
    """Return a number that the cost of no answer exceeds, up to the rounding of its sum."""
    total = costs.constant + float(np.nan_to_num([costs.apart, costs.together], posinf=0.0).sum())
    return total if side is None else total + float(np.sum(side.continuous))


def _from_weights(n: int, u: Ints, v: Ints, weights: Floats, is_cut: bool) -> PairCosts:
    apart = np.maximum(weights, 0.0)
    together = np.maximum(-weights, 0.0)
    return PairCosts(n, u.astype(np.int32), v.astype(np.int32), apart, together, is_cut=is_cut)
