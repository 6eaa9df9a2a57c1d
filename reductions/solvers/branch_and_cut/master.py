"""The LP of a node: minimise the disagreement of y in [0, 1] under the cuts found so far."""

import math

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints
from reductions.families.cuts import Terms, arc_lengths, find_paths, find_stars, new_terms
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.shortest_paths import adjacency, new_search
from reductions.runtime.run import Run
from reductions.solvers.stock.highs_model import HighsModel, Status

_ARCS_PER_CALL = 5_000_000
_TERMS_PER_ROUND = 1_000_000
_STARS_PER_POINT = 5
_FEW_PATHS_PER_POINT = 2  # stars slow every pivot, so they wait until paths are this scarce
_IDLE_SOLVES = 3  # a row that no vertex has rested on for this long is dropped


class Master:
    """A column per listed pair, and one for an unlisted pair once a cut holds it. Until then its y is 0.

    `lower` and `upper` limit the columns at every node. `joined` and `reduced` belong to the last solve.
    """

    def __init__(self, signed: SignedProgram, run: Run) -> None:
        self._signed, self._run, self._rng = signed, run, np.random.default_rng(run.options.seed)
        self._all_repel, self._search = bool(signed.repulsion.any()), new_search(signed.n)
        self._terms = new_terms(min(signed.n**3, _TERMS_PER_ROUND + signed.n))
        self._model = HighsModel(run, solver="simplex", presolve="off", dual_feasibility_tolerance=1e-9)
        pulls = signed.weights[np.isfinite(signed.weights) & (signed.weights > 0)]
        self._constant, self._scale = float(pulls.sum()), float(pulls.mean()) if len(pulls) else 1.0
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
        n, graph, terms = self._signed.n, self._graph, self._terms
        joined, noise = self.joined[graph.edges], 1 + self._rng.random(n) / 4
        lengths, most = arc_lengths(joined), 2 + len(self._signed.u) // n
        batches = np.array_split(self._rng.permutation(n), min(1 + n * len(joined) // _ARCS_PER_CALL, n))
        terms.used[:] = 0
        for sources in batches:
            self._check_clock()
            find_paths(graph, lengths, self._all_repel, sources, most, self._search, terms)
        if terms.used[0] < _FEW_PATHS_PER_POINT * n:
            for sources in batches:
                self._check_clock()
                find_stars(graph, joined, self._all_repel, sources, _STARS_PER_POINT, noise, terms)
        if terms.used[0]:
            self._add_rows(terms)
        return int(terms.used[0])

    def _check_clock(self) -> None:
        if self._run.should_stop():
            raise TimeoutError

    def _add_rows(self, terms: Terms) -> None:
        count, size = terms.used
        pairs, repulsion = terms.pair[:size], self._signed.repulsion
        if len(new := np.setdiff1d(pairs, self._pairs)):
            self._add_columns(new, -repulsion[new // self._signed.n] * repulsion[new % self._signed.n])
        columns = self._order[np.searchsorted(self._pairs, pairs, sorter=self._order)]
        rows = sp.csr_array((terms.sign[:size], (terms.row[:size], columns)), shape=(count, len(self._pairs)))
        self._model.add_rows(rows, np.full(count, -np.inf), terms.limits[:count])
        self._rows = sp.vstack([self._rows, rows], format="csr")
        self._limits = np.append(self._limits, terms.limits[:count])
        self._idle = np.append(self._idle, np.zeros(count, np.int64))

    def _add_columns(self, pairs: Ints, weights: Floats) -> None:
        costs = np.where(np.isinf(weights), 0.0, -weights)
        lower, upper = 1.0 * (weights == np.inf), 1.0 * (weights != -np.inf)
        self._model.add_columns(costs / self._scale, lower, upper)
        self._pairs, self.costs = np.append(self._pairs, pairs), np.append(self.costs, costs)
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        self.joined = np.append(self.joined, np.zeros(len(pairs)))
        self._order, self._graph = np.argsort(self._pairs), adjacency(self._signed.n, *self.ends)
        self._rows.resize(self.row_count, len(self._pairs))
