"""Give each node one of k labels, for the most signed weight inside clusters. With the signs turned, that is Max-k-Cut.

A descent gives an answer at once. Then several chains of simulated annealing, with the sparse move of
`reductions/kernels/annealing`, start from it at different temperatures. The answer takes over each connected set of
nodes where a chain did better, which is the partition crossover of Tinós, Whitley and Chicano (2015).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metricopt.rounding.monitor import Monitor
from reductions.arrays import Floats, Ints, node_sums
from reductions.kernels.annealing.cooling import cool, quench
from reductions.kernels.annealing.sparse import SparseMove, sweep_nanoseconds
from reductions.kernels.components import components
from reductions.kernels.shortest_paths import adjacency
from reductions.runtime.memory import require_memory
from reductions.runtime.run import Run


@dataclass(frozen=True)
class _Tuning:
    # Where each chain starts, as a share of the temperature at which a random instance freezes. Cool chains keep the
    # large features of their start, such as a rounded relaxation, and hot ones lose them.
    heats: tuple[float, ...] = (0.35, 0.6, 0.85, 1.1)
    cold: float = 0.15  # the last temperature, as a share of the median weight
    chain_nanoseconds: float = 1.5e8  # at an effort of 1, within the next three limits
    fewest_sweeps: int = 50
    most_sweeps: int = 10_000  # for each label that a node can move to
    sweeps_per_node: int = 20  # likewise, which limits the search on a small graph
    growth: float = 3.0  # of the chains from round to round, so that a search that is stopped has finished some
    longest_chain: int = 2_000_000  # sweeps, beyond which more effort buys more rounds
    assured_nanoseconds: float = 2e8  # of a descent, even on a stopped run


_TUNING = _Tuning()
_ROUNDING = 1e-12  # a move must gain this share of the norm of the node's weights


class _Graph(NamedTuple):
    """The arcs as `SparseMove` takes them, with weights of at most 1 in size."""

    starts: Ints
    heads: Ints
    weights: Floats
    norms: Floats  # of each node's weights


class _Chain(NamedTuple):
    """So many sweeps from the `labels`, cooling geometrically from `hot` to `cold`, and then a descent."""

    graph: _Graph
    labels: Ints
    k: int
    sweeps: int = 0
    hot: float = 1.0
    cold: float = 1.0
    number: int = 0  # with the run's seed, it decides the random draws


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
    """Labels below k, as `labels` are, with no less weight inside clusters. None stands for random labels.

    The sweeps grow in proportion to `effort`. An effort of 0, or a stopped run, gets only a descent.
    """
    if labels is None:
        labels = np.random.default_rng(run.options.seed).integers(k, size=n)
    if not weights.any():
        return labels
    monitor = monitor or Monitor()
    at_once = min(run.pool.threads, len(_TUNING.heats))
    require_memory(8 * n * k * at_once, f"{k:,} labels on {n:,} nodes", "Use a smaller k.")
    weights = weights / np.abs(weights).max()
    arcs = adjacency(n, u, v)
    graph = _Graph(arcs.starts, arcs.heads, weights[arcs.edges], np.sqrt(node_sums(n, u, v, weights**2)))
    best, nanoseconds = _run_chain(_Chain(graph, labels, k), run)
    monitor.work += 1e-9 * nanoseconds
    monitor.report(best.copy)

    freezing = graph.norms[graph.norms > 0].mean() / (2 * math.sqrt(k - 1))
    cold = _TUNING.cold * min(freezing, np.median(np.abs(weights[weights != 0])))
    for turn, sweeps in enumerate(_chain_lengths(graph, k, effort)):
        if run.should_stop():
            break
        numbered_heats = enumerate(_TUNING.heats, turn * len(_TUNING.heats))
        chains = [_Chain(graph, best, k, sweeps, heat * freezing, cold, number) for number, heat in numbered_heats]
        for found, nanoseconds in run.spread(_run_chain, chains):
            monitor.work += 1e-9 * nanoseconds
            best = _crossed(u, v, weights, best, found)
            if k == 2:  # the same cut, which differs from the best just where `found` agreed with it
                best = _crossed(u, v, weights, best, 1 - found)
        best = _run_chain(_Chain(graph, best, k), run)[0]
        monitor.report(best.copy)
    return best


def _chain_lengths(graph: _Graph, k: int, effort: float) -> list[int]:
    """The sweeps of the chains in each round. They grow from those of an effort of about 1, and sum to `effort`'s."""
    n = len(graph.norms)
    affordable = _TUNING.chain_nanoseconds / sweep_nanoseconds(n, len(graph.heads))
    useful = (k - 1) * min(_TUNING.most_sweeps, _TUNING.sweeps_per_node * n)
    usual = max(min(affordable, useful), _TUNING.fewest_sweeps)
    left = int(effort * usual)
    lengths = []
    while left:
        longest = left if left < _TUNING.growth * usual else left - left / _TUNING.growth
        lengths.append(int(min(longest, _TUNING.longest_chain)))
        left -= lengths[-1]
    return lengths[::-1]


def _run_chain(chain: _Chain, run: Run) -> tuple[Ints, float]:
    """The labels at the end of the chain, and its work in nanoseconds."""
    starts, heads, weights, norms = chain.graph
    if chain.sweeps and run.should_stop():
        return chain.labels, 0.0
    move = SparseMove(starts, heads, weights, chain.labels, chain.k)
    rng = np.random.default_rng([run.options.seed, chain.number])
    cooling_work = 0.0
    for batch in cool(move, np.geomspace(chain.hot, chain.cold, chain.sweeps), rng):
        cooling_work += batch.nanoseconds
        if run.should_stop():
            break
    descent_work = 0.0
    for batch in quench(move, _ROUNDING * norms, quiet_sweeps=chain.k - 1):
        descent_work += batch.nanoseconds
        if descent_work > _TUNING.assured_nanoseconds and run.should_stop():
            break
    return move.labels.astype(np.int64), cooling_work + descent_work


def _crossed(u: Ints, v: Ints, weights: Floats, best: Ints, other: Ints) -> Ints:
    """The best labels, with the other ones in each connected set of nodes where the two differ and those are no worse.

    No edge joins two such sets, so each is a choice of its own.
    """
    differs = best != other
    region = components(len(best), u, v, differs[u] & differs[v])
    edge_gains = weights * (other[u] == other[v]) - weights * (best[u] == best[v])
    gains = np.bincount(np.where(differs[u], region[u], region[v]), edge_gains, len(best))
    return np.where(gains[region] >= 0, other, best)
