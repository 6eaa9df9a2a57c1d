"""A `MetricProgram` under construction, from terms and limits on affine arrays."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.families.blocks import has_triples, longest
from reductions.forms.family import AppliedFamily
from reductions.forms.metric_program import Duals, MetricBlock, MetricProgram
from reductions.forms.term import AppliedTerm, Term
from reductions.from_cvxpy.affine import Affine, Picks, Shape, add, broadcast, flat, stack
from reductions.from_cvxpy.constraint import Layout
from reductions.from_cvxpy.edition import Edition
from reductions.from_cvxpy.family_constraint import FamilyLayout
from reductions.from_cvxpy.nodes import UnreadableError
from reductions.transforms.presolve.bounds import BoundMultipliers, Limits, reconcile
from reductions.transforms.presolve.costs import OwnCosts

_CHUNK = 2**16  # entries at a time, so that temporaries stay in the cache whatever n is
_SAMPLED_COSTS = 500  # of each array, in search of the faintest
_STEEPEST_HINGE = 1e8  # times that cost, which then keeps eight digits beside it

Values = dict[int, Any]  # by the id of a cvxpy variable or constraint


class Reading(NamedTuple):
    """A cvxpy problem as a program, and how to give cvxpy the values of its variables and of its duals."""

    program: MetricProgram
    answer: Callable[[Floats, Duals | None], tuple[Values, Values]]
    numbers: dict[int, int]  # for each of our constraints, by its id, the `block` of its `FamilyRows`
    guess: Callable[[Floats], Floats]  # the point given, with the present values of the variables that have any
    has_lost_digits: bool = False  # so the program may differ from the model by more than rounding


class _RowRange(NamedTuple):
    start: int
    shape: Shape


class _TermRange(NamedTuple):
    term: int
    start: int
    shape: Shape


Handle = Limits | _RowRange | _TermRange  # names a group of limits, to ask for their multipliers after the solve


class Builder:
    """The blocks come first among the variables, in the order of their layouts.

    Attributes:
        definitions: helper variables in the order of their making, each with its value as a function of the others.
        has_lost_digits: a rewrite has been made that only an earlier edition makes.
    """

    def __init__(self, layouts: Sequence[Layout], expected_size: int, edition: Edition = Edition.PRESENT) -> None:
        self.edition = edition
        self.has_lost_digits = False
        starts = np.cumsum([0, *(layout.block.size for layout in layouts)]).tolist()
        self.blocks = [layout.block._replace(start=start) for start, layout in zip(starts, layouts)]
        self.size: int = starts[-1]
        self.costs = OwnCosts(self.size + expected_size)
        self._faintest = math.inf  # of the costs so far
        self._steepest_hinge = 0.0
        self._limits: list[Limits] = []
        self._rows: list[tuple[Affine, Floats, Floats]] = []
        self._row_count = 0
        self._integers: list[Ints] = []
        self._families: list[tuple[FamilyLayout, Affine]] = []
        self._terms: dict[Term, list[tuple[Affine, Floats]]] = {}
        self._term_sizes: Counter[Term] = Counter()
        self.definitions: list[tuple[Ints, Callable[[Floats], Any]]] = []

    def new_variables(self, shape: Shape) -> Picks:
        start = self.size
        self.size = self.size + math.prod(shape)
        self.costs.reserve(self.size)
        return Picks(np.arange(start, self.size).reshape(shape))

    def define(self, helpers: Picks, value: Callable[[Floats], Any]) -> None:
        self.definitions.append((helpers.columns, value))

    def add_term(self, term: Term, groups: Affine, weights: Any = 1.0) -> Handle:
        """Add the sum of weights * term(group), where each group is `term.width` consecutive entries."""
        weights = np.broadcast_to(weights, math.prod(groups.shape) // term.width)
        if not weights.all():
            groups = groups.moved(lambda values: np.reshape(values, (-1, term.width))[weights > 0])
            weights = weights[weights > 0]
        if len(weights):
            self._terms.setdefault(term, []).append((groups, weights))
        start = self._term_sizes[term]
        self._term_sizes[term] += len(weights) * term.width
        return _TermRange(list(self._terms).index(term) if len(weights) else -1, start, (len(weights), term.width))

    def add_family(self, layout: FamilyLayout, entries: Affine) -> int:
        """Require the rows of a family on these entries, and return the `block` that its `FamilyRows` will have."""
        self._families.append((layout, entries))
        return sum(1 for block in self.blocks if block.size) + len(self._families) - 1

    def number_of(self, block: MetricBlock) -> int:
        """Return the place that a block will have among those of the program, which has no empty ones."""
        return [one for one in self.blocks if one.size].index(block) if block.size else -1

    def accept_loss(self) -> bool:
        """Return whether a rewrite that loses digits is made all the same, as in an earlier edition, and note it."""
        self.has_lost_digits = self.edition is not Edition.PRESENT
        return self.has_lost_digits

    def make_integer(self, columns: Ints) -> None:
        self._integers.append(columns)

    def limit(self, affine: Affine, low: Any = -np.inf, high: Any = np.inf) -> Handle:
        """Require low <= affine <= high: as bounds where each entry has one variable, and otherwise as rows."""
        low, high = (_less(side, affine.shift) for side in (low, high))
        if isinstance(affine, Picks):
            self._limits.append(Limits(affine.columns, affine.scale, low, high))
            return self._limits[-1]
        self._rows.append((affine, flat(low, affine.shape), flat(high, affine.shape)))
        start = self._row_count
        self._row_count = self._row_count + math.prod(affine.shape)
        return _RowRange(start, affine.shape)

    def tie(self, variables: Picks, affine: Affine) -> Handle:
        return self.limit(add([variables, affine.times(-1.0)], variables.shape), 0.0, 0.0)

    def add_linear(self, affine: Affine, weights: Any) -> None:
        if isinstance(affine, Picks):
            for columns, scale, shift, weight in _chunks(affine, weights):
                self.costs.add_linear(columns, self._noted(weight * scale))
                self.costs.offset += float(weight @ shift)
        else:
            weighted = affine.times(weights)
            self.costs.add_linear(weighted.columns, self._noted(weighted.values))
            self.costs.offset += float(flat(weighted.shift, affine.shape).sum())

    def add_hinge(self, first: Affine, second: Affine, weights: Any, shape: Shape) -> None:
        """Add the sum of weights * max(first, second), or of the minimum where a weight is negative.

        It is read as (first + second +- |first - second|) / 2, whose terms cancel on one side. So `program` refuses a
        hinge that is steep enough to swallow other costs.
        """
        for side in (broadcast(first, shape), broadcast(second, shape)):
            slopes = np.abs(side.scale * weights if isinstance(side, Picks) else side.times(weights).values)
            self._steepest_hinge = max(self._steepest_hinge, float(np.max(slopes, initial=0.0)))
            self._noted(np.ravel(slopes))
        self.add_linear(add([first, second], shape), weights / 2)
        self.add_power(add([first, second.times(-1.0)], shape), np.abs(weights) / 2, 1)

    def _noted(self, costs: Floats) -> Floats:
        """The costs, once `_faintest` has taken them in. Of very many, a sample speaks for all."""
        sample = costs[:: 1 + len(costs) // _SAMPLED_COSTS]
        if len(sizes := np.abs(sample[sample != 0])):
            self._faintest = min(self._faintest, float(sizes.min()))
        return costs

    def add_power(self, affine: Affine, weights: Any, power: int) -> None:
        """Add the sum of weights * |affine|^power, for a power of 1 or 2."""
        picks = affine if isinstance(affine, Picks) else self.named(affine)
        refused = []
        for columns, scale, shift, weight in _chunks(picks, weights):
            strength = self._noted(weight * np.abs(scale) ** power)
            if not strength.all():
                varying = strength != 0
                self.costs.offset += float(weight[~varying] @ np.abs(shift[~varying]) ** power)
                columns, scale, shift, strength = (values[varying] for values in (columns, scale, shift, strength))
            places = -shift / scale
            if power == 2:
                self.costs.add_squares(columns, strength, places)
            elif (left := ~self.costs.add_kinks(columns, strength, places)).any():
                refused.append((Picks(columns[left], 1.0, -places[left]), strength[left]))
        for second_kinks, strength in refused:
            self.add_power(self.named(second_kinks), strength, 1)

    def named(self, affine: Affine) -> Picks:
        """The same array, with new variables for its varying part."""
        variables = self.new_variables(affine.shape)
        self.tie(variables, affine._replace(shift=0.0))
        self.define(variables, affine._replace(shift=0.0).at)
        return variables._replace(shift=affine.shift)

    def program(self) -> MetricProgram:
        """Raises `UnreadableError` where merging the costs has lost digits that cvxpy's compiler would keep."""
        lower, upper = np.zeros(self.size), np.full(self.size, np.inf)  # zeros take no memory until they are written
        lower[sum(block.size for block in self.blocks) :] = -np.inf
        for block in self.blocks:
            if not has_triples(block):  # Triangles imply this limit, but an edge may lie on no cycle.
                upper[block.span] = longest(block)
        for limits in self._limits:
            limits.tighten(lower, upper)
        reconcile(lower, upper)
        rows = stack([affine for affine, _, _ in self._rows]).spelled_out().matrix(self.size)
        rows.eliminate_zeros()
        low, high = (np.concatenate([np.zeros(0), *(row[side] for row in self._rows)]) for side in (1, 2))
        self._rows.clear()
        integer: Bools | None = np.zeros(self.size, dtype=bool) if self._integers else None
        for columns in self._integers:
            integer[columns] = True  # type: ignore[index]
        terms = []
        for term, parts in self._terms.items():
            entries = stack([groups for groups, _ in parts]).spelled_out()
            matrix = entries.matrix(self.size)
            weights = np.concatenate([weights for _, weights in parts])
            matrix.eliminate_zeros()
            terms.append(_merged(AppliedTerm(term, matrix, entries.shift, weights[:, None].astype(np.float64))))
        self._terms.clear()
        blocks = tuple(block for block in self.blocks if block.size)
        unset = np.zeros(self.size)
        outline = MetricProgram(
            blocks, unset, unset, unset, unset, lower, upper, rows, low, high, 0.0, integer, tuple(terms)
        )
        added = tuple(self._applied(layout, entries) for layout, entries in self._families)
        program = self.costs.placed_in(replace(outline, added_families=added))
        is_lossy = self.costs.has_cancelled or self._steepest_hinge > _STEEPEST_HINGE * self._faintest
        if is_lossy and not self.accept_loss():
            raise UnreadableError("costs of very unequal sizes, whose sum would lose the smaller")
        del self.costs
        numbers: tuple[Any, ...] = (
            program.linear,
            program.absolute,
            program.square,
            program.target,
            rows.data,
            program.offset,
        )
        numbers += tuple(part for one in terms for part in (one.matrix.data, one.shift, one.weights))
        numbers += tuple(part for one in added for part in (one.image.data, one.shift))
        if not all(np.isfinite(values).all() for values in numbers) or np.isnan(lower).any() or np.isnan(upper).any():
            raise ValueError("The model's coefficients come to NaN or infinity. Look for a division by zero.")
        return program

    def _applied(self, layout: FamilyLayout, entries: Affine) -> AppliedFamily:
        image = entries.spelled_out().matrix(self.size)
        image.eliminate_zeros()
        return AppliedFamily(layout.family, layout.block, image, np.array(flat(entries.shift, entries.shape)))


