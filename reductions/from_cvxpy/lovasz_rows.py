"""The Lovász extension of each kind of submodular term as a linear program: an affine value and its constraints."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints, pair_count
from reductions.forms.set_terms import MAX_TABLE_NODES, Curve, Oracle, Terms, all_sets

Epigraph = tuple[cp.Expression, list[cp.Constraint]]

_MAX_ROWS = 500_000
_SAMPLES = 4097
_MAX_KINKS = 64
_FLAT = 1e-12


def without_parts(terms: Terms, x: cp.Expression) -> Epigraph:
    value, constraints = _variation(terms.u, terms.v, terms.weights, x)
    return value + terms.linear @ x + terms.constant, constraints


def part_rows(scale: float, part: Curve | Oracle, x: cp.Expression) -> Epigraph | None:
    """The rows of scale * part; None where they would be too many."""
    if isinstance(part, Oracle):
        return _from_table(scale * part.table, x) if x.size <= MAX_TABLE_NODES else None
    rows = _curve_rows(part, x)
    return rows and (scale * rows[0], rows[1])


def _curve_rows(curve: Curve, x: cp.Expression) -> Epigraph | None:
    total = float(curve.weights.sum())
    if total == 0:
        return cp.Constant(curve.at(np.zeros(1))[0]), []
    volumes = np.linspace(0, total, _SAMPLES)
    values = curve.at(volumes)
    noise = _FLAT * np.abs(values).max()
    knots = _kinks(curve, volumes, values, noise)
    if knots is None and np.abs(np.diff(values, 3)).max() <= noise * 1e-2 and pair_count(x.size) <= _MAX_ROWS:
        # v (total - v) is the cut of the complete graph whose weights are the products of the nodes' weights.
        bend = (4 * values[_SAMPLES // 2] - 2 * values[0] - 2 * values[-1]) / total**2
        u, v = np.triu_indices(x.size, 1)
        value, constraints = _variation(u, v, bend * curve.weights[u] * curve.weights[v], x)
        return value + (values[-1] - values[0]) / total * (curve.weights @ x) + values[0], constraints
    knots = _subset_sums(curve.weights) if knots is None else knots
    return None if knots is None else _from_knots(curve, knots, x)


def _variation(u: Ints, v: Ints, weights: Floats, x: cp.Expression) -> Epigraph:
    present = weights > 0
    if not present.any():
        return cp.Constant(0.0), []
    identity = sp.eye_array(x.size, format="csr")
    differences = (identity[u[present]] - identity[v[present]]) @ x
    sizes = cp.Variable(int(present.sum()))
    return weights[present] @ sizes, [differences <= sizes, -differences <= sizes]


def _kinks(curve: Curve, volumes: Floats, values: Floats, noise: float) -> Floats | None:
    """The ends and the corners of a curve made of a few straight lines, or None for any other."""
    straight = np.abs(np.diff(values, 2)) <= noise * 1e-2
    changes = np.flatnonzero(np.diff(straight, prepend=False, append=False))
    first = changes[0::2]
    last = changes[1::2] + 1
    if not 0 < len(first) <= _MAX_KINKS:
        return None
    slopes = (values[last] - values[first]) / (volumes[last] - volumes[first])
    if (np.diff(slopes) >= 0).any():
        return None
    corners = -np.diff(values[first] - slopes * volumes[first]) / np.diff(slopes)
    knots = np.unique(np.clip(np.concatenate([volumes[[0, -1]], corners]), 0, volumes[-1]))
    # A concave function that meets a chord in the middle is that chord.
    heights = curve.at(knots)
    middles = curve.at((knots[1:] + knots[:-1]) / 2)
    return knots if np.abs(middles - (heights[1:] + heights[:-1]) / 2).max() <= noise else None


def _subset_sums(weights: Floats) -> Floats | None:
    """Every volume that a set can have: the curve matters nowhere else."""
    sums = np.zeros(1)
    for weight in weights:
        sums = np.union1d(sums, sums + weight)
        sums = sums[np.diff(sums, prepend=-np.inf) > _FLAT * sums[-1]]
        if len(sums) * len(weights) > _MAX_ROWS:
            return None
    return sums


def _from_knots(curve: Curve, knots: Floats, x: cp.Expression) -> Epigraph:
    """A sum of terms min(volume, b), each of which extends to the least over t of b t + weights @ max(x - t, 0)."""
    heights = curve.at(knots)
    slopes = np.diff(heights) / np.diff(knots)
    drops = -np.diff(slopes)
    value = heights[0] + slopes[-1] * (curve.weights @ x)
    corners = knots[1:-1][drops > 0]
    drops = drops[drops > 0]
    if not len(corners):
        return value, []
    levels = cp.Variable(len(corners))
    above = cp.Variable(len(corners) * x.size)
    corner, node = np.divmod(np.arange(above.size), x.size)
    value += (drops * corners) @ levels + np.outer(drops, curve.weights).ravel() @ above
    return value, [above >= 0, above >= x[node] - levels[corner]]


def _from_table(values: Floats, x: cp.Expression) -> Epigraph:
    """The cheapest way to write x as a mixture of sets, in which the whole set may have a negative share."""
    shares = cp.Variable(len(values))
    whole = cp.Variable()
    indicators = sp.csr_array(all_sets(x.size).T, dtype=np.float64)
    return values @ shares + values[-1] * whole, [shares >= 0, indicators @ shares + whole == x]
