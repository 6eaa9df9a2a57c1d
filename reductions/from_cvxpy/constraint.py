"""The metric constraint as cvxpy sees it, and its expansion for stock solvers."""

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

from reductions.arrays import Floats, pair_count, pairs_of, point_count, to_arcs, to_condensed
from reductions.families import blocks
from reductions.forms.edge_list import EdgeList
from reductions.forms.metric_program import PERIMETER, MetricBlock
from reductions.from_cvxpy.explicit import count_rows, explicit_rows
from reductions.from_cvxpy.values import evaluate
from reductions.runtime.memory import memory_limit, require_memory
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
    symmetric: bool  # whether the expression is, by its making
    perimeter: bool
    directed: bool = False
    edges: EdgeList | None = None

    @property
    def block(self) -> MetricBlock:
        return MetricBlock(0, self.n, self.perimeter, self.directed, self.edges)

    @property
    def needs_symmetry(self) -> bool:
        return self.square and not (self.symmetric or self.directed) and self.n > 1

    def pairs(self, matrix: cp.Expression) -> cp.Expression:
        """The distances in the order of the block."""
        return matrix[pairs_of(self.n, self.directed)] if self.square else cp.vec(matrix, order="C")

    def pairs_in(self, values: Any) -> Any:
        """The same for an array."""
        return np.ravel(values) if not self.square else to_arcs(values) if self.directed else to_condensed(values)

    def zeros(self, matrix: cp.Expression) -> list[cp.Expression]:
        """What must vanish for the matrix to be determined by its pairs: the diagonal and any asymmetry."""
        if not self.square:
            return []
        diagonal = matrix[np.diag_indices(self.n)]
        return [diagonal, self.pairs(matrix - matrix.T)] if self.needs_symmetry else [diagonal]

    def slacks(self, matrix: cp.Expression) -> cp.Expression:
        """b - A x over all explicit rows A x <= b. For a sparse metric, it holds new variables."""
        if (size := self.block.size) == 0:
            return cp.Constant(np.zeros(0))
        rows, limits = explicit_rows(self.block)
        chords = [cp.Variable(rows.shape[1] - size)] if rows.shape[1] > size else []
        return limits - rows @ (cp.hstack([self.pairs(matrix), *chords]) if chords else self.pairs(matrix))


def layout_of(matrix: cp.Expression, perimeter: bool, directed: bool = False, edges: EdgeList | None = None) -> Layout:
    shape = matrix.shape
    is_vector = len(shape) == 1 or (len(shape) == 2 and 1 in shape)
    if edges is not None:
        if not is_vector or matrix.size != len(edges):
            raise ValueError(
                f"With edges=, MetricConstraint needs a vector of one length for each of the {len(edges):,} edges; "
                f"got shape {shape}."
            )
        return Layout(1 + int(max(edges.u.max(initial=0), edges.v.max(initial=0))), False, True, False, directed, edges)
    if len(shape) == 2 and shape[0] == shape[1] > 0 and not isinstance(matrix, cp.upper_tri):
        return Layout(shape[0], True, isinstance(matrix, cp.Variable) and matrix.is_symmetric(), perimeter, directed)
    if directed:
        raise ValueError(
            f"A directed MetricConstraint needs a square matrix, or a vector of lengths with edges=; got shape {shape}."
        )
    if not is_vector or (n := point_count(matrix.size)) is None:
        raise ValueError(
            "MetricConstraint needs a square matrix, or a vector of the n(n-1)/2 distances between n points "
            f"in the order of scipy's pdist; got shape {shape}. For the lengths of some pairs only, pass edges=."
        )
    return Layout(n, False, True, perimeter)


