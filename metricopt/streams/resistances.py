"""Effective resistances of the edges of a graph: exact if it is small, else sketched (Spielman and Srivastava 2011)."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.sparse.linalg import splu

from reductions.arrays import Floats, Ints

_MOST_DENSE = 1200  # nodes up to which the Laplacian is inverted exactly
_PROBES = 24  # random projections in the sketch
_CHUNK = 2**13  # edges handled at once, to limit memory
_ENERGY = 1e-2  # an error of this energy moves a voltage by at most sqrt(_ENERGY resistance)
_MOST_ITERATIONS = 200  # of conjugate gradients, before elimination takes over


def resistances(n: int, u: Ints, v: Ints, weights: Floats, rng: np.random.Generator) -> Floats:
    """The resistance between the ends of each edge. Weights are conductances in (0, 1], and each pair comes once."""
    upper = sp.csr_array((weights, (u.astype(np.int32), v.astype(np.int32))), shape=(n, n))  # as SciPy 1.15 needs
    laplacian = _laplacian(upper)
    # Grounding one node of each component makes the matrix definite, and changes no voltage between two nodes.
    grounded = np.zeros(n)
    grounded[np.unique(connected_components(upper, directed=False)[1], return_index=True)[1]] = 1.0
    if n <= _MOST_DENSE:
        inverse = np.linalg.inv(laplacian.toarray() + np.diag(grounded))
        found = inverse[u, u] + inverse[v, v] - inverse[u, v] - inverse[v, u]
    else:
        potentials = _potentials(upper, laplacian, grounded, _random_currents(n, u, v, weights, rng))
        found = np.empty(len(u))
        for start in range(0, len(u), _CHUNK):
            part = slice(start, start + _CHUNK)
            voltages = potentials.take(u[part], axis=0) - potentials.take(v[part], axis=0)
            found[part] = np.einsum("ij,ij->i", voltages, voltages) / _PROBES
    # Shorting all other nodes gives a lower bound, which is nearly exact in a dense graph and catches low estimates.
    degrees = laplacian.diagonal()
    first, second = degrees[u] - weights, degrees[v] - weights
    return np.maximum(found, 1 / (weights + first * second / np.maximum(first + second, 1e-300)))


def _laplacian(upper: sp.csr_array) -> sp.csr_array:
    adjacency = upper + upper.T
    return sp.csr_array(sp.diags_array(adjacency.sum(axis=1)) - adjacency)


def _random_currents(n: int, u: Ints, v: Ints, weights: Floats, rng: np.random.Generator) -> Floats:
    """In each column, the sum over the edges of  +-sqrt(weight) (e_u - e_v)."""
    currents = np.zeros((n, _PROBES))
    chunk = max(_CHUNK, n)
    for start in range(0, len(u), chunk):
        part = slice(start, start + chunk)
        roots = np.sqrt(weights[part])
        entries = np.column_stack([roots, -roots]).ravel(), np.column_stack([u[part], v[part]]).ravel()
        incidence = sp.csc_array((*entries, 2 * np.arange(len(roots) + 1)), shape=(n, len(roots)))
        currents += incidence @ (rng.integers(0, 2, (len(roots), _PROBES), dtype=bool) * 2.0 - 1.0)
    return currents


def _solver(laplacian: sp.csr_array, grounded: Floats) -> Callable[[Floats], Floats]:
    matrix = sp.csc_array(laplacian + sp.diags_array(grounded))
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve


def _potentials(upper: sp.csr_array, laplacian: sp.csr_array, grounded: Floats, currents: Floats) -> Floats:
    """Solve  laplacian @ potentials = currents  by conjugate gradients, or by elimination where those are slow.

    A small residual can hide a large error across a weak link. The energy of routing the residual through a spanning
    forest cannot: it bounds the energy of the error.
    """
    through_forest = _solver(_laplacian(-minimum_spanning_tree(-upper)), grounded)
    degrees = laplacian.diagonal()
    scaling = 1 / np.where(degrees > 0, degrees, 1.0)[:, None]
    potentials = np.zeros_like(currents)
    residual = currents.copy()
    direction = scaling * currents
    size = (residual * direction).sum(axis=0)
    for _ in range(_MOST_ITERATIONS):
        if (residual * through_forest(residual)).sum(axis=0).max() <= _ENERGY:
            return potentials
        product = laplacian @ direction
        step = size / np.maximum((direction * product).sum(axis=0), 1e-300)
        potentials += step * direction
        residual -= step * product
        last = size
        size = (scaling * residual**2).sum(axis=0)
        direction = scaling * residual + size / np.maximum(last, 1e-300) * direction
    return np.ascontiguousarray(_solver(laplacian, grounded)(currents))
