"""Tabu search over sets, for programs without oracles: a move puts one node in or takes one out.

The search may cross infeasible sets, under a penalty that rises while it does and falls while it does not. That is
how it exchanges nodes at a tight limit.
"""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.forms.ratio_program import Candidate, RatioProgram, best_of
from reductions.forms.set_terms import NOISE, Curve
from reductions.kernels.shortest_paths import Adjacency, adjacency
from reductions.runtime.jit import kernel
from reductions.runtime.run import Run

_KNOTS = 2**14  # intervals in the table of a curve
_FIRST_POOL = 48  # A round starts with this many of the best nodes on each side, and adds the neighbours of its moves.
_MAX_POOL = 512  # candidate nodes in a round, at most
_STEPS_PER_ROUND = 2000  # moves, at most
_PATIENCE = 250  # moves without a better set that end a round
_MAX_ROUNDS = 200  # in one search
_MAX_TENURE = 20  # moves for which a moved node is tabu, at most
_MAX_ARC_VISITS = 20_000_000  # in the tests of connectivity of one round
_NO_RATIO = 1e150  # stands for the ratio of a set whose denominator is 0


class Tables(NamedTuple):
    """A program of k functions with c curves. Curves are interpolated, which only steers the search."""

    graph: Adjacency
    edge_weights: Floats  # (m, k)
    curve_weights: Floats  # (n, c), in knots
    curve_values: Floats  # (c, knots + 2)
    curve_owners: Ints  # (c,) the function that each belongs to
    units: Floats  # (k - 2,)
    seeds: Bools
    connected: bool


class _TabuState(NamedTuple):
    members: Bools
    values: Floats  # (k,) without the curves
    noise: Floats  # (k,) values below this count as 0
    volumes: Floats  # (c,) in knots
    marginals: Floats  # (n, k)
    touching: Ints  # (n,) the number of neighbours in the set


def tabulate(program: RatioProgram) -> Tables:
    u, v = program.edges
    parts = [(k, scale, part) for k, function in enumerate(program.functions) for scale, part in function.parts]
    curves = [(k, scale, part) for k, scale, part in parts if isinstance(part, Curve)]
    weights = np.zeros((program.n, len(curves)))
    values = np.zeros((len(curves), _KNOTS + 2))
    for c, (_, scale, curve) in enumerate(curves):
        total = float(curve.weights.sum())
        whole = total <= _KNOTS and not (curve.weights % 1).any()
        spacing = 1.0 if whole else total / _KNOTS
        weights[:, c] = curve.weights / spacing
        knots = int(total) + 2 if whole else _KNOTS + 2
        values[c, :knots] = scale * curve.at(np.minimum(spacing * np.arange(knots), total))
    edge_weights = np.column_stack([f.weights if len(f.u) else np.zeros(len(u)) for f in program.functions])
    owners = np.array([k for k, _, _ in curves], np.int64)
    graph = adjacency(program.n, u, v)
    return Tables(graph, edge_weights, weights, values, owners, program.units, program.seeds, program.connected)


@kernel
def _rate_moves(tables: Tables, state: _TabuState, pool: Ints, count: int, gamma: float, out: Floats) -> None:
    """out[p] = the violation, the ratio and the penalised ratio after moving pool[p]; the last is inf if barred."""
    _, _, curve_weights, curve_values, curve_owners, units, seeds, connected = tables
    members, values, noise, volumes, marginals, touching = state
    trial = np.empty(len(values))
    for p in range(count):
        node = pool[p]
        if seeds[node] or (connected and touching[node] == 0):
            out[p, 0], out[p, 1], out[p, 2] = np.inf, np.inf, np.inf
            continue
        sign = -1.0 if members[node] else 1.0
        for k in range(len(values)):
            trial[k] = values[k] + sign * marginals[node, k]
        for c in range(len(volumes)):
            volume = volumes[c] + sign * curve_weights[node, c]
            knot = int(volume)
            low = curve_values[c, knot]
            high = curve_values[c, knot + 1]
            trial[curve_owners[c]] += low + (volume - knot) * (high - low)
        violation = 0.0
        for k in range(2, len(values)):
            if trial[k] > noise[k]:
                violation += trial[k] / units[k - 2]
        out[p, 0] = violation
        if trial[1] > noise[1]:
            out[p, 1], out[p, 2] = trial[0] / trial[1], (trial[0] + gamma * violation) / trial[1]
        else:
            out[p, 1], out[p, 2] = np.inf, _NO_RATIO * (1.0 + violation)


@kernel
def _move(tables: Tables, state: _TabuState, node: int) -> None:
    starts, heads, edges = tables.graph
    edge_weights = tables.edge_weights
    members, values, noise, volumes, marginals, touching = state
    sign = -1 if members[node] else 1
    members[node] = not members[node]
    for k in range(len(values)):
        values[k] += sign * marginals[node, k]
        noise[k] = max(noise[k], NOISE * abs(values[k]))
    for c in range(len(volumes)):
        volumes[c] += sign * tables.curve_weights[node, c]
    for arc in range(starts[node], starts[node + 1]):
        touching[heads[arc]] += sign
        for k in range(len(values)):
            marginals[heads[arc], k] -= 2 * sign * edge_weights[edges[arc], k]


