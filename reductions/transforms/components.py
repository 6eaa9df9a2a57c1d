"""The split into components: points that no path of attracting pairs joins are best left at distance 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from reductions.arrays import Bools, Floats, Ints
from reductions.forms.answer import Answer, Ending
from reductions.forms.rows import FamilyRows
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.components import components
from reductions.kernels.shortest_paths import PathMetric


class Part(NamedTuple):
    """Some components as a program of their own, with no offset. Its point i is `nodes[i]` of the whole."""

    program: SignedProgram
    nodes: Ints


@dataclass(frozen=True)
class Split:
    """`settled` marks the listed pairs of the components that have no repelling pair inside: all their x are 0."""

    whole: SignedProgram
    parts: list[Part]
    settled: Bools


def contradiction(signed: SignedProgram) -> tuple[int, int] | None:
    """A pair that is fixed at 1, although pairs fixed at 0 join it."""
    if not np.any(signed.weights == np.inf):
        return None
    labels = components(signed.n, signed.u, signed.v, signed.weights == np.inf)
    inside = labels[signed.u] == labels[signed.v]
    u, v = signed.u[inside], signed.v[inside]
    for pair in np.flatnonzero(signed.weights[inside] == -np.inf)[:1]:
        return int(u[pair]), int(v[pair])
    unlisted = np.bincount(labels)[labels] - 1 - np.bincount(np.concatenate([u, v]), minlength=signed.n)
    for node in np.flatnonzero((unlisted > 0) & np.isinf(signed.repulsion))[:1]:
        known = np.concatenate([[node], v[u == node], u[v == node]])
        return int(node), int(np.setdiff1d(np.flatnonzero(labels == labels[node]), known)[0])
    return None


def infeasible(signed: SignedProgram, run: object) -> Answer:
    """The evidence is the path of pairs fixed at 0 between the ends of the `contradiction`."""
    first, last = contradiction(signed) or (0, 0)
    joined = signed.weights == np.inf
    links = sp.csr_array((np.ones(joined.sum()), (signed.u[joined], signed.v[joined])), (signed.n, signed.n))
    before = breadth_first_order(links, first, directed=False)[1]
    path = [last]
    while path[-1] != first:
        path.append(before[path[-1]])
    return Answer("presolve", Ending.NO_POINT, multipliers=(FamilyRows("path", np.array([path]), np.ones(1)),))


def apply(signed: SignedProgram, batch: int) -> Split:
    """Group the components into parts of about `batch` listed pairs, largest first."""
    labels = components(signed.n, signed.u, signed.v, signed.weights > 0)
    owner = labels[signed.u]
    sizes = np.bincount(labels)
    inside = owner == labels[signed.v]
    listed = np.bincount(owner[inside], minlength=len(sizes))
    conflicted = np.bincount(owner[inside & (signed.weights < 0)], minlength=len(sizes)) > 0
    if signed.repulsion.any():
        conflicted |= listed < sizes * (sizes - 1) // 2
    order = np.flatnonzero(conflicted)
    order = order[np.argsort(-listed[order], kind="stable")]
    part_of = np.full(len(sizes), -1)
    part_of[order] = np.unique((np.cumsum(listed[order]) - listed[order]) // batch, return_inverse=True)[1]
    count = part_of.max(initial=-1) + 1
    local = np.zeros(signed.n, np.int64)
    parts = []
    for nodes, pairs in zip(by_label(part_of[labels], count), by_label(np.where(inside, part_of[owner], -1), count)):
        local[nodes] = np.arange(len(nodes))
        u, v = local[signed.u[pairs]], local[signed.v[pairs]]
        start = None if signed.start is None else signed.start[nodes]
        program = SignedProgram(len(nodes), u, v, signed.weights[pairs], signed.repulsion[nodes], start=start)
        parts.append(Part(program, nodes))
    return Split(signed, parts, inside & (signed.weights > 0) & ~conflicted[owner])


def by_label(labels: Ints, count: int) -> Sequence[Ints]:
    """The positions of each label from 0, in increasing order."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels + 1, minlength=count + 1)))[1:-1]


def invert_points(split: Split, points: list[PathMetric]) -> PathMetric:
    whole, settled = split.whole, split.settled
    u = np.concatenate([whole.u[settled], *(part.nodes[point.u] for part, point in zip(split.parts, points))])
    v = np.concatenate([whole.v[settled], *(part.nodes[point.v] for part, point in zip(split.parts, points))])
    lengths = np.concatenate([np.zeros(settled.sum()), *(point.lengths for point in points)])
    return PathMetric(whole.n, u, v, lengths, 1.0)


def invert_rows(split: Split, found: Sequence[Sequence[FamilyRows]]) -> tuple[FamilyRows, ...]:
    """The rows of all parts, in one group for each family and width."""
    alike: dict[tuple[str, int], list[tuple[Ints, Floats]]] = {}
    for part, groups in zip(split.parts, found):
        names = part.nodes.astype(np.int32)
        for rows in groups:
            alike.setdefault((rows.family, rows.nodes.shape[1]), []).append((names[rows.nodes], rows.multipliers))
    return tuple(
        FamilyRows(name, np.concatenate([nodes for nodes, _ in pieces]), np.concatenate([y for _, y in pieces]))
        for (name, _), pieces in alike.items()
    )
