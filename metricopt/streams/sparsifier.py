"""Spectral sparsification in one pass, by repeated resampling (after Kyng, Pachocki, Peng and Sachdeva 2017)."""

import math
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from metricopt.graphs.convert import from_edges
from metricopt.graphs.graph import Graph
from metricopt.streams.resistances import resistances
from metricopt.streams.stream import Edges, Numbering, edge_batches
from reductions.runtime.options import parse_options

# An edge survives with probability  _OVERSAMPLING ln(n) / tau^2  times its weight times its resistance.
# At 2, a node's degree is off by more than tau with a probability of about 1 / n^2.
_OVERSAMPLING = 2.0
_BAND = 1e6  # weights further apart than this factor are sampled separately, so that no solve loses the light ones


def sparsify(edges: Any, tau: float = 0.25, *, seed: int = 0, **options: Any) -> Graph:
    r"""Shrink a stream of edges to a reweighted subgraph, in one pass.

    With high probability its Laplacian :math:`\tilde L` is close to that of the stream, and so is every cut:

    .. math:: (1 - \tau)\, x^\top L x \le x^\top \tilde L x \le (1 + \tau)\, x^\top L x.

    It holds about :math:`4 n \ln(n) / \tau^2` edges of each sign at a time, however long the stream, and shorter
    streams pass unchanged. `MaxKCut` and `MaxAgree` take the result, and `MaxKCut.rescore` scores an answer on the
    original.

    Args:
        edges: a file, a graph, or any iterable of (u, v) or (u, v, weight). A pair that comes again adds its weight, so
            a file that lists both directions counts each edge twice, unlike in `read_graph`. Self-loops are dropped,
            and nodes come in the order in which they first appear.
        tau: the relative error, between 0 and 1.
        seed: the seed of the sampling.
        **options: for a file, those of `read_graph` other than `symmetrize`.

    Examples:
        >>> import itertools, metricopt as mo
        >>> small = mo.sparsify(itertools.combinations(range(200), 2), tau=0.9)
        >>> small.n, small.m < 19_900 / 4
        (200, True)

    References:
        Kyng, Pachocki, Peng and Sachdeva (2017), for repeated sampling by effective resistance.
    """
    if not isinstance(tau, Real) or not 0 < float(tau) < 1:
        raise ValueError(f"tau must be a number between 0 and 1, such as 0.25; got {tau!r}.")
    rng = np.random.default_rng(parse_options({"seed": seed}).seed)
    numbering = Numbering()
    positive, negative = _Buffer(float(tau), rng), _Buffer(float(tau), rng)
    for u, v, weights in edge_batches(edges, numbering, options):
        for buffer, signed in ((positive, weights), (negative, -weights)):
            kept = signed > 0
            buffer.add(len(numbering), (np.minimum(u, v)[kept], np.maximum(u, v)[kept], signed[kept]))
    u, v, weights = negative.finish(len(numbering))
    return from_edges(list(numbering), *_joined([positive.finish(len(numbering)), (u, v, -weights)]), add_repeats=True)


class _Buffer:
    """Edges of positive weight. When they fill it, a sample of about half replaces them."""

    def __init__(self, tau: float, rng: np.random.Generator) -> None:
        self._tau = tau
        self._rng = rng
        self._parts: list[Edges] = []
        self._count = self._survivors = 0

    def add(self, n: int, edges: Edges) -> None:
        if len(edges[0]):
            self._parts.append(edges)
            self._count += len(edges[0])
        if self._count > 2 * max(self._rate(n) * n, self._survivors):
            self._shrink(n)

    def finish(self, n: int) -> Edges:
        if self._survivors and self._count > self._survivors:
            self._shrink(n)
        return _joined(self._parts)

    def _rate(self, n: int) -> float:
        return _OVERSAMPLING * math.log(max(n, 2)) / self._tau / self._tau

    def _shrink(self, n: int) -> None:
        u, v, weights = _merged(n, _joined(self._parts))
        self._parts = []
        if len(u) > self._rate(n) * n:
            chances = np.empty(len(u))
            # A resistance within a band is at least that in the whole graph, which errs on the safe side.
            bands = ((np.log(weights.max()) - np.log(weights)) / math.log(_BAND)).astype(np.int16)
            for band in np.unique(bands):
                inside = bands == band
                relative = weights[inside] / weights[inside].max()
                leverages = relative * resistances(n, u[inside], v[inside], relative, self._rng)
                chances[inside] = np.minimum(1.0, self._rate(n) * leverages)
            kept = self._rng.random(len(u)) < chances
            u = u[kept]
            v = v[kept]
            weights = weights[kept] / chances[kept]
        self._parts = [(u, v, weights)]
        self._count = self._survivors = len(u)


def _joined(parts: list[Edges]) -> Edges:
    empty = (np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))
    u, v, weights = (np.concatenate(arrays, dtype=arrays[0].dtype) for arrays in zip(empty, *parts))
    return u, v, weights


def _merged(n: int, edges: Edges) -> Edges:
    """Each pair once, with the sum of its weights."""
    matrix = sp.csr_array((edges[2], edges[:2]), shape=(n, n)).tocoo()
    return matrix.row, matrix.col, matrix.data
