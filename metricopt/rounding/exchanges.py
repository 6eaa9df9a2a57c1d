"""The move of annealing under limits: a node changes its cluster, and where that breaks a limit, another may make way.

A chain maximises the weight inside clusters less a penalty times the violation. That counts forbidden pairs inside
clusters, and how far each cluster's size is out of range. The two moves together are an ejection chain of length two
(Glover 1996), which lets nodes pass between clusters that are full. The loop is that of `reductions/kernels/annealing`.
"""

from typing import Any

import numpy as np

from metricopt.rounding.terrain import Slots, Terrain, clashes, filled, place
from reductions.arrays import Floats, Ints
from reductions.kernels.annealing.cooling import Batch, Thresholds
from reductions.runtime.jit import bare_kernel, kernel

_NEAR_SHARE = 0.85  # of the moves go to a neighbour's cluster, and the others to any slot
_ANY_MISS = 0.25  # the violation of a size that is only just out of range, beside 1 for a typical node too many
_VISIT_NANOSECONDS = 30.0
_ARC_NANOSECONDS = 2.0


def sweep_nanoseconds(ground: Terrain) -> float:
    """The work of one sweep."""
    return _VISIT_NANOSECONDS * len(ground.mass) + _ARC_NANOSECONDS * len(ground.heads)


class ExchangeMove:
    """Labels below `slot_count`. Sweep s has the penalty `penalties[s]`, and gains count `gain_factor` times."""

    def __init__(
        self,
        ground: Terrain,
        labels: Ints,
        slot_count: int,
        penalties: Floats,
        gain_factor: float,
        rng: np.random.Generator,
    ) -> None:
        self.n = len(labels)
        self.sweep_nanoseconds = sweep_nanoseconds(ground)
        self.slots = filled(ground, labels, slot_count)
        self._ground = ground
        self._penalties = penalties
        self._gain_factor = gain_factor
        self._rng = rng

    def sweep(self, thresholds: Thresholds) -> Batch:
        sweeps = len(thresholds.temperatures)
        choices = self._rng.random((sweeps, self.n, 2))
        moves = _sweep(self._ground, self.slots, thresholds, self._penalties, self._gain_factor, choices)
        return Batch(moves, sweeps * self.sweep_nanoseconds)


@kernel
def _sweep(
    ground: Terrain, slots: Slots, thresholds: Thresholds, penalties: Floats, gain_factor: float, choices: Floats
) -> int:
    """Returns the number of moves. `choices` has two uniform numbers for each visit, which pick the two slots."""
    moves = 0
    for sweep in range(len(thresholds.temperatures)):
        temperature = thresholds.temperatures[sweep]
        offset = thresholds.offsets[sweep]
        penalty = penalties[thresholds.first_sweep + sweep]
        for node in range(len(slots.labels)):
            home = np.int64(slots.labels[node])
            target = _offered_slot(ground, slots, node, choices[sweep, node, 0])
            if target == home:
                continue
            gain, violation, rival = _effect(ground, slots, node, target)
            credit = temperature * thresholds.draws[offset + node] + gain_factor * gain
            is_taken = credit > penalty * violation
            if not (is_taken or (violation > 0 and slots.counts[target])):
                continue
            if not is_taken and rival < 0:  # the members of a full cluster make way in turn
                rival = np.int64(slots.first[target])
                slots.first[target] = slots.after[rival]
            place(ground, slots, node, target)
            if is_taken:
                moves += 1
                continue

            # Half of the time, the rival swaps with the node.
            choice = 2 * choices[sweep, node, 1]
            refuge = _offered_slot(ground, slots, rival, choice) if choice < 1 else home
            if refuge == target:
                refuge = home
            rival_gain, rival_violation, _ = _effect(ground, slots, rival, refuge)
            is_taken = credit + gain_factor * rival_gain > penalty * (violation + rival_violation)
            place(ground, slots, rival if is_taken else node, refuge if is_taken else home)
            moves += is_taken
    return moves


@bare_kernel
def _offered_slot(ground: Terrain, slots: Slots, node: Any, choice: float) -> Any:
    """The slot of a random neighbour, or any slot, for a `choice` that is uniform in [0, 1)."""
    degree = ground.starts[node + 1] - ground.starts[node]
    if choice < _NEAR_SHARE and degree:
        arc = ground.starts[node] + min(int(choice / _NEAR_SHARE * degree), degree - 1)
        return np.int64(slots.labels[ground.heads[arc]])
    return np.int64((1 - choice) / (1 - _NEAR_SHARE) * len(slots.first)) % len(slots.first)


@bare_kernel
def _effect(ground: Terrain, slots: Slots, node: Any, target: Any) -> tuple[float, float, Any]:
    """What moving the node to the target gains, what it adds to the violation, and a node there in its way or -1."""
    home: Any = np.int64(slots.labels[node])
    mass = ground.mass[node]
    gain = mass * (slots.mass[home] - mass - slots.mass[target])
    forbidden, rival = clashes(ground, slots, node, target)
    forbidden -= clashes(ground, slots, node, home)[0]
    forbidden += ground.unlisted * (slots.counts[target] - slots.counts[home] + 1)
    for arc in range(np.uint64(ground.starts[node]), np.uint64(ground.starts[node + 1])):
        label = slots.labels[np.uint32(ground.heads[arc])]
        side = int(label == target) - int(label == home)
        gain += side * ground.attraction[arc]
        forbidden += side * ground.bans[arc]
        if ground.bans[arc] > 0 and side > 0:
            rival = ground.heads[arc]
    size = ground.sizes[node]
    violation = forbidden + _miss(ground, slots.sizes[target] + size, False)
    violation += _miss(ground, slots.sizes[home] - size, slots.counts[home] == 1)
    violation -= _miss(ground, slots.sizes[target], slots.counts[target] == 0)
    violation -= _miss(ground, slots.sizes[home], False)
    return gain, violation, rival


@bare_kernel
def _miss(ground: Terrain, size: float, is_empty: bool) -> float:
    """The violation of a cluster of this size. A small cluster is mended by filling it or by emptying it."""
    if is_empty or ground.least <= size <= ground.most:
        return 0.0
    excess = size - ground.most if size > ground.most else min(ground.least - size, size)
    return _ANY_MISS + excess / ground.typical
