"""The route of a form, read without solving it."""

import pkgutil
from dataclasses import replace

import numpy as np
import pytest

from reductions.forms.cut_program import CutProgram
from reductions.forms.edge_sdp import EdgeSDP
from reductions.routing.route import decisions
from reductions.routing.steps import STEPS
from reductions.runtime.options import parse_options
from reductions.transforms import edges, paths
from tests.forms import certify, nearness, signed


def ring(n):
    return np.append(np.arange(n - 1), 0), np.append(np.arange(1, n), n - 1), np.ones(n)


COMPLETE = CutProgram(20, *np.triu_indices(20, 1), np.ones(190), 1.0)
ROUTES = [
    (nearness(12), {}, "stock solver"),
    (nearness(13), {}, "dykstra"),
    (nearness(13), {"tol": 1e-9}, "stock solver"),
    (nearness(50), {"backend": "highs"}, "stock solver"),
    (nearness(5), {"checkpoint": "run.npz"}, "dykstra"),
    (nearness(5), {"gamma": 1}, "regularised dykstra"),
    (replace(nearness(30), integer=np.ones(435, bool)), {}, "highs"),
    (paths.expand(signed(60)), {}, "paths"),
    (signed(60, degree=8), {}, "dykstra on paths"),
    (signed(60, degree=40), {}, "all pairs"),
    (signed(60, degree=1), {}, "components"),
    (edges.expand(CutProgram(30, *ring(30), 1.0)), {}, "edges"),
    (CutProgram(30, *ring(30), 1.0), {}, "flows"),
    (COMPLETE, {}, "flows and dykstra"),
    (COMPLETE, {"backend": "highs"}, "flows"),
    (COMPLETE, {"backend": "dykstra"}, "all distances"),
    (edges.expand(COMPLETE), {}, "edges"),
    (EdgeSDP(25, *ring(25), -1.0), {}, "conic"),
    (EdgeSDP(26, *ring(26), -1.0), {}, "low_rank"),
]


@pytest.mark.parametrize(("form", "options", "expected"), ROUTES)
def test_the_first_step_that_applies(form, options, expected):
    found = list(decisions(form, parse_options(options)))
    assert next(step.name for step, decision in found if decision.applies) == expected
    assert all(decision.reason for _, decision in found)


def test_every_step_has_a_home():
    assert all(callable(pkgutil.resolve_name(f"reductions.{step.home}")) for step in STEPS)


def test_verbose_gives_each_reason(capsys):
    certify(nearness(13), verbose=True)
    shown = capsys.readouterr().out
    assert "Skipping stock solver: it has more than 12 points." in shown and "Taking dykstra" in shown
