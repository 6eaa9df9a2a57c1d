"""A `MetricProgram` as a stock solver wants it: no absolute values, and numbers near 1."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Bools, Floats
from reductions.families import blocks
from reductions.forms.metric_program import MetricProgram
from reductions.solvers.shared.scales import lengths
from reductions.solvers.stock.lowering import Lowered, Lowering

_LARGEST_COST = 1e9  # in units of the typical one


@dataclass(frozen=True)
class StandardForm:
    """Minimise  offset + costs z + squares z^2  over  lower <= z <= upper, row_lower <= rows @ z <= row_upper.

    The program's variables are x = origin + columns @ z, and its objective is `cost_unit` times this one.
    Its rows come first, each divided by its entry of `row_units`. The triangle rows are left to the solver.
    `cones` has the rows of each of its terms, whose new variables come last in z.
    """

    costs: Floats
    squares: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: Bools
    rows: sp.csr_array
    row_lower: Floats
    row_upper: Floats
    origin: Floats
    columns: sp.csr_array
    units: Floats  # the size expected of each x, the same throughout a block
    row_units: Floats
    cost_unit: float
    cones: tuple[Lowered, ...] = ()

    def rays(self) -> "StandardForm":
        """The directions, of at most unit length, that keep a feasible point feasible and add no square."""
        flat = self.squares == 0
        return replace(
            self,
            squares=np.zeros(len(flat)),
            lower=-1.0 * (flat & np.isinf(self.lower)),
            upper=1.0 * (flat & np.isinf(self.upper)),
            row_lower=np.where(np.isinf(self.row_lower), -np.inf, 0.0),
            row_upper=np.where(np.isinf(self.row_upper), np.inf, 0.0),
            cones=tuple(lowered._replace(shift=0 * lowered.shift) for lowered in self.cones),
        )

    def to_program(self, z: Floats) -> Floats:
        return self.origin + self.columns @ z

    def from_program(self, x: Floats) -> Floats:
        z = np.clip(self.columns.sign().T @ ((x - self.origin) / self.units), self.lower, self.upper)
        links = self.rows[len(self.row_units) :]
        z[len(z) - links.shape[0] :] = 0.0
        z[len(z) - links.shape[0] :] = links @ z - self.row_lower[len(self.row_units) :]
        return z


def standard_form(program: MetricProgram, sizes: Floats | None = None) -> StandardForm:
    """A variable with a kink between its bounds is split into its parts above and below the kink.

    If it is an integer, one more column holds the whole number, and a row links the three.
    `sizes` are those to expect of the variables, by default as `scales.lengths` has them.
    """
    integer = np.zeros(program.size, bool) if program.integer is None else program.integer
    lower, upper = _bounds(program, integer)
    curved = (program.absolute > 0) | (program.square > 0)
    kinked = (program.absolute > 0) & (lower < program.target) & (program.target < upper)
    origin = np.where(curved & (kinked | ~integer), np.clip(program.target, lower, upper), 0.0)
    units = _units(program, integer, lengths(program) if sizes is None else sizes)
    split = np.flatnonzero(kinked)
    linked = np.flatnonzero(kinked & integer)

    owner = np.concatenate([np.arange(program.size), split])
    step = np.concatenate([units, -units[split]])
    lowerings = [Lowering(applied, origin, units) for applied in program.terms]
    firsts = np.cumsum([len(owner) + len(linked), *(len(lowering.costs) for lowering in lowerings)])
    width = int(firsts[-1])
    columns = sp.csr_array((step, (owner, np.arange(len(owner)))), shape=(program.size, width))
    side = np.where(program.target < upper, 1.0, -1.0)
    slope = program.linear + 2 * program.square * (origin - program.target)
    for applied, lowering in zip(program.terms, lowerings):
        slope += applied.matrix.T @ lowering.slope
    costs = slope[owner] * step + (program.absolute * side * units)[owner]
    costs = np.concatenate([costs, np.zeros(len(linked)), *(lowering.costs for lowering in lowerings)])
    squares = np.concatenate(
        [program.square[owner] * step**2, np.zeros(len(linked)), *(one.squares for one in lowerings)]
    )
    cost_unit = _cost_unit(np.abs(costs) + squares)

    at_origin = program.rows @ origin
    # Most small models have neither rows nor links, and empty sparse products would be much of their time.
    row_units = np.ones(0)
    rows = sp.csr_array((0, width))
    if len(at_origin):
        row_units = _power_of_two(_largest_entries(program.rows @ sp.diags_array(units)))
        rows = sp.csr_array(sp.diags_array(1 / row_units) @ program.rows @ columns)
    if len(linked):
        rows = sp.vstack([rows, columns[linked] - sp.eye_array(len(linked), width, k=len(owner))], format="csr")
    free = np.full(width - len(owner), np.inf)
    # At a bound, the slope of |x - target| is constant, so its value at the origin follows the line.
    bend = program.absolute * (side * (origin - program.target) - np.abs(origin - program.target))
    return StandardForm(
        costs=costs / cost_unit,
        squares=squares / cost_unit,
        offset=(program.offset + program.own_costs(origin).sum() + bend.sum()) / cost_unit,
        lower=np.concatenate([np.where(kinked, 0.0, (lower - origin) / units), np.zeros(len(split)), -free]),
        upper=np.concatenate([(upper - origin) / units, ((origin - lower) / units)[split], free]),
        integer=np.concatenate([integer & ~kinked, np.zeros(len(split), bool), np.arange(len(free)) < len(linked)]),
        rows=rows,
        row_lower=np.concatenate([(program.row_lower - at_origin) / row_units, -origin[linked]]),
        row_upper=np.concatenate([(program.row_upper - at_origin) / row_units, -origin[linked]]),
        origin=origin,
        columns=columns,
        units=units,
        row_units=row_units,
        cost_unit=cost_unit,
        cones=tuple(lowering.lowered(columns, first, cost_unit) for lowering, first in zip(lowerings, firsts)),
    )


def _bounds(program: MetricProgram, integer: Bools) -> tuple[Floats, Floats]:
    """The bounds, with those that the perimeter rows and integrality imply."""
    lower, upper = program.lower.copy(), program.upper.copy()
    for block in program.blocks:
        upper[block.span] = np.minimum(upper[block.span], blocks.longest(block))
    whole = program.whole_bounds()
    lower[integer], upper[integer] = whole[0][integer], np.minimum(whole[1], np.ceil(upper))[integer]
    return lower, upper


def _units(program: MetricProgram, integer: Bools, sizes: Floats) -> Floats:
    """The size to expect of each variable. Whole numbers must stay whole, and a block has one size."""
    units = np.where(integer, 1.0, _power_of_two(sizes))
    for block in program.blocks:
        if integer[block.span].any():
            units[block.span] = 1.0
    return units


def _largest_entries(matrix: sp.csr_array | sp.coo_array) -> Floats:
    entries = sp.coo_array(matrix)
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, entries.row, np.abs(entries.data))
    return largest


def _cost_unit(sizes: Floats) -> float:
    sizes = sizes[sizes > 0]
    return float(_power_of_two(np.maximum(np.median(sizes), sizes.max() / _LARGEST_COST))) if len(sizes) else 1.0


def _power_of_two(sizes: Floats) -> Floats:
    """The nearest, so that scaling rounds nothing; 1 for a size of 0."""
    return np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))
