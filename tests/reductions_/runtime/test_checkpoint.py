import shutil
import signal
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import metricopt as mo
from reductions.forms.metric_program import MetricBlock, metric_program
from reductions.forms.signed_program import SignedProgram
from tests.forms import certify, nearness, signed

HERE = Path(__file__).parent
FORMS = {"triangles": "nearness(60)", "paths": "signed(300, repulsion=0.05)"}

# The problems of the stored files, free of any random generator that might change.
_U, _V = np.arange(60) % 30, (np.arange(60) + np.repeat([1, 7], 30)) % 30
STORED = {
    "triangles-v1.npz": metric_program((MetricBlock(0, 12),), 66, absolute=1.0, target=np.arange(66) ** 2 % 37),
    "paths-v1.npz": SignedProgram(30, np.minimum(_U, _V), np.maximum(_U, _V), 1.0 + np.arange(60) % 5, np.ones(30) / 2),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_killed_run_resumes_with_less_work_left(form, tmp_path):
    path = tmp_path / "run.npz"
    script = f"""
import os, signal
from reductions.runtime.checkpoint import Checkpoint
from tests.forms import *
Checkpoint.is_due = True
die = lambda now: now.gap < 5e-4 and os.kill(os.getpid(), signal.SIGKILL)
certify({form}, checkpoint={str(path)!r}, callback=die, tol=1e-7)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=HERE.parents[2]).returncode == -signal.SIGKILL
    resumed, cold = certify(eval(form), checkpoint=path)[1], certify(eval(form), backend="dykstra")[1]
    assert resumed.status == "optimal" and resumed.gap <= 1e-4 and resumed.iterations < cold.iterations
    assert resumed.lower <= cold.upper and cold.lower <= resumed.upper


@pytest.mark.parametrize("cyclic", [False, True])
def test_a_killed_regularised_run_resumes(cyclic, tmp_path):
    path, options = tmp_path / "run.npz", {"gamma": 20, "cyclic": cyclic, "tol": 1e-6}
    script = f"""
import os, signal
from reductions.runtime.checkpoint import Checkpoint
from tests.forms import *
Checkpoint.is_due = True
die = lambda now: now.violation < 1e-4 and os.kill(os.getpid(), signal.SIGKILL)
certify(nearness(30), checkpoint={str(path)!r}, callback=die, **{options})
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=HERE.parents[2]).returncode == -signal.SIGKILL
    resumed, cold = certify(nearness(30), checkpoint=path, **options)[1], certify(nearness(30), **options)[1]
    assert resumed.iterations < cold.iterations
    assert resumed.details["regularised_dual"] == pytest.approx(cold.details["regularised_dual"], rel=1e-5)


METHODS = {"default": {}, "working set": {"gamma": 1}, "cyclic": {"cyclic": True}}


@pytest.mark.parametrize("second", METHODS)
@pytest.mark.parametrize("first", METHODS)
def test_each_method_resumes_from_any_other(first, second, tmp_path):
    blocks, target = (MetricBlock(0, 9, True), MetricBlock(36, 8)), 1.3 * np.random.default_rng(0).random(64)
    program = metric_program(blocks, 64, square=1.0, target=target, rows=np.arange(64.0)[None], row_upper=1100.0)
    path = tmp_path / "run.npz"
    saved = certify(program, checkpoint=path, tol=1e-8, **METHODS[first])[1]
    assert all(np.load(path)[f"{kind}_multipliers"].any() for kind in ("triangle", "perimeter", "row"))
    resumed = certify(program, checkpoint=path, tol=1e-5, **METHODS[second])[1]
    assert (resumed.status, resumed.iterations) == ("optimal", 0)
    assert resumed.lower == pytest.approx(saved.lower, rel=1e-7)


@pytest.mark.parametrize("name", STORED)
def test_files_of_released_versions_resume(name, tmp_path):
    resumed = certify(STORED[name], checkpoint=shutil.copy(HERE / name, tmp_path))[1]
    assert (resumed.status, resumed.iterations) == ("optimal", 0)


def rewritten(**changes):
    def change(path):
        arrays = dict(np.load(path))
        np.savez(path, **{**arrays, **{name: new(arrays[name]) for name, new in changes.items()}})

    return change


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[content.index(b"centre.npy") + 400] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("name", STORED)
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-200]), "damaged"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_text("my notes"), "not a checkpoint"),
        (lambda path: np.savez(path, mine=np.ones(3)), "not a checkpoint"),
        (flip_a_byte, "damaged"),
        (rewritten(centre=lambda centre: centre[:5]), "damaged"),
        (rewritten(centre=lambda centre: centre * np.nan), "damaged"),
        (rewritten(centre=lambda centre: centre.astype(object)), "damaged"),
        (rewritten(version=lambda _: 4), "version 4"),
    ],
)
def test_a_bad_file_is_refused_and_left_untouched(name, spoil, cause, tmp_path):
    path = Path(shutil.copy(HERE / name, tmp_path))
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=cause):
        certify(STORED[name], checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("other", [nearness(12), signed(30)], ids=FORMS)
def test_the_checkpoint_of_another_problem_is_refused(other, tmp_path):
    path = Path(shutil.copy(HERE / "triangles-v1.npz", tmp_path))
    with pytest.raises(ValueError, match="another problem"):
        certify(other, checkpoint=path)
    assert path.read_bytes() == (HERE / "triangles-v1.npz").read_bytes()


def test_a_missing_folder_is_reported_before_any_work(tmp_path):
    with pytest.raises(ValueError, match="folder is missing"):
        certify(nearness(5), checkpoint=tmp_path / "no" / "run.npz", callback=lambda _: pytest.fail("it began"))


def huber_model():
    """Release 0.1.0 sent it through cvxpy's compiler, so its file holds that form."""
    x = cp.Variable(28)
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(x - np.arange(28) ** 2 % 11))), [mo.MetricConstraint(x)])


def test_a_first_version_file_of_a_model_that_is_now_read_otherwise(tmp_path):
    path = shutil.copy(HERE / "huber-v1.npz", tmp_path)
    fresh = mo.solve(huber_model(), tol=1e-6)
    for _ in range(2):
        resumed = mo.solve(huber_model(), checkpoint=path)
        assert resumed.status == "optimal" and resumed.lower <= fresh.upper and fresh.lower <= resumed.upper
        assert np.load(path)["version"] == 1


def test_a_save_that_fails_costs_only_a_warning(tmp_path, monkeypatch):
    path = tmp_path / "run.npz"
    certify(nearness(20), checkpoint=path, tol=0.1)
    before = path.read_bytes()

    def disk_full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.warns(RuntimeWarning, match="Could not save.*No space"):
        assert certify(nearness(20), checkpoint=path)[1].status == "optimal"
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]
