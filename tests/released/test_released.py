"""What release 0.1.0 offered and stored. The files beside this one were made by it, and never change."""

import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import metricopt as mo
from tests.released import surface

HERE = Path(__file__).parent


def test_released_calls_still_bind():
    now = surface.signatures()
    for name, released in json.loads((HERE / "signatures-0.1.0.json").read_text()).items():
        assert name in now
        if released is None:
            continue
        by_position = [each for each in released if each[1].startswith("POSITIONAL")]
        assert now[name][: len(by_position)] == by_position, name
        assert all(each in now[name] for each in released), name
        assert all(each[2] is not None or each[1].startswith("VAR") for each in now[name] if each not in released), name


def test_released_flags_still_parse():
    assert json.loads((HERE / "flags-0.1.0.json").read_text()).items() <= surface.flags().items()


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(gzip.decompress((HERE / "objects-0.1.0.pickle.gz").read_bytes()))


@pytest.mark.parametrize("name", ["problem", "solved problem"])
def test_a_pickled_problem_solves(stored, name):
    # Its distances are (9, 1, 1, 1, 2, 2). Clarabel gives this value on explicit rows.
    assert stored[name].solve(backend="dykstra", warm_start=True, tol=1e-7) == pytest.approx(21.375, rel=1e-6)


def test_a_pickled_lovasz_model_solves(stored):
    assert mo.solve(stored["lovasz"]).status == "optimal" and stored["lovasz"].value == pytest.approx(1, rel=1e-4)


def test_pickled_templates_and_results_are_whole(stored):
    pairs = [pair for pair in stored.values() if isinstance(pair, tuple)]
    assert len(pairs) == 10
    for model, result in pairs:
        answer = result.matrix if result.labels is None else result.labels
        assert model.score(answer) == pytest.approx(result.objective) and str(result)
        assert result.matrix is None or np.isfinite(result.matrix).all()
        assert model.solve(warm_start=result.relaxation).objective == pytest.approx(result.objective, rel=1e-3)
