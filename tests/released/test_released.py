"""What the releases offered and stored. The files beside this one were made by them, and never change.

Two releases had the number 0.1.0. The files of the second are named after its commit.
"""

import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import metricopt as mo
from tests.released import surface

HERE = Path(__file__).parent
RELEASES = ["0.1.0", "df84fb5"]


@pytest.mark.parametrize("release", RELEASES)
def test_released_calls_still_bind(release):
    now = surface.signatures()
    for name, released in json.loads((HERE / f"signatures-{release}.json").read_text()).items():
        assert name in now
        if released is None:
            continue
        by_position = [each for each in released if each[1].startswith("POSITIONAL")]
        assert now[name][: len(by_position)] == by_position, name
        assert all(each in now[name] for each in released), name
        assert all(each[2] is not None or each[1].startswith("VAR") for each in now[name] if each not in released), name


@pytest.mark.parametrize("release", RELEASES)
def test_released_flags_still_parse(release):
    assert json.loads((HERE / f"flags-{release}.json").read_text()).items() <= surface.flags().items()


def unpickled(release):
    return pickle.loads(gzip.decompress((HERE / f"objects-{release}.pickle.gz").read_bytes()))


@pytest.fixture(scope="module")
def stored():
    return unpickled("0.1.0")


@pytest.mark.parametrize("name", ["problem", "solved problem"])
def test_a_pickled_problem_solves(stored, name):
    # Its distances are (9, 1, 1, 1, 2, 2). Clarabel gives this value on explicit rows.
    assert stored[name].solve(backend="dykstra", warm_start=True, tol=1e-7) == pytest.approx(21.375, rel=1e-6)


def test_a_pickled_lovasz_model_solves(stored):
    assert mo.solve(stored["lovasz"]).status == "optimal" and stored["lovasz"].value == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(("release", "count"), [("0.1.0", 10), ("df84fb5", 14)])
def test_pickled_templates_and_results_are_whole(release, count):
    pairs = [pair for pair in unpickled(release).values() if isinstance(pair, tuple)]
    assert len(pairs) == count
    for model, result in pairs:
        answer = result.matrix if result.labels is None else result.labels
        assert model.score(answer) == pytest.approx(result.objective) and str(result)
        assert not result.certified and all(now.labels is None for now in result.relaxation.history)
        assert result.matrix is None or np.isfinite(result.matrix).all()
        assert model.solve(warm_start=result.relaxation).objective == pytest.approx(result.objective, rel=1e-3)


@pytest.mark.parametrize("name", ["named", "paths", "cut", "min-max", "nearness"])
def test_a_pickled_result_still_saves_its_proof(name, tmp_path):
    model, result = unpickled("df84fb5")[name]
    result.save_proof(tmp_path / "proof.npz")
    assert mo.verify(model, tmp_path / "proof.npz").bound == pytest.approx(result.bound, rel=1e-9)