class HandleMultipliers:
    """The multipliers of a builder's limits: positive at `high`, negative at `low`."""

    def __init__(self, program: MetricProgram, duals: Duals) -> None:
        self._duals = duals
        self._conflict: list[BoundMultipliers] = []
        if duals.is_ray:
            zeros = np.zeros(program.size)
            program = replace(program, linear=zeros, absolute=zeros, square=zeros)
            is_crossed = 1.0 * (program.lower > program.upper)
            self._conflict = [BoundMultipliers(sign * is_crossed, program.lower, program.upper) for sign in (1, -1)]
        self._bounds = BoundMultipliers.of(program, duals)

    def of(self, handle: Handle) -> Floats:
        if isinstance(handle, Limits):
            return self._claim(handle)
        source = self._duals.row_multipliers
        if isinstance(handle, _TermRange) and handle.term >= 0:
            source = self._duals.term_multipliers[handle.term]
        return source[handle.start : handle.start + math.prod(handle.shape)].reshape(handle.shape)

    def _claim(self, limits: Limits) -> Floats:
        """Two bounds that cross each have a multiplier, where otherwise only one of a variable's has."""
        return sum((side.claim(limits) for side in self._conflict), self._bounds.claim(limits))

    def of_block(self, block: MetricBlock) -> Floats:
        """-A'y, counting x >= 0 among the rows. Ask last: it takes the multipliers at 0 that nothing else claimed."""
        at_zero = self._claim(Limits(np.arange(block.span.start, block.span.stop), -1.0, -np.inf, 0.0))
        if block.perimeter:  # its rows imply x <= 1, which solvers and the checker use as a bound
            at_zero -= np.maximum(self._bounds.unclaimed[block.span], 0.0)
        return at_zero - self._duals.weighted_rows[block.span]


