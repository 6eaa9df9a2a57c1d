"""A set function as a sum of terms, evaluated on one set or on all the prefixes of an order."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from reductions.arrays import Bools, Floats, Ints

NOISE = 1e-12  # A sum this small beside its terms is rounding error, and counts as 0.
MAX_TABLE_NODES = 14  # A callable on this few nodes can be asked about every set.
_CURVATURE_SAMPLES = 100


def dot(a: Floats, b: Floats) -> float:
    """Not by BLAS, whose order of summation depends on its threads: a seed must give one answer everywhere."""
    return float((a * b).sum())


def normalized_balance(total: float, volume: Floats) -> Floats:
    return volume * (total - volume) / total


def cheeger_balance(total: float, volume: Floats) -> Floats:
    return np.minimum(volume, total - volume)


@dataclass(frozen=True, eq=False)
class Curve:
    """shape(offset + the weights of the members), for weights >= 0 and a shape that is concave on [0, total]."""

    shape: Callable[[Floats], Floats]
    weights: Floats
    total: float
    offset: float = 0.0

    def at(self, volumes: Floats) -> Floats:
        # A balance must vanish on the whole set, in whatever order its weights were added up.
        volumes = self.offset + volumes
        return self.shape(np.where(volumes > self.total * (1 - NOISE), self.total, volumes))

    def value(self, members: Bools) -> float:
        return float(self.at(self.weights[members].sum(keepdims=True))[0])

    def chain(self, order: Ints) -> Floats:
        return self.at(_running_sum(self.weights[order]))

    def restrict(self, inside: Bools, free: Bools) -> "Curve":
        return replace(self, weights=self.weights[free], offset=self.offset + float(self.weights[inside].sum()))


@dataclass(frozen=True, eq=False)
class Oracle:
    """A Python function of the frozenset of the members' names and `fixed`. The empty set is worth 0, unasked."""

    function: Callable[[frozenset[Hashable]], float]
    names: Sequence[Hashable]
    fixed: frozenset[Hashable] = frozenset()

    def _ask(self, names: frozenset[Hashable]) -> float:
        answer = self.function(names) if names else 0.0
        try:
            if math.isfinite(answer):
                return float(answer)
        except TypeError:
            pass
        raise ValueError(f"A set function must return a finite number; got {answer!r} on a set of {len(names)} nodes.")

    def _named(self, members: Bools) -> frozenset[Hashable]:
        return self.fixed.union([self.names[i] for i in np.flatnonzero(members).tolist()])

    def value(self, members: Bools) -> float:
        return self._ask(self._named(members))

    def chain(self, order: Ints) -> Floats:
        names = self.fixed
        values = [self._ask(self.fixed)]
        for i in order.tolist():
            names = names | {self.names[i]}
            values.append(self._ask(names))
        return np.array(values)

    def restrict(self, inside: Bools, free: Bools) -> "Oracle":
        return Oracle(self.function, [self.names[i] for i in np.flatnonzero(free).tolist()], self._named(inside))

    @cached_property
    def table(self) -> Floats:
        """The values of `all_sets`."""
        return np.array([self.value(members) for members in all_sets(len(self.names))])

    @cached_property
    def curvature(self) -> tuple[float, float]:
        """The least and the most of 0 and F(A+i+j) + F(A) - F(A+i) - F(A+j), over a fixed sample of A, i and j.

        The most is 0 for a submodular function, and the least is 0 for a supermodular one.
        """
        rng = np.random.default_rng(0)
        n = len(self.names)
        seen = [0.0]
        for _ in range(_CURVATURE_SAMPLES if n > 1 else 0):
            i, j, *others = (self.names[k] for k in rng.permutation(n))
            base = self.fixed.union(others[: int((n - 1) * rng.random() ** 2)])
            both, neither, first, second = (self._ask(base.union(added)) for added in ([i, j], [], [i], [j]))
            bend = both + neither - first - second
            if abs(bend) > 1e3 * NOISE * (abs(both) + abs(neither) + abs(first) + abs(second)):
                seen.append(bend)
        return min(seen), max(seen)


