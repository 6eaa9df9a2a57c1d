"""Saved proofs: they verify, someone else's checker agrees, and no change to a file makes a bound false."""

import os
import subprocess
import sys
from functools import cache

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import squareform

import metricopt as mo
from tests import independent_checker


def graph(seed, n=18, signed=False, share=0.3):
    rng = np.random.default_rng(seed)
    pairs = n * (n - 1) // 2
    signs = rng.choice([1, -1], pairs, p=[0.6, 0.4]) if signed else 1
    matrix = squareform((0.5 + rng.random(pairs)) * (rng.random(pairs) < share) * signs)
    return matrix if signed else matrix + nx.to_numpy_array(nx.cycle_graph(n))


def table(seed, n=9):
    return squareform(np.random.default_rng(seed).random(n * (n - 1) // 2) ** 3)


def by_hand(seed):
    x = cp.Variable(28)
    gain = np.random.default_rng(seed).normal(size=28) @ x - cp.sum_squares(x[:5])
    return cp.Problem(
        cp.Maximize(gain), [mo.MetricConstraint(x, perimeter=True), x <= 1, cp.sum(x) <= 9, x[0] + x[9] == 1]
    )


def with_cones(seed):
    x, d = cp.Variable(15), squareform(table(seed, 6))
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(x - d, 0.1))), [mo.MetricConstraint(x), cp.norm(x) <= 0.5])


class Own(mo.Template):
    maximize = True

    def __init__(self, seed):
        self.nodes, self.weights = range(8), graph(seed, 8)

    def declare(self):
        X = cp.Variable((8, 8), symmetric=True)
        cut = cp.sum(cp.multiply(self.weights, X)) / 2
        return cp.Problem(cp.Maximize(cut), [mo.MetricConstraint(X, perimeter=True), X <= 1]), X


