"""Hold what `verify` makes of each forged file against the true optimum."""

import tempfile
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np

import metricopt as mo
from tests.audit.misleading.forgeries import forged
from tests.audit.misleading.targets import target
from tests.audit.verdicts import CRASH, FALSE, RIGHT, Verdict

REFUSED = "refused"
TOL = 1e-4


def verdicts(seed, files=40):
    """One for each file that is forged for the model with this seed."""
    drawn = target(seed)
    rng = np.random.default_rng([seed, 1])
    found = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "proof.npz")
        proofs = [_honest_proof(model, path) for model in (drawn.model, *drawn.relatives)]
        for number in range(files):
            arrays, changes = forged(proofs, drawn.n, rng) if number else (proofs[0], [])
            np.savez(path, **arrays)
            outcome, said = _outcome(drawn, path)
            found.append(Verdict(seed, f"file {number}", outcome, f"{drawn.story}, {changes}: {said}"))
    return found


def _honest_proof(model, path):
    options = {"threads": 1, "callback": lambda now: now.iterations > 100}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (mo.solve(model, **options) if isinstance(model, cp.Problem) else model.relax(**options)).save(path)
    with np.load(path) as arrays:
        return {name: arrays[name] for name in arrays if name == "model_n" or not name.startswith("model_")}


def _outcome(drawn, path):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)  # as for bounds that cross
            found = mo.verify(drawn.model, path, TOL)
    except Exception as error:
        is_refused = isinstance(error, ValueError) and path.name in str(error)
        return REFUSED if is_refused else CRASH, f"{type(error).__name__}: {error}"
    is_true = found.lower <= drawn.most + drawn.slack and drawn.least - drawn.slack <= found.upper
    if found.status == "optimal":
        width = 1.01 * TOL * abs(found.upper) + drawn.slack
        is_true = is_true and found.upper - found.lower <= width
    return RIGHT if is_true else FALSE, f"{found}; the optimum is in [{drawn.least:.8g}, {drawn.most:.8g}]"