@dataclass(frozen=True, eq=False)
class Terms:
    """F(A) = constant + the sum of `linear` over A + the weight of the edges that leave A + the sum of scale part(A).

    The edges u < v are sorted and distinct. Their weights and the scales may have either sign.
    """

    linear: Floats
    constant: float = 0.0
    u: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    v: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    weights: Floats = field(default_factory=lambda: np.empty(0))
    parts: tuple[tuple[float, Curve | Oracle], ...] = ()

    @property
    def n(self) -> int:
        return len(self.linear)

    @property
    def is_modular(self) -> bool:
        return not self.parts and not self.weights.any()

    @property
    def has_no_negative_term(self) -> bool:
        return not self.parts and bool(self.constant >= 0 and (self.linear >= 0).all() and (self.weights >= 0).all())

    def value(self, members: Bools) -> float:
        pieces = [self.constant, self.linear[members].sum(), self.weights[members[self.u] != members[self.v]].sum()]
        pieces += [scale * part.value(members) for scale, part in self.parts]
        total = float(sum(pieces))
        return total if abs(total) > NOISE * sum(map(abs, pieces)) else 0.0

    def chain(self, order: Ints) -> Floats:
        """F of the first 0, 1, ..., len(order) nodes of `order`, in O(nodes + edges) without oracles."""
        steps = self.linear
        if len(self.u):
            rank = np.full(self.n, self.n, np.int32)
            rank[order] = np.arange(len(order))
            steps = steps + self.outflow(np.where(rank[self.u] < rank[self.v], self.weights, -self.weights))
        values = self.constant + _running_sum(steps[order])
        for scale, part in self.parts:
            values += scale * part.chain(order)
        sizes = np.abs(values)
        return np.where(sizes > NOISE * np.maximum.accumulate(sizes), values, 0.0)

    def greedy(self, order: Ints) -> Floats:
        """What each node adds to F in its turn: a subgradient of the Lovász extension, if F is submodular."""
        return increments(self.chain(order), order)

    def outflow(self, flows: Floats) -> Floats:
        """What leaves each node, when `flows` run from u to v."""
        return _sums(self.u, flows, self.n) - _sums(self.v, flows, self.n)

    def marginals(self, members: Bools) -> Floats:
        """F(A + i) - F(A - i) for each node i, without the parts."""
        signs = 1.0 - 2.0 * members
        from_u, from_v = self.weights * signs[self.v], self.weights * signs[self.u]
        return self.linear + _sums(self.u, from_u, self.n) + _sums(self.v, from_v, self.n)

    def restrict(self, inside: Bools, free: Bools) -> "Terms":
        """A -> F(inside + A), for sets A of free nodes."""
        kept = free[self.u] & free[self.v]
        position = np.cumsum(free) - 1
        return Terms(
            replace(self, weights=np.where(kept, 0.0, self.weights)).marginals(inside)[free],
            replace(self, parts=()).value(inside),
            position[self.u[kept]],
            position[self.v[kept]],
            self.weights[kept],
            tuple((scale, part.restrict(inside, free)) for scale, part in self.parts),
        )

    def scaled(self, factor: float) -> "Terms":
        parts = tuple((factor * scale, part) for scale, part in self.parts if factor)
        return Terms(factor * self.linear, factor * self.constant, self.u, self.v, factor * self.weights, parts)


def add(functions: Sequence[Terms]) -> Terms:
    functions = on_shared_edges(functions)
    cuts = [function for function in functions if len(function.u)] or functions[:1]
    scales: dict[Curve | Oracle, float] = {}
    for function in functions:
        for scale, part in function.parts:
            scales[part] = scales.get(part, 0.0) + scale
    return Terms(
        np.sum([function.linear for function in functions], axis=0),
        sum(function.constant for function in functions),
        cuts[0].u,
        cuts[0].v,
        np.sum([function.weights for function in cuts], axis=0),
        tuple((scale, part) for part, scale in scales.items() if scale),
    )


def on_shared_edges(functions: Sequence[Terms]) -> tuple[Terms, ...]:
    """The same functions, such that all that have edges have the same ones."""
    cuts = [function for function in functions if len(function.u)]
    n = functions[0].n
    if all(np.array_equal(cut.u, cuts[0].u) and np.array_equal(cut.v, cuts[0].v) for cut in cuts[1:]):
        return tuple(functions)
    keys = np.unique(np.concatenate([cut.u * n + cut.v for cut in cuts]))
    u, v = np.divmod(keys, n)
    return tuple(
        replace(f, u=u, v=v, weights=_sums(np.searchsorted(keys, f.u * n + f.v), f.weights, len(keys)))
        if len(f.u)
        else f
        for f in functions
    )


def all_sets(n: int) -> Bools:
    """Row k holds the set of the bits of k."""
    return (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(np.bool_)


def decreasing(scores: Floats) -> Ints:
    """The nodes from the highest score to the lowest; ties keep their order."""
    return np.argsort(-scores, kind="stable")


def increments(chain: Floats, order: Ints) -> Floats:
    """The steps of a chain of values, each at the node that makes it."""
    steps = np.empty(len(order))
    steps[order] = chain[1:] - chain[:-1]
    return steps


def _running_sum(steps: Floats) -> Floats:
    sums = np.zeros(len(steps) + 1)
    steps.cumsum(out=sums[1:])
    return sums


def _sums(index: Ints, values: Floats, n: int) -> Floats:
    return np.bincount(index, values, n).astype(np.float64, copy=False)
