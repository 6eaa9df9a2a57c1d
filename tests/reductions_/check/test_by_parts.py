"""The checker on rows that are in parts, whatever the parts hold."""

from dataclasses import replace

import numpy as np
import pytest

from reductions.check.signed import examine
from reductions.forms.answer import Answer
from reductions.forms.rows import FamilyRows, RowsInParts
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from reductions.runtime.threads import Pool
from reductions.solvers.projection.paths.solver import solve
from tests.forms import signed, signed_cost, signed_optimum


class Parts(RowsInParts):
    def __init__(self, form, parts, rows):
        self.form, self.parts, self.rows = form, parts, rows

    def apply(self, function, arguments):
        count = len(self.rows)
        return [
            None if rows is None else function(self.form, rows, index, count, Pool(1), *arguments)
            for index, rows in enumerate(self.rows)
        ]

    def __iter__(self):
        return (one for rows in self.rows for one in rows or ())


@pytest.mark.parametrize("seed", range(6))
def test_no_deal_of_the_rows_proves_a_false_bound(seed):
    form, rng = signed(16, seed, repulsion=0.3 * (seed % 2), degree=7), np.random.default_rng(seed)
    with Run(Options(tol=1e-6)) as run:
        answer = solve(form, run)
    optimum, whole, rows = signed_optimum(form), examine(form, answer, Pool(1)), list(answer.multipliers)
    dealt = [[FamilyRows("path", one.nodes[first::3], one.multipliers[first::3]) for one in rows] for first in range(3)]
    noise = [FamilyRows("path", rng.integers(16, size=(30, 4)), rng.random(30))]
    owners = rng.integers(3, size=16)
    for held in (dealt, [rows] * 3, [rows, None, noise], [None] * 3):
        found = examine(form, replace(answer, multipliers=Parts(form, owners, held)), Pool(1))
        assert found.lower <= optimum + 1e-9 and found.upper == pytest.approx(whole.upper)
    found = examine(form, replace(answer, multipliers=Parts(form, 0 * owners, [rows, []])), Pool(1))
    assert found.lower == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("seed", range(8))
def test_the_cost_of_lengths_is_that_of_their_metric(seed):
    form, rng = signed(150, seed, repulsion=0.1 * (seed % 2)), np.random.default_rng(seed)
    u, v = form.u[form.weights > 0], form.v[form.weights > 0]
    lengths = rng.integers(0, 9, len(u)) / 8 if seed % 4 < 2 else rng.random(len(u)) * (rng.random(len(u)) < 0.8)
    point = PathMetric(form.n, u, v, lengths, 1.0)
    lengths[:] = point.matrix()[u, v]  # points that repel nothing are charged at the lengths of their edges
    upper = examine(form, Answer("any", point=point), Pool(2)).upper
    assert upper == pytest.approx(signed_cost(form, point.condensed()), rel=1e-10)
