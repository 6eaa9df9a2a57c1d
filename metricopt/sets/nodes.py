"""Read what the user says about nodes: their names, a set of them, or a weight for each."""

import contextlib
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from metricopt.graphs.by_name import node_labels, per_node
from metricopt.graphs.convert import as_graph
from metricopt.result import Result
from reductions.arrays import Bools, Floats


class Ground:
    """The nodes that sets are drawn from, in a fixed order."""

    def __init__(self, names: Sequence[Hashable]) -> None:
        self.names = names
        self.n = len(names)

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {name: position for position, name in enumerate(self.names)}

    def matches(self, other: "Ground") -> bool:
        return self.names is other.names or list(self.names) == list(other.names)

    def mask(self, given: Any, what: str) -> Bools:
        """The members of a set given as names, one name, a Result, or a 0 or 1 for each node."""
        if isinstance(given, Result) and given.labels is not None:
            given = [name for name, label in zip(given.nodes, given.labels) if label == 1]
        if isinstance(given, Mapping) and all(map(_is_flag, given.values())):
            return self._members([name for name, flag in given.items() if flag], what)
        if hasattr(given, "iloc") and given.shape == (self.n,) and (given.dtype == bool or self.n > 2):
            given = np.array(per_node(self.names, given, what), bool) if all(map(_is_flag, given)) else given
        if isinstance(given, np.ndarray) and given.dtype == np.bool_ and given.shape == (self.n,):
            return given.copy()
        if isinstance(given, np.ndarray) and given.ndim == 0:
            given = given.item()
        if self._has(given) or isinstance(given, str | bytes) or not isinstance(given, Iterable):
            given = [] if given is None else [given]
        items = given.tolist() if hasattr(given, "tolist") else list(given)
        if items and all(isinstance(item, bool | np.bool_) for item in items):
            if len(items) != self.n:
                raise ValueError(f"As a mask, {what} needs one entry for each of {self.n} nodes; got {len(items)}.")
            return np.array(items)
        # Three or more zeros and ones repeat a value, so they are labels rather than names.
        if len(items) == self.n > 2 and all(isinstance(item, Integral | float) and item in (0, 1) for item in items):
            return np.array(items) == 1
        return self._members(items, what)

    def labels(self, given: Any) -> Floats:
        """A number per node: also 1 for the members of a set of names, or of the last of a result's clusters."""
        if isinstance(given, list | tuple) and 0 < len(given) <= 2 and all(isinstance(c, Set | list) for c in given):
            given = self._members(given[0], "labels") if len(given) == 1 else node_labels(self.names, given)
        return self.numbers(self.mask(given, "labels") if isinstance(given, Set | Result) else given, "labels")

    def _members(self, items: Iterable[Hashable], what: str) -> Bools:
        members = np.zeros(self.n, np.bool_)
        for name in items:
            if not self._has(name):
                known = f"Nodes have names such as {list(self.names[:3])}" if self.n else "There are no nodes"
                raise ValueError(f"Unknown node {name!r} in {what}. {known}.")
            members[self._positions[name]] = True
        return members

    def numbers(self, given: Any, what: str) -> Floats:
        """One finite number per node, from a sequence in the nodes' order or a mapping by name."""
        given = per_node(self.names, given, what, "number")
        try:
            values = np.array(given, dtype=np.float64)
        except (TypeError, ValueError):
            raise ValueError(f"{what} must hold a number for each node, as a sequence or a dict by name.") from None
        if values.shape != (self.n,):
            raise ValueError(f"{what} needs one number for each of {self.n} nodes; got shape {values.shape}.")
        self._require(np.isfinite(values), values, f"{what} must be finite, not NaN or infinite")
        return values

    def weights(self, given: Any, what: str, *, positive: bool = False) -> Floats:
        values = self.numbers(given, what)
        self._require(values >= 0, values, f"{what} must not be negative")
        if positive:
            self._require(values > 0, values, f"{what} must be positive")
        return values

    def _require(self, holds: Bools, values: Floats, rule: str) -> None:
        if not holds.all():
            at = int(holds.argmin())
            raise ValueError(f"{rule}; the node {self.names[at]!r} has {values[at]:g}.")

    def _has(self, name: Any) -> bool:
        with contextlib.suppress(TypeError):
            return name in self._positions
        return False


def _is_flag(value: Any) -> bool:
    return isinstance(value, Integral | float | np.bool_) and value in (0, 1)


def is_flat(data: Any) -> bool:
    """Whether this is a plain collection of names or numbers, and so no graph."""
    if isinstance(data, list | tuple):
        return not any(isinstance(item, list | np.ndarray) for item in data[:1])
    return isinstance(data, range | Set | dict) or getattr(data, "ndim", None) == 1


def as_ground(nodes: Any) -> Ground:
    """The nodes of a graph, a collection of names, or 0, ..., n - 1 for a number n."""
    if isinstance(nodes, Integral):
        if int(nodes) < 0:
            raise ValueError(f"The number of nodes must not be negative; got {nodes}.")
        return Ground(range(int(nodes)))
    if not is_flat(nodes):
        return Ground(as_graph(nodes).nodes)
    names = nodes.tolist() if hasattr(nodes, "tolist") else list(nodes)
    if len(set(names)) < len(names):
        raise ValueError("The names of the nodes must be distinct.")
    if isinstance(nodes, set | frozenset):
        # A set's own order can change from one process to the next.
        names.sort(key=None if all(isinstance(name, Integral) for name in names) else repr)
    return Ground(names)
