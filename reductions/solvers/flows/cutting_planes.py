"""The Leighton-Rao LP on the edges, by cutting planes that each come from a flow between all pairs.

Flows on shortest paths alone tail off where many edges are tight at once. So one flow is kept, and each pass
moves it away from the congested edges. HiGHS mixes the flows into the lower bound. Any lengths, and any set of
nodes, give an upper bound.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from reductions.arrays import NEGLIGIBLE, Bools, Floats, Ints, node_sums, pair_count
from reductions.check.tolerances import EPSILON
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import relative_gap
from reductions.forms.cut_program import CutProgram
from reductions.forms.rows import FamilyRows
from reductions.kernels.components import components
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.memory import memory_limit
from reductions.runtime.run import Run
from reductions.runtime.warm_starts import WarmState, pairs_digest
from reductions.solvers.flows.kernels import Routes, edge_loads
from reductions.solvers.flows.mixing import Mixture
from reductions.solvers.flows.multipliers import ExponentialLengths
from reductions.solvers.flows.routing import Router, ShortestFlow
from reductions.solvers.shared.best import Best

_BYTES_PER_PAIR = 160  # of the flow that is kept, with room for it to spread
_SHORTEST_EVERY = 3  # passes between two flows on shortest paths, which give the upper bound
_TOWARDS_MASTER = 0.3  # the share of the way from the best point to the master's at which a cut is sought
_AT_MASTER_EVERY = 4  # rounds between cuts at the master's point itself
_ROUNDING = 1e-12  # the share of the objective that rounding explains
_ROOM = 8  # roundings of the load on an edge, for each node
_RESUMED = 3.0  # the most that a change of the costs may move an exponent of the lengths in a warm start
_PATIENCE = 500  # rounds in which neither bound moves before the solver gives up


def solve(cut: CutProgram, run: Run) -> Answer:
    """The point is a `PathMetric` whose distances sum to `cut.total`."""
    if (apart := if_disconnected(cut, run)) is not None:
        return apart
    flows = Flows(cut, run)
    while flows.ending is None:
        flows.step()
        lower, upper, gap = flows.bounds
        run.report(flows.rounds, lower, upper, gap=gap)
    return flows.answer()


def if_disconnected(cut: CutProgram, run: Run) -> Answer | None:
    if (apart := _partition_metric(cut, np.zeros(len(cut.u), bool))) is None:
        return None
    run.note("The graph is disconnected, so its components can be apart at no cost.")
    return Answer("presolve", point=apart, lower=cut.offset, upper=cut.offset, gap=0.0)


class Flows:
    """The method on a connected graph, one flow at a time. `bounds` are the lower, the upper and their gap."""

    def __init__(self, cut: CutProgram, run: Run) -> None:
        self._run = run
        self._search = _FlowBounds(cut, run)
        self._flow_fits = _BYTES_PER_PAIR * pair_count(cut.n) < memory_limit()
        how = "cuts from a flow between all pairs" if self._flow_fits else "shortest paths: a flow would not fit"
        run.note(f"Solving for {len(cut.u):,} edge lengths with highs, on {how}.")
        self._shape = ("flows", cut.n, pairs_digest(cut.u, cut.v))
        self.start: Mapping[str, Any] = warm.parts if (warm := run.resume(self._shape)) else {}
        self._steps = self._search.rebalance(self.start) if self._flow_fits else self._search.route_afresh()
        self.rounds = 0
        self._moved = 0
        self._least = math.inf
        self._ending: Ending | None = None

    @property
    def ending(self) -> Ending | None:
        """None while it can go on. The first step is always taken."""
        return self._ending or (Ending.STOPPED if self._least < math.inf and self._run.should_stop() else None)

    def step(self) -> None:
        self.rounds += next(self._steps)
        lower, upper, gap = self.bounds = self._search.bounds()
        if upper - lower < self._least:
            self._moved = self.rounds
            self._least = upper - lower
        if gap <= self._run.options.tol or self.rounds > self._moved + _PATIENCE:
            self._ending = Ending.FINISHED

    def answer(self) -> Answer:
        search, (lower, upper, gap) = self._search, self.bounds
        answer = Answer("highs", self.ending or Ending.STOPPED, search.point, search.rows(), iterations=self.rounds)
        answer = replace(answer, lower=lower, upper=upper, gap=gap)
        if not self._flow_fits:
            return replace(answer, unchecked_lower=lower)
        return replace(answer, state=WarmState(self._shape, search.state()))


class _FlowBounds(Best):
    """The bounds less the offset, and two ways to improve them. Each yields the number of cuts that a step added."""

    def __init__(self, cut: CutProgram, run: Run) -> None:
        super().__init__(lower=0.0)
        self._costs = cut.costs
        lifted = np.maximum(cut.costs, NEGLIGIBLE * cut.costs.max())
        self._lift = cut.total * float(np.max(lifted - cut.costs))  # the most that this adds to the optimum
        cut = replace(cut, costs=lifted)
        self._cut = cut
        self._router = Router(cut, run)
        self._mixture = Mixture(cut.costs, self._router, run)
        self._multipliers = ExponentialLengths(cut.costs)
        self._offer_side(node_sums(cut.n, cut.u, cut.v, cut.costs).argmin(axis=0, keepdims=True))

    def bounds(self) -> tuple[float, float, float]:
        """Lower, upper and their gap."""
        cut = self._cut
        self.offer_bound(cut.total / self._mixture.congestion - self._lift)
        lower = cut.offset + min(self.lower, self.upper)
        upper = cut.offset + self.upper
        return lower, upper, relative_gap(lower, upper, _ROUNDING * self.upper + 2 * self._lift)

    def rows(self) -> tuple[FamilyRows, ...]:
        """The best mixture, scaled to fit the costs with room for the rounding of the sum on each edge."""
        rate = (1 - _ROOM * self._cut.n * EPSILON) / self._mixture.congestion
        return tuple(self._router.as_rows(self._mixture.best_routes(), rate))

    def state(self) -> dict[str, Any]:
        """A flow between all pairs, and any lengths, serve under other costs too."""
        routes = self._mixture.best_routes()
        lengths = self.point.lengths
        return {"routes": routes, "lengths": lengths, "levels": self._multipliers.state, "costs": self._cut.costs}

    def _resume(self, start: Mapping[str, Any]) -> tuple[Floats, list[Routes]]:
        routes = list(start["routes"])
        costs = self._cut.costs
        load = np.sum([edge_loads(batch, len(costs)) for batch in routes], axis=0)
        self._mixture.add(load, routes)
        self._route_shortest(start["lengths"], keep=True)
        levels, sharpness = start["levels"]
        change = float(np.ptp(np.log(costs / start["costs"])))
        self._multipliers = ExponentialLengths(costs, (levels, min(sharpness, _RESUMED / (change + _ROUNDING))))
        return load, routes

    def rebalance(self, start: Mapping[str, Any]) -> Iterator[int]:
        load: Floats | None
        if start.get("routes"):
            load, routes = self._resume(start)
        else:
            load, _, routes, _ = self._route_shortest(1 / self._cut.costs, keep=True)
        multipliers = self._multipliers
        yield int(load is not None)
        assert load is not None  # or else the run has stopped
        for passes in count(1):
            load = self._router.rebalance(routes, *multipliers.at(load))
            self._mixture.add(load, routes)
            yield 1
            multipliers.update(load, max(1 - self._cut.total / self._mixture.congestion / self.upper, _ROUNDING))
            if passes % _SHORTEST_EVERY == 1:
                lengths = multipliers.at(load)[0]
                if (shortest := self._route_shortest(lengths, keep=True).load) is not None:
                    multipliers.tune(lengths, load, shortest)
                    self._mixture.solve()
                yield 1

    def route_afresh(self) -> Iterator[int]:
        """Separate between the master's point and the best one (Ben-Ameur and Neto 2007), in linear memory."""
        costs = self._cut.costs
        best = 1 / (costs * len(costs))
        longest = 0.0
        for rounds in count(1):
            master = self._mixture.lengths / (costs @ self._mixture.lengths)
            lengths = master if rounds % _AT_MASTER_EVERY == 0 else best + _TOWARDS_MASTER * (master - best)
            if (load := self._route_shortest(lengths).load) is not None:
                if load @ lengths > longest:
                    best = lengths
                    longest = float(load @ lengths)
                self._mixture.solve()
            yield 1

    def _route_shortest(self, lengths: Floats, keep: bool = False) -> ShortestFlow:
        cut = self._cut
        flow = self._router.route_shortest(lengths, keep)
        self._offer_side(flow.side)
        if flow.load is not None:
            self._mixture.add(flow.load, flow.routes)
            if (total := flow.load @ lengths) > 0:
                self._offer(PathMetric(cut.n, cut.u, cut.v, flow.spans * (cut.total / total), math.inf))
        return flow

    def _offer_side(self, side: Ints) -> None:
        inside = np.bincount(side, minlength=self._cut.n)
        self._offer(_partition_metric(self._cut, inside[self._cut.u] != inside[self._cut.v]))

    def _offer(self, point: PathMetric | None) -> None:
        if point is not None:
            self.offer_point(point, float(self._costs @ point.lengths))


def _partition_metric(cut: CutProgram, removed: Bools) -> PathMetric | None:
    """One distance between all the pieces that are left without these edges; None if one piece is left."""
    sizes = np.bincount(components(cut.n, cut.u, cut.v, ~removed))
    if len(sizes) == 1:
        return None
    level = cut.total / (sizes @ (cut.n - sizes) / 2)
    return PathMetric(cut.n, cut.u, cut.v, level * removed, float(level))
