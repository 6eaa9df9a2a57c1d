"""A ratio of set functions under constraints, and optimal thresholding."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from reductions.arrays import Bools, Floats, Ints
from reductions.forms.set_terms import Oracle, Terms, decreasing

_NODES_PER_TILE = 2**14  # nodes whose values fit in the processor's cache


class Candidate(NamedTuple):
    """A set with its total violation, 0 if it is feasible, and its ratio, inf if the denominator is 0."""

    violation: float
    ratio: float
    members: Bools

    @property
    def key(self) -> tuple[float, float]:
        """Less is better, and every feasible set comes before every other."""
        return self.violation, self.ratio


def best_of(candidates: Iterable[Candidate]) -> Candidate:
    """The first among the best."""
    return min(candidates, key=lambda candidate: candidate.key)


class Sweep(NamedTuple):
    """The values of the first 0, 1, 2, ... nodes of an order."""

    order: Ints
    numerators: Floats
    denominators: Floats
    violations: Floats

    def ratios(self, gamma: float = 0.0) -> Floats:
        """With `gamma` times the violation added to each numerator."""
        ratios = np.full(len(self.numerators), np.inf)
        penalised = self.numerators + gamma * self.violations
        return np.divide(penalised, self.denominators, out=ratios, where=self.denominators > 0)

    def best_length(self, shortest: int = 1) -> int:
        """The length of the best prefix among the least violating."""
        violations = self.violations[shortest:]
        lengths = shortest + np.flatnonzero(violations == violations.min())
        return int(lengths[self.ratios()[lengths].argmin()])


@dataclass(frozen=True, eq=False)
class RatioProgram:
    """Minimise R(C) / S(C) over the non-empty sets C that hold the seeds and have M(C) <= 0 for each constraint M.

    Attributes:
        functions: R, S and the constraints, `on_shared_edges`. R and S are non-negative on feasible sets.
        seeds: a mask of the nodes that every set holds.
        connected: C must also be connected by the functions' edges. Rounding sees to that; solvers do not.
    """

    functions: tuple[Terms, ...]
    seeds: Bools
    connected: bool = False

    @property
    def n(self) -> int:
        return len(self.seeds)

    @property
    def constraints(self) -> tuple[Terms, ...]:
        return self.functions[2:]

    @property
    def edges(self) -> tuple[Ints, Ints]:
        widest = max(self.functions, key=lambda function: len(function.u))
        return widest.u, widest.v

    @cached_property
    def tiled_edges(self) -> tuple[Ints, Ints, Ints]:
        """An order of the edges in which both ends stay in the processor's cache, and those ends as uint32."""
        u, v = self.edges
        order = np.argsort(u // _NODES_PER_TILE * self.n + v, kind="stable")
        return order, u[order].astype(np.uint32), v[order].astype(np.uint32)

    @property
    def has_oracles(self) -> bool:
        return any(isinstance(part, Oracle) for function in self.functions for _, part in function.parts)

    @cached_property
    def graph(self) -> sp.csr_array:
        """The symmetric matrix of the edges, each with the size of its weights in all the functions."""
        u, v = self.edges
        weights = sum((np.abs(function.weights) for function in self.functions if len(function.u)), np.zeros(len(u)))
        upper = sp.csr_array((weights, (u.astype(np.int32), v.astype(np.int32))), shape=(self.n, self.n))
        return upper + upper.T

    @cached_property
    def units(self) -> Floats:
        """What one node typically changes in each constraint. Violations are added up in these units."""
        steps = [np.abs(constraint.greedy(np.arange(self.n))) for constraint in self.constraints]
        return np.array([np.median(step[step > 0]) if step.any() else 1.0 for step in steps])

    @cached_property
    def without_seeds(self) -> "RatioProgram":
        """The program in A, where C = seeds + A. It leaves out the set of the seeds alone."""
        return self.restrict(self.seeds, ~self.seeds) if self.seeds.any() else self

    def restrict(self, inside: Bools, free: Bools) -> "RatioProgram":
        """The program on the free nodes, with those `inside` in the set and all others out of it."""
        functions = tuple(function.restrict(inside, free) for function in self.functions)
        return RatioProgram(functions, self.seeds[free], self.connected)

    def components(self, members: Bools) -> list[Ints]:
        """The connected components of a set, the largest first."""
        nodes = np.flatnonzero(members)
        count, labels = csgraph.connected_components(self.graph[nodes][:, nodes], directed=False)
        groups = np.split(nodes[np.argsort(labels, kind="stable")], np.bincount(labels).cumsum()[:-1])
        return sorted(groups[:count], key=len, reverse=True)

    def is_connected(self, members: Bools) -> bool:
        return len(self.components(members)) == 1

    def require_reachable(self) -> None:
        """Refuse a limit that even the set best suited to it breaks."""
        for limit in self.constraints:
            if limit.is_modular:
                members = self.seeds | (limit.linear < 0)
                members[limit.linear.argmin()] |= not members.any()
                if limit.value(members) > 0:
                    raise self.infeasible(f": every one breaks a limit by {limit.value(members):g} or more")

    def infeasible(self, why: str) -> ValueError:
        which = "set that holds the seeds" if self.seeds.any() else "non-empty set"
        return ValueError(f"The constraints are infeasible. No {which} can meet the limits{why}. Loosen them.")

    def candidate(self, members: Bools) -> Candidate:
        """A non-empty set that holds the seeds, evaluated afresh."""
        numerator, denominator, *excesses = (function.value(members) for function in self.functions)
        violation = float(sum(max(excess, 0.0) / unit for excess, unit in zip(excesses, self.units)))
        if violation == 0 and min(numerator, denominator) < 0:
            name, value = ("numerator", numerator) if numerator < 0 else ("denominator", denominator)
            raise ValueError(
                f"The {name} is {value:g} on a feasible set of {members.sum()} nodes, but a fractional set program "
                "needs it non-negative. Add a constant to it, or a constraint that rules such sets out."
            )
        return Candidate(violation, numerator / denominator if denominator > 0 else math.inf, members)

    def objective(self, members: Bools, inverted: bool = False) -> float:
        """The ratio of any set, or its inverse."""
        numerator, denominator = (function.value(members) for function in self.functions[:2])
        if inverted:
            return denominator / numerator if numerator else 0.0
        return numerator / denominator if denominator > 0 else math.inf

    def fault(self, members: Bools) -> str | None:
        """What keeps a set from being feasible."""
        if (self.seeds & ~members).any():
            return "lacks a seed"
        if not members.any():
            return "is empty"
        if self.candidate(members).violation:
            return f"breaks a limit by {max(limit.value(members) for limit in self.constraints):g}"
        return "is not connected" if self.connected and not self.is_connected(members) else None

    def sweep(self, order: Ints) -> Sweep:
        numerators, denominators, *excesses = (function.chain(order) for function in self.functions)
        violations = np.zeros(len(order) + 1)
        for excess, unit in zip(excesses, self.units):
            violations += np.maximum(excess, 0.0) / unit
        return Sweep(order, numerators, denominators, violations)

    def prefix(self, order: Ints, length: int) -> Candidate:
        members = np.zeros(self.n, np.bool_)
        members[order[:length]] = True
        return self.candidate(members)

    def best_prefix(self, order: Ints) -> Candidate:
        """The best among the prefixes that hold every seed."""
        shortest = 1 + int(np.flatnonzero(self.seeds[order]).max(initial=0))
        return self.prefix(order, self.sweep(order).best_length(shortest))

    def threshold(self, scores: Floats) -> Candidate:
        """Optimal thresholding: the best set made of the seeds and the nodes of highest score."""
        return self.best_prefix(decreasing(np.where(self.seeds, np.inf, scores)))


class RatioTask(NamedTuple):
    """A `RatioProgram` and how to search it. An `Answer` has a mask as its point, which may be infeasible.

    Attributes:
        starts: how many starts to make beside `start`, which is a feasible set.
        neighbourhood: search only this many nodes, those nearest to the seeds.
        polish: run the local searches that follow RatioDCA.
        scores: threshold these, in place of a search.
        maximize: the objective is minus the inverse of the ratio.
    """

    program: RatioProgram
    starts: int = 0
    start: Bools | None = None
    neighbourhood: int | None = None
    polish: bool = True
    scores: Floats | None = None
    maximize: bool = False


def as_minimised(ratio: float, maximize: bool) -> float:
    """A ratio as a run counts it: itself, or minus its inverse where the inverse is maximised."""
    if not maximize:
        return ratio
    return -1 / ratio if ratio > 0 else -math.inf
