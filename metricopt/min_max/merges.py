"""Try a merge of two clusters, in about the time that it takes to walk through the smaller one.

A member's disagreement is held as  own[u] + repulsion * (size - 1),  so a merge changes `own` along edges only.
Each cluster is a heap by `own`. Only the members near its top can prevent a merge, and those whose `own` would rise.
"""

from typing import NamedTuple

import numpy as np

from metricopt.min_max.groups import Groups, merge, singletons
from metricopt.min_max.heap import NONE, Heaps, lone_heaps, meld, set_key
from metricopt.min_max.signed_graph import SignedGraph
from reductions.arrays import Floats, Ints
from reductions.runtime.jit import kernel

_REFUSAL_SLOTS = 65_521  # the size of the cache of refused merges: a prime
_CACHED_FROM = 64  # a refusal is cached if the smaller cluster has this volume


class Clusters(NamedTuple):
    """The state of greedy joining."""

    groups: Groups
    heaps: Heaps  # a key is at least `own`, and equal to it at the top
    own: Floats  # by node: its strength, less (weight + repulsion) for each edge inside its cluster
    gain: Floats  # by node: what the merge on trial would take off `own`; zero between trials
    stack: Ints  # the members to check: first the ends of the arcs that raise `own`, then a walk through the heaps
    volume: Ints  # by cluster: its members and their arcs
    leader: Ints  # by cluster: the top of its heap
    refusals: Ints  # (slots, 3) a cache: two clusters, and the joint size below which they cannot merge
    heaviest: float  # the most by which one newcomer can lower a disagreement


def new_clusters(graph: SignedGraph, tie_rank: Ints) -> Clusters:
    n = graph.n
    return Clusters(
        groups=singletons(n),
        heaps=lone_heaps(graph.strength, tie_rank),
        own=graph.strength.copy(),
        gain=np.zeros(n),
        stack=np.empty(n + len(graph.heads), np.int64),
        volume=graph.degrees + 1,
        leader=np.arange(n),
        refusals=np.zeros((min(_REFUSAL_SLOTS, n), 3), np.int64),
        heaviest=float(graph.weights.max(initial=0)),
    )


@kernel
def try_merge(
    graph: SignedGraph, larger: int, smaller: int, worst: float, strict: bool, clusters: Clusters
) -> tuple[bool, int]:
    """Merge two clusters unless a member would pass `worst`, which never rises from call to call.

    With `strict`, none may rise to `worst` either. Returns whether they were merged, and the work done.
    """
    (label, following, size), heaps, own, gain, stack, volume, leader, refusals, heaviest = clusters
    joint = size[larger] + size[smaller]
    refusal = refusals[(larger * 31_337 + smaller) % len(refusals)]
    if refusal[0] == larger and refusal[1] == smaller and joint < refusal[2]:
        return False, 1
    u, rising = smaller, 0
    for _ in range(size[smaller]):
        for arc in range(graph.starts[u], graph.starts[u + 1]):
            v = graph.heads[arc]
            change = graph.weights[arc] + graph.repulsion
            if label[v] == larger:
                gain[u] += change
                gain[v] += change
                if change < 0:
                    stack[rising], stack[rising + 1] = u, v
                    rising += 2
        u = following[u]

    joint_repulsion = graph.repulsion * (joint - 1)
    accepted = True
    work = 2 * volume[smaller]
    stack[rising], stack[rising + 1], height, checked = leader[smaller], leader[larger], rising + 2, 0
    while accepted and (height > rising or checked < rising):
        is_walking = height > rising
        u = stack[height - 1 if is_walking else checked]
        before = own[u] + graph.repulsion * (size[label[u]] - 1)
        after = own[u] - gain[u] + joint_repulsion
        accepted = after < worst or (after == worst and not (strict and before < worst))
        if after > worst and volume[smaller] >= _CACHED_FROM:
            # Two hubs share many neighbours, and each of those would propose this same merge.
            refusal[0], refusal[1], refusal[2] = larger, smaller, joint + int(min((after - worst) / heaviest, len(own)))
        work += 1
        if is_walking:
            height -= 1
            for child in (heaps.left[u], heaps.right[u]):
                if child != NONE and heaps.key[child] + joint_repulsion >= worst:
                    stack[height] = child
                    height += 1
        else:
            checked += 1

    u = smaller
    taken = 1.0 if accepted else 0.0
    for _ in range(size[smaller]):
        own[u], gain[u] = own[u] - taken * gain[u], 0.0
        for arc in range(graph.starts[u], graph.starts[u + 1]):
            v = graph.heads[arc]
            if label[v] == larger:
                own[v], gain[v] = own[v] - taken * gain[v], 0.0
        u = following[u]
    if accepted:
        merge(clusters.groups, larger, smaller)
        volume[larger] += volume[smaller]
        top = meld(heaps, leader[larger], leader[smaller])
        for u in stack[:rising]:
            if own[u] > heaps.key[u]:
                top = set_key(heaps, top, u, own[u])
        while heaps.key[top] != own[top]:
            top = set_key(heaps, top, top, own[top])
        leader[larger] = top
    return accepted, work
