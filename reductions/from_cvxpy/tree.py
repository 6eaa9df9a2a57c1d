"""Read a model straight off its expression tree."""

from typing import Any

import cvxpy as cp
import numpy as np

from reductions.arrays import Floats
from reductions.forms.metric_program import Duals, MetricBlock
from reductions.from_cvxpy.affine import Affine, Picks, are_equal, constant
from reductions.from_cvxpy.builder import Builder, HandleMultipliers, Reading, Values
from reductions.from_cvxpy.checks import agrees_at_random, has_complex_parts
from reductions.from_cvxpy.constraint import MetricInequality, metric_constraints
from reductions.from_cvxpy.costs import add_cost
from reductions.from_cvxpy.edition import Edition
from reductions.from_cvxpy.expressions import ExpressionReader
from reductions.from_cvxpy.family_constraint import family_constraints
from reductions.from_cvxpy.guess import point_from_values
from reductions.from_cvxpy.implicit import ImplicitInequality
from reductions.from_cvxpy.nodes import UnreadableError
from reductions.from_cvxpy.variables import square_columns


def read_tree(problem: cp.Problem, edition: Edition = Edition.PRESENT) -> Reading:
    """Raises `UnreadableError` at the first node that it does not know."""
    if has_complex_parts(problem):
        raise UnreadableError("complex numbers")
    owners = _block_owners(metric_constraints(problem))
    diagonals = {id(constraint._matrix): constraint._layout.n * constraint._layout.square for constraint in owners}
    beside_blocks = sum(diagonals.get(id(variable), variable.size) for variable in problem.variables())
    builder = Builder([constraint._layout for constraint in owners], beside_blocks, edition)
    reader = ExpressionReader(builder)
    _place_blocks(reader, owners)
    add_cost(reader, problem.objective.expr, -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0)
    limits = {c.id: reader.limit(c) for c in problem.constraints if not isinstance(c, ImplicitInequality)}
    numbers = {constraint.id: builder.number_of(block) for constraint, block in zip(owners, builder.blocks)}
    for constraint in family_constraints(problem):
        entries = reader.read(constraint._matrix)
        reader.readings.append((constraint._matrix, entries))
        numbers[constraint.id] = builder.add_family(constraint._layout, entries.moved(constraint._layout.entries_in))
    variables = [(variable, reader.read(variable)) for variable in problem.variables()]
    program = builder.program()
    readings = [pair for limit in limits.values() for pair in limit.readings] + reader.readings
    if not agrees_at_random(problem, program, variables, builder.definitions, readings):
        raise UnreadableError("a test at a random point, which the direct reading failed")
    handles = {key: limit[:2] for key, limit in limits.items()}

    def answer(x: Floats, duals: Duals | None) -> tuple[Values, Values]:
        dual_values: Values = {}
        if duals is not None:
            multipliers = HandleMultipliers(program, duals)
            dual_values = {key: to_duals(multipliers.of(handle)) for key, (handle, to_duals) in handles.items()}
            dual_values |= {c.id: np.zeros(c.dual_variables[0].shape) for c in metric_constraints(problem)}
            dual_values |= {c.id: multipliers.of_block(block) for c, block in zip(owners, blocks)}
        return {variable.id: entries.at(x) for variable, entries in variables}, dual_values

    def guess(base: Floats) -> Floats:
        values = [(variable._value, entries) for variable, entries in variables]
        return point_from_values(base, values, definitions)

    blocks, definitions = builder.blocks, builder.definitions
    return Reading(program, answer, numbers, guess, builder.has_lost_digits)


def _block_owners(constraints: list[MetricInequality]) -> list[MetricInequality]:
    """For each expression, the strongest constraint of each kind: a template's model may be extended by a repeat."""
    owners: dict[Any, MetricInequality] = {}
    for constraint in sorted(constraints, key=lambda constraint: not constraint._layout.perimeter):
        owners.setdefault((id(constraint._matrix), constraint._layout.directed, constraint._layout.edges), constraint)
    return list(owners.values())


def _place_blocks(reader: ExpressionReader, owners: list[MetricInequality]) -> None:
    """A plain variable becomes its block. Any other expression is tied to one, for the presolve to substitute."""
    builder = reader.builder
    declared = set()
    for constraint, block in sorted(zip(owners, builder.blocks), key=lambda pair: not _is_plain(pair[0])):
        matrix = constraint._matrix
        layout = constraint._layout
        pairs = Picks(_columns(block))
        if _is_plain(constraint) and matrix.id not in declared:
            declared.add(matrix.id)
            reader.declare(matrix, pairs.columns, layout.square)
            continue
        entries = reader.read(matrix)
        reader.readings.append((matrix, entries))
        sides = [entries, entries.moved(np.transpose)] if layout.square and not layout.directed else [entries]
        halves: list[Affine] = [side.moved(layout.pairs_in) for side in sides]
        builder.define(pairs, halves[0].at)
        diagonal = entries.moved(np.diagonal) if layout.square else constant(0.0, (0,))
        is_hollow = are_equal(diagonal, constant(0.0, diagonal.shape)) and are_equal(halves[0], halves[-1])
        if is_hollow and not reader.is_basic and not isinstance(entries, Picks):
            # Wherever the expression comes again, the block stands for it.
            places: Any = np.arange(pairs.columns.size)
            places = square_columns(places, np.full(layout.n, -1)) if layout.square else places.reshape(matrix.shape)
            reader.stand_in(matrix, entries, Picks(block.start + np.maximum(places, 0), 1.0 * (places >= 0)))
            halves = halves[:1]
        elif layout.square:
            builder.limit(diagonal, 0.0, 0.0)
        for half in halves:
            builder.tie(pairs, half)


def _is_plain(constraint: MetricInequality) -> bool:
    matrix, layout = constraint._matrix, constraint._layout
    if layout.directed and layout.square and layout.symmetric:
        return False
    return isinstance(matrix, cp.Variable) and not matrix.attributes["diag"] and matrix.sparse_idx is None


def _columns(block: MetricBlock) -> Any:
    return np.arange(block.span.start, block.span.stop)
