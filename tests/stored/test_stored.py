"""Proofs and checkpoints that a release wrote still open, and prove what they did then."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import metricopt as mo
from tests.stored.models import PROOFS, solved, steep_hinge

FOLDER = Path(__file__).parent / "df84fb5"
PROVEN = json.loads((FOLDER / "proven.json").read_text())


@pytest.mark.parametrize("name", PROVEN["proofs"])
def test_a_stored_proof_gives_the_same_bounds(name):
    found = mo.verify(PROOFS[name](), FOLDER / f"proof-{name}.npz")
    then = PROVEN["proofs"][name]
    status = "optimal_inaccurate" if then["status"] == "feasible" else then["status"]  # A Certificate has five.
    assert (found.status, found.certified) == (status, then["certified"])
    assert (found.lower, found.upper) == pytest.approx((then["lower"], then["upper"]), rel=1e-9, abs=1e-11)


@pytest.mark.parametrize("name", PROVEN["checkpoints"])
def test_a_stored_checkpoint_resumes_with_no_more_work(name, tmp_path):
    path = shutil.copy(FOLDER / f"checkpoint-{name}.npz", tmp_path)
    assert np.load(path)["version"] == 2
    then = PROVEN["checkpoints"][name]
    now = solved(PROOFS[name](), checkpoint=path, backend="dykstra")
    assert now.status == then["status"] and now.iterations <= then["iterations"]
    assert (now.lower, now.upper) == pytest.approx((then["lower"], then["upper"]), rel=1e-4)


def test_files_of_a_reading_that_loses_digits_open_and_certify_nothing(tmp_path):
    fresh = mo.solve(steep_hinge())
    checkpoint = shutil.copy(FOLDER / "checkpoint-steep-hinge.npz", tmp_path)
    with pytest.warns(UserWarning, match="loses digits"):
        verified = mo.verify(steep_hinge(), FOLDER / "proof-steep-hinge.npz")
    with pytest.warns(UserWarning, match="loses digits"):
        resumed = mo.solve(steep_hinge(), checkpoint=checkpoint, backend="dykstra", max_iters=5000)
    assert fresh.certified
    for found in (verified, resumed):
        assert not found.certified and found.status != "optimal"
        assert (found.lower, found.upper) == pytest.approx((fresh.lower, fresh.upper), rel=1e-3)
