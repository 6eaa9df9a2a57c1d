"""Read cvxpy expressions as affine arrays. A convex atom becomes helper variables that lie above it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.diag import diag_vec
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.trace import Trace
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.constraints import Equality, Inequality, NonNeg, Zero
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from reductions.arrays import Floats, Ints
from reductions.forms.term import Cone
from reductions.from_cvxpy.affine import (
    Affine,
    Picks,
    Sums,
    add,
    are_equal,
    broadcast,
    constant,
    stack,
)
from reductions.from_cvxpy.builder import Builder, Handle
from reductions.from_cvxpy.cones import CONES, in_cone, side_by_side
from reductions.from_cvxpy.edition import Edition
from reductions.from_cvxpy.nodes import (
    BROADCASTS,
    MOVES,
    UnreadableError,
    grouped,
    is_euclidean_norm,
    move_of,
    reduced_shape,
    split_factor,
    value_of,
)
from reductions.from_cvxpy.products import read_product
from reductions.from_cvxpy.values import evaluate, values_cleared
from reductions.from_cvxpy.variables import declare
from reductions.terms.largest_sum_cone import LargestSumCone
from reductions.terms.mean_cone import MeanCone
from reductions.terms.norm_cone import NormCone
from reductions.terms.second_order_cone import SecondOrderCone

_STACKS = (Hstack, Vstack, Concatenate, diag_vec)
_EXTREMES = (cp.abs, cp.norm1, cp.norm_inf, cp.max, cp.min, cp.maximum, cp.minimum)


class ReadLimit(NamedTuple):
    """A constraint as read: its handle, the way from its multipliers to cvxpy's duals, and what its parts became."""

    handle: Handle
    duals: Callable[[Floats], Any]
    readings: list[tuple[cp.Expression, Affine]]


