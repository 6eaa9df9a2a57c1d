"""The general route: let cvxpy's compiler flatten any convex model, with the triangles left out."""

from itertools import pairwise
from operator import itemgetter
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import SOC, ExpCone, PowCone3D, SvecPSD
from cvxpy.reductions.solution import Solution as CvxpySolution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.utilities.psd_utils import TriangleKind

from reductions.arrays import Floats
from reductions.forms.metric_program import Duals
from reductions.forms.term import Term
from reductions.from_cvxpy.affine import Picks, Sums
from reductions.from_cvxpy.builder import Builder, HandleMultipliers, Reading, Values
from reductions.from_cvxpy.constraint import metric_constraints
from reductions.from_cvxpy.edition import Edition
from reductions.from_cvxpy.family_constraint import family_constraints
from reductions.from_cvxpy.guess import point_from_values
from reductions.from_cvxpy.implicit import ImplicitInequality
from reductions.from_cvxpy.quadratic_forms import add_factored_form
from reductions.from_cvxpy.values import evaluate, values_cleared
from reductions.runtime.memory import require_memory
from reductions.terms.exponential_cone import ExponentialCone
from reductions.terms.power_cone import PowerCone
from reductions.terms.second_order_cone import SecondOrderCone
from reductions.terms.semidefinite_cone import SemidefiniteCone

_BYTES_PER_ENTRY = 1000  # of the variables, in the compiler


class Outline:
    """The problem with each metric constraint cut down to: pairs >= 0, a zero diagonal, and symmetry.

    An added family becomes  entries >= 0,  which only marks the rows that hold its entries, and is not enforced.
    """

    def __init__(self, problem: cp.Problem) -> None:
        require_memory(
            _BYTES_PER_ENTRY * sum(variable.size for variable in problem.variables()),
            "cvxpy's compiler",
            "Models of sums, products with constants, abs, max and squares are read without it, in far less.",
        )
        metrics = [constraint for constraint in metric_constraints(problem) if constraint._layout.block.size]
        self.pairs = {constraint.id: constraint._layout.pairs(constraint._matrix) for constraint in metrics}
        self.floors = {key: pairs >= 0 for key, pairs in self.pairs.items()}
        self.layouts = {constraint.id: constraint._layout for constraint in metrics}
        zeros = [zero == 0 for c in metric_constraints(problem) for zero in c._layout.zeros(c._matrix)]
        self.families = {constraint.id: constraint._layout for constraint in family_constraints(problem)}
        self.marks = {c.id: c._layout.entries(c._matrix) >= 0 for c in family_constraints(problem)}
        others = [constraint for constraint in problem.constraints if not isinstance(constraint, ImplicitInequality)]
        self.problem = cp.Problem(problem.objective, [*others, *zeros, *self.floors.values(), *self.marks.values()])


_OUTLINES: "WeakKeyDictionary[cp.Problem, Outline]" = WeakKeyDictionary()


def outline_of(problem: cp.Problem) -> Outline:
    """Kept with the problem, so that cvxpy compiles a DPP model once for all values of its Parameters."""
    if problem not in _OUTLINES:
        _OUTLINES[problem] = Outline(problem)
    return _OUTLINES[problem]


class _Target(ConicSolver):
    """Asks cvxpy for: minimise x'Px / 2 + c'x subject to b - A x being zero, then not negative, then in cones."""

    MIP_CAPABLE = True
    SUPPORTED_CONSTRAINTS = MI_SUPPORTED_CONSTRAINTS = [
        *ConicSolver.SUPPORTED_CONSTRAINTS,
        SOC,
        ExpCone,
        PowCone3D,
        SvecPSD,
    ]
    PSD_TRIANGLE_KIND, PSD_SQRT2_SCALING = TriangleKind.UPPER, True
    EXP_CONE_ORDER = (0, 1, 2)

    def name(self) -> str:
        return "METRICOPT"

    def import_solver(self) -> None:
        """There is nothing to import."""

    def supports_quad_obj(self) -> bool:
        return True

    def cite(self, data: Any) -> str:
        return ""

    def solve_via_data(self, *args: Any, **kwargs: Any) -> None:
        raise NotImplementedError("This target only compiles.")

    def invert(self, solution: tuple[Floats, Values], inverse_data: Any) -> CvxpySolution:
        return CvxpySolution(cp.OPTIMAL, 0.0, {inverse_data[self.VAR_ID]: solution[0]}, solution[1], {})


_TARGET = _Target()  # cvxpy's cache of compiled problems is keyed on the instance


