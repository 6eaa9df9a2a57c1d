"""The solves of `metricopt compile` reach every kernel. They also hold the interpreter against the compiler."""

import collections
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from metricopt.cli import compiling, main
from reductions.runtime.first_calls import Kernel
from reductions.runtime.interpreter import NotInterpretedError, interpret

ROOT = Path(__file__).parents[3]
OTHER_SOLVES = """
import cvxpy as cp, networkx as nx, numpy as np, metricopt as mo
from numba.core import event
from metricopt.cli import main
from reductions.runtime.first_calls import Kernel

assert main(["compile"]) == 0
add = Kernel.add_overload
Kernel.add_overload = lambda kernel, code: (print("new:", kernel, code.signature), add(kernel, code))
rng = np.random.default_rng(5)
G, H = nx.les_miserables_graph(), nx.powerlaw_cluster_graph(150, 3, 0.5, seed=1)
signed = nx.Graph((u, v, {"weight": rng.integers(-2, 4) or 1}) for u, v in H.edges)
D = rng.integers(1, 30, (50, 50)).astype(np.float32) * (1 - np.eye(50, dtype=np.float32))
for model in (
    mo.Modularity(G), mo.Modularity(H, groups=np.arange(150) % 4), mo.Modularity(signed, signed=True),
    mo.Modularity(nx.florentine_families_graph()), mo.LambdaCC(H, 0.1, max_size=30), mo.ClusterDeletion(H),
    mo.CorrelationClustering(signed), mo.CorrelationClustering(signed, missing=-0.1), mo.SparsestCut(G),
    mo.SparsestCut(D + D.T), mo.MaxKCut(G), mo.MaxKCut(H, 4), mo.MaxAgree(signed), mo.QUBO(D - 15),
    mo.MinMaxClustering(nx.karate_club_graph().edges), mo.LocalCut(H, [7], 200), mo.DenseSubgraph(G, max_size=9),
    mo.MetricNearness(D + D.T), mo.MetricNearness(D, 1, directed=True), mo.MetricNearness(G, edges_only=True),
    mo.MetricNearness(D + D.T, direction="decrease"), mo.MetricNearness(D + D.T, 1, direction="increase"),
):
    model.solve(tol=0.05)
mo.Modularity(nx.karate_club_graph()).solve(exact=True)
mo.solve(mo.Modularity(G).problem, tol=0.05)
X = cp.Variable((50, 50), symmetric=True)
for loss in (cp.norm1, cp.sum_squares, lambda change: cp.norm(change, "fro")):
    mo.solve(cp.Problem(cp.Minimize(loss(X - D - D.T)), [mo.MetricConstraint(X), X[0, 1] + X[2, 3] <= 9]), tol=0.05)

import gc, importlib, sys
for name in sys.argv[1:]:
    importlib.import_module(name)
for kernel in gc.get_objects():
    if isinstance(kernel, Kernel) and not kernel._cache.has_code():
        print("missed:", kernel)
"""


def test_after_it_nothing_is_compiled():
    paths = [path for top in ("metricopt", "reductions") for path in (ROOT / top).rglob("*.py")]
    modules = [
        ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for path in paths
        if "runtime.jit import" in path.read_text("utf-8")
    ]
    done = subprocess.run([sys.executable, "-c", OTHER_SOLVES, *modules], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert len(modules) > 30 and not [line for line in done.stdout.splitlines() if line.startswith(("new", "missed"))]


def test_it_needs_a_folder(monkeypatch, capsys):
    monkeypatch.setattr(compiling, "can_keep_code", lambda: False)
    assert main(["compile"]) == 2 and "NUMBA_CACHE_DIR" in capsys.readouterr().err


def figures(outcome):
    certificate = getattr(outcome, "relaxation", None) or outcome
    found = [getattr(certificate, name, None) for name in ("lower", "upper", "iterations")]
    return found + [np.asarray(getattr(outcome, name, None)).tolist() for name in ("objective", "labels", "count")]


@pytest.mark.parametrize("group", compiling.GROUPS)
def test_the_interpreter_changes_no_answer(group, monkeypatch):
    compiled, call = [figures(outcome) for outcome in compiling.GROUPS[group]()], Kernel.__call__
    seconds, interpreted = collections.Counter(), set()

    def interpreted_at_first(kernel, *arguments, **named):
        if seconds[kernel] < 0.03 and not named:
            started = time.thread_time()
            try:
                result = interpret(kernel, arguments, 0.03)
                interpreted.add(kernel)
                return result
            except NotInterpretedError:
                pass
            finally:
                seconds[kernel] += time.thread_time() - started
        return call(kernel, *arguments, **named)

    monkeypatch.setattr(Kernel, "__call__", interpreted_at_first)
    assert [figures(outcome) for outcome in compiling.GROUPS[group]()] == compiled
    assert len(interpreted) >= 3
