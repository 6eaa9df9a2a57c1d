"""The models of the stored files. Their numbers come from arithmetic, since a random generator might change.

`python -m tests.stored.models FOLDER` writes the files with whichever release is imported, and what each one proves.
"""

import json
import sys
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
from scipy.spatial.distance import squareform

import metricopt as mo


def numbers(count, start=1):
    """Irregular numbers between 0 and 1."""
    return (np.arange(start, start + count) ** 3 % 101 + 1) / 102


def table(n):
    return squareform(numbers(n * (n - 1) // 2) ** 3)


def graph(n, share=0.3):
    count = n * (n - 1) // 2
    chords = squareform((0.5 + numbers(count)) * (numbers(count, 7) < share))
    return chords + nx.to_numpy_array(nx.cycle_graph(n))


def signed(n):
    return squareform(numbers(n * (n - 1) // 2, 3) - 0.45)


def arcs(n):
    return numbers(n * n).reshape(n, n) ** 3 * (1 - np.eye(n))


def with_rows():
    x = cp.Variable(28)
    gain = (numbers(28) - 0.5) @ x - cp.sum_squares(x[:5])
    rows = [x <= 1, cp.sum(x) <= 9, x[0] + x[9] == 1]
    return cp.Problem(cp.Maximize(gain), [mo.MetricConstraint(x, perimeter=True), *rows])


def with_free_variables():
    x, level = cp.Variable(15), cp.Variable()
    misfit = cp.abs(x - level * squareform(table(6)))
    return cp.Problem(cp.Minimize(cp.sum(misfit) + cp.max(misfit) - level), [mo.MetricConstraint(x), cp.sum(x) <= 4])


def with_cones():
    x = cp.Variable(15)
    loss = cp.sum(cp.huber(x - squareform(table(6)), 0.1))
    return cp.Problem(cp.Minimize(loss), [mo.MetricConstraint(x), cp.norm(x) <= 0.5])


def in_norm(p, weight=1.0):
    x = cp.Variable(15)
    return cp.Problem(cp.Minimize(weight * cp.pnorm(x - 7 * squareform(table(6)), p)), [mo.MetricConstraint(x)])


def in_ball():
    x = cp.Variable(10)
    return cp.Problem(cp.Maximize((numbers(10) - 0.5) @ x), [mo.MetricConstraint(x), cp.pnorm(x - 1, 3) <= 0.9])


def geometric_mean():
    x = cp.Variable(10)
    return cp.Problem(cp.Maximize(cp.geo_mean(x[:4])), [mo.MetricConstraint(x), numbers(10) @ x <= 1])


def steep_hinge():
    """The files of this model belong to a reading that loses digits, so `proven.json` does not list them."""
    x = cp.Variable(15)
    loss = cp.norm1(x - squareform(table(6))) + 1e9 * cp.pos(x[0] - x[1])
    return cp.Problem(cp.Minimize(loss), [mo.MetricConstraint(x)])


def gram():
    X = cp.Variable((6, 6), PSD=True)
    rows = [mo.MetricConstraint(1 - X), cp.diag(X) == 1]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(graph(6), X))), rows)


def infeasible():
    x = cp.Variable(3)
    return cp.Problem(cp.Minimize(cp.sum(x)), [mo.MetricConstraint(x), x[0] >= 3, x[1] + x[2] <= 2])


def unbounded():
    x = cp.Variable(3)
    return cp.Problem(cp.Maximize(x[0] - x[1]), [mo.MetricConstraint(x), x[1] + x[2] >= 1])


PROOFS = {
    "modularity": lambda: mo.Modularity(graph(20, 0.1)),
    "links": lambda: mo.CorrelationClustering(signed(10), must_link=[(0, 1)], cannot_link=[(1, 2)]),
    "sizes": lambda: mo.CorrelationClustering(signed(12), max_size=3),
    "deletion": lambda: mo.ClusterDeletion(graph(16, 0.1)),
    "sparsest-cut": lambda: mo.SparsestCut(graph(12)),
    "max-cut": lambda: mo.MaxKCut(graph(14)),
    "max-3-cut": lambda: mo.MaxKCut(graph(10), 3),
    "cut-lp": lambda: mo.MaxKCut(graph(8), relaxation="metric"),
    "max-agree": lambda: mo.MaxAgree(signed(8)),
    "qubo": lambda: mo.QUBO(signed(7) - np.eye(7) / 4),
    "min-max-lp": lambda: mo.MinMaxClustering(graph(8)),
    "min-max": lambda: mo.MinMaxClustering(graph(9), p=2),
    "l1": lambda: mo.MetricNearness(table(8), 1),
    "l2": lambda: mo.MetricNearness(table(8)),
    "l-inf": lambda: mo.MetricNearness(table(8), np.inf),
    "decrease": lambda: mo.MetricNearness(table(8), direction="decrease"),
    "directed": lambda: mo.MetricNearness(arcs(6), directed=True),
    "rows": with_rows,
    "free-variables": with_free_variables,
    "cones": with_cones,
    "norm-2": lambda: in_norm(2, 3.0),
    "norm-5": lambda: in_norm(5, 3.0),
    "ball": in_ball,
    "geometric-mean": geometric_mean,
    "gram": gram,
    "infeasible": infeasible,
    "unbounded": unbounded,
}
CHECKPOINTS = ("modularity", "sizes", "l1", "l2", "directed", "rows", "cones", "norm-2", "norm-5", "ball")


def solved(model, **options):
    return mo.solve(model, **options) if isinstance(model, cp.Problem) else model.relax(**options)


def claims(certificate):
    return {name: getattr(certificate, name) for name in ("status", "lower", "upper", "certified")}


def write(folder):
    proven = {"proofs": {}, "checkpoints": {}}
    for name, build in PROOFS.items():
        path = folder / f"proof-{name}.npz"
        if name == "min-max":
            build().solve(lp=False, effort=0.05).save_proof(path)
        else:
            solved(build()).save(path)
        proven["proofs"][name] = claims(mo.verify(build(), path))
    for name in CHECKPOINTS:
        options = {"checkpoint": folder / f"checkpoint-{name}.npz", "backend": "dykstra"}
        solved(PROOFS[name](), tol=1e-5, **options)
        resumed = solved(PROOFS[name](), **options)
        proven["checkpoints"][name] = claims(resumed) | {"iterations": resumed.iterations}
    (folder / "proven.json").write_text(json.dumps(proven, indent=1) + "\n")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(exist_ok=True)
    write(Path(sys.argv[1]))