@kernel
def _holds_together(graph: Adjacency, members: Bools, node: int, marks: Ints, queue: Ints) -> tuple[bool, int]:
    """Whether the set stays connected without `node`, and the arcs visited. `marks` is all 0 before and after."""
    starts, heads, _ = graph
    wanted, seen = 1, 2
    missing = visits = 0
    for arc in range(starts[node], starts[node + 1]):
        if members[heads[arc]]:
            marks[heads[arc]], queue[0] = wanted, heads[arc]
            missing += 1
    marks[node] = marks[queue[0]] = seen
    missing = missing - 1
    done = 0
    queued = 1
    while missing and done < queued:
        for arc in range(starts[queue[done]], starts[queue[done] + 1]):
            head = heads[arc]
            visits += 1
            if members[head] and marks[head] != seen:
                missing -= marks[head] == wanted
                marks[head], queue[queued] = seen, head
                queued += 1
        done += 1
    for position in range(queued):
        marks[queue[position]] = 0
    for arc in range(starts[node], starts[node + 1]):
        marks[heads[arc]] = 0
    marks[node] = 0
    return missing == 0, visits


@kernel
def _search(
    tables: Tables,
    state: _TabuState,
    pool: Ints,
    count: int,
    size: int,
    gamma: float,
    best: Floats,
    tenures: Ints,
    work: Ints,
) -> int:
    """One round. It leaves the state at the best set, whose violation and ratio are `best`, and returns its moves."""
    starts, heads, _ = tables.graph
    members = state.members
    pooled, free_at, marks, queue = work[0], work[1], work[2], work[3]
    rated = np.empty((len(pool), 3))
    moves = np.empty(len(tenures), np.int64)
    made = kept = visits = 0
    while made < len(tenures) and made - kept < _PATIENCE and visits < _MAX_ARC_VISITS:
        _rate_moves(tables, state, pool, count, gamma, rated)
        choice = -1
        least = np.inf
        record = False
        for p in range(count):
            beats = rated[p, 0] < best[0] * (1 - 1e-9) or (
                rated[p, 0] <= best[0] and rated[p, 1] < best[1] * (1 - 1e-9)
            )
            # A new best set overrides a tabu, unless the node was found to hold the set together (a negative time).
            allowed = abs(free_at[pool[p]]) <= made or (beats and free_at[pool[p]] > 0)
            if allowed and (size > 1 or not members[pool[p]]):
                if beats > record or (beats == record and rated[p, 2] < least):
                    choice = p
                    least = rated[p, 2]
                    record = beats
        if choice < 0:
            break
        node = pool[choice]
        if tables.connected and members[node]:
            holds, cost = _holds_together(tables.graph, members, node, marks, queue)
            visits += cost + count
            if not holds:
                free_at[node] = -(made + tenures[made])
                continue
        size += -1 if members[node] else 1
        _move(tables, state, node)
        free_at[node], moves[made] = made + 1 + tenures[made], node
        made += 1
        if record:
            best[0], best[1], kept = rated[choice, 0], rated[choice, 1], made
        gamma = min(gamma * 1.5, 1e100) if rated[choice, 0] > 0 else max(gamma / 1.1, 1e-100)
        for arc in range(starts[node], starts[node + 1]):
            if count < len(pool) and not pooled[heads[arc]]:
                pooled[heads[arc]], pool[count] = 1, heads[arc]
                count += 1
    for step in range(kept, made):
        _move(tables, state, moves[step])
    return kept


def _new_state(program: RatioProgram, tables: Tables, members: Bools) -> _TabuState:
    u, v = program.edges
    values = np.array(
        [
            f.constant + f.linear[members].sum() + f.weights[members[f.u] != members[f.v]].sum()
            for f in program.functions
        ]
    )
    sizes = np.abs(values) + [abs(function.constant) for function in program.functions]
    np.add.at(sizes, tables.curve_owners, np.abs(tables.curve_values).max(axis=1))
    marginals = np.column_stack([function.marginals(members) for function in program.functions])
    touching = np.bincount(u[members[v]], minlength=program.n) + np.bincount(v[members[u]], minlength=program.n)
    return _TabuState(
        members.copy(), values, NOISE * sizes, tables.curve_weights[members].sum(axis=0), marginals, touching
    )


def improve(program: RatioProgram, tables: Tables, start: Candidate, rng: np.random.Generator, run: Run) -> Candidate:
    """A set that is no worse than `start`, and connected if both the program and `start` are."""
    n = program.n
    state = _new_state(program, tables, start.members)
    best = np.array(start.key)
    everyone = np.arange(n)
    rated = np.empty((n, 3))
    pool = np.empty(min(n, _MAX_POOL), np.int64)
    longest = 1 + min(_MAX_TENURE, int((~program.seeds).sum()) // 3)
    gamma = float(np.abs(state.marginals[:, 0]).mean()) or 1.0
    for _ in range(_MAX_ROUNDS):
        if run.should_stop():
            break
        # The pool is chosen with a small penalty once a set is feasible, so that both halves of an exchange are in it.
        _rate_moves(tables, state, everyone, n, 1e-3 * gamma if best[0] == 0 else 1e3 * gamma, rated)
        sides = [np.flatnonzero(state.members), np.flatnonzero(~state.members)]
        first = rng.permutation(np.concatenate([_lowest(side, rated[side, 2]) for side in sides]))
        work = np.zeros((4, n), np.int64)
        pool[: len(first)], work[0, first] = first, 1
        tenures = rng.integers(1, longest + 1, _STEPS_PER_ROUND)
        if not _search(tables, state, pool, len(first), len(sides[0]), gamma, best, tenures, work):
            break
    return best_of([start, program.candidate(state.members)])


def _lowest(nodes: Ints, scores: Floats) -> Ints:
    if len(nodes) <= _FIRST_POOL:
        return nodes
    bar = np.partition(scores, _FIRST_POOL)[_FIRST_POOL]
    return np.concatenate([nodes[scores < bar], nodes[scores == bar]])[:_FIRST_POOL]
