"""The split into components: points that no path of attracting pairs joins are best left at distance 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reductions.arrays import Bools, Ints
from reductions.forms.certificate import INFEASIBLE, Solution
from reductions.forms.signed_program import Pulls, SignedProgram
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


def is_contradictory(signed: SignedProgram) -> bool:
    """Whether pairs fixed at 0 join a pair that is fixed at 1."""
    if not np.any(signed.weights == np.inf):
        return False
    labels = components(signed.n, signed.u, signed.v, signed.weights == np.inf)
    inside, sizes = labels[signed.u] == labels[signed.v], np.bincount(labels)
    unlisted = (sizes * (sizes - 1) // 2).sum() > inside.sum()
    return bool(np.any(signed.weights[inside] == -np.inf) or (unlisted and np.isinf(signed.repulsion).any()))


def infeasible(signed: SignedProgram, run: object) -> Solution:
    return Solution(INFEASIBLE, "presolve", lower=np.inf)


def apply(signed: SignedProgram, batch: int) -> Split:
    """Group the components into parts of about `batch` listed pairs, largest first."""
    labels = components(signed.n, signed.u, signed.v, signed.weights > 0)
    owner, sizes = labels[signed.u], np.bincount(labels)
    inside = owner == labels[signed.v]
    listed = np.bincount(owner[inside], minlength=len(sizes))
    conflicted = np.bincount(owner[inside & (signed.weights < 0)], minlength=len(sizes)) > 0
    if signed.repulsion.any():
        conflicted |= listed < sizes * (sizes - 1) // 2
    order = np.flatnonzero(conflicted)
    order = order[np.argsort(-listed[order], kind="stable")]
    part_of = np.full(len(sizes), -1)
    part_of[order] = np.unique((np.cumsum(listed[order]) - listed[order]) // batch, return_inverse=True)[1]
    count, local, parts = part_of.max(initial=-1) + 1, np.zeros(signed.n, np.int64), []
    for nodes, pairs in zip(_groups(part_of[labels], count), _groups(np.where(inside, part_of[owner], -1), count)):
        local[nodes] = np.arange(len(nodes))
        u, v = local[signed.u[pairs]], local[signed.v[pairs]]
        parts.append(Part(SignedProgram(len(nodes), u, v, signed.weights[pairs], signed.repulsion[nodes]), nodes))
    return Split(signed, parts, inside & (signed.weights > 0) & ~conflicted[owner])


def _groups(labels: Ints, count: int) -> Sequence[Ints]:
    """The positions of each label from 0, in increasing order."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels + 1, minlength=count + 1)))[1:-1]


def invert_points(split: Split, points: list[PathMetric]) -> PathMetric:
    whole, settled = split.whole, split.settled
    u = np.concatenate([whole.u[settled], *(part.nodes[point.u] for part, point in zip(split.parts, points))])
    v = np.concatenate([whole.v[settled], *(part.nodes[point.v] for part, point in zip(split.parts, points))])
    lengths = np.concatenate([np.zeros(settled.sum()), *(point.lengths for point in points)])
    return PathMetric(whole.n, u, v, lengths, 1.0)


def invert_duals(split: Split, duals: list[Pulls]) -> Pulls:
    pieces = [(part.nodes[u], part.nodes[v], pull) for part, (u, v, pull) in zip(split.parts, duals)]
    return Pulls(*map(np.concatenate, zip((np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)), *pieces)))
