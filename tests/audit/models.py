"""One seeded model in two versions: as a user might write it, at any scale, and plainly at scale 1 for the oracles."""

import itertools
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.spatial.distance import pdist

import metricopt as mo
from tests.audit.atoms import CURVED, HOMOGENEOUS, LINEAR, UNEVALUATED
from tests.audit.families import add_family
from tests.cycles import all_arcs, explicit_cycles, explicit_directed
from tests.random_models import explicit_metric

SPELLINGS = ("vector", "vector", "symmetric", "square", "upper_tri", "affine", "nonneg", "bounds", "gram", "integer")
ATTRIBUTES = ("nonneg", "nonpos", "pos", "neg", "bounds", "false", "integer", "boolean", "some integer")
MATRIX_ATTRIBUTES = ("symmetric", "PSD", "NSD", "diag", "sparsity")
SIDE_ROWS = ("cap", "floor", "sum", "pinned", "order", "dense", "no limit", "big M", "zero", "cone", "second metric")
SIDE_ROWS += ("chain", "nested metrics")


class Model(NamedTuple):
    """The optimum of `problem` is `factor` times that of the plain version, unless `far_limits` keep it finite.

    They are too far out for the oracles, so the plain version has nearer ones, which are not in its `problem`.
    """

    problem: cp.Problem
    factor: float
    story: str
    far_limits: list


