"""The metric constraint as cvxpy sees it, and its expansion for stock solvers."""

import math
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.constraints.nonpos import Inequality
from cvxpy.lin_ops.lin_utils import ID_COUNTER
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

from reductions.arrays import Floats, pair_count, point_count, to_condensed
from reductions.families import as_matrix, family
from reductions.forms.metric_program import PERIMETER, MetricBlock
from reductions.from_cvxpy.values import evaluate
from reductions.runtime.memory import require_memory
from reductions.runtime.threads import Pool

_BYTES_PER_EXPLICIT_ROW = 2000  # cvxpy's compiler takes a third of this, and a solver's factors the rest
_MANY_EXPLICIT_ROWS = 1_000_000
_REMEDY = 'Call problem.solve(method="metricopt") or metricopt.solve(problem), which never write the rows out.'


class NotDCPError(cp.error.DCPError, ValueError):
    """cvxpy's error for a model that is not convex by its rules, and bad input like any other."""


class Layout(NamedTuple):
    """How an expression holds a metric. It is fixed at the door, since cvxpy's reductions replace variables."""

    n: int
    square: bool
    symmetric: bool
    perimeter: bool

    @property
    def row_count(self) -> int:
        return 1 if self.n == 2 else (4 if self.perimeter else 3) * math.comb(self.n, 3)

    def pairs(self, matrix: cp.Expression) -> cp.Expression:
        """The distances in condensed order."""
        return matrix[np.triu_indices(self.n, 1)] if self.square else cp.vec(matrix, order="C")

    def zeros(self, matrix: cp.Expression) -> list[cp.Expression]:
        """What must vanish for the matrix to be determined by its pairs: the diagonal and any asymmetry."""
        if not self.square:
            return []
        diagonal = matrix[np.diag_indices(self.n)]
        return [diagonal] if self.symmetric or self.n < 2 else [diagonal, self.pairs(matrix - matrix.T)]

    def slacks(self, matrix: cp.Expression) -> cp.Expression:
        """b - A x over all explicit rows A x <= b."""
        if self.row_count == 0:
            return cp.Constant(np.zeros(0))
        rows, limits = explicit_rows(self.n, self.perimeter)
        return limits - rows @ self.pairs(matrix)


def layout_of(matrix: cp.Expression, perimeter: bool) -> Layout:
    shape = matrix.shape
    if len(shape) == 2 and shape[0] == shape[1] > 0 and not isinstance(matrix, cp.upper_tri):
        return Layout(shape[0], True, isinstance(matrix, cp.Variable) and matrix.is_symmetric(), perimeter)
    n = point_count(matrix.size) if len(shape) == 1 or (len(shape) == 2 and 1 in shape) else None
    if n is None:
        raise ValueError(
            "MetricConstraint needs a square matrix, or a vector of the n(n-1)/2 distances between n points "
            f"in the order of scipy's pdist; got shape {shape}."
        )
    return Layout(n, False, True, perimeter)


def explicit_rows(n: int, perimeter: bool) -> tuple[sp.csr_array, Floats]:
    """A and b of all rows A x <= b. Triangles imply x >= 0, so only two points need that as a row."""
    if n == 2:
        return sp.csr_array([[-1.0]]), np.zeros(1)
    parts = [
        as_matrix(kind.terms(kind.everything(n)), n) for kind in map(family, MetricBlock(0, n, perimeter).families)
    ]
    return sp.vstack([rows for rows, _ in parts], "csr"), np.concatenate([limits for _, limits in parts])


class MetricRows(AffAtom):
    """The slack of every row that makes a matrix a metric. Nothing is built until a stock solver asks."""

    def __init__(self, matrix: cp.Expression, layout: Layout) -> None:
        self.layout = layout
        super().__init__(matrix)

    def get_data(self) -> list[Layout]:
        return [self.layout]

    def shape_from_args(self) -> tuple[int]:
        n, square, symmetric, _ = self.layout
        equalities = square * (n + (0 if symmetric else pair_count(n)))
        return (self.layout.row_count + 2 * equalities,)

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_incr(self, idx: int) -> bool:
        return False

    def numeric(self, values: list[Floats]) -> Floats:
        return self._expanded(cp.Constant(values[0])).value

    def graph_implementation(self, arg_objs: list[Any], shape: tuple[int], data: Any = None) -> tuple[Any, list[Any]]:
        return self._expanded(self.args[0]).canonical_form

    def _expanded(self, matrix: cp.Expression) -> cp.Expression:
        require_room(self.layout, "cvxpy")
        zeros = self.layout.zeros(matrix)
        return cp.hstack([self.layout.slacks(matrix), *zeros, *(-zero for zero in zeros)])


