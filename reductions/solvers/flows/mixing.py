"""The master LP: the mixture of known flows that congests the graph least."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.runtime.run import Run
from reductions.solvers.flows.kernels import Routes
from reductions.solvers.flows.routing import Router
from reductions.solvers.stock.highs_model import HighsModel, Status

_TOLERANCE = 1e-10  # HiGHS's feasibility tolerances
_EDGES_PER_ROUND = 50  # rows added to the master LP at a time
_RECENT = 24  # flows that are kept although the mixture does not use them
_KEPT_ENTRIES = 20_000_000  # of the routes of all flows, 12 bytes each: beyond it, old flows are merged


class _MixedFlow(NamedTuple):
    congestion: Floats  # load / cost
    routes: list[Routes]  # empty where they would not fit in memory


class Mixture:
    """A flow between all pairs with load g proves the cut g x >= total for all feasible lengths x.

    The LP over those cuts is solved through its dual, which has a column per flow and needs rows only for the
    edges that are congested most.

    Attributes:
        congestion: the largest load / cost of the best mixture so far.
        lengths: the solution of the LP, up to a factor.
    """

    def __init__(self, costs: Floats, router: Router, run: Run) -> None:
        self._costs = costs
        self._router = router
        self._run = run
        self._flows: list[_MixedFlow] = []
        self._best: list[tuple[float, _MixedFlow]] = []  # shares that sum to 1
        self.congestion = np.inf
        self.lengths = 1 / costs

    def add(self, load: Floats, routes: list[Routes]) -> None:
        self._flows.append(flow := _MixedFlow(load / self._costs, list(routes)))
        if flow.congestion.max() < self.congestion:
            self.congestion = flow.congestion.max()
            self._best = [(1.0, flow)]

    def best_routes(self) -> list[Routes]:
        """Of the best mixture, which from here on is one flow."""
        if len(self._best) > 1:
            shares, flows = zip(*self._best)
            routes = self._router.mixed([flow.routes for flow in flows], shares)
            self._best = [(1.0, _MixedFlow(np.array(shares) @ np.array([flow.congestion for flow in flows]), routes))]
        return self._best[0][1].routes if self._best else []

    def solve(self) -> None:
        self._mix()
        entries = np.cumsum([sum(len(batch.darts) for batch in flow.routes) for flow in reversed(self._flows)])
        if entries[-1] > _KEPT_ENTRIES:
            self.best_routes()
            kept = np.count_nonzero(entries <= _KEPT_ENTRIES // 2)
            self._flows = [self._best[0][1], *self._flows[len(self._flows) - kept :]]

    def _mix(self) -> None:
        flows = np.array([flow.congestion for flow in self._flows]) / self.congestion
        count = len(flows)
        scale = self.congestion
        tolerances = {"primal_feasibility_tolerance": _TOLERANCE, "dual_feasibility_tolerance": _TOLERANCE}
        model = HighsModel(self._run, solver="simplex", presolve="off", **tolerances)
        model.add_columns(np.eye(count + 1)[count], np.zeros(count + 1), np.full(count + 1, np.inf))
        model.add_rows(sp.csr_array(np.append(np.ones(count), 0.0)[None]), np.ones(1), np.ones(1))
        edges = np.empty(0, np.int64)
        new = np.union1d(flows.argmax(axis=1), np.flatnonzero(self.lengths)[:count])
        while len(new):
            edges = np.append(edges, new)
            rows = np.column_stack([flows[:, new].T, -np.ones(len(new))])
            model.add_rows(
                sp.csr_array(np.minimum(rows, 1 / _TOLERANCE)), np.full(len(new), -np.inf), np.zeros(len(new))
            )
            status, (point, duals) = model.solve(), model.solution()
            if status != Status.kOptimal or point is None or duals is None:
                del self._flows[:-_RECENT]
                return
            shares = np.maximum(point[:count], 0.0)
            multipliers = np.maximum(duals[1:], 0.0)
            mixed = shares @ flows / shares.sum()
            if scale * mixed.max() < self.congestion:
                self.congestion = scale * mixed.max()
                self._best = [(share, flow) for share, flow in zip(shares / shares.sum(), self._flows) if share > 0]
            new = np.flatnonzero(mixed > mixed[edges].max() + _TOLERANCE)
            new = new[np.argsort(-mixed[new], kind="stable")[:_EDGES_PER_ROUND]]
        self.lengths = np.bincount(edges, multipliers, len(self._costs)) / self._costs
        self._flows = [flow for age, flow in enumerate(self._flows, -count) if age >= -_RECENT or shares[age] > 0]
