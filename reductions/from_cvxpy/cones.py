"""cvxpy's cone constraints as groups of entries in our cones, and their multipliers as cvxpy's duals."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, SOC, ExpCone, PowCone3D

from reductions.arrays import Floats
from reductions.forms.term import Cone
from reductions.from_cvxpy.affine import Affine, add, stack
from reductions.from_cvxpy.nodes import UnreadableError, grouped, value_of
from reductions.terms.exponential_cone import ExponentialCone
from reductions.terms.power_cone import PowerCone
from reductions.terms.second_order_cone import SecondOrderCone
from reductions.terms.semidefinite_cone import SemidefiniteCone

CONES = (SOC, PSD, ExpCone, PowCone3D)


class InCone(NamedTuple):
    """Each row of `groups` lies in the cone. `duals` takes members of the dual cone, laid out alike, to cvxpy's."""

    cone: Cone
    groups: Affine
    duals: Callable[[Floats], list[Any]]


def in_cone(constraint: cp.Constraint, args: Sequence[Affine]) -> InCone:
    """For one of `CONES` and its arguments."""
    shapes = [arg.shape for arg in args]
    if isinstance(constraint, PSD):
        cone, groups = semidefinite(args[0])
        return InCone(cone, groups, lambda z: [cone.matrices(z).reshape(shapes[0])])
    if isinstance(constraint, SOC):
        if len(shapes[1]) > 2:
            raise UnreadableError("a second-order cone with more than two axes")
        is_columns = len(shapes[1]) == 2 and constraint.axis == 0
        groups = side_by_side(
            [args[0].moved(_column), grouped(args[1], constraint.axis if len(shapes[1]) == 2 else None)]
        )

        def duals(z: Floats) -> list[Any]:
            return [
                z[:, 0],
                z[0, 1] if not shapes[1] else z[:, 1:].T if is_columns or len(shapes[1]) == 1 else z[:, 1:],
            ]

        return InCone(SecondOrderCone(groups.shape[1]), groups, duals)
    triple: Cone = ExponentialCone()
    if isinstance(constraint, PowCone3D):
        if len(alphas := np.unique(value_of(constraint.alpha))) > 1:
            raise UnreadableError("a power cone with several exponents")
        triple = PowerCone(float(alphas[0]))
    groups = side_by_side([arg.moved(_column) for arg in args])
    return InCone(triple, groups, lambda z: [part.reshape(shape) for part, shape in zip(z.T, shapes)])


def semidefinite(matrices: Affine) -> tuple[SemidefiniteCone, Affine]:
    """As in cvxpy, it is the symmetric part of each matrix that lies in the cone."""
    side = matrices.shape[-1]
    i, j = np.tril_indices(side)
    batch = matrices.moved(lambda values: values.reshape(-1, side, side))
    halves = [batch.moved(lambda values: values[:, i, j]), batch.moved(lambda values: values[:, j, i])]
    return SemidefiniteCone(side), add(halves, halves[0].shape).times(np.where(i == j, 0.5, np.sqrt(0.5)))


def side_by_side(parts: Sequence[Affine]) -> Affine:
    """Join matrices that have the same number of rows."""
    ends = np.cumsum([part.shape[0] * part.shape[1] for part in parts])
    places = np.hstack(
        [end - np.arange(part.shape[0] * part.shape[1], 0, -1).reshape(part.shape) for part, end in zip(parts, ends)]
    )
    return stack(parts).moved(lambda values: values[places])


def _column(values: Any) -> Any:
    return np.reshape(values, (-1, 1))
