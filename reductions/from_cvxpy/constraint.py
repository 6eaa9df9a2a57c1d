"""The metric constraint as cvxpy sees it, and its expansion for stock solvers."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints.nonpos import Inequality

from reductions.arrays import Floats, pair_count, pairs_of, point_count, to_arcs, to_condensed
from reductions.families import blocks, family
from reductions.families.blocks.explicit import count_rows, explicit_rows
from reductions.forms.edge_list import EdgeList
from reductions.forms.metric_program import PERIMETER, MetricBlock
from reductions.from_cvxpy.implicit import (
    BYTES_PER_EXPLICIT_ROW,
    REMEDY,
    ActiveRows,
    ImplicitInequality,
    RowGroup,
    Slacks,
    largest_first,
    require_room_for,
)
from reductions.runtime.memory import memory_limit
from reductions.runtime.threads import Pool

_LEFT_BY_ROUNDING = 1e-12  # the share of the sum of a pair's multipliers up to which its bound has none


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
        return Layout(
            1 + int(max(edges.u.max(initial=0), edges.v.max(initial=0))), False, True, perimeter, directed, edges
        )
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


class MetricRows(Slacks):
    """The slack of every row that makes a matrix a metric. Nothing is built until a stock solver asks.

    The rows of a sparse metric need new variables, so only `_expand` writes them. Here each edge has its least slack.
    """

    def shape_from_args(self) -> tuple[int]:
        if (layout := self.layout).edges is not None:
            return (len(layout.edges),)
        equalities = layout.square * layout.n + layout.needs_symmetry * pair_count(layout.n)
        return (count_rows(layout.block) + 2 * equalities,)

    def numeric(self, values: list[Floats]) -> Floats:
        if self.layout.edges is None:
            return self._expanded(cp.Constant(values[0])).value
        x = np.ravel(values[0]).astype(np.float64)
        if self.layout.perimeter:
            return np.minimum(np.minimum(x, 1 - x), -blocks.worst_excess(self.layout.block, x, Pool(1)))
        return np.where(x < 0, x, blocks.closure(self.layout.block, x, Pool(1)) - x)

    def graph_implementation(self, arg_objs: list[Any], shape: tuple[int], data: Any = None) -> tuple[Any, list[Any]]:
        if self.layout.edges is not None:
            raise ValueError(f"This reduction of cvxpy cannot write out a metric with edges=. {REMEDY}")
        return self._expanded(self.args[0]).canonical_form

    def _expanded(self, matrix: cp.Expression) -> cp.Expression:
        require_room(self.layout, "cvxpy")
        zeros = self.layout.zeros(matrix)
        return cp.hstack([self.layout.slacks(matrix), *zeros, *(-zero for zero in zeros)])


class MetricInequality(ImplicitInequality):
    """0 <= MetricRows(matrix)."""

    def name(self) -> str:
        layout = self._layout
        where = "" if layout.edges is None else f" on {len(layout.edges):,} edges"
        limit = f" with perimeters <= {PERIMETER:g}" * layout.perimeter
        return f"{self._matrix} is a {'directed ' * layout.directed}metric{where}{limit}"

    @property
    def _column_count(self) -> int:
        return self._layout.block.size

    def _expand(self, expression: cp.Expression, solver: str) -> tuple[cp.Constraint, list[cp.Constraint]]:
        """Return explicit rows, and true equalities: interior point solvers stall on opposite inequalities."""
        layout = self._layout
        require_room(layout, solver)
        triangles = Inequality(cp.Constant(0.0), layout.slacks(expression), self.id)
        return triangles, [zero == 0 for zero in layout.zeros(expression)]

    def save_dual_value(self, value: Any) -> None:
        """Condense a stock solver's multiplier for each explicit row."""
        block = self._layout.block
        self._groups = None
        if value is not None and block.size:
            if blocks.has_triples(block):
                self._groups = _explicit_groups(block, np.ravel(value))
            rows = explicit_rows(block)[0]
            value = -(rows.T @ np.ravel(value)[: rows.shape[0]])[: block.size]
        self.dual_variables[0].save_value(value if block.size else np.zeros(0))

    def _excess(self, value: Floats) -> float:
        layout = self._layout
        x = layout.pairs_in(value)
        amounts = [-x.min(initial=0.0)]
        if layout.square:
            amounts += [np.abs(value.diagonal()).max(), 0.0 if layout.directed else (value - value.T).max()]
        amounts.append(x.max(initial=0.0) - blocks.longest(layout.block))
        with Pool() as pool:
            amounts.append(blocks.worst_excess(layout.block, x, pool))
        return max(amounts)

    def _active(self) -> ActiveRows:
        """Return the rows of the families, and those of the bounds x >= 0 and x <= 1 that the dual value holds too."""
        rows = super()._active()
        of_bounds = self.dual_value + rows.matrix.T @ rows.multipliers
        pairs = np.flatnonzero(np.abs(of_bounds) > _LEFT_BY_ROUNDING * (abs(rows.matrix).T @ rows.multipliers))
        signs = -np.sign(of_bounds[pairs])
        bounds = sp.csr_array((signs, pairs, np.arange(len(pairs) + 1)), (len(pairs), self._column_count))
        ends = zip(*(end.tolist() for end in self._layout.block.ends(pairs)))
        joined = ActiveRows(
            sp.vstack([rows.matrix, bounds], format="csr"),
            np.concatenate([rows.limits, np.maximum(signs, 0.0)]),
            np.concatenate([rows.multipliers, np.abs(of_bounds[pairs])]),
            [*(rows.points or ()), *ends],
        )
        return largest_first(joined)


def _explicit_groups(block: MetricBlock, multipliers: Floats) -> tuple[RowGroup, ...]:
    """Return the rows of a dense block with a stock solver's multipliers, which follow `explicit_rows`."""
    groups = []
    for name in block.families:
        nodes = blocks.every_row(block, name)
        groups.append(RowGroup(family(name), block, nodes, multipliers[: len(nodes)]))
        multipliers = multipliers[len(nodes) :]
    return tuple(groups)


def metric_constraints(problem: cp.Problem) -> list[MetricInequality]:
    return [constraint for constraint in problem.constraints if isinstance(constraint, MetricInequality)]


def require_room(layout: Layout, solver: str) -> None:
    count = count_rows(layout.block, most := memory_limit() / BYTES_PER_EXPLICIT_ROW)
    number = f"{count:,}" + " or more" * (count > most and layout.edges is not None)
    what = f"the {number} explicit triangle inequalities that {solver} needs for {layout.n:,} points"
    require_room_for(count, what)
