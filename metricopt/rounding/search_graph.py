"""From the pairs of a `SignedProgram` to the finest level of the search, and from its labels back to the nodes."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from metricopt.rounding.connected import connected_clusters
from metricopt.rounding.levels import LABEL, Arcs, Caps, Level, contract, new_scratch
from reductions.arrays import Floats, Ints, node_sums
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.components import components
from reductions.runtime.run import Run

_NODES_IN_CACHE = 50_000  # beyond which putting neighbours close in memory saves more time than it takes


class SearchGraph:
    """A signed graph with its must-links contracted and its forbidden pairs penalised.

    Pairs that no path of attracting pairs joins are left out, since no best cluster holds one.

    Attributes:
        level: the graph.
        groups: for each node of the form, the node of the level that holds it.
        has_forbidden_pairs: whether some weights of the level are penalties.
    """

    def __init__(self, form: SignedProgram, run: Run, caps: Caps | None = None) -> None:
        u, v, weights = form.u, form.v, form.weights
        mass = np.asarray(form.repulsion, np.float64)
        self._component = connected_clusters(u, v, weights, np.zeros(form.n, np.int64))
        if self._component.any():
            is_kept = self._component[u] == self._component[v]
            u, v, weights = u[is_kept], v[is_kept], weights[is_kept]

        is_must_link = weights == np.inf
        classes = components(form.n, u, v, is_must_link) if is_must_link.any() else np.arange(form.n)
        self.has_forbidden_pairs = bool((weights == -np.inf).any() or np.isinf(mass).any())
        if self.has_forbidden_pairs or is_must_link.any():
            weights, mass = _made_finite(u, v, weights, mass, classes)

        self.level = Level(_arcs(u, v, weights, mass), mass, caps)
        self.groups: Ints = np.arange(form.n)
        if is_must_link.any():
            self._contract(classes)
        if self.level.n > _NODES_IN_CACHE and not run.should_stop():
            places = _local_places(self.level)
            if not run.should_stop():
                self._contract(places)

    def lift(self, labels: Ints) -> Ints:
        """Labels of the level from those of the form's nodes, with no cluster across two components."""
        keys = np.empty(self.level.n, np.int64)
        keys[self.groups] = labels * np.int64(len(labels)) + self._component
        return np.unique(keys, return_inverse=True)[1].astype(LABEL)

    def node_labels(self, labels: Ints) -> Ints:
        """Labels of the form's nodes from those of the level."""
        return labels.take(self.groups).astype(np.int64)

    def _contract(self, groups: Ints) -> None:
        self.level = contract(self.level, groups.astype(LABEL), int(groups.max()) + 1, new_scratch(self.level.n))
        self.groups = groups[self.groups]


def _made_finite(u: Ints, v: Ints, weights: Floats, mass: Floats, classes: Ints) -> tuple[Floats, Floats]:
    """The weights and masses with penalties for what is forbidden, and weights of 0 within the must-link classes.

    A forbidden pair costs more than all that attracts either of its classes, so moving that class out always pays.
    """
    tails, heads = classes[u], classes[v]
    weights = np.where(tails == heads, 0.0, weights)
    positive = np.maximum(weights, 0.0)
    strengths = node_sums(len(classes), tails, heads, positive)
    penalty = 2 * np.maximum(strengths[tails], strengths[heads]) + (positive.max(initial=0.0) or 1.0)
    forbidding_mass = math.sqrt(penalty.max(initial=0.0))
    return np.where(np.isinf(weights), -penalty, weights), np.where(np.isinf(mass), forbidding_mass, mass)


def _arcs(u: Ints, v: Ints, weights: Floats, mass: Floats) -> Arcs:
    n = len(mass)
    attraction = np.tile(weights + mass[u] * mass[v] if mass.any() else weights, 2)
    # With the arcs (v, u) first, sorted pairs give sorted rows, and SciPy has nothing to sort.
    tails = np.concatenate([v, u], dtype=np.int32)
    heads = np.concatenate([u, v], dtype=np.int32)
    matrix = sp.csr_array((attraction, (tails, heads)), shape=(n, n), dtype=np.float64)
    return Arcs(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False).view(LABEL), matrix.data)


def _local_places(level: Level) -> Ints:
    """Each node's place in the reverse Cuthill-McKee order, in which neighbours lie close together."""
    starts, heads, attraction = level.arcs
    matrix = sp.csr_array((attraction, heads.view(np.int32), starts), shape=(level.n, level.n))
    places = np.empty(level.n, np.int64)
    places[reverse_cuthill_mckee(matrix, symmetric_mode=True)] = np.arange(level.n)
    return places
