"""A family that a user adds to a model, as cvxpy sees it, and its expansion for stock solvers."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints.nonpos import Inequality

from reductions.arrays import Floats, pairs_of
from reductions.families.added.lazy import Lazy
from reductions.families.added.pattern import Pattern
from reductions.forms.family import AppliedFamily, Search
from reductions.forms.metric_block import MetricBlock
from reductions.forms.ragged import NodeLists
from reductions.from_cvxpy.implicit import REMEDY, ImplicitInequality, RowGroup, Slacks, require_room_for
from reductions.from_cvxpy.values import evaluate, values_kept
from reductions.runtime.threads import Pool

_SYMMETRIC = 1e-12  # the share of its largest entry by which rounding may keep a matrix from being symmetric


class LazyRowsError(cp.SolverError, ValueError):
    """cvxpy's error for a model that a solver cannot take, and bad input like any other."""


class FamilyLayout(NamedTuple):
    """A family, and how an expression holds its entries: as a square matrix of pairs, or else all in a row."""

    family: Pattern | Lazy
    block: MetricBlock = MetricBlock(0, 0)
    square: bool = False

    @property
    def size(self) -> int:
        return self.family.size if isinstance(self.family, Lazy) else self.block.size

    def entries(self, expression: cp.Expression) -> cp.Expression:
        if self.square:
            return expression[pairs_of(self.block.n, self.block.directed)]
        return cp.vec(expression, order="C")

    def entries_in(self, values: Any) -> Any:
        """The same for an array."""
        return values[pairs_of(self.block.n, self.block.directed)] if self.square else np.ravel(values)

    def worst_excess(self, values: Floats) -> float:
        """Return the largest excess of the rows that a search finds, or 0."""
        with Pool() as pool:
            found = AppliedFamily(self.family, self.block).separate_entries(self.entries_in(values), Search(0.0, pool))
        return float(found.excess.max(initial=0.0))

    def row_count(self) -> float:
        if isinstance(self.family, Lazy):
            return np.inf
        return self.family.row_count(self.block.n, not self.block.directed)

    def every_row(self, solver: str) -> RowGroup:
        """Return all rows, with no multipliers. Raises if they cannot be written out."""
        if isinstance(self.family, Lazy):
            raise LazyRowsError(f"A LazyConstraint has no list of rows, so {solver} cannot take it. {REMEDY}")
        count = self.row_count()
        terms = np.count_nonzero(self.family.coefficients)
        what = f"the {count:,} explicit rows of a PatternConstraint that {solver} needs for {self.block.n:,} points"
        require_room_for(count * max(terms / 3, 1), what)
        nodes = self.family.every_row(self.block.n, not self.block.directed)
        return RowGroup(self.family, self.block, nodes, np.zeros(len(nodes)))


class FamilySlack(Slacks):
    """Minus the largest excess of a row. Only `FamilyInequality._expand` writes the rows out."""

    def shape_from_args(self) -> tuple[int]:
        return (1,)

    def numeric(self, values: list[Floats]) -> Floats:
        return np.array([-self.layout.worst_excess(np.asarray(values[0], np.float64))])

    def graph_implementation(self, arg_objs: list[Any], shape: tuple[int], data: Any = None) -> tuple[Any, list[Any]]:
        raise ValueError(f"This reduction of cvxpy cannot write out a PatternConstraint or a LazyConstraint. {REMEDY}")


class FamilyInequality(ImplicitInequality):
    """0 <= FamilySlack(expression)."""

    def name(self) -> str:
        return f"{self._matrix} meets {self._describe_rows()}"

    def _describe_rows(self) -> str:
        raise NotImplementedError

    @property
    def _column_count(self) -> int:
        return self._layout.size

    def _excess(self, value: Floats) -> float:
        return self._layout.worst_excess(value)

    def _expand(self, expression: cp.Expression, solver: str) -> tuple[cp.Constraint, list[cp.Constraint]]:
        layout = self._layout
        rows = layout.every_row(solver).matrix
        if not len(rows.limits):
            return Inequality(cp.Constant(0.0), cp.Constant(np.zeros(0)), self.id), []
        slacks = rows.limits - rows.as_csr(layout.size) @ layout.entries(expression)
        return Inequality(cp.Constant(0.0), slacks, self.id), []

    def save_dual_value(self, value: Any) -> None:
        """Condense a stock solver's multiplier for each explicit row."""
        self._groups = None
        if value is not None and not isinstance(self._layout.family, Lazy):
            group = self._layout.every_row("cvxpy")
            if np.size(value) == len(group.nodes):
                self._groups = (group._replace(multipliers=np.maximum(np.ravel(value), 0.0)),)
        self.dual_variables[0].save_value(None if self._groups is None else condensed(self._groups, self._layout.size))


def condensed(groups: tuple[RowGroup, ...], size: int) -> Floats:
    """Return -A'y."""
    total = np.zeros(size)
    for family, block, nodes, multipliers in groups:
        total -= family.matrix(block, NodeLists.of_table(nodes)).weighted_sum(np.maximum(multipliers, 0.0), size)
    return total


def family_constraints(problem: cp.Problem) -> list[FamilyInequality]:
    """Return those that have any row, each once."""
    distinct = {constraint.id: constraint for constraint in problem.constraints}.values()
    return [one for one in distinct if isinstance(one, FamilyInequality) and one._layout.row_count()]


def is_symmetric(matrix: cp.Expression) -> bool:
    """Whether a square affine expression is symmetric at random values of its leaves, and so at all values."""
    if isinstance(matrix, cp.Variable):
        return matrix.is_symmetric()
    rng = np.random.default_rng(0)
    leaves = [*matrix.variables(), *matrix.parameters()]
    with values_kept(leaves):
        for leaf in leaves:
            values = rng.uniform(0.5, 1.5, leaf.shape)
            leaf._value = values + values.T if leaf.ndim == 2 and leaf.is_symmetric() else values
        value = evaluate(matrix)
    value = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    return bool(np.all(np.abs(value - value.T) <= _SYMMETRIC * (np.abs(value) + np.abs(value.T))))
