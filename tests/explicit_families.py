"""Families of inequalities written out row by row, with no help from metricopt, as oracles for its searches."""

import itertools

import networkx as nx
import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import squareform

PENTAGON = np.outer([1, 1, 1, -1, -1], [1, 1, 1, -1, -1])
TRIANGLE = np.outer([1, 1, -1], [1, 1, -1])


def pattern_rows(n, coefficients, directed=False):
    """The distinct rows on the pairs in condensed order, or on the entries off the diagonal."""
    k = len(coefficients)
    columns = squareform(np.arange(n * (n - 1) // 2))
    if directed:
        columns = np.cumsum(~np.eye(n, dtype=bool)).reshape(n, n) - 1
    lists = np.array(list(itertools.permutations(range(n), k)), int).reshape(-1, k)
    rows = np.zeros((len(lists), n * (n - 1) // (2 - directed)))
    for a, b in itertools.combinations(range(k), 2):
        rows[np.arange(len(lists)), columns[lists[:, a], lists[:, b]]] = coefficients[a][b]
    return np.unique(rows, axis=0)


def separator(rows, limits, style="all", tolerance=1e-9):
    """A function for LazyConstraint that knows these rows: it returns all that fail, the worst, or only the first."""

    def separate(value):
        excess = rows @ value.ravel() - limits
        failing = np.flatnonzero(excess > tolerance)
        if not len(failing):
            return None
        chosen = {"worst": [excess.argmax()], "first": failing[:1]}.get(style, failing)
        return (sp.csr_array(rows[chosen]) if style == "sparse" else rows[chosen]), limits[chosen]

    return separate


def odd_cycle_rows(graph):
    columns, rows, limits = {frozenset(edge): at for at, edge in enumerate(graph.edges)}, [], []
    for cycle in nx.chordless_cycles(graph):
        members = [columns[frozenset(edge)] for edge in zip(cycle, np.roll(cycle, 1).tolist())]
        for signs in itertools.product([-1, 1], repeat=len(cycle)):
            if signs.count(1) % 2:
                rows.append(np.bincount(members, signs, len(columns)))
                limits.append(signs.count(1) - 1)
    return np.array(rows), np.array(limits)