class _Draft:
    """`rng` makes the choices that both versions share, and `style` those of the user's alone."""

    def __init__(self, seed, is_plain):
        self.rng, self.style = np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1])
        self.is_plain, self.is_scaled = is_plain, self.style.random() < 0.5
        self.n = int(self.rng.choice([3, 4, 5, 6, 9], p=[0.3, 0.3, 0.2, 0.15, 0.05]))
        self.m = self.n * (self.n - 1) // 2
        self.is_linear = self.rng.random() < 0.4
        self.inside = 0.5 + pdist(self.rng.random((self.n, 2))) / 9  # meets every row of a feasible model
        self.constraints, self.far_limits, self.story = [], [], [f"n={self.n}"]
        self.kinds = np.random.default_rng([seed, 2])

    def scale(self, digits=8):
        return 10.0 ** self.style.integers(-digits, digits + 1) if self.is_scaled and not self.is_plain else 1.0

    def choose(self, names):
        self.story.append(str(self.rng.choice(list(names))))
        return self.story[-1]

    def data(self, values):
        is_parameter = self.style.random() < 0.2 and not self.is_plain
        return cp.Parameter(np.shape(values), value=values) if is_parameter else values

    def row(self, left, right, equal=False):
        scale = self.scale()
        left, right = scale * left, self.data(scale * np.asarray(right, dtype=float))
        spellings = (lambda: left == right, lambda: cp.Zero(right - left))
        spellings = spellings if equal else (lambda: left <= right, lambda: cp.NonNeg(right - left))
        self.constraints.append(spellings[self.style.integers(2) * (not self.is_plain)]())

    def metric(self, spelling):
        """The distances, in condensed order and at scale 1."""
        n, m, upper = self.n, self.m, np.triu_indices(self.n, 1)
        if spelling in ("vector", "affine", "nonneg", "bounds", "integer", "square") and self.kinds.random() < 0.4:
            return self.directed_or_sparse(spelling)
        perimeter = spelling != "integer" and self.rng.random() < 0.1
        unit = 1.0 if perimeter or spelling == "integer" else self.scale()
        self.story.append(f"unit={unit:g}" + " perimeter" * perimeter)
        if spelling in ("symmetric", "square"):
            X = cp.Variable((n, n), symmetric=spelling == "symmetric")
        elif spelling == "upper_tri":
            X = cp.upper_tri(cp.Variable((n, n)))
        elif spelling == "affine":
            X = unit - 2 * cp.Variable(m)
        elif spelling == "gram":
            G = cp.Variable((n, n), PSD=True)
            X = cp.outer(cp.diag(G), np.ones(n)) + cp.outer(np.ones(n), cp.diag(G)) - 2 * G
        else:
            X = cp.Variable(m, **_attributes(spelling, unit))
        self.constraints += explicit_metric(X, perimeter) if self.is_plain else [mo.MetricConstraint(X, perimeter)]
        is_square = X.shape == (n, n)
        return (X[upper] if is_square else cp.vec(X, order="C")) / unit

    def directed_or_sparse(self, spelling):
        """As many lengths as a metric has pairs. Those at 0, 1 and n - 1 form a triangle there, and here too."""
        n, m, rng = self.n, self.m, self.kinds
        kind = "directed" if spelling == "square" else str(rng.choice(["directed", "ordering", "edges", "arcs"]))
        unit = 1.0 if kind == "ordering" or spelling == "integer" else self.scale()
        self.story.append(f"{kind} unit={unit:g}")
        arcs = rng.permutation(all_arcs(points := n if kind in ("directed", "ordering") else n + 1))
        arcs = arcs[(arcs.max(axis=1) > 2) & ((arcs[:, 0] < arcs[:, 1]) | (kind != "edges"))][: m - 3].tolist()
        arcs = np.array([[1, 0], [0, 2], *arcs[: n - 3], [1, 2], *arcs[n - 3 :]])
        # Where cycles are too many to list, the oracle extends the lengths to all pairs.
        is_whole = kind in ("directed", "ordering") or (self.is_plain and n > 6)
        X = cp.Variable((points, points) if is_whole else m, **_attributes(spelling, unit))
        X = unit - 2 * X if spelling == "affine" else X
        if not self.is_plain:
            self.constraints.append(mo.MetricConstraint(X, directed=kind != "edges", edges=None if is_whole else arcs))
        else:
            self.constraints += explicit_directed(X) if is_whole else explicit_cycles(X, arcs, kind == "arcs")
            self.constraints += [X == X.T] * (is_whole and kind == "edges")
        if kind == "ordering":
            self.row(X + X.T, 1 - np.eye(n), equal=True)
        return (X[tuple(arcs.T)] if is_whole else X) / unit

    def loss(self, x, may_move=True):
        """In the objective, under a limit, or under a variable that is in the objective."""
        atoms = LINEAR if self.is_linear or self.rng.random() < 0.15 else CURVED
        name, d = self.choose(atoms), self.rng.lognormal(0, 0.7, self.m)
        loss, place = atoms[name](x, d), self.rng.random() if name not in UNEVALUATED else 1.0
        if name in HOMOGENEOUS and (unit := self.scale()) != 1:
            loss = atoms[name](unit * x, unit * d) / unit
        if isinstance(loss, tuple):
            loss, constraints = loss
            self.constraints += constraints
        if place < 0.35 and may_move:
            self.story.append("limited")
            trial = cp.Variable(self.m, value=self.inside)
            self.row(loss, float(atoms[name](trial, d).value) + 0.1)
            return 0.0
        if place < 0.6 and self.style.random() < 0.5 and not self.is_plain:
            self.story.append("epigraph")
            top = cp.Variable()
            self.constraints.append(loss <= top)
            return top
        return loss

    def extra(self, x):
        """A variable with an attribute, tied loosely to the distances."""
        kinds = ATTRIBUTES + MATRIX_ATTRIBUTES
        kind = self.choose(k for k in kinds if k not in (("PSD", "NSD") if self.is_linear else ATTRIBUTES[-3:]))
        special = {"bounds": {"bounds": [-0.2, np.array([0.1, 2.0])]}, "false": {"nonneg": np.False_}}
        special |= {"some integer": {"integer": [(0,)]}, "sparsity": {"sparsity": ([0, 1], [1, 1])}}
        y = cp.Variable((2, 2) if kind in MATRIX_ATTRIBUTES else 2, **special.get(kind, {kind: True}))
        return cp.sum(cp.abs(y - self.rng.normal(size=y.shape))) + 0.5 * cp.abs(cp.sum(y) - x[0])

    def side_row(self, x):
        kind, inside, rng = self.choose(SIDE_ROWS), self.inside, self.rng
        if kind == "cap":
            self.row(x, inside + rng.random(self.m))
        elif kind == "floor":
            self.row(-x, -inside * rng.random(self.m))
        elif kind == "sum":
            self.row(cp.sum(x), inside.sum(), equal=True)
        elif kind == "pinned":
            self.row(x[:2], inside[:2], equal=True)
        elif kind == "order":
            order = np.argsort(inside)
            self.row(x[order[:-1]] - x[order[1:]], 0.0)
        elif kind == "dense":
            matrix = rng.normal(size=(2, self.m))
            self.row(matrix @ x, matrix @ inside, equal=rng.random() < 0.5)
        elif kind == "no limit":
            limit = 1e3 if self.is_plain else self.style.choice([1e9, 1e20, 1e30, np.inf])
            row = x[0] + x[1] <= limit
            self.constraints += [row] * (not self.is_plain)
            self.far_limits += [row] * int(limit < np.inf)
        elif kind == "big M":
            switch = cp.Variable(2, boolean=True) if self.is_linear else cp.Variable(2, bounds=[0, 1])
            self.constraints.append(x[:2] <= 20)
            is_loose = self.is_linear and not self.is_plain  # with whole switches, any M from 20 up is the same model
            self.constraints.append(x[:2] <= (10.0 ** self.style.integers(2, 8) if is_loose else 20) * switch)
            return rng.random(2) @ switch
        elif kind == "zero":
            self.row(x[0] + x[1], 0.0, equal=rng.random() < 0.5)
        elif kind == "cone" and not self.is_linear:
            cones = [cp.SOC(1 + x[0], x[1:]), cp.ExpCone(x[0] - 1, cp.Constant(1.0), x[1] + 1)]
            cones += [cp.PowCone3D(x[0], x[1] + 1, x[2] - 0.3, 0.3), cp.bmat([[x[0] + 1, x[1]], [x[2], 1]]) >> 0]
            self.constraints.append(cones[rng.integers(len(cones))])
        elif kind == "chain":  # a cap, or a floor, that reaches the distances through many variables
            sign, below = rng.choice([1, -1]), x
            for _ in range(rng.integers(2, 12)):
                above = cp.Variable(self.m if below.size > 1 and rng.random() < 0.7 else 1) / self.scale(3)
                self.row(sign * (below - above), 0.0)
                below = above
            self.row(sign * below, 1.0 if sign > 0 else -0.4)
        elif kind == "nested metrics":
            levels = [x, *(self.metric("vector") for _ in range(2))]
            for finer, coarser in itertools.pairwise(levels):
                self.row(finer - coarser, 0.0)
            self.row(levels[-1], 1.0)
            return rng.normal(size=self.m) @ levels[1] / 5
        elif kind == "second metric":
            other = self.metric("vector")
            return self.loss(other, may_move=False) + 0.3 * cp.norm1(other - x)
        return 0.0


