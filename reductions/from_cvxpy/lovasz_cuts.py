"""Kelley's cutting planes, for the terms of a Lovász extension that have too many pieces to write out.

Each such term is replaced by the greatest of the greedy vectors met so far, which is never above it. The answer is
optimal once the two agree at it. Each round also cuts at a running mean of the points, which damps the
zigzag of the plain method.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution

from reductions.arrays import Floats
from reductions.forms.set_terms import Terms, decreasing
from reductions.from_cvxpy.constraint import NotDCPError
from reductions.from_cvxpy.lovasz_atom import Lovasz, extension
from reductions.from_cvxpy.lovasz_rows import part_rows
from reductions.runtime.options import parse_options
from reductions.runtime.run import Run

_MAX_ROUNDS = 2000
_MAX_RADIUS = 1e6
_SOLVED = (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


class _Model:
    """One atom: the terms that can be written out, and cuts for the rest."""

    def __init__(self, atom: Lovasz) -> None:
        self.atom = atom
        self.argument = atom.args[0]
        terms = atom.terms
        hard = tuple(part for part in terms.parts if part_rows(*part, cp.Variable(terms.n)) is None)
        self.easy = replace(terms, parts=tuple(part for part in terms.parts if part not in hard))
        self.hard = Terms(np.zeros(terms.n), parts=hard)
        self.offset = self.hard.value(np.zeros(terms.n, np.bool_))
        self.cuts: dict[bytes, Floats] = {}
        self.centre = np.zeros(terms.n)
        self._cut_at(self.centre)

    def expression(self, x: cp.Expression) -> cp.Expression:
        self.argument = x
        return Lovasz(x, self.easy) + cp.max(np.array(list(self.cuts.values())) @ x) + self.offset

    def refine(self, tol: float) -> bool:
        """Add cuts at the current value, and say whether the model was already within `tol` there."""
        x = np.asarray(self.argument.value, dtype=np.float64)
        modelled = max(cut @ x for cut in self.cuts.values()) + self.offset
        true = extension(self.hard, x)
        scale = max(abs(true), 1e-3 * float(np.abs(next(iter(self.cuts.values()))) @ np.abs(x)))
        if true - modelled <= tol * scale:
            return True
        known = len(self.cuts)
        self._cut_at(x)
        stalled = len(self.cuts) == known
        self.centre = 0.7 * self.centre + 0.3 * x
        self._cut_at(self.centre)
        return stalled

    def _cut_at(self, x: Floats) -> None:
        cut = self.hard.greedy(decreasing(x))
        self.cuts[cut.tobytes()] = cut


def solve(problem: cp.Problem, *, tol: float = 1e-6, time_limit: float | None = None, **solver_options: Any) -> Any:
    """`problem.solve(method="lovasz")`. Other keywords go to the solve of each round."""
    if not problem.is_dcp():
        raise NotDCPError("The problem does not follow cvxpy's rules of convexity (DCP).")
    atoms = {id(atom): atom for root in (problem.objective, *problem.constraints) for atom in _atoms(root)}
    models = [model for model in map(_Model, atoms.values()) if model.hard.parts]
    if type(problem) is cp.Problem and "method" not in solver_options and not problem.is_mixed_integer():
        solver_options.setdefault("solver", cp.CLARABEL)  # cvxpy's choice for a QP is too rough to cut at
    with Run(parse_options({"tol": tol, "time_limit": time_limit})) as run:
        master, status = _generate(problem, models, run, solver_options)
    if status == cp.USER_LIMIT:
        warnings.warn("The cutting planes were stopped before they met tol; constraints may be violated.", stacklevel=3)
    if master.status in _SOLVED:
        values = {variable.id: variable.value for variable in problem.variables()}
        duals = {old.id: new.dual_value for old, new in zip(problem.constraints, master.constraints)}
        problem.unpack(Solution(status, problem.objective.value, values, duals, {}))
    elif status == cp.USER_LIMIT:
        raise cp.SolverError("The cutting planes were stopped before they had a point. Allow more time.")
    else:
        problem.unpack(Solution(status, master.value, {}, {}, {}))
    return problem.value


def _generate(problem: cp.Problem, models: list[_Model], run: Run, options: dict[str, Any]) -> tuple[cp.Problem, str]:
    """The last round's problem, and the status of the whole."""
    # Early rounds can be unbounded although the problem is not. A box holds them in, and must end up slack.
    radius = math.inf
    for _ in range(_MAX_ROUNDS):
        master = _master(problem, models, radius)
        master.solve(**options)
        if master.status in _SOLVED:
            if sum(model.refine(run.options.tol) for model in models) == len(models):
                if all(np.abs(model.argument.value).max() < 0.99 * radius for model in models):
                    return master, master.status
                radius *= 10
        elif models and radius == math.inf and "unbounded" in master.status:
            radius = 1.0
        elif radius < math.inf and "infeasible" in master.status:
            boxless = _master(problem, models, math.inf)
            boxless.solve(**options)
            if boxless.status == cp.INFEASIBLE:
                return boxless, boxless.status
            radius *= 10
        elif radius == math.inf and master.status != cp.USER_LIMIT:
            return master, master.status
        else:
            raise cp.SolverError(f"A round of cutting planes ended as {master.status}. Bound x, or try another solver.")
        if _MAX_RADIUS < radius < math.inf:
            raise cp.SolverError(
                f"The argument of lovasz grows past {_MAX_RADIUS:g}: the problem may be unbounded. Give it bounds."
            )
        if run.should_stop():
            break
    return master, cp.USER_LIMIT


def _master(problem: cp.Problem, models: list[_Model], radius: float) -> cp.Problem:
    swaps: dict[int, cp.Expression] = {}
    added = []
    for model in models:
        x = model.atom.args[0].tree_copy(swaps)
        if not x.is_affine():
            # The rules allow this only for a monotone function, so anything above the argument will do.
            below = x
            x = cp.Variable(x.size)
            added.append(below <= x)
        swaps[id(model.atom)] = model.expression(x)
        added += [x <= radius, x >= -radius] if radius < math.inf else []
    constraints = [constraint.tree_copy(swaps) for constraint in problem.constraints]
    return type(problem)(problem.objective.tree_copy(swaps), constraints + added)


def _atoms(node: Any) -> Iterator[Lovasz]:
    """The atoms with variables under a node, inner ones first."""
    for argument in node.args:
        yield from _atoms(argument)
    if isinstance(node, Lovasz) and not node.is_constant():
        yield node
