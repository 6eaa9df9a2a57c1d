"""Only the checker claims, and what it claims of a rounded answer is true."""

import itertools
import re
from fractions import Fraction
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import squareform

import metricopt as mo
from reductions.check.pair_sums import pair_sums
from reductions.check.verdict import judge, rated
from reductions.forms.answer import Answer
from reductions.forms.exact import Exact
from reductions.forms.ratio_program import RatioTask
from reductions.forms.rows import FamilyRows
from reductions.runtime.options import Options
from reductions.runtime.run import Run

ROOT = Path(__file__).parents[3]
CLAIM = re.compile(
    r'''\b(OPTIMAL|INFEASIBLE|UNBOUNDED)\b|\bSolution\((?!USER_LIMIT|FEASIBLE)|\b(status|certified)=(?!verdict\.)|"optimal"'''
)
PROPOSERS = "reductions/solvers reductions/transforms metricopt/templates metricopt/min_max metricopt/rounding"


def test_no_solver_or_template_makes_a_claim():
    paths = [path for folder in PROPOSERS.split() for path in (ROOT / folder).rglob("*.py")]
    lines = [
        (path, line)
        for path in (*paths, ROOT / "metricopt/problem.py")
        for line in path.read_text("utf-8").splitlines()
    ]
    assert [(path.name, line) for path, line in lines if CLAIM.search(line)] == []


def test_a_bound_beyond_the_answer_claims_nothing():
    with pytest.warns(RuntimeWarning, match="no bound is claimed"):
        assert rated(1e-20, 2e-20, 0.0, 1e-4, False) == ("feasible", None, None)
    assert rated(2e-20, 1e-20, 0.0, 1e-4, False) == ("feasible", 1e-20, 0.5)
    assert rated(1.0, 1 + 1e-12, 0.0, 1e-4, True) == ("optimal", 1.0, 0.0)


@pytest.mark.parametrize("n", [12, 10**6], ids=["dense", "sparse"])
def test_sums_are_rounded_down_and_no_further(n):
    rng, exact = np.random.default_rng(0), {}
    groups = [FamilyRows("path", rng.integers(12, size=(k, 4)), 10 ** rng.uniform(-9, 9, k)) for k in (3, 30, 300)]
    for nodes, y in ((nodes, y) for rows in groups for nodes, y in zip(rows.nodes.tolist(), rows.multipliers)):
        for sign, (i, j) in zip((1, -1, -1, -1), map(sorted, zip(nodes, np.roll(nodes, 1).tolist()))):
            if i < j:
                key = i * (2 * n - i - 3) // 2 + j - 1
                exact[key] = exact.get(key, 0) + sign * Fraction(y)
    listed = np.array(list(exact)[:9])
    sums = pair_sums(groups, n, listed)
    found = dict(zip([*listed, *sums.others], [*sums.listed, *sums.of_others]))
    assert all(0 <= value - Fraction(found.get(key, 0.0)) < 1e-4 for key, value in exact.items())


def judged(form, point, word):
    with Run(Options()) as run:
        return judge(
            form, Answer("liar", point=np.array(point), lower=word, upper=word, gap=0.0, unchecked_lower=word), run
        )


def test_whole_answers_are_scored_anew_and_a_word_is_not_certified():
    path = nx.path_graph(4)
    deletion = Exact(mo.ClusterDeletion(path)._form, None, 0.0)
    cut, local = Exact(mo.SparsestCut(path)._form, None, 0.0), RatioTask(mo.LocalCut(path, [0], max_volume=3)._program)
    assert judged(deletion, [0, 0, 0, 0], 0.0).upper == np.inf
    assert judged(cut, [False] * 4, 0.0).upper == judged(local, [False, True, False, False], 0.0).upper == np.inf
    assert judged(local, [True, True, True, False], 0.0).upper == np.inf
    honest, crossed = judged(deletion, [0, 0, 1, 1], 1.0), judged(deletion, [0, 0, 1, 1], 2.0)
    assert (honest.status, honest.upper, honest.certified) == ("optimal", 1, False)
    assert (crossed.status, crossed.lower) == ("optimal_inaccurate", 0)


PARTITIONS = [labels for labels in itertools.product(range(5), repeat=5) if all(labels[k] <= k for k in range(5))]
MIXED = {
    "clustering": mo.CorrelationClustering,
    "min-max": lambda weights: mo.MinMaxClustering(weights, missing=0),
    "max-agree": mo.MaxAgree,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", MIXED)
def test_weights_of_very_different_sizes(name):
    rng = np.random.default_rng(0)
    for seed in range(16):
        model = MIXED[name](squareform(rng.choice([0, 1e-6, 1, 1e10], 10) * rng.choice([1, -1], 10)))
        sign, options = (
            -1 if model.maximize else 1,
            {"backend": "dykstra"} if seed % 4 == 0 and name != "max-agree" else {},
        )
        best = min(sign * model.score(labels) for labels in PARTITIONS)
        result = model.solve(
            **options, **{"effort": 0.01} if name == "min-max" else {}, callback=lambda now: now.iterations > 300
        )
        assert sign * result.bound <= best + 1e-11 * abs(best), seed
        assert result.status != "optimal" or sign * result.objective <= best + 2e-3 * abs(best), seed
