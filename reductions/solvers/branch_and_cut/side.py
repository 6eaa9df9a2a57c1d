"""The side constraints of one tree: what they make of some labels, and which of their rows a point breaks."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints, pair_count, pair_index
from reductions.check.side_rows import broken, distances_of, named_side_rows
from reductions.check.tolerances import ROUNDING
from reductions.families import names
from reductions.forms.exact import SideConstraints
from reductions.forms.family import Search
from reductions.forms.ragged import NamedRows, NodeLists, SparseRows, row_sums, widths_of
from reductions.forms.tree_proof import SIDE_ROW
from reductions.runtime.threads import Pool
from reductions.solvers.branch_and_cut.subproblem import Subproblem

_THOROUGH_WORK = 2e7  # nanoseconds up to which a family is searched in full in every round
_LEAST_EXCESS = 1e-6  # of a family's row, at a fractional point
_MOST_LPS = 200  # for the continuous variables of one set of labels, each with more rows of the families


class Completion(NamedTuple):
    """The least `cost` of the continuous variables for some labels, with multipliers of rows that prove it.

    The cost is inf if the labels are infeasible. The rows, if there are any, then raise the bound by 1.
    """

    cost: float
    rows: NamedRows = NamedRows.of()
    multipliers: Floats = np.zeros(0)


class Expansion(NamedTuple):
    """Column j of the side constraints has the value  shift[j] + signs[j] x[columns[j]]  at a node."""

    columns: Ints
    signs: Floats
    shift: Floats
    size: int  # of x

    @classmethod
    def of(cls, problem: Subproblem, continuous: int) -> "Expansion":
        """Return the map of a node that has a column for each of its pairs, and then the continuous variables."""
        costs = problem.costs
        u, v = (problem.places[end] for end in np.triu_indices(len(problem.places), 1))
        is_flipped = (u < 0) != (v < 0)
        u = np.maximum(u, ~u)
        v = np.maximum(v, ~v)
        columns = np.where(u == v, 0, pair_index(costs.n, u, v))
        is_apart = (u != v) & (np.append(costs.together, 0.0)[columns] == np.inf)
        signs = np.where((u == v) | is_apart, 0.0, 1.0 - 2.0 * is_flipped)
        return cls(
            np.append(columns, len(costs.u) + np.arange(continuous)),
            np.append(signs, np.ones(continuous)),
            np.append(is_flipped != is_apart, np.zeros(continuous)),
            len(costs.u) + continuous,
        )

    def point(self, x: Floats) -> Floats:
        return self.shift + self.signs * x[self.columns]

    def rows(self, rows: SparseRows) -> SparseRows:
        """Return the rows on the columns of the node."""
        moved = rows._replace(columns=self.columns[rows.columns], values=rows.values * self.signs[rows.columns])
        matrix = moved._replace(starts=rows.starts.copy()).as_csr(max(self.size, 1))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return SparseRows.of(matrix, rows.limits - rows.levels(self.shift))


class Side:
    """Side constraints on n points, whose limits are among their rows. It may be used from several threads."""

    def __init__(self, constraints: SideConstraints, n: int, most_parts: int) -> None:
        self.constraints = constraints
        self._pairs = pair_count(n)
        self._most_parts = most_parts
        # How many pairs it takes to make up for the whole range of each continuous variable, in the rows that hold it.
        self.pairs_per_continuous = np.ones(constraints.continuous.size)
        if constraints.continuous.size and len(constraints.rows.limits):
            sizes = abs(constraints.rows.as_csr(self._pairs + constraints.continuous.size))
            of_pairs = sizes[:, : self._pairs]
            mean = of_pairs.sum(axis=1) / np.maximum(np.diff(of_pairs.indptr), 1)
            ratios = sizes[:, self._pairs :].toarray() / np.where(mean > 0, mean, np.inf)[:, None]
            self.pairs_per_continuous = np.maximum(ratios.max(axis=0), 1.0)
        # What a change of one pair typically costs by way of the continuous variables.
        self.cost_through_rows = float(np.linalg.norm(np.add(*constraints.continuous) / self.pairs_per_continuous))

    @property
    def search_work(self) -> float:
        """The nanoseconds of one call of `violated`."""
        works = (applied.family.search_work(applied.block, True) for applied in self.constraints.families)
        return 10.0 * len(self.constraints.rows.values) + sum(min(work, _THOROUGH_WORK) for work in works)

    def violated(self, z: Floats, known: NamedRows, salt: int, should_stop: Callable[[], bool]) -> NamedRows:
        """Return rows that a fractional point breaks. `known` are those that the node holds."""
        groups = [(SIDE_ROW, NodeLists.of(np.flatnonzero(broken(self.constraints.rows, z))[:, None]))]
        for number, applied in enumerate(self.constraints.families, 1):
            is_thorough = applied.family.search_work(applied.block, True) <= _THOROUGH_WORK
            is_own = known.families == SIDE_ROW - number
            own = known.lists.take(is_own) if is_own.any() else None
            found = applied.separate(z, Search(_LEAST_EXCESS, Pool(1), is_thorough, salt, own, should_stop))
            groups.append((SIDE_ROW - number, found.lists))
        return NamedRows.of(*groups)

    def broken_by(self, z: Floats) -> NamedRows:
        """Return rows that the point breaks by more than rounding. If there are none, it meets them all."""
        groups = [(SIDE_ROW, NodeLists.of(np.flatnonzero(broken(self.constraints.rows, z))[:, None]))]
        for number, applied in enumerate(self.constraints.families, 1):
            found = applied.separate(z, Search(0.0, Pool(1), rounding=ROUNDING))
            groups.append((SIDE_ROW - number, found.lists.take(broken(found.matrix, z))))
        return NamedRows.of(*groups)

    def matrix(self, rows: NamedRows) -> SparseRows:
        """Return the named rows, in their order."""
        groups = rows.by_family()
        built = SparseRows.joined([named_side_rows(self.constraints, number, lists) for number, _, lists in groups])
        return built.take(np.argsort(np.concatenate([np.zeros(0, np.int64), *(own for _, own, _ in groups)])))

    def completion(self, labels: Ints) -> Completion:
        """Return what the constraints add to the cost of the labels."""
        constraints = self.constraints
        firsts = np.unique(labels, return_index=True)[1]
        if 0 < self._most_parts < len(firsts):
            too_many = NamedRows.of((names().index("pigeonhole"), firsts[None, : self._most_parts + 1]))
            return Completion(math.inf, too_many, np.ones(1))
        found = Completion(0.0)
        if constraints.continuous.size:
            found = self._with_continuous(distances_of(labels))
        elif constraints.has_rows and len((rows := self.broken_by(z := distances_of(labels))).families):
            matrix = self.matrix(rows)
            excess = matrix.levels(z) - matrix.limits
            found = Completion(math.inf, rows.take(np.array([excess.argmax()])), 1 / excess.max(keepdims=True))
        return found if found.cost == math.inf or constraints.admits(labels) else Completion(math.inf)

    def _with_continuous(self, distances: Floats) -> Completion:
        """Return the result of the LP over the continuous variables, with the rows of the families that it needs."""
        rows = NamedRows.of((SIDE_ROW, np.arange(len(self.constraints.rows.limits))[:, None]))
        for _ in range(_MOST_LPS):
            cost, values, multipliers = self._solve_lp(self.matrix(rows), distances)
            if values is None:
                break
            new = self.broken_by(np.append(distances, values))
            new = new.take(new.families < SIDE_ROW)
            matrix = self.matrix(new)
            # The LP holds its own rows only to its tolerance, so such a row may come back.
            is_fixed = row_sums(matrix.starts, 1.0 * (matrix.columns >= self._pairs)) == 0
            is_new = is_fixed | (matrix.levels(np.append(distances, values)) - matrix.limits > _LEAST_EXCESS)
            if not is_new.any():
                break
            rows = NamedRows.joined([rows, new.take(is_new)])
        return Completion(cost, rows.take(multipliers > 0), multipliers[multipliers > 0])

    def _solve_lp(self, rows: SparseRows, distances: Floats) -> tuple[float, Floats | None, Floats]:
        """Return the least cost, the values that have it, and the multipliers of the rows."""
        at_zero, at_one = self.constraints.continuous
        z = np.append(distances, np.zeros(len(at_zero)))
        matrix = rows.as_csr(len(z))[:, self._pairs :].toarray()
        room = rows.limits - rows.levels(z)
        norms = np.abs(matrix).max(axis=1, initial=0.0)
        multipliers = np.zeros(len(room))
        if (is_broken := (norms == 0) & broken(rows, z) & (widths_of(rows.starts) > 0)).any():
            multipliers[is_broken.argmax()] = -1 / room[is_broken.argmax()]
            return math.inf, None, multipliers
        used = np.flatnonzero(norms)
        matrix = matrix[used] / norms[used, None]
        room = room[used] / norms[used]
        values, scaled = _minimise(at_one - at_zero, matrix, room)
        multipliers[used] = scaled / norms[used]
        cost = math.inf if values is None else float(at_zero @ (1 - values) + at_one @ values)
        return cost, values, multipliers


def _minimise(slopes: Floats, matrix: Floats, room: Floats) -> tuple[Floats | None, Floats]:
    """Return the least point of the unit box with  matrix @ s <= room,  or None, and the multipliers that prove it.

    The largest coefficient of each row is 1 or -1.
    """
    if np.count_nonzero(matrix) == len(room) > 0:  # each row limits one variable, so no LP is needed
        floors = np.where(matrix < 0, -room[:, None], -np.inf)
        ceilings = np.where(matrix > 0, room[:, None], np.inf)
        lowest = floors.max(axis=0, initial=0.0)
        highest = ceilings.min(axis=0, initial=1.0)
        if np.all(lowest <= highest):
            binding = np.where(slopes > 0, floors.argmax(axis=0), ceilings.argmin(axis=0))
            is_bound = np.where(slopes > 0, lowest > 0, highest < 1)
            multipliers = np.zeros(len(room))
            multipliers[binding[is_bound]] = np.abs(slopes[is_bound])
            return np.where(slopes > 0, lowest, highest), multipliers

    from scipy.optimize import linprog

    scale = float(np.abs(slopes).max()) or 1.0
    found = linprog(slopes / scale, matrix, room, bounds=(0, 1))
    if found.success:
        return found.x, -scale * found.ineqlin.marginals
    # Minimise the largest excess instead.
    elastic = np.column_stack([matrix, -np.ones(len(room))])
    bounds = [(0, 1)] * len(slopes) + [(0, None)]
    found = linprog(np.append(np.zeros(len(slopes)), 1.0), elastic, room, bounds=bounds)
    return None, -found.ineqlin.marginals / found.fun if found.success and found.fun > 0 else np.zeros(len(room))