class MetricRows(AffAtom):
    """The slack of every row that makes a matrix a metric. Nothing is built until a stock solver asks.

    The rows of a sparse metric need new variables, so only `_expand` writes them. Here each edge has its least slack.
    """

    def __init__(self, matrix: cp.Expression, layout: Layout) -> None:
        self.layout = layout
        super().__init__(matrix)

    def get_data(self) -> list[Layout]:
        return [self.layout]

    def shape_from_args(self) -> tuple[int]:
        if (layout := self.layout).edges is not None:
            return (len(layout.edges),)
        equalities = layout.square * layout.n + layout.needs_symmetry * pair_count(layout.n)
        return (count_rows(layout.block) + 2 * equalities,)

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_incr(self, idx: int) -> bool:
        return False

    def numeric(self, values: list[Floats]) -> Floats:
        if self.layout.edges is None:
            return self._expanded(cp.Constant(values[0])).value
        x = np.ravel(values[0]).astype(np.float64)
        return np.where(x < 0, x, blocks.closure(self.layout.block, x, Pool(1)) - x)

    def graph_implementation(self, arg_objs: list[Any], shape: tuple[int], data: Any = None) -> tuple[Any, list[Any]]:
        if self.layout.edges is not None:
            raise ValueError(f"This reduction of cvxpy cannot write out a metric with edges=. {_REMEDY}")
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
        layout = self._layout
        where = "" if layout.edges is None else f" on {len(layout.edges):,} edges"
        limit = f" with perimeters <= {PERIMETER:g}" * layout.perimeter
        return f"{self._matrix} is a {'directed ' * layout.directed}metric{where}{limit}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._matrix!r})"

    def _construct_dual_variables(self, args: list[Any]) -> None:
        self.dual_variables = [cp.Variable(self._layout.block.size)]

    def save_dual_value(self, value: Any) -> None:
        """Condense a stock solver's multiplier for each explicit row."""
        block = self._layout.block
        if value is not None and block.size:
            rows = explicit_rows(block)[0]
            value = -(rows.T @ np.ravel(value)[: rows.shape[0]])[: block.size]
        self.dual_variables[0].save_value(value if block.size else np.zeros(0))

    @property
    def residual(self) -> np.float64 | None:
        """The largest amount by which any row is violated."""
        value, layout = evaluate(self._matrix), self._layout
        if value is None:
            return None
        value = np.asarray(value.toarray() if sp.issparse(value) else value, dtype=np.float64)
        if not np.isfinite(value).all():
            return np.float64(np.inf)
        x = layout.pairs_in(value)
        amounts = [-x.min(initial=0.0)]
        if layout.square:
            amounts += [np.abs(value.diagonal()).max(), 0.0 if layout.directed else (value - value.T).max()]
        with Pool() as pool:
            amounts.append(blocks.worst_excess(layout.block, x, pool))
        return np.float64(max(0.0, *amounts))


def reserve_ids(parts: Iterable[Any]) -> None:
    """cvxpy counts ids from 1 in each process, so new variables would be taken for those of an unpickled problem."""
    ID_COUNTER.count = max([ID_COUNTER.count, *(1 + getattr(part, "id", 0) for part in parts)])


def metric_constraints(problem: cp.Problem) -> list[MetricInequality]:
    return [constraint for constraint in problem.constraints if isinstance(constraint, MetricInequality)]


def require_room(layout: Layout, solver: str) -> None:
    count = count_rows(layout.block, most := memory_limit() / _BYTES_PER_EXPLICIT_ROW)
    number = f"{count:,}" + " or more" * (count > most and layout.edges is not None)
    what = f"the {number} explicit triangle inequalities that {solver} needs for {layout.n:,} points"
    require_memory(_BYTES_PER_EXPLICIT_ROW * count, what, _REMEDY)
    if count > _MANY_EXPLICIT_ROWS:
        warnings.warn(f"Writing out {what} will be slow. {_REMEDY}", stacklevel=2)


def _expand(constraint: MetricInequality, args: list[Any], solver_context: Any = None) -> tuple[Any, list[Any]]:
    """Explicit rows, with true equalities: interior point solvers stall on pairs of opposite inequalities."""
    matrix, layout = args[1].args[0], constraint._layout
    require_room(layout, getattr(solver_context, "solver_name", None) or "a stock solver")
    triangles = Inequality(cp.Constant(0.0), layout.slacks(matrix), constraint.id)
    return triangles, [zero == 0 for zero in layout.zeros(matrix)]
