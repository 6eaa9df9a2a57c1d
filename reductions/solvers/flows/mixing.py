"""The master LP: the mixture of known flows that congests the graph least."""

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.runtime.run import Run
from reductions.solvers.stock.highs_model import HighsModel, Status

_TOLERANCE = 1e-10  # HiGHS's feasibility tolerances
_EDGES_PER_ROUND = 50  # rows added to the master LP at a time
_RECENT = 24  # flows that are kept although the mixture does not use them


class Mixture:
    """A flow between all pairs with load g proves the cut g x >= total for all feasible lengths x.

    The LP over those cuts is solved through its dual, which has a column per flow and needs rows only for the
    edges that are congested most.

    Attributes:
        congestion: the largest load / cost of the best mixture so far.
        lengths: the solution of the LP, up to a factor.
    """

    def __init__(self, costs: Floats, run: Run) -> None:
        self._costs, self._run = costs, run
        self._flows: list[Floats] = []
        self.congestion, self.lengths = np.inf, 1 / costs

    def add(self, load: Floats) -> None:
        self._flows.append(load / self._costs)
        self.congestion = min(self.congestion, self._flows[-1].max())

    def solve(self) -> None:
        flows = np.array(self._flows) / self.congestion
        count, scale = len(flows), self.congestion
        tolerances = {"primal_feasibility_tolerance": _TOLERANCE, "dual_feasibility_tolerance": _TOLERANCE}
        model = HighsModel(self._run, solver="simplex", presolve="off", **tolerances)
        model.add_columns(np.eye(count + 1)[count], np.zeros(count + 1), np.full(count + 1, np.inf))
        model.add_rows(sp.csr_array(np.append(np.ones(count), 0.0)[None]), np.ones(1), np.ones(1))
        edges, new = np.empty(0, np.int64), np.union1d(flows.argmax(axis=1), np.flatnonzero(self.lengths)[:count])
        while len(new):
            edges, rows = np.append(edges, new), np.column_stack([flows[:, new].T, -np.ones(len(new))])
            model.add_rows(
                sp.csr_array(np.minimum(rows, 1 / _TOLERANCE)), np.full(len(new), -np.inf), np.zeros(len(new))
            )
            status, (point, duals) = model.solve(), model.solution()
            if status != Status.kOptimal or point is None or duals is None:
                del self._flows[:-_RECENT]
                return
            shares, multipliers = np.maximum(point[:count], 0.0), np.maximum(duals[1:], 0.0)
            mixed = shares @ flows / shares.sum()
            self.congestion = min(self.congestion, scale * mixed.max())
            new = np.flatnonzero(mixed > mixed[edges].max() + _TOLERANCE)
            new = new[np.argsort(-mixed[new], kind="stable")[:_EDGES_PER_ROUND]]
        self.lengths = np.bincount(edges, multipliers, len(self._costs)) / self._costs
        self._flows = [flow for age, flow in enumerate(self._flows, -count) if age >= -_RECENT or shares[age] > 0]
