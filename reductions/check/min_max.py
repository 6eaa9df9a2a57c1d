"""What a `Witness` proves about a `MinMaxProgram`, after Heidrich, Irmai and Andres (2024).

With w+ and w- the positive and negative parts of the weights, and t running over the other nodes,

    if u, v are apart,    dis(u) + dis(v) >= 2 w+_uv + sum of min(w+_ut, w+_vt)
    if they are together, dis(u) + dis(v) >= 2 w-_uv + sum of min(w+_ut, w-_vt) + min(w-_ut, w+_vt)

A partition either goes against a pair of the witness, and pays that, or follows them all, and pays what they force.
"""

import math
from typing import Any

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.check.proof import Arrays, numbers
from reductions.check.tolerances import EPSILON, OBJECTIVE_ROUNDING
from reductions.check.verdict import Finding
from reductions.forms.answer import Answer, Ending
from reductions.forms.min_max import MinMaxProgram, Witness
from reductions.kernels.components import components
from reductions.runtime.jit import kernel
from reductions.runtime.threads import Pool


def examine(form: MinMaxProgram, answer: Answer, pool: Pool) -> Finding:
    lower = 0.0 if answer.multipliers is None else _bound(form, answer.multipliers)
    if answer.point is None:
        return Finding(lower)
    labels = np.unique(answer.point, return_inverse=True)[1]
    upper = _norm(_disagreements(form, labels, np.ones(len(form.heads), bool)), form.p)
    return Finding(lower, upper, OBJECTIVE_ROUNDING * upper)


def _bound(form: MinMaxProgram, witness: Witness) -> float:
    for pairs in witness:
        if len(pairs) and (pairs.min() < 0 or pairs.max() >= form.n or np.any(pairs[:, 0] == pairs[:, 1])):
            raise ValueError(f"a pair does not name two of the {form.n:,} nodes")
    together, apart, disjoint = witness
    if len(np.unique(disjoint)) < disjoint.size:
        raise ValueError("pairs that should be disjoint share a node")
    against = np.concatenate([_pair_costs(form, together)[:, 0], _pair_costs(form, apart)[:, 1]])
    worst = min(against.min(initial=math.inf) / 2, _forced(form, together, apart))
    # Whatever the worst node disagrees with, the other ends disagree with too. An even split has the least norm.
    shares = np.repeat(_pair_costs(form, disjoint).min(axis=1) / 2, 2)
    bound = max(2 * worst if form.p == 1 else worst, _norm(shares, form.p))
    return float(bound * (1 - EPSILON * (np.diff(form.starts).max(initial=0) + len(shares) + 4)))


def _norm(values: Floats, p: float) -> float:
    largest = float(values.max(initial=0.0))
    return largest if largest == 0 or p == math.inf else largest * float(np.linalg.norm(values / largest, p))


def _forced(form: MinMaxProgram, together: Ints, apart: Ints) -> float:
    """The worst disagreement in any partition that follows these pairs; inf if none does."""
    blocks = components(form.n, together[:, 0], together[:, 1])
    a, b = blocks[apart[:, 0]], blocks[apart[:, 1]]
    if np.any(a == b):
        return math.inf
    is_named = np.zeros(form.n, bool)
    is_cut = np.zeros(len(form.heads), bool)
    is_named[a] = True
    arcs = np.flatnonzero(np.repeat(is_named[blocks], np.diff(form.starts)))
    tails = np.searchsorted(form.starts, arcs, side="right") - 1
    is_cut[arcs] = np.isin(blocks[tails] * form.n + blocks[form.heads[arcs]], a * form.n + b)
    return float(_disagreements(form, blocks, is_cut).max(initial=0.0))


def _disagreements(form: MinMaxProgram, labels: Ints, is_cut: Bools) -> Floats:
    """For each node, its negative weight within its group, plus its positive weight on `is_cut` arcs that leave it."""
    return _sum_disagreements(form, labels, np.bincount(labels), is_cut)


@kernel
def _sum_disagreements(form: MinMaxProgram, labels: Ints, sizes: Ints, is_cut: Bools) -> Floats:
    sums = np.zeros(len(labels))
    for u in range(len(labels)):
        strangers = sizes[labels[u]] - 1
        for arc in range(form.starts[u], form.starts[u + 1]):
            if labels[form.heads[arc]] == labels[u]:
                sums[u] += max(-form.weights[arc], 0.0)
                strangers -= 1
            elif is_cut[arc]:
                sums[u] += max(form.weights[arc], 0.0)
        sums[u] += form.repulsion * strangers
    return sums


def _pair_costs(form: MinMaxProgram, pairs: Ints) -> Floats:
    """For each pair, in some order, the least that its two nodes disagree when apart, and when together."""
    degrees = np.diff(form.starts)[pairs]
    pairs = np.where((degrees[:, 0] < degrees[:, 1])[:, None], pairs[:, ::-1], pairs).astype(np.int64)
    return _compare(form, pairs[np.argsort(pairs[:, 0])], np.full(form.n, -form.repulsion))


@kernel
def _compare(form: MinMaxProgram, pairs: Ints, row: Floats) -> Floats:
    """`row` holds the weights of u, so that a hub is read once for all of its pairs."""
    starts, heads, weights, repulsion, _ = form
    costs = np.empty((len(pairs), 2))
    exposure = 0.0
    for index in range(len(pairs)):
        u, v = pairs[index, 0], pairs[index, 1]
        if index == 0 or pairs[index - 1, 0] != u:
            exposure = 0.0  # what u disagrees with beside a node that has no arcs
            for arc in range(starts[u], starts[u + 1]):
                row[heads[arc]] = weights[arc]
                exposure += min(max(weights[arc], 0.0), repulsion)
        apart = 2 * max(row[v], 0.0)
        together = 2 * max(-row[v], 0.0) + exposure - min(max(row[v], 0.0), repulsion)
        for arc in range(starts[v], starts[v + 1]):
            if heads[arc] != u:
                plus = max(row[heads[arc]], 0.0)
                minus = max(-row[heads[arc]], 0.0)
                apart += min(plus, max(weights[arc], 0.0))
                together += min(plus, max(-weights[arc], 0.0)) + min(minus, max(weights[arc], 0.0))
                together -= min(plus, repulsion)
        error = EPSILON * (3 * (starts[u + 1] - starts[u]) + 4)
        costs[index, 0], costs[index, 1] = apart * (1 - error), max(together - error * (together + exposure), 0.0)
        if index + 1 == len(pairs) or pairs[index + 1, 0] != u:
            for arc in range(starts[u], starts[u + 1]):
                row[heads[arc]] = -repulsion
    return costs


def pack(form: MinMaxProgram, answer: Answer) -> Arrays:
    arrays: dict[str, Any] = {f"model_{name}": value for name, value in form._asdict().items()}
    return arrays | answer.multipliers._asdict() | ({} if answer.point is None else {"labels": answer.point})


def unpack(form: MinMaxProgram, arrays: Arrays) -> Answer:
    labels = numbers(arrays, "labels", (form.n,), "iu") if "labels" in arrays else None
    witness = Witness(*(numbers(arrays, name, (None, 2), "iu") for name in Witness._fields))
    return Answer("proof", Ending.SEARCHED, labels, witness)
