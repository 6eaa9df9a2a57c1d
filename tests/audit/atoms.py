"""Each of cvxpy's convex and concave atoms as a convex loss of distances x, given positive data d near 1."""

import cvxpy as cp
import numpy as np
from cvxpy.transforms.partial_optimize import partial_optimize


def _matrix(v):
    return cp.reshape(cp.hstack([v[:3], v[-1:]]), (2, 2), order="C")


def _symmetric(v):
    return cp.bmat([[v[0], v[1]], [v[1], v[2]]])


def _definite(x):
    return _symmetric(x) + 8 * np.eye(2)


def _partial(x, d):
    t = cp.Variable()
    return partial_optimize(cp.Problem(cp.Minimize(t), [cp.SOC(t, x - d)]), opt_vars=[t])


def _perspective(x, d):
    v, s = cp.Variable(2), cp.Variable(nonneg=True)
    return cp.perspective(cp.sum_squares(v), s), [v == (x - d)[:2], s == 1 + x[2]]


def _support(x, d):
    z = cp.Variable(x.size)
    return cp.suppfunc(z, [cp.norm2(z) <= 1])(x - d)


def _laplacian(m):
    step = np.diff(np.eye(m), axis=0)
    return step.T @ step


LINEAR = {
    "abs": lambda x, d: d @ cp.abs(x - d),
    "norm1": lambda x, d: cp.norm1(x / d - 1),
    "norm_inf": lambda x, d: cp.norm_inf(x - d),
    "max": lambda x, d: cp.max(cp.abs(cp.multiply(d, x - d))),
    "min": lambda x, d: cp.sum(x) - 2 * cp.min(x - d),
    "maximum": lambda x, d: cp.sum(cp.maximum(x - d, 2 * (d - x), 0.1)),
    "minimum": lambda x, d: -cp.sum(cp.minimum(x, d)) + 0.3 * cp.sum(x),
    "pos_neg": lambda x, d: cp.sum(cp.pos(x - d) + 3 * cp.neg(x - d)),
    "scalene": lambda x, d: cp.sum(cp.scalene(x - d, 1, 2)),
    "two_kinks": lambda x, d: cp.norm1(x - d) + cp.norm1(x - d[::-1]),
    "sum_largest": lambda x, d: cp.sum_largest(cp.abs(x - d), 2),
    "sum_smallest": lambda x, d: cp.sum(x) - 2 * cp.sum_smallest(cp.minimum(x, d), 1.5),
    "cvar": lambda x, d: cp.cvar(cp.abs(x - d), 0.6),
    "dotsort": lambda x, d: cp.dotsort(cp.abs(x - d), np.array([3.0, 1.0])),
    "ptp": lambda x, d: cp.ptp(x - d),
    "tv": lambda x, d: cp.tv(x - d) + cp.abs(x[0] - d[0]),
    "cummax": lambda x, d: cp.sum(cp.cummax(cp.abs(x - d))),
    "cumsum": lambda x, d: cp.norm1(cp.cumsum(x - d)),
    "convolve": lambda x, d: cp.norm1(cp.convolve(np.array([1.0, -0.5]), x - d)),
    "kron": lambda x, d: cp.sum(cp.abs(cp.kron(np.array([[1.0], [2.0]]), _matrix(x - d)))),
    "stacks": lambda x, d: cp.sum(cp.vstack([cp.abs(x - d), cp.pos(1 - x)])) + cp.trace(cp.diag(cp.abs(x - 2 * d))),
    "outer": lambda x, d: cp.norm1(cp.outer(d[:2], x - d)) + cp.abs(cp.mean(x) - 1),
    "axes": lambda x, d: cp.sum(cp.max(cp.abs(_matrix(x - d)), axis=0)) + cp.max(cp.norm1(_matrix(x - d), axis=1)),
}
CURVED = {
    "sum_squares": lambda x, d: cp.sum_squares(x - d),
    "square": lambda x, d: d @ cp.square(x - d),
    "squared_hinge": lambda x, d: cp.sum_squares(cp.pos(d - x)) + 0.1 * cp.sum(x),
    "least_squares": lambda x, d: cp.sum_squares(np.cos(np.outer(d, np.arange(len(d)))) @ (x - d)),
    "quad_form": lambda x, d: cp.quad_form(x - d, np.outer(d, d) + np.eye(len(d))),
    "singular_quad_form": lambda x, d: cp.quad_form(x - 3 * d, cp.psd_wrap(np.outer(d, d))) + cp.sum(x),
    "laplacian": lambda x, d: cp.quad_form(x - d, cp.psd_wrap(_laplacian(len(d)))),
    "quad_over_lin": lambda x, d: cp.quad_over_lin(x - d, 1 + x[0]) + x[0],
    "norm2": lambda x, d: cp.norm2(x - d),
    "norm_by_rows": lambda x, d: cp.sum(cp.norm(_matrix(x - d), 2, axis=1)),
    "mixed_norm": lambda x, d: cp.mixed_norm(_matrix(x - d), 2, 1) + cp.norm(_matrix(x - 1), "fro"),
    "pnorm": lambda x, d: cp.pnorm(x - d, 3),
    "pnorm_exact": lambda x, d: cp.pnorm(x - d, 1.5, approx=False),
    "high_pnorm": lambda x, d: cp.pnorm(x - d, 64),
    "odd_pnorm": lambda x, d: cp.pnorm(cp.multiply(d / d.mean(), x - d), 9.5, approx=False),
    "low_pnorm": lambda x, d: cp.pnorm(x - d, 1.0625),
    "high_power": lambda x, d: cp.sum(cp.power(cp.abs(x - d) / 2, 12)) + cp.sum(x) / 9,
    "low_power": lambda x, d: cp.sum(cp.power(cp.abs(x - d), 1.1)),
    "fractional_power": lambda x, d: cp.sum(x) - 3 * d @ cp.power(x, 0.3),
    "negative_power": lambda x, d: cp.sum(x) + d @ cp.power(x, -2.5),
    "weighted_geo_mean": lambda x, d: d @ cp.square(x) - 5 * cp.geo_mean(x[:3], [3, 0, 1]) - cp.geo_mean(x),
    "concave_pnorm": lambda x, d: len(d) * d @ x - cp.pnorm(x + d, 0.5) / 2 + cp.sum_squares(x),
    "std": lambda x, d: cp.std(x - d) + cp.var(x),
    "huber": lambda x, d: cp.sum(cp.huber(x - d, 0.3)),
    "power": lambda x, d: cp.sum(cp.power(cp.abs(x - d), 1.5)),
    "fourth_power": lambda x, d: cp.sum(cp.power(x - d, 4)),
    "cube": lambda x, d: cp.sum(cp.power(x, 3)) - 3 * d @ x,
    "sqrt": lambda x, d: cp.sum(x) - 2 * d @ cp.sqrt(x),
    "inv_pos": lambda x, d: cp.sum(x) + d @ cp.inv_pos(x),
    "exp": lambda x, d: cp.sum(cp.exp(d - x) + x),
    "xexp": lambda x, d: cp.sum(cp.xexp(cp.abs(x - d))),
    "log": lambda x, d: cp.sum(x) - d @ cp.log(x),
    "log1p": lambda x, d: cp.sum(x) - 2 * d @ cp.log1p(x),
    "entr": lambda x, d: -cp.sum(cp.entr(x / d)),
    "kl_div": lambda x, d: cp.sum(cp.kl_div(d, x)),
    "reverse_kl_div": lambda x, d: cp.sum(cp.kl_div(x, d)),
    "rel_entr": lambda x, d: cp.sum(cp.rel_entr(x, d)) + cp.rel_entr(x[0], x[1] + 1) + x[1],
    "logistic": lambda x, d: cp.sum(cp.logistic(2 * (d - x)) + x),
    "log_sum_exp": lambda x, d: cp.log_sum_exp(cp.hstack([x - d, d - x])),
    "log_normcdf": lambda x, d: cp.sum(x - 3 * cp.log_normcdf(x - d)),
    "loggamma": lambda x, d: cp.sum(cp.loggamma(x / d + 0.2)),
    "geo_mean": lambda x, d: d @ cp.square(x) - 5 * cp.geo_mean(x[:3]),
    "geo_mean_exact": lambda x, d: d @ cp.square(x) - 5 * cp.geo_mean(x[:3], approx=False),
    "harmonic_mean": lambda x, d: d @ cp.square(x) - 5 * cp.harmonic_mean(x),
    "inv_prod": lambda x, d: d @ x + cp.inv_prod(x[:2]),
    "lambda_max": lambda x, d: cp.lambda_max(_symmetric(x - d)) - cp.lambda_min(_symmetric(x - d)),
    "lambda_sum_largest": lambda x, d: cp.lambda_sum_largest(_symmetric(d - x), 1) + cp.sum(x),
    "sigma_max": lambda x, d: cp.sigma_max(_matrix(x - d)),
    "normNuc": lambda x, d: cp.normNuc(_matrix(x - d)),
    "log_det": lambda x, d: cp.sum_squares(x - d) - cp.log_det(_definite(x)),
    "matrix_frac": lambda x, d: cp.matrix_frac((x - d)[:2], _definite(x)) + cp.sum(x) / 9,
    "tr_inv": lambda x, d: cp.tr_inv(_definite(x)) + cp.norm1(x - d),
    "perspective": _perspective,
    "suppfunc": _support,
    "partial_optimize": _partial,
}
# These scale as x and d do, so a user may write them in any unit.
HOMOGENEOUS = ("norm2", "pnorm", "pnorm_exact", "high_pnorm", "odd_pnorm", "low_pnorm")
# cvxpy cannot evaluate these before a solve, so they stay in the objective.
UNEVALUATED = ("perspective", "suppfunc", "partial_optimize")
