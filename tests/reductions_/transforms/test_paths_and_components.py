from dataclasses import replace

import numpy as np
import pytest

from reductions.check.verdict import judge
from reductions.forms.metric_program import MetricBlock, metric_program
from reductions.forms.signed_program import SignedProgram
from reductions.routing import limits
from reductions.routing.route import propose
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from reductions.transforms import paths
from tests.forms import certify, signed, signed_cost, signed_optimum


def check(form, optimum, **options):
    solution, _ = certify(form, **options)
    slack = 1e-9 * abs(optimum)
    assert solution.status == "optimal" and solution.gap <= options.get("tol", 1e-4)
    assert solution.lower - slack <= optimum <= solution.upper + slack
    assert optimum - slack <= signed_cost(form, solution.point.condensed()) <= solution.upper + slack


@pytest.fixture(autouse=True)
def _always_on_paths(monkeypatch):
    monkeypatch.setattr(limits, "DENSE", 1.0)


@pytest.mark.parametrize("seed", range(24))
def test_paths_reach_the_optimum_of_all_triangles(seed):
    form = signed(10 + seed % 9, seed, repulsion=(0.0, 0.2, 0.6)[seed % 3], degree=3 + seed % 4, offset=seed % 2 * -500)
    optimum, scale = signed_optimum(form), 10.0 ** (2 * (seed % 7) - 6)
    scaled = replace(
        form, weights=scale * form.weights, repulsion=scale**0.5 * form.repulsion, offset=scale * form.offset
    )
    check(scaled, scale * optimum, backend="dykstra", tol=1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_infinite_weights_are_constraints(seed):
    form = signed(14, seed, repulsion=np.inf if seed % 4 == 0 else 0.2 * (seed % 2), degree=5)
    hard = np.random.default_rng(seed).random(len(form.u)) < (0.05 if seed % 4 == 0 else 0.3)
    form = replace(form, weights=np.where(hard, np.inf * form.weights, form.weights))
    if (optimum := signed_optimum(form)) == np.inf:
        assert certify(form, backend="dykstra")[1].status == "infeasible"
    else:
        check(form, optimum, backend="dykstra")


def test_one_long_cycle_is_found_in_spite_of_the_toll():
    n = 400
    u, v = np.append(np.arange(n - 1), 0), np.append(np.arange(1, n), n - 1)
    check(SignedProgram(n, u, v, np.append(np.full(n - 1, 3.0), -2.0), np.zeros(n)), 2.0, backend="dykstra")


@pytest.mark.parametrize("backend", ["auto", "dykstra", "highs"])
@pytest.mark.parametrize("offset_share", [0.0, -0.99])
def test_components_add_up(backend, offset_share, monkeypatch):
    monkeypatch.setattr(limits, "BATCH", 40)
    pieces = [signed(12, seed, repulsion=0.3) for seed in range(5)]
    pieces += [SignedProgram(2, np.array([0]), np.array([1]), np.array([1.0]), np.ones(2))]
    starts = np.cumsum([0, *(piece.n for piece in pieces)])
    place = np.random.default_rng(0).permutation(starts[-1])
    ends = place[np.hstack([start + np.stack([piece.u, piece.v]) for piece, start in zip(pieces, starts)])]
    weights, repulsion = (
        np.concatenate([getattr(piece, name) for piece in pieces]) for name in ("weights", "repulsion")
    )
    total = sum(map(signed_optimum, pieces[:-1]))
    whole = SignedProgram(
        len(place), *np.sort(ends, axis=0), weights, repulsion[np.argsort(place)], offset_share * total
    )
    check(whole, (1 + offset_share) * total, backend=backend)


def clustering_program(n, cap, **changes):
    costs = paths.expand(signed(n, repulsion=0.2)).linear
    return metric_program((MetricBlock(0, n),), len(costs), **{"linear": costs, "upper": cap, **changes}), costs


@pytest.mark.parametrize("written", ["with a cap", "with absolute values"])
def test_a_dense_program_is_reduced_and_its_duals_prove_the_bound(written):
    program, costs = clustering_program(16, 2.5)
    if written == "with absolute values":
        program, _ = clustering_program(16, np.inf, linear=0.0, absolute=np.abs(costs), target=2.5 * (costs < 0))
    assert paths.apply(program).cap == 2.5
    (reduced, _), (exact, _) = (certify(program, backend=backend, tol=1e-6) for backend in ("dykstra", "highs"))
    assert [reduced.lower, reduced.upper] == pytest.approx([exact.upper] * 2, rel=2e-6)
    assert program.objective(reduced.point) <= reduced.upper + 1e-9
    assert reduced.certified and {rows.family for rows in reduced.proof.answer.multipliers.families} == {"path"}


@pytest.mark.parametrize("seed", range(12))
def test_fixed_pairs_keep_their_proof_in_a_dense_program(seed):
    form = signed(16, seed, repulsion=0.2, degree=5)
    hard = np.random.default_rng(seed).random(len(form.u)) < 0.4
    form = replace(form, weights=np.where(hard, np.inf * form.weights, form.weights))
    program, optimum = paths.expand(form), signed_optimum(form)
    with Run(Options(backend="dykstra")) as run:
        found = judge(program, propose(program, run), run)
    assert found.certified and found.status == ("infeasible" if optimum == np.inf else "optimal")
    assert found.lower - 1e-9 <= optimum <= found.upper + 1e-9


@pytest.mark.parametrize(
    "changes",
    [
        {"upper": np.inf},
        {"upper": np.linspace(1, 2, 28)},
        {"lower": 0.2},
        {"absolute": 1.0, "target": 0.5},
        {"square": 1.0},
        {"rows": np.ones((1, 28)), "row_lower": 3.0},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_programs_that_paths_cannot_express_are_left_alone(changes):
    assert paths.apply(clustering_program(8, 1.0, **changes)[0]) is None
