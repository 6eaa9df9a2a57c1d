"""The checker's loops against exact arithmetic, compiled or not, and on any number of threads."""

import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from reductions.arrays import pairs_of
from reductions.check.box import Box
from reductions.check.lower import bound_in_box, summed
from reductions.check.noise import objective_noise
from reductions.forms.edge_list import EdgeList
from reductions.forms.entries import entries_of, magnitudes_at, weighted_sum
from reductions.forms.metric_program import MetricBlock, Multipliers, metric_program
from reductions.forms.rows import FamilyRows
from reductions.runtime.lazy import LazyKernel
from reductions.runtime.threads import Pool

BLOCKS = {
    "pairs": MetricBlock(2, 6, perimeter=True),
    "arcs": MetricBlock(2, 6, directed=True),
    "edges": MetricBlock(2, 6, edges=EdgeList(*np.flip(pairs_of(6, False)), False)),
}


def drawn(block, seed):
    """A program in a finite box, and multipliers of either sign on rows that may repeat a node."""
    rng, size = np.random.default_rng(seed), block.span.stop

    def numbers(count=size, share=1.0):
        return rng.normal(size=count) * 10 ** rng.uniform(-6, 6, count) * (rng.random(count) < share)

    costs = {"linear": numbers(), "absolute": abs(numbers(share=0.5)), "square": abs(numbers(share=0.5))}
    rows = {"rows": sp.csr_array(numbers(3 * size, 0.3).reshape(3, size)), "row_lower": -1.0, "row_upper": 2.0}
    program = metric_program((block,), size, **costs, **rows, target=numbers(), lower=-1.0, upper=abs(numbers()))
    widths = {"path": 5} | dict.fromkeys(("triangle", "perimeter") if block.perimeter else (), 3)
    families = tuple(FamilyRows(name, rng.integers(6, size=(40, k)), numbers(40)) for name, k in widths.items())
    return program, Multipliers(families, numbers(3, 0.7))


def exact_bound(program, multipliers):
    (block,), slopes, total = program.blocks, list(map(Fraction, program.linear)), Fraction(0)
    ends = zip(*(end.tolist() for end in block.ends(np.arange(block.size))))
    column = {pair if block.directed else frozenset(pair): block.start + at for at, pair in enumerate(ends)}
    for name, nodes, ys, _ in multipliers.families:
        for row, y in zip(nodes.tolist(), map(Fraction, np.maximum(ys, 0.0))):
            row = row if name == "path" else [row[0], row[2], row[1]]
            total -= 2 * y * (name == "perimeter")
            sides = [((row[0], row[-1]), y), *((pair, y if name == "perimeter" else -y) for pair in zip(row, row[1:]))]
            for pair, weight in sides:
                if pair[0] != pair[1]:
                    slopes[column[pair if block.directed else frozenset(pair)]] += weight
    for row, y in zip(program.rows.toarray(), map(Fraction, multipliers.rows)):
        slopes, total = [slope + y * Fraction(a) for slope, a in zip(slopes, row)], total - y * (2 if y > 0 else -1)
    for slope, *data in zip(slopes, program.absolute, program.square, program.target, program.lower, program.upper):
        a, q, d, low, high = map(Fraction, data)
        candidates = [low, high, d, *(d - (slope + side * a) / (2 * q) for side in (-1, 1) if q)]
        total += min(slope * t + a * abs(t - d) + q * (t - d) ** 2 for t in candidates if low <= t <= high)
    return total


def figures(program, multipliers, pool=None):
    x = np.minimum(program.upper, 1.0)
    bound = bound_in_box(program, summed(program, multipliers), Box(program.lower, program.upper), x, pool)
    return bound.value, objective_noise(program, x, pool), program.objective(x, pool)


@pytest.mark.parametrize("kind", BLOCKS)
def test_the_bound_lies_just_below_the_exact_one(kind):
    for seed in range(20):
        program, multipliers = drawn(BLOCKS[kind], seed)
        value = figures(program, multipliers)[0]
        assert 0 <= exact_bound(program, multipliers) - Fraction(value) < 1e-9 * abs(value)


def test_compiling_changes_no_digit(monkeypatch):
    cases = [drawn(block, seed) for block in BLOCKS.values() for seed in range(3)]
    monkeypatch.setattr(LazyKernel, "microseconds_left", 0)
    compiled = [figures(*case) for case in cases]
    monkeypatch.setattr(LazyKernel, "__call__", lambda kernel, *arguments: kernel.loop(*arguments))
    assert [figures(*case) for case in cases] == compiled


def test_threads_change_no_digit():
    case = drawn(MetricBlock(2, 600), 0)
    with Pool(3) as pool:
        assert figures(*case, pool) == figures(*case)


def test_a_small_model_is_checked_without_numba():
    code = "import sys, metricopt as mo; mo.MetricNearness([1, 5, 1], p=1).solve(); assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("density", [0.0, 0.02, 0.9])
def test_entries_agree_with_scipy(density):
    rng = np.random.default_rng(0)
    dense, x, y = rng.normal(size=(70, 90)) * (rng.random((70, 90)) < density), rng.normal(size=90), rng.normal(size=70)
    matrix, rows = sp.csr_array(dense), np.flatnonzero(y > 0)
    assert magnitudes_at(matrix, x) == pytest.approx(abs(dense) @ abs(x))
    assert weighted_sum(matrix, y) == pytest.approx(dense.T @ y)
    row, column, value = entries_of(matrix, rows)
    assert np.array_equal(sp.coo_array((value, (row, column)), (len(rows), 90)).toarray(), dense[rows])
