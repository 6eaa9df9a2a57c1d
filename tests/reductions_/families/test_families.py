"""Whatever its nodes, a row must hold for every answer, or the tree's bounds are worthless."""

import numpy as np
import pytest

from reductions.check.node_bound import fixed_bounds, linear_bound, semidefinite_bound
from reductions.check.sums import add_rows
from reductions.families import family, names, odd_clique, odd_cycle, odd_wheel, pigeonhole
from reductions.families.stores.on_pairs import on_pairs
from reductions.forms.pair_costs import PairCosts
from reductions.forms.ragged import NO_POINT, NamedRows
from tests.exact_cases import all_labels

N = 7
U, V = (end.astype(np.int32) for end in np.triu_indices(N, 1))
KINDS = pytest.mark.parametrize(("is_cut", "parts"), [(False, 0), (False, 3), (True, 0)])


def answers(is_cut, parts):
    labels = all_labels(N, is_cut)
    labels = labels[labels.max(axis=1) < (parts or N)]
    return 1.0 * (labels[:, U] != labels[:, V])


def dense(rows, is_cut=False, parts=0):
    costs = PairCosts(N, U, V, np.zeros(len(U)), np.zeros(len(U)), is_cut=is_cut, most_parts=parts)
    starts, columns, values, limits = on_pairs(rows, costs)
    matrix = np.zeros((len(limits), len(U)))
    np.add.at(matrix, (np.repeat(np.arange(len(limits)), np.diff(starts)), columns), values)
    return matrix, limits


def any_rows(rng, count):
    """With repeated nodes, nodes out of range, and signs where a family has none."""
    free = [number for number, name in enumerate(names()) if family(name).width is None]
    groups = [(number, rng.integers(low, N + (low < 0), (count, 8))) for number in free for low in (0, -N)]
    return NamedRows.of(*((number, np.where(rng.random(rows.shape) < 0.4, NO_POINT, rows)) for number, rows in groups))


@KINDS
def test_any_nodes_give_a_valid_row(is_cut, parts):
    matrix, limits = dense(any_rows(np.random.default_rng(0), 300), is_cut, parts)
    assert (limits[:, None] - matrix @ answers(is_cut, parts).T).min() == 0 and matrix.any(axis=1).sum() > 1000


@pytest.mark.parametrize("name", ["triangle", "perimeter", "path", "partition", "odd_cycle", "odd_wheel"])
def test_tables_of_terms_say_the_same_as_rows(name):
    nodes = np.random.default_rng(0).integers(-N * family(name).has_sides, N, (50, family(name).width or 5))
    matrix, limits = dense(NamedRows.of((names().index(name), nodes)), is_cut=True)
    u, v, coefficients, expected_limits = family(name).terms(nodes)
    square = np.zeros((50, N, N))
    np.add.at(square, (np.arange(50)[:, None], u, v), coefficients)
    assert (matrix == square[:, U, V] + square[:, V, U]).all() and (limits == expected_limits).all()


def test_each_search_finds_the_row_that_its_point_violates():
    rng, ring, together = np.random.default_rng(0), np.isin(V - U, (1, 4)) & (V < 5), np.eye(N)
    together[6, :5] = together[:5, 6] = 0.5
    two_thirds, signs = np.full(len(U), 2 / 3), np.eye(N) * 4 / 3 - 1 / 3
    cliques, excess = odd_clique.search(signs, np.arange(N)[:, None], 5, rng)
    cases = [
        ("odd_wheel", odd_wheel.violated(together, rng), 1 - together[U, V]),
        ("odd_cycle", odd_cycle.violated(N, U[ring], V[ring], np.ones(5), np.arange(N), 0.01, 0.01), 1.0 * ring),
        ("odd_clique", cliques[excess > 0], two_thirds),
        ("pigeonhole", pigeonhole.violated(np.eye(N), 3, np.arange(N), 0.01, rng), np.ones(len(U))),
    ]
    for name, nodes, x in cases:
        matrix, limits = dense(NamedRows.of((names().index(name), nodes)), True, 3)
        assert len(limits) and (matrix @ x > limits + 0.1).all()


@KINDS
def test_any_multipliers_give_true_bounds(is_cut, parts):
    points = answers(is_cut, parts)
    for seed in range(100):
        rng = np.random.default_rng(seed)
        apart, together = rng.random((2, len(U))) * 10.0 ** rng.integers(-2, 3, (2, 1))
        costs, rows = PairCosts(N, U, V, apart, together, 1.0, is_cut, most_parts=parts), any_rows(rng, 1)
        values = 1 + points @ apart + (1 - points) @ together
        multipliers = rng.normal(size=len(rows.families)) * rng.choice([0, 0.01, 1])
        sums = np.zeros(len(U))
        limit = add_rows(on_pairs(rows, costs), multipliers, sums)
        bound = linear_bound(together, apart, sums, [costs.constant, -limit])
        higher = semidefinite_bound(U, V, *bound, rng.normal(size=N)) if is_cut else bound.base
        assert bound.base <= higher <= values.min()
        for fixed, distance in zip(fixed_bounds(costs, bound), (1, 0)):
            assert (fixed <= np.where(points == distance, values[:, None], np.inf).min(axis=0)).all()
