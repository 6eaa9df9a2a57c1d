"""The LP of a node: minimise the disagreement of y in [0, 1] under the cuts found so far."""

import math

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints
from reductions.families import by_width, partition, path
from reductions.forms.rows import PairTerms
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.shortest_paths import adjacency
from reductions.runtime.run import Run
from reductions.solvers.stock.highs_model import HighsModel, Status

_ARCS_PER_CALL = 5_000_000  # sources times arcs between two looks at the clock
_STARS_PER_POINT = 5  # in one round
_LEAST_EXCESS = 1e-4  # of a path row that is worth adding
_PENALTY_PER_EDGE = 1e-9  # so that a tie goes to the path with fewer edges
_FEW_PATHS_PER_POINT = 2  # stars slow every pivot, so they wait until paths are this scarce
_IDLE_SOLVES = 3  # a row that no vertex has rested on for this long is dropped


class NodeLP:
    """A column per listed pair, and one for an unlisted pair once a cut holds it. Until then its y is 0.

    `lower` and `upper` limit the columns at every node. `joined` and `reduced` belong to the last solve.
    """

    def __init__(self, signed: SignedProgram, run: Run) -> None:
        self._signed, self._run, self._rng = signed, run, np.random.default_rng(run.options.seed)
        self._model = HighsModel(run, solver="simplex", presolve="off", dual_feasibility_tolerance=1e-9)
        gains = signed.weights[np.isfinite(signed.weights) & (signed.weights > 0)]
        self._constant, self._scale = float(gains.sum()), float(gains.mean()) if len(gains) else 1.0
        self._rows, self._limits, self._idle = sp.csr_array((0, 0)), np.empty(0), np.empty(0, np.int64)
        self._pairs = np.empty(0, np.int64)
        self.costs = self.lower = self.upper = self.joined = self.reduced = np.empty(0)
        self._add_columns(signed.u.astype(np.int64) * signed.n + signed.v, signed.weights)

    @property
    def ends(self) -> tuple[Ints, Ints]:
        return np.divmod(self._pairs, self._signed.n)

    @property
    def row_count(self) -> int:
        return len(self._limits)

    def solve(self, fixed: dict[int, float]) -> float:
        """A bound for the clusterings with these columns fixed. It is recomputed from the multipliers.

        Here and in `add_cuts`, a run that should stop raises TimeoutError.
        """
        lower, upper = self.lower.copy(), self.upper.copy()
        columns, values = np.array(list(fixed), np.int64), np.array(list(fixed.values()))
        lower[columns], upper[columns] = np.maximum(lower[columns], values), np.minimum(upper[columns], values)
        if (lower > upper).any():
            return math.inf
        self._model.highs.changeColsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper)
        status = self._model.solve()
        if status not in (Status.kOptimal, Status.kInfeasible) and not self._run.should_stop():
            self._model.highs.clearSolver()
            status = self._model.solve()
        if status == Status.kInfeasible:
            return math.inf
        joined, multipliers = self._model.solution()
        if status != Status.kOptimal or joined is None or multipliers is None:
            if self._run.should_stop() or status == Status.kTimeLimit:
                raise TimeoutError
            raise RuntimeError(f"HiGHS failed during branch and bound ({status}). Bring the weights closer in size.")
        multipliers = self._scale * np.maximum(multipliers, 0.0)
        self.joined, self.reduced = np.clip(joined, lower, upper), self.costs + self._rows.T @ multipliers
        self._idle = np.where(self._model.basic_rows(), self._idle + 1, 0)
        least = np.minimum(self.reduced * lower, self.reduced * upper).sum()
        return float(self._constant + least - self._limits @ multipliers)

    def drop_idle_rows(self) -> None:
        kept = self._idle < _IDLE_SOLVES
        if not kept.all():
            self._model.drop_rows(np.flatnonzero(~kept))
            self._rows, self._limits, self._idle = self._rows[kept], self._limits[kept], self._idle[kept]

    def add_cuts(self) -> int:
        """Add rows that the last point breaks, and return their number."""
        (u, v), signed, run = self.ends, self._signed, self._run
        n, order, lengths = signed.n, self._order, 1 - self.joined
        every_column = SignedProgram(n, u, v, np.ones(len(u)), signed.repulsion)
        separator = path.PathSeparator(every_column, run.pool, run.should_stop, most=2 + len(signed.u) // n)
        wanted = path.table(n, u[order], v[order], lengths[order] - _LEAST_EXCESS)
        if (separation := separator.violated(lengths, wanted, 1 - _LEAST_EXCESS, _PENALTY_PER_EDGE)) is None:
            raise TimeoutError
        found, before = separation.found, self.row_count
        found.members[np.cumsum(found.widths) - found.widths] = found.v
        for walks in by_width(found.widths, found.members.astype(np.int64)):
            self._add_rows(path.terms(path.nodes_of(walks[:, 0].copy(), walks[:, 1:].copy(), u, v)))
        if len(found.u) < _FEW_PATHS_PER_POINT * n:
            graph, noise = adjacency(n, u, v), 1 + self._rng.random(n) / 4
            for sources in np.array_split(np.arange(n), min(1 + 2 * n * len(u) // _ARCS_PER_CALL, n)):
                if run.should_stop():
                    raise TimeoutError
                joined, all_repel = self.joined[graph.edges], bool(signed.repulsion.any())
                if rows := partition.stars(graph, joined, all_repel, sources, _STARS_PER_POINT, noise):
                    for nodes in by_width(np.array([len(row) for row in rows]), np.concatenate(rows)):
                        self._add_rows(partition.terms(nodes))
        return self.row_count - before

    def _add_rows(self, terms: PairTerms) -> None:
        count, signs = len(terms.u), -np.broadcast_to(terms.coefficients, terms.u.shape)
        pairs = (self._signed.n * np.minimum(terms.u, terms.v).astype(np.int64) + np.maximum(terms.u, terms.v)).ravel()
        repulsion, limits = self._signed.repulsion, terms.limits + signs.sum(axis=1)
        if len(new := np.setdiff1d(pairs, self._pairs)):
            self._add_columns(new, -repulsion[new // self._signed.n] * repulsion[new % self._signed.n])
        columns = self._order[np.searchsorted(self._pairs, pairs, sorter=self._order)]
        rows = sp.csr_array((signs.ravel(), columns, signs.shape[1] * np.arange(count + 1)), (count, len(self._pairs)))
        self._model.add_rows(rows, np.full(count, -np.inf), limits)
        self._rows = sp.vstack([self._rows, rows], format="csr")
        self._limits = np.append(self._limits, limits)
        self._idle = np.append(self._idle, np.zeros(count, np.int64))

    def _add_columns(self, pairs: Ints, weights: Floats) -> None:
        costs = np.where(np.isinf(weights), 0.0, -weights)
        lower, upper = 1.0 * (weights == np.inf), 1.0 * (weights != -np.inf)
        self._model.add_columns(costs / self._scale, lower, upper)
        self._pairs, self.costs = np.append(self._pairs, pairs), np.append(self.costs, costs)
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        self.joined = np.append(self.joined, np.zeros(len(pairs)))
        self._order = np.argsort(self._pairs)
        self._rows.resize(self.row_count, len(self._pairs))
