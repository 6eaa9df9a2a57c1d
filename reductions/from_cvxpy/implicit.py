"""What our constraints share: each stands for very many rows, of which none is built until a stock solver asks."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.constraints.nonpos import Inequality
from cvxpy.lin_ops.lin_utils import ID_COUNTER
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

from reductions.arrays import Floats, Ints
from reductions.forms.family import Family
from reductions.forms.metric_block import MetricBlock
from reductions.forms.ragged import NodeLists, SparseRows
from reductions.from_cvxpy.values import evaluate
from reductions.runtime.memory import require_memory

BYTES_PER_EXPLICIT_ROW = 2000  # of three terms: cvxpy's compiler takes a third of this, and a solver's factors the rest
REMEDY = 'Call problem.solve(method="metricopt") or metricopt.solve(problem), which never write the rows out.'
_MANY_EXPLICIT_ROWS = 1_000_000


@dataclass(frozen=True, repr=False)
class ActiveRows:
    """The rows  matrix @ x <= limits  of one constraint that have a positive multiplier, the largest first.

    Attributes:
        matrix: a sparse array, with a column for each entry of the constraint's `dual_value`.
        limits: their right-hand sides.
        multipliers: by how much the optimum would improve for each unit by which a row's limit rose.
        points: a list with the tuple of each row's points, or None for a `LazyConstraint`.
    """

    matrix: sp.csr_array
    limits: Floats
    multipliers: Floats
    points: list[tuple[int, ...]] | None

    def __len__(self) -> int:
        return len(self.limits)

    def __repr__(self) -> str:
        return f"<{len(self):,} active rows on {self.matrix.shape[1]:,} columns>"


class RowGroup(NamedTuple):
    """Rows of one family and width on the entries of a constraint, with their multipliers."""

    family: Family
    block: MetricBlock
    nodes: Ints
    multipliers: Floats

    @property
    def matrix(self) -> SparseRows:
        return self.family.matrix(self.block, NodeLists.of_table(self.nodes))


class Slacks(AffAtom):
    """The slacks of the rows that `layout` puts on an expression."""

    def __init__(self, expression: cp.Expression, layout: Any) -> None:
        self.layout = layout
        super().__init__(expression)

    def get_data(self) -> list[Any]:
        return [self.layout]

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_incr(self, idx: int) -> bool:
        return False


class ImplicitInequality(Inequality):
    """0 <= Slacks(expression).

    cvxpy drops a subclass of `Constraint` that it does not know, in silence. It enforces any `Inequality`.
    A subclass writes `_column_count`, `_expand`, `_excess` and `save_dual_value`.
    """

    _groups: tuple[RowGroup, ...] | None = None  # the rows of the last solve

    def __init__(self, slacks: Slacks, constr_id: int | None = None) -> None:
        super().__init__(cp.Constant(0.0), slacks, constr_id)

    def __init_subclass__(cls) -> None:
        CANON_METHODS[cls] = _expand  # cvxpy looks up the exact type

    def copy(self, args: list[Any] | None = None, id_objects: dict[int, Any] | None = None) -> Any:
        """cvxpy would call `type(self)(*args, id)`, which is not how users build the constraint."""
        if id_objects and id(self) in id_objects:
            return id_objects[id(self)]
        slacks = (args or self.args)[1]
        if not isinstance(slacks, Slacks):  # a reduction has evaluated or rewritten the rows
            return Inequality(cp.Constant(0.0), slacks, self.id)
        twin = object.__new__(type(self))
        ImplicitInequality.__init__(twin, slacks, self.id)
        return twin

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state
        reserve_ids([self, *self.dual_variables])

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._matrix!r})"

    @property
    def _matrix(self) -> cp.Expression:
        return self.args[1].args[0]

    @property
    def _layout(self) -> Any:
        return self.args[1].layout

    @property
    def _column_count(self) -> int:
        """The length of `dual_value`."""
        raise NotImplementedError

    def _expand(self, expression: cp.Expression, solver: str) -> tuple[cp.Constraint, list[cp.Constraint]]:
        """Return the explicit rows on the expression, under this constraint's id, and any constraints beside them."""
        raise NotImplementedError

    def _excess(self, value: Floats) -> float:
        """Return the largest amount by which any row is violated at this value of the expression."""
        raise NotImplementedError

    def _construct_dual_variables(self, args: list[Any]) -> None:
        self.dual_variables = [cp.Variable(self._column_count)]

    @property
    def residual(self) -> np.float64 | None:
        """The largest amount by which any row is violated."""
        value = evaluate(self._matrix)
        if value is None:
            return None
        value = np.asarray(value.toarray() if sp.issparse(value) else value, dtype=np.float64)
        return np.float64(max(0.0, self._excess(value)) if np.isfinite(value).all() else np.inf)

    def _active(self) -> ActiveRows:
        """Return the rows of the last solve that have a positive multiplier."""
        if self._groups is None or self.dual_value is None:
            raise ValueError(
                "This constraint has no multipliers. Solve its problem first, with metricopt. A model with integers "
                "has those of its relaxation at most, and an unbounded one has none."
            )
        groups = [
            group._replace(nodes=group.nodes[used], multipliers=group.multipliers[used])
            for group in self._groups
            if (used := group.multipliers > 0).any()
        ]
        rows = SparseRows.joined([group.matrix for group in groups])
        multipliers = np.concatenate([np.zeros(0), *(group.multipliers for group in groups)])
        points: Any = [group.family.points(nodes) for group in groups for nodes in group.nodes]
        return largest_first(ActiveRows(rows.as_csr(self._column_count), rows.limits, multipliers, points))


def largest_first(rows: ActiveRows) -> ActiveRows:
    order = np.argsort(-rows.multipliers, kind="stable")
    points = None if rows.points is None else [rows.points[row] for row in order]
    return ActiveRows(rows.matrix[order], rows.limits[order], rows.multipliers[order], points)


def _expand(constraint: ImplicitInequality, args: list[Any], solver_context: Any = None) -> tuple[Any, list[Any]]:
    return constraint._expand(args[1].args[0], getattr(solver_context, "solver_name", None) or "a stock solver")


def require_room_for(count: float, what: str) -> None:
    """Refuse explicit rows that do not fit in memory, and warn of many. `count` is in rows of three terms."""
    require_memory(BYTES_PER_EXPLICIT_ROW * count, what, REMEDY)
    if count > _MANY_EXPLICIT_ROWS:
        warnings.warn(f"Writing out {what} will be slow. {REMEDY}", stacklevel=2)


def reserve_ids(parts: Iterable[Any]) -> None:
    """cvxpy counts ids from 1 in each process, so new variables would be taken for those of an unpickled problem."""
    ID_COUNTER.count = max([ID_COUNTER.count, *(1 + getattr(part, "id", 0) for part in parts)])
