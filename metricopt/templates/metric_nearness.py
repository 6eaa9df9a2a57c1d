"""The nearest metric to a table of distances (Brickell, Dhillon, Sra and Tropp 2008)."""

import math
import warnings
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from metricopt.distances import Distances, as_distances, as_table
from metricopt.edge_lengths import as_edge_lengths, on_edges
from metricopt.graphs.convert import with_weight
from metricopt.result import Result
from metricopt.templates.base import Model, Template, distance_matrix
from metricopt.templates.checks import require_flag
from metricopt.templates.outcome import result_of
from reductions.arrays import Bools, Floats, to_arcs, to_condensed
from reductions.check.claims import RELAXATION, Claims
from reductions.check.proof import Path, kind_of
from reductions.check.scores import Scores
from reductions.check.verdict import judge, judge_file
from reductions.families import blocks
from reductions.forms.answer import Answer
from reductions.forms.certificate import USER_LIMIT, Solution
from reductions.forms.edge_list import EdgeList
from reductions.forms.metric_program import MetricBlock, MetricProgram, metric_program
from reductions.forms.shortening import Shortening
from reductions.kernels.triangles.closure import without_infinities
from reductions.routing.route import solve_form
from reductions.runtime.memory import require_memory
from reductions.runtime.run import Run

_BYTES_PER_PAIR = 200  # peak memory of a solve
_ROUNDING = 1e-9  # a diagonal below this share of the largest distance counts as 0
_LAST_DIGITS = 1e-12  # a relative change that rounding explains