def _merged(applied: AppliedTerm) -> AppliedTerm:
    """With the weights of equal entries added up, as the two halves of a symmetric matrix give them."""
    term, matrix, shift, weights = applied
    if term.width > 1 or term.is_cone or np.any(np.diff(matrix.indptr) != 1):
        return applied
    order = np.lexsort((shift, matrix.data, matrix.indices))
    is_new = np.any([np.diff(key[order], prepend=np.nan) != 0 for key in (shift, matrix.data, matrix.indices)], axis=0)
    firsts = order[is_new]
    return AppliedTerm(term, matrix[firsts], shift[firsts], np.add.reduceat(weights[order], np.flatnonzero(is_new)))


def _less(side: Any, shift: Any) -> Any:
    return side if np.ndim(side) == 0 and np.isinf(side) else side - shift


def _chunks(picks: Picks, weights: Any) -> Iterator[tuple[Any, Any, Any, Any]]:
    """Columns, scale, shift and weights as vectors, a few leading indices at a time."""
    shape = picks.shape or (1,)
    arrays = [np.broadcast_to(values, shape) for values in (*picks, weights)]
    step = max(1, _CHUNK // max(1, math.prod(shape[1:])))
    for start in range(0, shape[0], step):
        columns, scale, shift, weight = (values[start : start + step].ravel() for values in arrays)
        yield columns.astype(np.intp, copy=False), scale, shift, weight
