import json
import os
import subprocess
import sys

import pytest

SOLVES = """
import json, networkx as nx, numpy as np, metricopt as mo
graph, distances = nx.florentine_families_graph(), np.random.default_rng(0).random(70 * 69 // 2)
print(json.dumps([
    mo.check_metric(distances).count,
    mo.MetricNearness(distances[:190]).solve(backend="dykstra", threads=1).objective,
    mo.Modularity(graph).solve(backend="dykstra", tol=1e-2, effort=0.1, threads=1).objective,
    mo.MaxKCut(graph).solve(effort=0.1, threads=1).objective,
]))
"""


def test_solves_give_the_same_answers_without_the_compiler():
    def answers(flag):
        variables = os.environ | {"NUMBA_DISABLE_JIT": flag}
        done = subprocess.run(
            [sys.executable, "-W", "error", "-c", SOLVES], env=variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    assert answers("1") == pytest.approx(answers("0"), rel=1e-3)