class MetricNearness(Template):
    r"""Find the metric that is nearest to a table of distances.

    Over all metrics x, it minimises

    .. math:: \sum_{i<j} w_{ij}\, |x_{ij} - d_{ij}|^p, \qquad \text{or for } p = \infty, \qquad
        \max_{i<j} w_{ij}\, |x_{ij} - d_{ij}|.

    `Result.matrix` is exactly a metric: every triangle or path inequality holds in float64 with no tolerance, and
    `direction` is kept, even after an early stop. The objective is computed from that matrix. Negative entries of D are
    repaired like any other fault. A diagonal that is not 0 draws a warning, and is 0 in the answer.

    Two cases need only shortest paths, and name the backend "closure": `direction="decrease"`, and `p=inf`.

    Args:
        D: a table, as for `check_metric`. A pair that is not measured is left out of the objective, and gets the length
            of its shortest path. If no path joins it, it gets the largest of the other distances, about which the data
            say nothing. An infinite entry is an error unless its weight is 0, so write NaN for "unreachable".
        p: 2 makes many small changes, and has one optimum if all weights are positive. 1 makes few, so it corrects
            outliers and leaves the rest alone. inf makes the worst change least, and other pairs may move as much.
        weights: one for each pair, in any form of D. A pair of weight 0 is free, and gets some distance that fits.
            Under `edges_only`, a matrix or graph on the same nodes, or a vector in the order in which the edges first
            appear, which in a matrix is row by row.
        direction: "decrease" or "increase" lets distances move that way only.
        directed: as for `check_metric`. The sum then runs over all i ≠ j, and `weights` must be square.
        edges_only: as for `check_metric`. The sum runs over the edges, `X` is the vector of their lengths, and
            `Result.matrix` is a SciPy sparse array that stores each edge, even at length 0. Memory follows the edges.
            Each round searches from every node as far as its longest edge: that is quick on road networks and
            nearest-neighbour graphs, and slower on social networks with widely varying lengths.
        symmetrize: as for `check_metric`.
        weight: under `edges_only`, the attribute or column of D that holds the lengths. None gives every edge 1.

    Examples:
        >>> import metricopt as mo
        >>> result = mo.MetricNearness([[0, 1, 5], [1, 0, 1], [5, 1, 0]], p=2).solve()
        >>> result.matrix.round(2)
        array([[0., 2., 4.],
               [2., 0., 2.],
               [4., 2., 0.]])
        >>> round(result.objective, 2), result.status
        (3.0, 'optimal')

    References:
        Brickell, Dhillon, Sra and Tropp (2008).
    """

    _p: float
    _direction: str | None
    _distances: Floats
    _weights: Floats
    _missing: Bools
    _directed = False
    _edges: EdgeList | None = None

    def __init__(
        self,
        D: Any,
        p: float = 2,
        weights: Any = None,
        *,
        direction: str | None = None,
        directed: bool = False,
        edges_only: bool = False,
        symmetrize: str | None = None,
        weight: Hashable = "weight",
    ) -> None:
        p = math.inf if isinstance(p, str) and p == "inf" else p
        if np.ndim(p) or p not in (1, 2, math.inf):
            raise ValueError(f"p must be 1, 2 or inf; got {p!r}. Write any other loss in cvxpy, with MetricConstraint.")
        if direction not in (None, "decrease", "increase"):
            raise ValueError(f'direction must be "decrease", "increase" or None; got {direction!r}.')
        require_flag("directed", directed)
        require_flag("edges_only", edges_only)
        if weight != "weight" and not edges_only:
            raise ValueError("weight= names the lengths of a graph's edges: pass edges_only=True too, or leave it out.")
        D = with_weight(D, weight)
        table = (as_edge_lengths if edges_only else as_distances)(D, "D", symmetrize, directed=bool(directed))
        self._directed = table.directed
        self._edges = table.edges
        self.nodes = table.nodes
        self._p = p
        self._direction = direction
        what = f"metric nearness on {len(self.nodes):,} points"
        require_memory(_BYTES_PER_PAIR * len(table.pairs), what, "Use fewer points.")
        self._weights = _checked_weights(weights, table, symmetrize)
        self._missing = ~np.isfinite(table.pairs) & (self._weights == 0)
        table.pairs[self._missing] = 0.0
        table.require_finite("D", "Write NaN for a pair that is not measured, or give it the weight 0.")
        self._distances = table.pairs
        if direction == "decrease" and table.pairs.min(initial=0.0) < 0:
            place = table.place(int(table.pairs.argmin()))
            raise ValueError(f'No metric lies below D, whose entry {place} is negative. Drop direction="decrease".')
        if np.any(np.abs(table.diagonal) > _ROUNDING * table.pairs.max(initial=0.0)):
            message = "The diagonal of D is not 0. It is left out of the objective, and is 0 in the answer."
            warnings.warn(message, stacklevel=2)

    def declare(self) -> Model:
        import cvxpy as cp

        from metricopt.constraint import MetricConstraint

        block = self._block
        laid_out = partial(as_table, self._block) if self._edges is None else np.asarray
        if block.is_symmetric:
            X, is_metric = distance_matrix(block.n)
        else:
            X = cp.Variable((block.n, block.n) if block.edges is None else block.size, name="X")
            edges = None if block.edges is None else np.column_stack([block.edges.u, block.edges.v])
            is_metric = MetricConstraint(X, directed=block.directed, edges=edges)
        change = X - laid_out(self._distances)
        W = laid_out(self._weights)
        if self._p == math.inf:
            cost = cp.max(cp.abs(cp.multiply(W, change)))
        else:
            cost = cp.sum(
                cp.multiply(W / (1 + block.is_symmetric), cp.abs(change) if self._p == 1 else cp.square(change))
            )
        lower, upper = self._limits()
        constraints = [is_metric]
        if self._direction is not None:
            constraints.append(X >= laid_out(lower) if self._direction == "increase" else X <= laid_out(upper))
        return cp.Problem(cp.Minimize(cost), constraints), X

    def score(self, labels: ArrayLike) -> float:
        """The objective of any table, whether or not it is a metric.

        Args:
            labels: a square matrix, or the vector of its pairs or edges.

        Examples:
            >>> import metricopt as mo
            >>> mo.MetricNearness([1, 5, 1], p=1).score([1, 2, 1])
            3.0
        """
        if np.shape(labels) == self._distances.shape:
            return self._shortening.objective(np.asarray(labels, dtype=np.float64))
        matrix = self._checked_matrix(labels)
        return self._shortening.objective(to_condensed(matrix) if self._block.is_symmetric else self._point(matrix))

    def solve(self, **options: Any) -> Result:  # type: ignore[override]
        """Solve the model, make its point exactly a metric, and return that with a bound.

        Args:
            **options: those of `metricopt.solve`.

        Examples:
            >>> import metricopt as mo
            >>> round(mo.MetricNearness([1, 5, 1], p=1).solve().objective, 3)
            3.0
        """
        with self._open(options) as run:
            solution = self._relax(run)
            relaxation = self._certify(solution, run)
            metric = self._round(solution.point, run)
            claims = Claims(Scores())
            claims.add(RELAXATION, solution)
            if self._differs_in_last_digits(metric):
                claims.allow_for(self.score(metric))
            is_stopped = solution.status == USER_LIMIT
            result = result_of(self._stages(), metric, run, relaxation=relaxation, claims=claims, is_stopped=is_stopped)
            return self._as_repair(result)

    def round(self, matrix: ArrayLike, **options: Any) -> Result:
        return self._as_repair(super().round(matrix, **options))

    def _differs_in_last_digits(self, metric: Floats) -> bool:
        d = self._distances
        counts = self._weights > 0
        return np.allclose(metric[counts], d[counts], _LAST_DIGITS, 16 * np.spacing(d.max(initial=0.0)))

    @property
    def _block(self) -> MetricBlock:
        return MetricBlock(0, len(self.nodes), directed=self._directed, edges=self._edges)

    @property
    def _shortening(self) -> Shortening:
        only_down = self._direction == "decrease"
        return Shortening(
            len(self.nodes),
            self._distances,
            self._weights,
            self._missing,
            self._p,
            only_down,
            self._directed,
            self._edges,
        )

    def _limits(self) -> tuple[Any, Any]:
        lower = self._distances if self._direction == "increase" else 0.0
        return lower, np.where(self._missing, np.inf, self._distances) if self._direction == "decrease" else np.inf

    def _program(self) -> MetricProgram:
        d = self._distances
        w = self._weights
        lower, upper = self._limits()
        metrics = (self._block,)
        pairs = len(d)
        if self._p != math.inf:
            absolute, square = (w, 0.0) if self._p == 1 else (0.0, w)
            return metric_program(metrics, pairs, absolute=absolute, square=square, target=d, lower=lower, upper=upper)
        # The last variable is t, with sign w (x - d) <= t for each sign that the change can have.
        signs = {"increase": [1.0], "decrease": [-1.0]}.get(self._direction or "", [1.0, -1.0])
        changes = sp.vstack([sign * sp.diags_array(w, format="csr")[w > 0] for sign in signs], format="csr")
        return metric_program(
            metrics,
            pairs + 1,
            linear=np.append(np.zeros(pairs), 1.0),
            lower=np.append(np.broadcast_to(lower, pairs), 0.0),
            upper=np.append(np.broadcast_to(upper, pairs), np.inf),
            rows=sp.hstack([changes, sp.csr_array(-np.ones((changes.shape[0], 1)))]),
            row_upper=changes @ d,
        )

    def _relax(self, run: Run) -> Solution:
        if run.options.wanted_backend == "auto" or len(self._distances) == 0:
            solution = judge(self._shortening, Answer("closure"), run)
            if solution.point is not None:
                run.note("The shortest paths are the largest metric below D, and here the nearest.")
                return solution
        solution = solve_form(self._program(), run)
        x = self._distances if solution.point is None else solution.point[: len(self._distances)]
        if self._missing.any():
            paths = blocks.closure(self._block, np.where(self._missing, np.inf, x), run.pool)
            x = without_infinities(paths, np.zeros(0))
        return replace(solution, point=x)

    def _verify(self, path: Path, run: Run) -> Solution:
        return judge_file(self._shortening if kind_of(path) == "Shortening" else self._program(), path, run)

    def _checked_matrix(self, matrix: ArrayLike) -> Floats:
        """Under `edges_only`, the lengths of the edges."""
        if self._edges is None or matrix is None:
            return super()._checked_matrix(matrix)
        table = Distances(self._distances, np.zeros(len(self.nodes)), self.nodes, 0.0, self._directed, self._edges)
        table = table._replace(pairs=on_edges(matrix, "The matrix", None, table))
        table.require_finite("The matrix", "Check the status of its solve.")
        return table.pairs

    def _point(self, matrix: Floats) -> Floats:
        if self._edges is not None:
            return matrix
        return to_arcs(matrix) if self._directed else to_condensed(matrix / 2 + matrix.T / 2)

    def _round(self, point: Floats, run: Run) -> Any:
        """An exact metric within the limits. Adding a constant keeps a metric one."""
        close = partial(blocks.exact_closure, self._block, pool=run.pool)
        lower, upper = self._limits()
        x = close(np.clip(point, np.maximum(lower, 0.0), upper))
        while (shortfall := np.max(lower - x, initial=0.0)) > 0:
            x = close(x + (shortfall + 8 * np.spacing(x.max())))
        return x

    def _as_repair(self, result: Result) -> Result:
        """The result whose labels were the rounded point, with that as its matrix."""
        metric: Any = result.labels
        return replace(result, labels=None, _matrix=partial(as_table, self._block, metric))


def _checked_weights(weights: Any, distances: Distances, symmetrize: str | None) -> Floats:
    """They are 0 where a distance is not measured."""
    if weights is None:
        return 1.0 - np.isnan(distances.pairs)
    if distances.edges is not None:
        table = distances._replace(pairs=on_edges(weights, "weights", symmetrize, distances))
    else:
        table = as_distances(weights, "weights", symmetrize, distances.names, distances.directed)
    if len(table.pairs) != len(distances.pairs):
        raise ValueError(
            f"weights must have the shape of D: they are for {len(table.diagonal):,} points, "
            f"and D has {len(distances.diagonal):,}."
        )
    table.pairs[np.isnan(distances.pairs)] = 0.0
    table.require_finite("weights", "To hold a distance fixed, add a constraint to the template's .problem.")
    if table.pairs.min(initial=0.0) < 0:
        at = int(table.pairs.argmin())
        raise ValueError(f"weights must not be negative, but the entry {table.place(at)} is {table.pairs[at]:g}.")
    return table.pairs
