"""How firmly each node sits in its cluster: the least loss from a feasible move of that node alone."""

from typing import Any

import numpy as np

from metricopt.rounding.terrain import Slots, Terrain, clashes, filled, terrain
from reductions.arrays import Floats, Ints, node_sums
from reductions.forms.constrained import ConstrainedProgram, merged
from reductions.runtime.jit import bare_kernel, kernel


def margins(program: ConstrainedProgram, labels: Ints) -> Floats:
    """For each node, the least loss from moving it alone to another cluster or a new one; inf if no move is allowed."""
    signed, limits = program.signed, program.limits
    names, labels = np.unique(labels, return_inverse=True)
    if not len(names):
        return np.zeros(0)
    ground = terrain(merged(program, np.arange(signed.n)), limits)
    slots = filled(ground, labels, len(names))
    losses = _least_losses(ground, slots, np.lexsort((slots.sizes, slots.mass)), len(names) != limits.parts)
    is_linked = node_sums(signed.n, signed.u, signed.v, 1.0 * (signed.weights == np.inf)) > 0
    return np.where(is_linked, np.inf, losses)


@kernel
def _least_losses(ground: Terrain, slots: Slots, by_mass: Ints, may_be_alone: bool) -> Floats:
    """For each node of feasible labels, the least loss from a feasible move; inf if there is none.

    `by_mass` has the clusters from the lightest: of those where a node has no neighbour, the first that fits is best.
    """
    losses = np.full(len(slots.labels), np.inf)
    links = np.zeros(len(slots.first))
    bans = np.zeros(len(slots.first), np.int64)
    is_near = np.zeros(len(slots.first), np.bool_)
    for node, home in enumerate(slots.labels):
        size = ground.sizes[node]
        mass = ground.mass[node]
        has_company = slots.counts[home] > 1
        if has_company and slots.sizes[home] - size < ground.least:
            continue
        for arc in range(ground.starts[node], ground.starts[node + 1]):
            slot = slots.labels[ground.heads[arc]]
            links[slot] += ground.attraction[arc]
            bans[slot] += ground.bans[arc]
            is_near[slot] = True
        weight_at_home = links[home] - mass * (slots.mass[home] - mass)

        best = -np.inf
        if may_be_alone and has_company and size >= ground.least:
            best = 0.0
        elif not ground.unlisted:
            for slot in by_mass:
                if slot != home and not is_near[slot] and _fits(ground, slots, node, np.int64(slot)):
                    best = -mass * slots.mass[slot]
                    break
        for arc in range(ground.starts[node], ground.starts[node + 1]):
            slot = np.int64(slots.labels[ground.heads[arc]])
            is_forbidden = bans[slot] + ground.unlisted * slots.counts[slot] > 0
            if is_near[slot] and slot != home and not is_forbidden and _fits(ground, slots, node, slot):
                best = max(best, links[slot] - mass * slots.mass[slot])
            links[slot] = 0.0
            bans[slot] = 0
            is_near[slot] = False
        losses[node] = weight_at_home - best
    return losses


@bare_kernel
def _fits(ground: Terrain, slots: Slots, node: int, slot: Any) -> bool:
    has_room = slots.sizes[slot] + ground.sizes[node] <= ground.most
    return bool(has_room and not clashes(ground, slots, node, slot)[0])