class MetricInequality(Inequality):
    """0 <= MetricRows(matrix).

    cvxpy drops a subclass of `Constraint` that it does not know, in silence. It enforces any `Inequality`.
    """

    def __init__(self, rows: MetricRows, constr_id: int | None = None) -> None:
        super().__init__(cp.Constant(0.0), rows, constr_id)

    def __init_subclass__(cls) -> None:
        CANON_METHODS[cls] = _expand  # cvxpy looks up the exact type

    def copy(self, args: list[Any] | None = None, id_objects: dict[int, Any] | None = None) -> Any:
        """cvxpy would call `type(self)(*args, id)`, which is not how users build the constraint."""
        if id_objects and id(self) in id_objects:
            return id_objects[id(self)]
        rows = (args or self.args)[1]
        if not isinstance(rows, MetricRows):  # a reduction has evaluated or rewritten the rows
            return Inequality(cp.Constant(0.0), rows, self.id)
        twin = object.__new__(type(self))
        MetricInequality.__init__(twin, rows, self.id)
        return twin

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state
        reserve_ids([self, *self.dual_variables])

    @property
    def _matrix(self) -> cp.Expression:
        return self.args[1].args[0]

    @property
    def _layout(self) -> Layout:
        return self.args[1].layout

    def name(self) -> str:
        return f"{self._matrix} is a metric" + (f" with perimeters <= {PERIMETER:g}" if self._layout.perimeter else "")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._matrix!r})"

    def _construct_dual_variables(self, args: list[Any]) -> None:
        self.dual_variables = [cp.Variable(pair_count(self._layout.n))]

    def save_dual_value(self, value: Any) -> None:
        """Condense a stock solver's multiplier for each explicit row."""
        layout = self._layout
        if value is not None and layout.row_count:
            value = -(explicit_rows(layout.n, layout.perimeter)[0].T @ np.ravel(value)[: layout.row_count])
        self.dual_variables[0].save_value(value if layout.row_count else np.zeros(0))

    @property
    def residual(self) -> np.float64 | None:
        """The largest amount by which any row is violated."""
        value, layout = evaluate(self._matrix), self._layout
        if value is None:
            return None
        value = np.asarray(value.toarray() if sp.issparse(value) else value, dtype=np.float64)
        if not np.isfinite(value).all():
            return np.float64(np.inf)
        x = to_condensed(value) if layout.square else value.flatten()
        amounts = [-x.min(initial=0.0)]
        if layout.square:
            amounts += [np.abs(value.diagonal()).max(), (value - value.T).max()]
        with Pool() as pool:
            for name in MetricBlock(0, layout.n, layout.perimeter).families:
                amounts.append(family(name).violated(x, layout.n, 0.0, pool).worst)
        return np.float64(max(0.0, *amounts))


def reserve_ids(parts: Iterable[Any]) -> None:
    """cvxpy counts ids from 1 in each process, so new variables would be taken for those of an unpickled problem."""
    ID_COUNTER.count = max([ID_COUNTER.count, *(1 + getattr(part, "id", 0) for part in parts)])


def metric_constraints(problem: cp.Problem) -> list[MetricInequality]:
    return [constraint for constraint in problem.constraints if isinstance(constraint, MetricInequality)]


def require_room(layout: Layout, solver: str) -> None:
    what = f"the {layout.row_count:,} explicit triangle inequalities that {solver} needs for {layout.n:,} points"
    require_memory(_BYTES_PER_EXPLICIT_ROW * layout.row_count, what, _REMEDY)
    if layout.row_count > _MANY_EXPLICIT_ROWS:
        warnings.warn(f"Writing out {what} will be slow. {_REMEDY}", stacklevel=2)


def _expand(constraint: MetricInequality, args: list[Any], solver_context: Any = None) -> tuple[Any, list[Any]]:
    """Explicit rows, with true equalities: interior point solvers stall on pairs of opposite inequalities."""
    matrix, layout = args[1].args[0], constraint._layout
    require_room(layout, getattr(solver_context, "solver_name", None) or "a stock solver")
    triangles = Inequality(cp.Constant(0.0), layout.slacks(matrix), constraint.id)
    return triangles, [zero == 0 for zero in layout.zeros(matrix)]
