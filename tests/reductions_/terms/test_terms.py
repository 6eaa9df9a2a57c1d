"""Each term against cvxpy's own atom, and against the identities that tie its parts together."""

import cvxpy as cp
import numpy as np
import pytest

from reductions.terms.entropy import NegativeEntropy
from reductions.terms.exponential import Exponential
from reductions.terms.exponential_cone import ExponentialCone
from reductions.terms.huber import Huber
from reductions.terms.largest_sum_cone import LargestSumCone
from reductions.terms.log_sum_exp import LogSumExp
from reductions.terms.logarithm import NegativeLog
from reductions.terms.logistic import Logistic
from reductions.terms.mean_cone import MeanCone
from reductions.terms.norm import Norm
from reductions.terms.norm_cone import NormCone
from reductions.terms.power import PowerTerm
from reductions.terms.power_cone import PowerCone
from reductions.terms.second_order_cone import SecondOrderCone
from reductions.terms.semidefinite_cone import SemidefiniteCone

ROOT2 = np.sqrt(2)
FUNCTIONS = {
    Huber(0.7): lambda u: cp.huber(u, 0.7),
    Exponential(): cp.exp,
    NegativeLog(): lambda u: -cp.log(u),
    NegativeEntropy(): lambda u: -cp.entr(u),
    Logistic(): cp.logistic,
    PowerTerm(1.5): lambda u: cp.abs(u) ** 1.5,
    PowerTerm(4.0): lambda u: u**4,
    PowerTerm(0.5): lambda u: -cp.sqrt(u),
    PowerTerm(-2.0): lambda u: u**-2,
    Norm(4): lambda u: cp.norm(u, 2, axis=1),
    LogSumExp(5): lambda u: cp.log_sum_exp(u, axis=1),
}
CONES = {
    SecondOrderCone(4): lambda u: cp.SOC(u[0], u[1:]),
    SemidefiniteCone(2): lambda u: cp.bmat([[u[0], u[1] / ROOT2], [u[1] / ROOT2, u[2]]]) >> 0,
    ExponentialCone(): lambda u: cp.ExpCone(u[0], u[1], u[2]),
    PowerCone(0.3): lambda u: cp.PowCone3D(u[0], u[1], u[2], 0.3),
    NormCone(3.0, 5): lambda u: cp.pnorm(u[1:], 3) <= u[0],
    NormCone(1.25, 4): lambda u: cp.pnorm(u[1:], 1.25) <= u[0],
    NormCone(100.0, 4): lambda u: cp.pnorm(u[1:], 100) <= u[0],
    MeanCone((0.5, 0.25, 0.25)): lambda u: u[0] <= cp.geo_mean(u[1:], [2, 1, 1]),
    LargestSumCone(2, 6): lambda u: cp.sum_largest(u[1:], 2) <= u[0],
    LargestSumCone(2.5, 5): lambda u: cp.sum_largest(u[1:], 2.5) <= u[0],
}


def points(term, count, seed=0):
    """Some of them whole, for ties and zeros."""
    v = 2 * np.random.default_rng(seed).normal(size=(count, term.width))
    v[::3] = np.round(v[::3])
    return v


@pytest.mark.parametrize("term", FUNCTIONS, ids=repr)
def test_the_prox_minimises_and_meets_the_conjugate(term):
    v, step = points(term, 20), np.logspace(-1, 1, 20)[:, None]
    u, exact = term.prox(v, step), cp.Variable(v.shape)
    cost = cp.sum(FUNCTIONS[term](exact)) + cp.sum(cp.square(exact - v) / (2 * step))
    cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    assert u == pytest.approx(exact.value, abs=1e-3)
    assert term.value(u).ravel() == pytest.approx(FUNCTIONS[term](cp.Constant(u)).value.ravel())
    y = term.nearest_dual((v - u) / step)
    assert term.value(u).ravel() + term.conjugate(y).ravel() == pytest.approx(np.sum(y * u, axis=1), abs=1e-9)


@pytest.mark.parametrize("term", FUNCTIONS, ids=repr)
def test_any_multiplier_and_any_level_give_true_limits(term):
    u, y = term.prox(points(term, 500), np.ones((500, 1))), term.nearest_dual(3 * points(term, 500, seed=1))
    with np.errstate(divide="ignore"):
        assert np.all(term.value(u).ravel() + term.conjugate(y).ravel() >= np.sum(y * u, axis=1) - 1e-9)
    low, high = term.sublevel(term.value(u).reshape(-1, 1) + 1e-9)
    assert np.all((low <= u) & (u <= high))


@pytest.mark.parametrize("cone", CONES, ids=repr)
def test_the_projection_is_the_nearest_member(cone):
    v = points(cone, 24)
    exact = cp.Variable(v.shape)
    cp.Problem(cp.Minimize(cp.sum_squares(exact - v)), [CONES[cone](row) for row in exact]).solve(cp.CLARABEL)
    assert cone.nearest(v) == pytest.approx(exact.value, abs=1e-3)


@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("cone", CONES, ids=repr)
def test_multipliers_are_polar_to_every_member(cone, scale):
    v = scale * points(cone, 300) * np.random.default_rng(2).lognormal(0, 2, (300, cone.width))
    members, sizes = cone.nearest(v), np.linalg.norm(v, axis=1)
    assert np.all(cone.distance(members) <= 1e-13 * sizes)
    assert np.all(np.linalg.norm(members + cone.nearest_dual(v) - v, axis=1) <= 1e-6 * sizes)
    for polar in (cone.nearest_dual(v), cone.lifted(v)):
        assert np.all(polar @ members.T <= 1e-13 * np.outer(sizes, sizes))
    low, high = cone.narrowed(members - sizes[:, None] / 9, members + sizes[:, None] / 9)
    assert np.all((low <= members) & (members <= high))
