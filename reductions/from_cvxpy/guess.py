"""The values that a user has given the variables, as a point from which to start."""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints
from reductions.from_cvxpy.affine import Affine, Picks, flat


def has_new_values(problem: cp.Problem) -> bool:
    """Whether some variable has a value that the problem's last solve did not give it."""
    last = problem.solution.primal_vars if problem.solution is not None else {}
    given = (variable for variable in problem.variables() if variable._value is not None)
    return any(variable._value is not last.get(variable.id) for variable in given)


def point_from_values(
    base: Floats,
    variables: Sequence[tuple[Any, Affine]],
    definitions: Sequence[tuple[Ints, Callable[[Floats], Any]]] = (),
) -> Floats:
    """Return the point at which each array of variables has its value, and each helper that of its definition.

    `variables` pairs each value, or None, with the array that holds it. The others keep their entries of `base`.
    """
    x = base.copy()
    for value, entries in variables:
        if value is not None and isinstance(entries, Picks):
            values = np.ravel(value.toarray() if sp.issparse(value) else value)
            is_held = flat(entries.scale, entries.shape) == 1
            x[entries.columns.ravel()[is_held]] = values[is_held]
    with np.errstate(all="ignore"):
        for columns, definition in definitions:
            try:
                x[columns] = np.reshape(definition(x), columns.shape)
            except (ValueError, TypeError, np.linalg.LinAlgError):  # the point is outside the atom's domain
                x[columns] = 0.0
    return np.nan_to_num(x, posinf=0.0, neginf=0.0)