class ExpressionReader:
    """Turns expressions into arrays on the builder's variables, in the manner of its `Edition`.

    Attributes:
        readings: expressions and the arrays that they became, to be compared at a random point.
    """

    def __init__(self, builder: Builder) -> None:
        self.builder = builder
        self.is_basic = builder.edition is Edition.FIRST
        self.has_wide_cones = builder.edition is Edition.PRESENT
        self.readings: list[tuple[cp.Expression, Affine]] = []
        self._variables: dict[int, Affine] = {}
        self._known: dict[int, tuple[cp.Expression, Affine]] = {}  # by id(), which the expression keeps alive
        self._stand_ins: list[tuple[Affine, Affine]] = []
        self._level: float | None = None  # in a constraint, the size that its constant side gives the present node

    def declare(self, variable: cp.Variable, pairs: Ints | None = None, square: bool = False) -> None:
        self._variables[variable.id] = declare(self.builder, variable, pairs, square, self.is_basic)

    def stand_in(self, expr: cp.Expression, entries: Affine, variables: Affine) -> None:
        """From now on read this expression, and any other with these entries, as `variables`."""
        self._known[id(expr)] = expr, variables
        self._stand_ins.append((entries, variables))

    def is_known(self, expr: cp.Expression) -> bool:
        return bool(self._stand_ins) and id(expr) in self._known

    def limit(self, constraint: cp.Constraint) -> ReadLimit:
        kind = type(constraint)
        if kind in CONES and not self.is_basic:
            args = [self.read(arg) for arg in constraint.args]
            cone, groups, duals = in_cone(constraint, args)
            return ReadLimit(self.builder.add_term(cone, groups), lambda y: duals(-y), list(zip(constraint.args, args)))
        if kind not in (Inequality, NonNeg, Equality, Zero):
            raise UnreadableError(kind.__name__)
        fixed = [] if constraint.expr.is_affine() else [side for side in constraint.args if side.is_constant()]
        outer = self._level
        self._level = float(np.abs(value_of(fixed[0])).max(initial=0.0)) if fixed else None
        entries = self.read(constraint.expr)
        self._level = outer
        excess = entries.times(-1.0 if kind is NonNeg else 1.0)
        handle = self.builder.limit(excess, 0.0 if kind in (Equality, Zero) else -np.inf, 0.0)
        return ReadLimit(handle, lambda y: y, [(constraint.expr, entries)])

    def read(self, expr: cp.Expression) -> Affine:
        if id(expr) in self._known and not self.is_basic:
            return self._known[id(expr)][1]
        entries = self._read(expr)
        if isinstance(entries, Sums):
            entries = next((variables for tied, variables in self._stand_ins if are_equal(tied, entries)), entries)
        return entries

    def _read(self, expr: cp.Expression) -> Affine:
        kind = type(expr)
        if isinstance(expr, cp.Variable):
            if expr.id not in self._variables:
                self.declare(expr)
            return self._variables[expr.id]
        if expr.is_constant():
            return constant(value_of(expr), expr.shape)
        if kind is AddExpression:
            return add([self.read(arg) for arg in expr.args], expr.shape)
        if (split := split_factor(expr)) is not None:
            outer = self._level
            self._level = outer and outer / (float(np.mean(np.abs(split[0]))) or 1.0)
            entries = self.read(split[1])
            self._level = outer
            return broadcast(entries, expr.shape).times(split[0])
        if kind in BROADCASTS:
            return broadcast(self.read(expr.args[0]), expr.shape)
        if kind in MOVES:
            return self._operand(expr).moved(move_of(expr))
        if kind is Sum:
            return self.read(expr.args[0]).spelled_out().summed(expr.axis, expr.shape)
        if kind is Trace and expr.args[0].ndim == 2:
            return self.read(expr.args[0]).moved(np.diagonal).spelled_out().summed(None, ())
        if kind is MulExpression:
            return read_product(self.builder, expr, self.read, self.is_basic)
        if kind in _STACKS:
            return self._stacked(expr)
        if kind in _EXTREMES:
            return self._epigraph(expr)
        if kind in (PartialProblem, indicator) and not self.is_basic:
            inner = expr.args[0] if kind is PartialProblem else cp.Problem(cp.Minimize(0), expr.args)
            for constraint in inner.constraints:
                self.limit(constraint)
            return self._named(expr, self.read(inner.objective.expr))
        if self.is_basic or kind not in CANON_METHODS:
            raise UnreadableError(kind.__name__)
        is_square = kind is cp.quad_over_lin and expr.args[1].is_constant() and value_of(expr.args[1]) > 0
        if is_square or is_euclidean_norm(expr) or (isinstance(expr, Power) and expr.p.value == 2):
            entries = self._in_second_order_cone(expr)
        elif kind is cp.sum_largest and np.isscalar(expr.k):
            entries = self._largest_sum(expr)
        elif self.has_wide_cones and isinstance(expr, Pnorm) and expr.p > 1:
            entries = self._p_norm(expr)
        elif self.has_wide_cones and isinstance(expr, GeoMean) and expr.size == 1 and np.count_nonzero(expr.w) > 1:
            entries = self._geometric_mean(expr)
        else:
            entries = self._canonical(expr)
        self._known[id(expr)] = expr, entries
        return entries

    def _operand(self, expr: cp.Expression) -> Affine:
        """Loops such as `[S[i, j] <= 1 for ...]` index one expression many times, so it is read once."""
        operand = expr.args[0]
        if expr.size == operand.size:
            return self.read(operand)
        if id(operand) not in self._known:
            self._known[id(operand)] = operand, self.read(operand)
        return self._known[id(operand)][1]

    def _stacked(self, expr: cp.Expression) -> Affine:
        """Run the atom on the numbers of its arguments' entries, from 1, to see where each one goes."""
        parts = [self.read(arg) for arg in expr.args]
        ends = 1 + np.cumsum([arg.size for arg in expr.args])
        numbers = [np.arange(end - arg.size, end).reshape(arg.shape) for arg, end in zip(expr.args, ends)]
        sources = np.reshape(expr.numeric(numbers), expr.shape).astype(np.int64) - 1
        whole = stack(parts if sources.min() >= 0 else [*parts, constant(0.0, (1,))])
        return whole.moved(lambda values: values[sources])

    def _epigraph(self, expr: cp.Expression) -> Affine:
        """The DCP rules see to it that the objective and the constraints press the helpers onto their pieces."""
        kind = type(expr)
        args = expr.args
        if kind is cp.max and type(args[0]) is cp.abs:  # spares a helper for each entry
            kind, args = cp.norm_inf, args[0].args
        pieces = [self.read(arg) for arg in args]
        if kind in (cp.abs, cp.norm1, cp.norm_inf):
            pieces.append(pieces[0].times(-1.0))
        shape = np.broadcast_shapes(*(piece.shape for piece in pieces))
        helpers = self.builder.new_variables(reduced_shape(expr) if kind in (cp.norm_inf, cp.max, cp.min) else shape)
        for piece in pieces:
            excess = add([piece, helpers.times(-1.0)], shape)
            self.builder.limit(excess.times(-1.0) if kind in (cp.min, cp.minimum) else excess, high=0.0)
        extreme = np.min if kind in (cp.min, cp.minimum) else np.max
        axes = (0, *(1 + axis for axis, length in enumerate(helpers.shape) if length == 1))
        self.builder.define(helpers, lambda x: extreme([np.broadcast_to(one.at(x), shape) for one in pieces], axes))
        if kind is cp.norm1:
            return helpers.spelled_out().summed(expr.axis, expr.shape)
        return helpers.moved(lambda values: values.reshape(expr.shape))

    def _in_second_order_cone(self, expr: cp.Expression) -> Affine:
        """A norm, a square or a sum of squares."""
        base = expr.args[0]
        entries = self.read(base.args[0] if type(base) is cp.abs else base)
        groups = (
            entries.moved(lambda v: np.reshape(v, (-1, 1))) if isinstance(expr, Power) else grouped(entries, expr.axis)
        )
        tops = self.builder.new_variables((groups.shape[0], 1))
        power = 1 if is_euclidean_norm(expr) else 2
        self.builder.define(tops, lambda x: np.linalg.norm(groups.at(x), axis=1) ** power)
        divisor = value_of(expr.args[1]) if type(expr) is cp.quad_over_lin else 1.0
        parts = [tops, groups]
        if power == 2:
            # |u|^2 <= t  is  |(t / s - s, 2 u)| <= t / s + s,  which is best conditioned at s^2 = t.
            guess = np.mean(np.broadcast_to(groups.shift, groups.shape) ** 2) * groups.shape[1]
            size = np.sqrt(divisor * self._level if self._level and self._level < np.inf else guess) or 1.0
            halves = [Picks(tops.columns, 0.5 / size, sign * size / 2) for sign in (1, -1)]
            parts = [*halves, groups]
        joined = side_by_side(parts)
        self.builder.add_term(SecondOrderCone(joined.shape[1]), joined)
        return tops.moved(lambda values: values.reshape(expr.shape)).times(1 / divisor)

    def _largest_sum(self, expr: cp.Expression) -> Affine:
        groups = grouped(self.read(expr.args[0]), expr.axis)
        if expr.k == groups.shape[1]:
            return groups.spelled_out().summed(1, expr.shape)
        if expr.k > groups.shape[1]:
            return self._canonical(expr)
        return self._heads(expr, LargestSumCone(float(expr.k), 1 + groups.shape[1]), groups)

    def _p_norm(self, expr: Pnorm) -> Affine:
        base = expr.args[0]
        groups = grouped(self.read(base.args[0] if type(base) is cp.abs else base), expr.axis)
        return self._heads(expr, NormCone(float(expr.p), 1 + groups.shape[1]), groups)

    def _geometric_mean(self, expr: GeoMean) -> Affine:
        """As in cvxpy, entries with a weight of 0 take no part."""
        shares = np.array(expr.w, dtype=np.float64)
        entries = self.read(expr._aligned_arg()).moved(lambda values: np.reshape(values, (1, -1)))
        if not shares.all():  # Approximating the weights has made some of them 0.
            self.builder.limit(entries, low=0.0)
        groups = entries.moved(lambda values: values[:, shares > 0])
        return self._heads(expr, MeanCone(tuple(shares[shares > 0].tolist())), groups)

    def _heads(self, expr: cp.Expression, cone: Cone, groups: Affine) -> Affine:
        """New variables for the values of an atom, each of which lies in the cone with its group behind it."""
        heads = self.builder.new_variables((groups.shape[0], 1))
        self.builder.define(heads, lambda _: evaluate(expr))
        self.builder.add_term(cone, side_by_side([heads, groups]))
        return heads.moved(lambda values: values.reshape(expr.shape))

    def _canonical(self, expr: cp.Expression) -> Affine:
        """Any other atom, by cvxpy's own rule for it."""
        if isinstance(expr, PowerApprox) and expr.approx_error:  # the rule would change the exponent
            expr = cp.power(expr.args[0], float(expr.p.value), approx=False)
        args = []
        for arg in expr.args:
            if not arg.is_affine():
                name = cp.Variable(arg.shape)
                self._variables[name.id], arg = self.read(arg), name
            args.append(arg)
        with values_cleared(variable for arg in args for variable in arg.variables()):
            value, constraints = CANON_METHODS[type(expr)](expr, args, solver_context=None)
        for constraint in constraints:
            self.limit(constraint)
        entries = self.read(cp.Expression.cast_to_const(value))
        entries = (
            entries.moved(lambda v: np.reshape(v, expr.shape, order="F"))
            if math.prod(entries.shape) == expr.size
            else broadcast(entries, expr.shape)
        )
        return self._named(expr, entries)

    def _named(self, expr: cp.Expression, entries: Affine) -> Picks:
        """Variables for the value of an atom whose own helpers have no formula."""
        helpers = self.builder.new_variables(expr.shape)
        self.builder.tie(helpers, entries)
        self.builder.define(helpers, lambda _: evaluate(expr))
        return helpers