def compile_problem(problem: cp.Problem, edition: Edition = Edition.PRESENT) -> Reading:
    outline = outline_of(problem)
    for leaf in (*problem.variables(), *problem.parameters()):
        for name in [name for name in vars(leaf) if name.endswith("_canonical_form")]:
            delattr(leaf, name)  # a deep copy has a new id, and a cached form with the old one
    try:
        with values_cleared(problem.variables()):
            data, chain, inverse = outline.problem.get_problem_data(
                _TARGET, ignore_dpp=not outline.problem.is_dpp(quad_form_dpp="qp"), canon_backend="SCIPY"
            )
    except cp.SolverError as error:
        raise ValueError(
            f"cvxpy's compiler cannot write this model for metricopt, as happens with perspective ({error}) "
            "Write that atom with cones, or name one of cvxpy's solvers."
        ) from error
    compiled = data[cp.settings.PARAM_PROB]
    matrix = sp.csr_array(data["A"])
    limits = data["b"]
    builder = Builder(list(outline.layouts.values()), matrix.shape[1], edition)
    x = builder.new_variables((matrix.shape[1],))
    builder.add_linear(x, data["c"])
    builder.costs.offset += float(np.sum(inverse[-1][cp.settings.OFFSET]))
    if "P" in data:
        add_factored_form(builder, x, sp.csr_array(data["P"]) / 2)
    for kind, columns in (("integer", compiled.x.integer_idx), ("boolean", compiled.x.boolean_idx)):
        if len(columns):
            builder.make_integer(x.columns[np.ravel(columns)])
            if kind == "boolean":
                builder.limit(Picks(x.columns[np.ravel(columns)]), 0.0, 1.0)

    blocks = {floor.id: block for floor, block in zip(outline.floors.values(), builder.blocks)}
    marked = {mark.id: key for key, mark in outline.marks.items()}
    numbers = {key: builder.number_of(block) for key, block in zip(outline.layouts, builder.blocks)}
    handles = {}
    of_cones = set()
    start = 0
    for constraint in compiled.constraints:
        span = slice(start, start + constraint.size)
        excess = _times(matrix[span], x, -limits[span])
        start = span.stop
        if (block := blocks.pop(constraint.id, None)) is not None:
            builder.tie(Picks(np.arange(block.span.start, block.span.stop)), excess.times(-1.0))
        elif (key := marked.pop(constraint.id, None)) is not None:
            numbers[key] = builder.add_family(outline.families[key], excess.times(-1.0))
        elif span.start < data["dims"].zero + data["dims"].nonneg:
            handles[constraint.id] = [builder.limit(excess, 0.0 if span.start < data["dims"].zero else -np.inf, 0.0)]
        else:
            handles[constraint.id] = [
                builder.add_term(cone, excess.times(-1.0).moved(itemgetter(part))) for cone, part in _cones(constraint)
            ]
            of_cones.add(constraint.id)
    if blocks or marked:
        raise ValueError(
            "cvxpy's compiler rewrote a metric constraint, as it may beside complex numbers. Write their real and "
            "imaginary parts as real expressions, or name one of cvxpy's solvers."
        )
    program = builder.program()

    def answer(point: Floats, duals: Duals | None) -> tuple[Values, Values]:
        of_rows, of_metrics = {}, {}
        if duals is not None:
            multipliers = HandleMultipliers(program, duals)
            of_rows = {
                key: np.concatenate([multipliers.of(handle).ravel() for handle in parts])
                * (-1 if key in of_cones else 1)
                for key, parts in handles.items()
            }
            of_metrics = {key: multipliers.of_block(block) for key, block in zip(outline.layouts, builder.blocks)}
            # cvxpy looks up a dual for every constraint that it was given.
            of_rows |= {
                floor.id: np.zeros(floor.shape) for floor in (*outline.floors.values(), *outline.marks.values())
            }
        solution = chain.invert((point[x.columns], of_rows), inverse)
        return solution.primal_vars, solution.dual_vars | of_metrics

    def guess(base: Floats) -> Floats:
        """Set the distances alone: the compiler does not say how values map to its own variables."""
        spans = (Picks(np.arange(block.span.start, block.span.stop)) for block in builder.blocks)
        return point_from_values(base, list(zip(map(evaluate, outline.pairs.values()), spans)))

    return Reading(program, answer, numbers, guess, builder.has_lost_digits)


def _cones(constraint: cp.Constraint) -> list[tuple[Term, slice]]:
    """The cones of a compiled constraint, each with its run of the entries."""
    if isinstance(constraint, PowCone3D):
        alphas = np.ravel(constraint.alpha.value, order="F")
        starts = [0, *(1 + np.flatnonzero(np.diff(alphas))), len(alphas)]
        return [(PowerCone(float(alphas[first])), slice(3 * first, 3 * stop)) for first, stop in pairwise(starts)]
    if isinstance(constraint, SvecPSD):
        return [(SemidefiniteCone(constraint._n), slice(None))]
    return [
        (SecondOrderCone(constraint.cone_sizes()[0]) if isinstance(constraint, SOC) else ExponentialCone(), slice(None))
    ]


def _times(matrix: Any, x: Picks, shift: Any = 0.0) -> Sums:
    terms = sp.coo_array(matrix)
    return Sums((terms.shape[0],), terms.row, x.columns[terms.col], terms.data, shift)
