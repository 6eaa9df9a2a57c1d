"""The search for violated paths, with and without contraction."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from reductions.families.short_paths.records import Aim
from reductions.families.short_paths.separator import PathSeparator
from reductions.kernels.balls import NO_LIMIT
from reductions.kernels.pair_table import table
from reductions.solvers.projection.paths import solver
from tests.clusterings import program_of
from tests.forms import all_weights, certify, signed, signed_optimum


def planted(n, seed):
    rng, same = np.random.default_rng(seed), np.equal.outer(np.arange(n) // 6, np.arange(n) // 6)
    upper = np.triu(np.where(same == (rng.random((n, n)) < 0.85), 1.0, -1.0), 1)
    upper *= rng.random((n, n)) < np.where(same, 0.9, 8 / n)
    return program_of(upper + upper.T)


def found_pairs(form, lengths, may_contract):
    """Each row is checked on the way: it is a walk between the ends of its pair, and shorter than 1."""
    separator, none = PathSeparator(form), np.zeros(0, np.int64)
    sources, query = separator.sources, separator.query(lengths, Aim(1e-4, 0.99, form.n, NO_LIMIT, 1, may_contract))
    assert (query.query.classes is not None) == may_contract
    wanted = table(len(sources), none, none, 1.0 * none)
    found = separator.violated(query, sources, wanted, np.arange(len(sources)), lambda: False)[0]
    for rank, node, members in zip(found.ranks, found.v, np.split(found.members, np.cumsum(found.widths)[:-1])):
        for edge in members[1:]:
            assert node in (separator.u[edge], separator.v[edge])
            node = separator.u[edge] + separator.v[edge] - node
        assert node == sources[rank] and lengths[members[1:]].sum() < 1
    return sorted(tuple(sorted(pair)) for pair in zip(sources[found.ranks].tolist(), found.v.tolist()))


def violated_pairs(form, lengths):
    ends = form.u[form.weights > 0], form.v[form.weights > 0]
    u, v = np.triu_indices(form.n, 1)
    is_short = dijkstra(sp.csr_array((lengths, ends), (form.n, form.n)), directed=False)[u, v] < 0.99
    return [pair for pair, is_violated in zip(zip(u, v), is_short & (all_weights(form) < 0)) if is_violated]


@pytest.mark.parametrize("seed", range(4))
def test_it_finds_each_violated_pair_once(seed):
    form = signed(70, seed, repulsion=0.1 * (seed % 2), degree=8)
    lengths = np.random.default_rng(seed).integers(0, 9, np.sum(form.weights > 0)) / 8
    assert found_pairs(form, lengths, False) == violated_pairs(form, lengths) != []


@pytest.mark.parametrize("seed", range(3))
def test_contraction_finds_the_same_pairs(seed):
    form = planted(120, seed)
    u, v = form.u[form.weights > 0], form.v[form.weights > 0]
    lengths = np.where(u // 6 == v // 6, 0.0, np.random.default_rng(seed).integers(2, 9, len(u)) / 8)
    assert found_pairs(form, lengths, True) == violated_pairs(form, lengths) != []


def test_a_solve_with_contraction_meets_explicit_rows(monkeypatch):
    monkeypatch.setattr(solver, "_TUNING", replace(solver._TUNING, contract_from=0))
    form = planted(42, 0)
    found, optimum = certify(form, backend="dykstra", tol=1e-6)[1], signed_optimum(form)
    assert found.status == "optimal" and found.lower - 1e-7 <= optimum <= found.upper + 1e-7


def test_pieces_give_one_answer_on_any_threads():
    form = signed(700, 0, repulsion=0.02, degree=6)
    one, three = (certify(form, tol=1e-2, threads=threads)[1] for threads in (1, 3))
    assert one.status == "optimal" and (one.lower, one.upper, one.iterations) == (
        three.lower,
        three.upper,
        three.iterations,
    )
