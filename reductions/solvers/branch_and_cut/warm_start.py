"""A root that begins where an earlier stage ended: the LP of a clustering, or the cuts at the root."""

from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints, pair_index
from reductions.families import names
from reductions.families.stores.on_pairs import on_pairs, renamed
from reductions.forms.constrained import looked_up
from reductions.forms.pair_costs import PairCosts
from reductions.forms.ragged import NO_POINT, NamedRows, NodeLists
from reductions.forms.rows import FamilyRows
from reductions.forms.tree_proof import PieceTree
from reductions.kernels.shortest_paths import PathMetric
from reductions.solvers.branch_and_cut.subproblem import Subproblem
from reductions.transforms.components import by_label

_FIRST_LEVEL = 1  # of the search for cuts, since the LP has done what paths can do


class WarmRows(NamedTuple):
    """Path rows with their multipliers, and the lengths of some pairs (u, v), on the points of one piece."""

    rows: NamedRows
    multipliers: Floats
    u: Ints
    v: Ints
    lengths: Floats

    def long_sides(self, n: int) -> Ints:
        """Return the condensed positions of the pairs that the paths join."""
        first = self.rows.nodes[self.rows.starts[:-1]]
        last = self.rows.nodes[self.rows.starts[1:] - 1]
        return pair_index(n, first[first != last], last[first != last])


class Earlier:
    """What an earlier `Answer`, which may be None or of no use, holds for each of some pieces."""

    def __init__(self, answer: Any, n: int, pieces: list[Ints]) -> None:
        self._pieces = pieces
        trees = answer.tree if answer is not None and answer.tree else ()
        self._roots = {tree.points.tobytes(): tree for tree in trees if tree.root is not None}
        self._whole = _path_rows(answer) if pieces else None
        if self._whole is None:
            return
        owners = np.full(n, -1)
        self._places = np.full(n, NO_POINT, np.int32)
        for number, points in enumerate(pieces):
            owners[points] = number
            self._places[points] = np.arange(len(points))
        rows, _, u, v, _ = self._whole
        of_nodes = owners[rows.nodes]
        lowest, highest = (pick.reduceat(of_nodes, rows.starts[:-1]) for pick in (np.minimum, np.maximum))
        self._rows = by_label(np.where(lowest == highest, lowest, -1), len(pieces))
        self._pairs = by_label(np.where(owners[u] == owners[v], owners[u], -1), len(pieces))

    def of(self, number: int) -> PieceTree | WarmRows | None:
        if self._whole is None:
            return self._roots.get(self._pieces[number].tobytes())
        rows, multipliers, u, v, lengths = self._whole
        own = self._rows[number]
        pairs = self._pairs[number]
        local = renamed(rows.take(own), self._places)
        return WarmRows(local, multipliers[own], self._places[u[pairs]], self._places[v[pairs]], lengths[pairs])


def warm_root(warm: PieceTree | WarmRows | None, costs: PairCosts) -> Subproblem | None:
    """Return the root of a piece with these costs, or None if there is nothing to start from."""
    if not isinstance(warm, WarmRows):
        return None if warm is None else warm.root
    cold = Subproblem.root(costs)
    known = pair_index(costs.n, warm.u, warm.v)
    x = np.minimum(looked_up(known, warm.lengths, pair_index(costs.n, costs.u, costs.v), cold.x), 1.0)
    # A pair that paths join is as long as the shortest of them.
    matrix = on_pairs(warm.rows, costs)
    is_long_side = matrix.values > 0
    path_lengths = -matrix._replace(values=np.minimum(matrix.values, 0.0)).levels(x)
    np.minimum.at(x, matrix.columns[is_long_side], np.repeat(path_lengths, np.diff(matrix.starts))[is_long_side])
    return cold._replace(x=x, rows=warm.rows, multipliers=warm.multipliers, level=_FIRST_LEVEL)


def _path_rows(answer: Any) -> WarmRows | None:
    """Return the triangles and paths of an answer to a `SignedProgram`, all as paths; None for any other answer."""
    tables = []
    multipliers = []
    for rows in _family_rows(answer):
        if rows.family in ("triangle", "path") and (used := rows.multipliers > 0).any():
            tables.append(rows.nodes[used][:, [0, 2, 1]] if rows.family == "triangle" else rows.nodes[used])
            multipliers.append(rows.multipliers[used])
    if not tables:
        return None
    paths = NamedRows.of((names().index("path"), NodeLists.of(*tables)))
    point = answer.point
    none = np.zeros(0, np.int64)
    lengths = (point.u, point.v, point.lengths) if isinstance(point, PathMetric) else (none, none, np.zeros(0))
    return WarmRows(paths, np.concatenate(multipliers), *lengths)


def size_of(answer: Any) -> tuple[int, int]:
    """Return the number of rows of an answer to a `SignedProgram`, and about how many terms they have."""
    sizes = [(int(np.count_nonzero(rows.multipliers)), rows.nodes.shape[1]) for rows in _family_rows(answer)]
    return sum(count for count, _ in sizes), sum(count * width for count, width in sizes)


def _family_rows(answer: Any) -> list[FamilyRows]:
    """Return the answer's multipliers if they are a plain sequence of rows in this process, and else none."""
    groups: Any = None if answer is None else answer.multipliers
    return [rows for rows in groups if isinstance(rows, FamilyRows)] if type(groups) in (tuple, list) else []
