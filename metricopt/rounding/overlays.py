"""Kernels that compare two clusterings of a level: what they agree on, and where each is better.

Choosing between them region by region is the partition crossover of Whitley, Hains and Howe (2009).
"""

import numpy as np

from metricopt.rounding.connected import root, unite
from metricopt.rounding.levels import Arcs, Scratch
from reductions.arrays import Floats, Ints
from reductions.runtime.jit import kernel


@kernel
def overlay(first: Ints, second: Ints, groups: Ints, scratch: Scratch) -> int:
    """Put nodes in one of the `groups` if both clusterings have them together. Returns the number of groups."""
    first_member, next_member, met_in, group_of = scratch.indices
    n = len(first)  # also ends each list of members
    for label in range(n):
        first_member[label] = n
        met_in[label] = n
    for node in range(n):
        next_member[node] = first_member[first[node]]
        first_member[first[node]] = node
    count = 0
    for label in range(n):
        member = first_member[label]
        while member < n:
            other_label = second[member]
            if met_in[other_label] != label:
                met_in[other_label] = label
                group_of[other_label] = count
                count += 1
            groups[member] = group_of[other_label]
            member = next_member[member]
    return count


@kernel
def inside_shares(arcs: Arcs, mass: Floats, labels: Ints, shares: Floats, scratch: Scratch) -> None:
    """Give each node its share of the weight inside clusters: half of that of its own pairs there."""
    starts, heads, attraction = arcs
    cluster_mass = scratch.sums
    for cluster in range(len(mass)):
        cluster_mass[cluster] = 0.0
    for node in range(len(mass)):
        cluster_mass[labels[node]] += mass[node]
    for node in range(len(mass)):
        weight = -mass[node] * (cluster_mass[labels[node]] - mass[node])
        for arc in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
            weight += attraction[arc] * (labels[heads[arc]] == labels[node])
        shares[node] = weight / 2


@kernel
def take_better(labels: Ints, other: Ints, advantage: Floats, scratch: Scratch) -> None:
    """Give `labels` the clusters of `other` in each region where those are at least as good.

    A region is a smallest set of nodes that is made of whole clusters in both, so each region is a choice of its own.
    `advantage` is each node's share of the inside weight under `other`, less that under `labels`.
    """
    parents, leader, other_leader, region = scratch.indices
    region_gain = scratch.sums
    n = len(labels)
    for node in range(n):
        parents[node] = node
        leader[labels[node]] = node
        other_leader[other[node]] = node
        region_gain[node] = 0.0
    # Every node ties the leaders of its two clusters together, in a union-find forest.
    for node in range(n):
        unite(parents, leader[labels[node]], other_leader[other[node]])
    for node in range(n):
        region[node] = root(parents, leader[labels[node]])
        region_gain[region[node]] += advantage[node]
    for node in range(n):
        labels[node] = other_leader[other[node]] if region_gain[region[node]] >= 0 else leader[labels[node]]