MODELS = {
    "modularity": lambda seed: mo.Modularity(graph(seed, 24, share=0.1)),
    "dense clustering": lambda seed: mo.CorrelationClustering(graph(seed, signed=True, share=1)),
    "links": lambda seed: mo.CorrelationClustering(graph(seed, signed=True), must_link=[(0, 1)], cannot_link=[(1, 2)]),
    "caps": lambda seed: mo.CorrelationClustering(graph(seed, signed=True), max_size=4, groups=np.arange(18) // 2),
    "deletion": lambda seed: mo.ClusterDeletion(graph(seed, 24, share=0.1)),
    "sparsest cut": lambda seed: mo.SparsestCut(graph(seed)),
    "max-cut": lambda seed: mo.MaxKCut(graph(seed, 30)),
    "max-agree": lambda seed: mo.MaxAgree(graph(seed, signed=True)),
    "cut LP": lambda seed: mo.MaxKCut(graph(seed, 9), relaxation="metric"),
    "l2": lambda seed: mo.MetricNearness(table(seed)),
    "min-max LP": lambda seed: mo.MinMaxClustering(graph(seed, 9)),
    "min-max": lambda seed: mo.MinMaxClustering(graph(seed, 9, signed=True, share=0.7), missing=-0.3),
    "min-max l2": lambda seed: mo.MinMaxClustering(graph(seed, 9), p=2),
    "by hand": by_hand,
    "own template": Own,
    "l1": lambda seed: mo.MetricNearness(table(seed), 1),
    "l-inf": lambda seed: mo.MetricNearness(table(seed), np.inf),
    "decrease": lambda seed: mo.MetricNearness(table(seed), direction="decrease"),
    "cones": with_cones,
    "QUBO": lambda seed: mo.QUBO(graph(seed, 8, signed=True) - np.eye(8)),
}
COMBINATORIAL = ("min-max", "min-max l2")
BEYOND_THE_SMALL_CHECKER = ("decrease", "cones")
MAXIMISED = ("modularity", "max-cut", "max-agree", "cut LP", "by hand", "own template")


@cache
def solved(name, seed=0):
    """The certificate that holds the proof."""
    model = MODELS[name](seed)
    if name in COMBINATORIAL:
        return model.solve(lp=False, effort=0.05)._evidence
    return mo.solve(model) if isinstance(model, cp.Problem) else model.relax(tol=1e-4)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "proof.npz"


def never_false(name, model, path):
    """Whether the file was read. Its bounds must leave room for those of the solve."""
    try:
        found = mo.verify(model, path)
    except ValueError as error:
        assert path.name in str(error)
        return False
    known = solved(name)
    slack = 1e-9 * abs(known.upper)
    assert found.lower <= known.upper + slack and known.lower - slack <= found.upper
    assert found.status not in ("infeasible", "unbounded")
    return True


@pytest.mark.parametrize("name", MODELS)
def test_a_proof_gives_the_bounds_of_its_solve(name, path):
    (known := solved(name)).save(path)
    found = mo.verify(MODELS[name](0), path)
    assert found.certified and (found.status == "optimal" or name in COMBINATORIAL) and known.lower > -np.inf
    assert (found.lower, found.upper) == pytest.approx((known.lower, known.upper), rel=1e-8)
    if name not in BEYOND_THE_SMALL_CHECKER:
        sign = -1 if name in MAXIMISED else 1
        theirs = [sign * bound for bound in independent_checker.bounds(path)][::sign]
        assert theirs == pytest.approx([known.lower, known.upper], rel=2e-5)


def spoilt(values, rng):
    if values.dtype.kind == "f":
        noise = rng.normal(size=values.shape)
        yield from (0 * values, -values, 1.01 * values, 0.99 * values, 1e15 * values, 1e-310 * values, noise)
        yield from (
            values + 0.01 * noise,
            values + 1e17,
            np.sign(noise) * 1.7e308,
            values * np.nan,
            values.astype(complex),
        )
    elif values.dtype.kind in "iu":
        yield from (0 * values, values + 1, values - 1, values + 10**9, values.astype(float), values.astype(np.uint8))
        yield rng.permutation(values.ravel()).reshape(values.shape)
    else:
        yield from (np.full(values.shape, word) for word in ("perimeter", "path", "triangle", "partition", "os"))
    yield values[None]
    if values.ndim:
        yield from (values[:-1], values[..., :-1], values[::-1], values[..., ::-1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name", [name for name in MODELS if name not in ("dense clustering", "own template", "cut LP", "caps")]
)
def test_no_change_to_an_array_gives_a_false_bound(name, path):
    solved(name).save(path)
    arrays, model, rng, read = dict(np.load(path)), MODELS[name](0), np.random.default_rng(0), 0
    arrays = {key: values for key, values in arrays.items() if not key.startswith("model_") or key == "model_n"}
    for key, values in arrays.items():
        if key[-1].isdigit() and key[-2:] != "_0":
            continue
        for wrong in (None, *spoilt(values, rng)):
            np.savez(path, **{k: v for k, v in (arrays | {key: wrong}).items() if v is not None})
            read += never_false(name, model, path)
    assert read


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e8, 1e16, 1e30, 1e308])
@pytest.mark.parametrize("name", ["modularity", "links", "deletion", "sparsest cut", "l1", "l2", "l-inf", "min-max LP"])
def test_huge_multipliers_that_cancel_prove_nothing(name, size, path):
    """The row x_ij <= x_ij says nothing, but its terms swallow what else is summed at that pair."""
    solved(name).save(path)
    arrays, model = dict(np.load(path)), MODELS[name](0)
    pairs, count = np.column_stack(np.triu_indices(len(model.nodes), 1)), len(arrays["blocks"])
    for share in (1.0, 3.0):
        rows = {key: share * values for key, values in arrays.items() if key.startswith("multipliers_")}
        rows |= {"families": np.append(arrays["families"], "path"), "blocks": np.zeros(count + 1, int)}
        rows |= {f"nodes_{count}": pairs, f"multipliers_{count}": np.full(len(pairs), size)}
        np.savez(path, **arrays | rows)
        assert never_false(name, model, path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", MODELS)
def test_the_proof_of_another_model_gives_no_false_bound(name, path):
    model = MODELS[name](0)
    for other in (solved(name, 1), *map(solved, MODELS)):
        other.save(path)
        if name.startswith("min-max") and (other.backend == "combinatorial") != (name in COMBINATORIAL):
            continue  # the LP and the partitions have different optima
        never_false(name, model, path)


@pytest.mark.parametrize("name", ["modularity", "max-cut", "l2"])
def test_damaged_bytes(name, path):
    solved(name).save(path)
    whole, model, rng = path.read_bytes(), MODELS[name](0), np.random.default_rng(0)
    for at in rng.integers(len(whole), size=30):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :])
        never_false(name, model, path)
    for content in (b"", b"a,b\n1,2\n", whole[: len(whole) // 2]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            mo.verify(model, path)


def test_a_pickle_is_never_loaded(path):
    solved("l2").save(path)
    np.savez(path, **dict(np.load(path)) | {"point": np.array([{}], dtype=object)})
    with pytest.raises(ValueError, match="damaged"):
        mo.verify(MODELS["l2"](0), path)


def test_what_has_no_proof_says_so(path):
    model = mo.DenseSubgraph(nx.karate_club_graph())
    result = model.solve()
    assert result.status == "optimal" and not result.relaxation.certified
    for call in (result.relaxation.save, result.save_proof, lambda path: mo.verify(model, path)):
        with pytest.raises(ValueError, match="no proof"):
            call(path)
    with pytest.raises(ValueError, match="no proof"):
        MODELS["modularity"](0).round(1 - np.eye(24)).save_proof(path)
    with pytest.raises(TypeError, match="cvxpy Problem or a template"):
        mo.verify(path, model)
    assert not path.exists()


def test_samples_prove_the_dual_bound_and_a_weaker_point(path):
    model = MODELS["max-cut"](0)
    (known := model.relax(backend="gaussian")).save(path)
    found = mo.verify(model, path)
    assert not known.certified and found.certified and found.upper == pytest.approx(known.upper)
    assert found.lower <= solved("max-cut").upper


@pytest.mark.parametrize("template", [mo.Modularity, mo.SparsestCut, mo.MaxKCut, mo.MinMaxClustering])
def test_a_proof_holds_for_the_same_edges_in_another_order(template, path):
    edges = [(f"n{u}", f"n{v}") for u, v in nx.random_regular_graph(3, 16, seed=0).edges]
    (known := template(nx.Graph(edges)).relax()).save(path)
    found = mo.verify(template(nx.Graph(edge[::-1] for edge in reversed(edges))), path, tol=1e-3)
    assert found.status == "optimal" and found.lower == pytest.approx(known.lower)


def test_a_problem_keeps_its_answer(path):
    solved("by hand").save(path)
    problem = by_hand(0)
    assert mo.verify(problem, path).status == "optimal" and problem.value is None is problem.variables()[0].value


FRESH = """
import sys
import metricopt as mo

found = mo.verify(getattr(mo, sys.argv[1])(mo.read_graph(sys.argv[2])), sys.argv[3], tol=float(sys.argv[4]))
solvers = [name for name in sys.modules if name.startswith(("reductions.solvers", "highspy", "clarabel", "cvxpy"))]
print(found.status, found.upper, *solvers)
"""


@pytest.mark.parametrize(
    ("template", "file", "tol"),
    [
        ("Modularity", "graphs/email.mtx", 0.2),
        ("MaxKCut", "gset/G1.txt", 1e-3),
        ("MinMaxClustering", "graphs/karate.mtx", 0.5),
    ],
)
def test_a_fresh_process_verifies_without_a_solver(data, template, file, tol, path):
    (known := getattr(mo, template)(mo.read_graph(data / file)).relax(tol=tol)).save(path)
    command = [sys.executable, "-c", FRESH, template, data / file, path, str(tol)]
    status, upper, *solvers = subprocess.check_output(
        command, env=os.environ | {"PYTHONHASHSEED": "1"}, text=True
    ).split()
    assert (status, float(upper), solvers) == ("optimal", pytest.approx(known.upper), [])
