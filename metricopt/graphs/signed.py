"""A signed graph as a clustering problem: its links, its program and the cost of a clustering."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from metricopt.graphs.graph import Graph
from reductions.arrays import Ints, pair_count, pair_index
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.components import components
from reductions.runtime.memory import require_memory

Pairs = Iterable[Sequence[Hashable]]

_BYTES_PER_PAIR = 120  # through the relaxation and the local search


class Links(NamedTuple):
    """Pairs that must share a cluster and pairs that must not, as rows (u, v) of positions with u < v."""

    must: Ints
    cannot: Ints


NO_LINKS = Links(np.zeros((0, 2), np.int64), np.zeros((0, 2), np.int64))


def checked_links(nodes: Sequence[Hashable], must_link: Pairs, cannot_link: Pairs, known: Links) -> Links:
    """The links between named nodes and those already `known`, provided that some clustering meets them all."""
    named = _positions(nodes, must_link, "must_link"), _positions(nodes, cannot_link, "cannot_link")
    must, cannot = (np.unique(np.concatenate(both), axis=0) for both in zip(named, known))
    must = must[must[:, 0] != must[:, 1]]
    groups = components(len(nodes), must[:, 0], must[:, 1])
    for a, b in cannot[groups[cannot[:, 0]] == groups[cannot[:, 1]]][:1]:
        reason = "a node is always with itself" if a == b else "must_link joins them, directly or through other nodes"
        raise ValueError(
            f"The links contradict each other: cannot_link separates {nodes[a]!r} and {nodes[b]!r}, but {reason}. "
            "Drop one of the links."
        )
    return Links(must, cannot)


def _positions(nodes: Sequence[Hashable], pairs: Pairs | None, name: str) -> Ints:
    if hasattr(pairs, "itertuples"):
        pairs = pairs.itertuples(index=False)  # type: ignore[union-attr]
    listed = [] if pairs is None else list(pairs)
    position = {node: index for index, node in enumerate(nodes)} if listed else {}
    rows = []
    for pair in listed:
        if isinstance(pair, str | bytes) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise ValueError(f"{name} must list pairs of nodes, such as [(a, b), (c, d)]; it holds {pair!r}.")
        for node in pair:
            if not isinstance(node, Hashable) or node not in position:
                example = f", such as {nodes[0]!r}" if len(nodes) else ""
                raise ValueError(f"{name} names {node!r}, which is not a node of the graph. Use node names{example}.")
        rows.append(sorted(position[node] for node in pair))
    return np.array(rows, dtype=np.int64).reshape(-1, 2)


def signed_program(graph: Graph) -> SignedProgram:
    """The relaxation of `disagreement`."""
    n = graph.n
    if graph.missing <= 0:
        return SignedProgram(n, graph.u, graph.v, graph.weights, np.full(n, math.sqrt(abs(graph.missing))))
    remedy = "A positive `missing` ties every pair: list the pairs that attract, and pass missing <= 0."
    require_memory(_BYTES_PER_PAIR * pair_count(n), f"all pairs of {n:,} nodes", remedy)
    weights = np.full(pair_count(n), float(graph.missing))
    weights[pair_index(n, graph.u, graph.v)] = graph.weights
    u, v = np.triu_indices(n, 1)
    return SignedProgram(n, u, v, weights, np.zeros(n))


def with_links(form: SignedProgram, links: Links) -> SignedProgram:
    """The program with the linked pairs fixed, and what those pairs then cost in its offset."""
    n = form.n
    pairs = np.concatenate(links)
    if not len(pairs):
        return form
    fixed = np.repeat([np.inf, -np.inf], [len(links.must), len(links.cannot)])
    ends = np.concatenate([form.u, pairs[:, 0]]).astype(np.int64), np.concatenate([form.v, pairs[:, 1]])
    keys, place = np.unique(ends[0] * n + ends[1], return_inverse=True)
    u, v = np.divmod(keys, n)
    weights = -form.repulsion[u] * form.repulsion[v]
    weights[place[: len(form.u)]] = form.weights
    linked = place[len(form.u) :]
    paid = np.maximum(-np.sign(fixed) * weights[linked], 0.0).sum()
    weights[linked] = fixed
    return SignedProgram(n, u, v, weights, form.repulsion, form.offset + float(paid))


def disagreement(graph: Graph, labels: Ints) -> float:
    """The positive weight between clusters plus the negative weight inside them. Labels are numbered from 0."""
    inside = labels[graph.u] == labels[graph.v]
    listed = np.abs(graph.weights[inside == (graph.weights < 0)]).sum()
    sizes = np.bincount(labels)
    unlisted = int(sizes @ (sizes - 1)) // 2 - np.count_nonzero(inside)
    if graph.missing > 0:
        unlisted = pair_count(graph.n) - graph.m - unlisted
    return float(listed + (abs(graph.missing) * unlisted if unlisted else 0.0))