def _attributes(spelling, unit):
    known = {"nonneg": {"nonneg": True}, "bounds": {"bounds": [0, 3 * unit]}, "integer": {"integer": True}}
    return known.get(spelling, {})


def audit_model(seed, is_plain=False):
    draft = _Draft(seed, is_plain)
    rng = draft.rng
    x = draft.metric(draft.choose(s for s in SPELLINGS if s != ("gram" if draft.is_linear else "integer")))
    cost, fate = draft.loss(x), rng.random()
    if isinstance(cost, float) or fate < 0.3:
        cost = cost + draft.data(rng.normal(size=draft.m) * (0.2 + 2 * (fate < 0.08))) @ x  # it may be unbounded
    if rng.random() < 0.25:
        cost = cost + draft.loss(x, may_move=False)
    if rng.random() < 0.3:
        cost = cost + draft.extra(x)
    for _ in range(rng.integers(3)):
        cost = cost + draft.side_row(x)
    add_family(draft, x, seed)
    if fate > 0.93:
        draft.story.append("infeasible")
        first, second, third = x[0], x[1], x[draft.n - 1]  # the sides of one triangle
        draft.row(first + second, 1.3)
        draft.row(-third, -1.3 - 10.0 ** rng.integers(-2, 1))
    factor = draft.scale() * (-1 if draft.style.random() < 0.3 and not is_plain else 1)
    objective = cp.Minimize(factor * cost) if factor > 0 else cp.Maximize(factor * cost)
    story = ", ".join([*draft.story, f"factor={factor:g}"])
    return Model(cp.Problem(objective, draft.constraints), factor, story, draft.far_limits)
