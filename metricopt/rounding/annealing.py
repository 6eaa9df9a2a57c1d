"""Simulated annealing over k labels, to maximise the signed weight inside clusters."""

import math
from typing import NamedTuple

import numpy as np

from metricopt.rounding.monitor import Monitor
from reductions.arrays import Floats, Ints
from reductions.kernels.shortest_paths import Adjacency, adjacency
from reductions.runtime.jit import kernel
from reductions.runtime.memory import require_memory
from reductions.runtime.run import Run

# Each chain starts at this share of the temperature at which a random instance freezes. Cool chains keep the
# large features of the rounded partition, and hot ones lose them.
_TEMPERATURES = (0.0, 0.35, 0.6, 0.85, 1.1)
_END_TEMPERATURE = 0.12  # the last temperature, as a share of the median weight
_WORK = 2e7  # node visits in one chain, within the limits below. No clock is involved.
_FEWEST_SWEEPS = 50  # in a chain, even beyond that work
_MOST_SWEEPS = 3000  # for each label that a node can move to
_SWEEPS_PER_NODE = 20  # at most, which limits the search on a small graph
_ARCS_PER_VISIT = 20  # updating this many arcs, for the share of the nodes that move, costs about one visit
_BATCH = 2**17  # node visits between two checks of the time limit
_ROUNDING = 1e-12  # a move must gain this share of the node's weights


@kernel
def _sweep(starts: Ints, heads: Ints, weights: Floats, labels: Ints, links: Floats, losses: Floats, turn: int) -> int:
    """Offer each node one other label per row of `losses`, and move it if it loses less than that. Counts the moves.

    links[i, c] is the weight from node i to the label c. Any k - 1 turns in a row offer each node every other label.
    """
    n, k = links.shape
    moves = 0
    for row in range(len(losses)):
        shift = (turn + row) % (k - 1)
        for node in range(n):
            shift = shift + 1 if shift + 1 < k else 1
            old = labels[node]
            new = old + shift if old + shift < k else old + shift - k
            if links[node, old] - links[node, new] < losses[row, node]:
                labels[node] = new
                moves += 1
                for arc in range(starts[node], starts[node + 1]):
                    links[heads[arc], old] -= weights[arc]
                    links[heads[arc], new] += weights[arc]
    return moves


class _AnnealingChain(NamedTuple):
    arcs: Adjacency
    weights: Floats  # of the arcs, at most 1 in size
    labels: Ints
    k: int
    number: int  # its place in _TEMPERATURES


def anneal(
    n: int,
    u: Ints,
    v: Ints,
    weights: Floats,
    labels: Ints | None,
    k: int,
    run: Run,
    *,
    effort: float = 1.0,
    monitor: Monitor | None = None,
) -> Ints:
    """Labels below k, as `labels` are, with no less weight inside clusters. A stopped run gets a short descent."""
    if labels is None:
        labels = np.random.default_rng(run.options.seed).integers(k, size=n)
    if not weights.any():
        return labels
    count = 1 if run.should_stop() else len(_TEMPERATURES)
    require_memory(8 * n * k * min(run.pool.threads, count), f"{k:,} labels on {n:,} nodes", "Use a smaller k.")
    arcs = adjacency(n, u, v)
    arc_weights = (weights / np.abs(weights).max())[arcs.edges]
    chains = [_AnnealingChain(arcs, arc_weights, labels, k, index) for index in range(count)]
    return max(labels, *run.spread(_run_chain, chains), key=lambda found: weights[found[u] == found[v]].sum())


def _run_chain(chain: _AnnealingChain, run: Run) -> Ints:
    (starts, heads, _), weights, labels, k, index = chain
    n, rng = len(labels), np.random.default_rng([run.options.seed, index])
    if index and run.should_stop():
        return labels
    labels, tails = labels.astype(np.int64), np.repeat(np.arange(n), np.diff(starts))
    links = np.bincount(tails * k + labels[heads], weights, n * k).astype(np.float64, copy=False).reshape(n, k)
    fields = np.sqrt(np.bincount(tails, weights**2, n))
    if _TEMPERATURES[index]:
        freezing = fields[fields > 0].mean() / (2 * math.sqrt(k - 1))
        cold = _END_TEMPERATURE * min(freezing, np.median(np.abs(weights[weights != 0])))
        visits = n + len(tails) / _ARCS_PER_VISIT
        sweeps = max(_FEWEST_SWEEPS, int(min(_WORK / visits, (k - 1) * min(_MOST_SWEEPS, _SWEEPS_PER_NODE * n))))
        temperatures, batch = (np.geomspace(_TEMPERATURES[index] * freezing, cold, sweeps), math.ceil(_BATCH / visits))
        for turn in range(0, sweeps, batch):
            if run.should_stop():
                break
            part = temperatures[turn : turn + batch, None]
            _sweep(starts, heads, weights, labels, links, part * rng.standard_exponential((len(part), n)), turn)
    gains_only = -_ROUNDING * fields[None, :]
    turn = last_move = 0
    while turn - last_move < k - 1 and not (turn >= _FEWEST_SWEEPS and run.should_stop()):
        turn += 1
        if _sweep(starts, heads, weights, labels, links, gains_only, turn):
            last_move = turn
    return labels
