"""Set functions as users hold them: their arithmetic, and the constraints that comparisons make."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from metricopt.sets.nodes import Ground, as_ground
from reductions.forms.ratio_program import RatioProgram
from reductions.forms.set_terms import Oracle, Terms, add, on_shared_edges


class SetFunction:
    """A function of a set of nodes, made by `cut`, `volume`, `size`, `association`, `concave` or `function`.

    `F(members)` takes node names or a boolean mask. `F + G`, `F - G` and `2 * F` are set functions, and `F <= G`,
    `F >= G` and `F == G` are constraints. G may also be a number or a Python callable.

    Args:
        ground, terms: internal. Use one of the functions above.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> graph = nx.path_graph(4)
        >>> (mo.sets.cut(graph) + 2 * mo.sets.size(graph))({0, 1})
        5.0
    """

    __array_ufunc__ = None  # NumPy's scalars then leave `number * F` to us

    def __init__(self, ground: Ground, terms: Terms) -> None:
        self._ground = ground
        self._terms = terms

    @property
    def nodes(self) -> Sequence[Hashable]:
        """The names of the nodes, in the order that vectors follow."""
        return self._ground.names

    def __call__(self, members: Any) -> float:
        return self._terms.value(self._ground.mask(members, "the set"))

    def __add__(self, other: Any) -> "SetFunction":
        return SetFunction(self._ground, add([self._terms, as_terms(other, self._ground)]))

    __radd__ = __add__

    def __sub__(self, other: Any) -> "SetFunction":
        return SetFunction(self._ground, add([self._terms, as_terms(other, self._ground).scaled(-1.0)]))

    def __rsub__(self, other: Any) -> "SetFunction":
        return -self + other

    def __neg__(self) -> "SetFunction":
        return self * -1.0

    def __mul__(self, factor: float) -> "SetFunction":
        return SetFunction(self._ground, self._terms.scaled(_factor(factor)))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "SetFunction":
        return self * (1.0 / _factor(divisor))

    def __le__(self, other: Any) -> "Limit":
        return Limit(self._ground, () if _is(other, math.inf) else ((self - other)._terms,))

    def __ge__(self, other: Any) -> "Limit":
        return Limit(self._ground, () if _is(other, -math.inf) else ((-(self - other))._terms,))

    def __eq__(self, other: Any) -> "Limit":  # type: ignore[override]
        if not (isinstance(other, Real) or callable(other)):
            return NotImplemented
        excess = (self - other)._terms
        return Limit(self._ground, (excess, excess.scaled(-1.0)))

    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return f"SetFunction({self._ground.n:,} nodes)"


@dataclass(frozen=True, eq=False, repr=False)
class Limit:
    """A constraint on a set: each of `excesses` is at most 0."""

    ground: Ground
    excesses: tuple[Terms, ...]

    def __bool__(self) -> NoReturn:
        raise TypeError("A constraint has no truth value. Write a <= F <= b as two constraints, F >= a and F <= b.")


def as_terms(given: Any, ground: Ground) -> Terms:
    """A set function, a Python callable or a constant, as a function on these nodes."""
    if isinstance(given, SetFunction):
        _require_same(ground, given._ground)
        return given._terms
    if callable(given):
        return Terms(np.zeros(ground.n), parts=((1.0, Oracle(given, ground.names)),))
    if isinstance(given, Real):
        return Terms(np.zeros(ground.n), _factor(given))
    raise TypeError(f"Expected a function from metricopt.sets, a callable or a number; got {type(given).__name__}.")


def as_program(
    numerator: Any, denominator: Any, constraints: Any, seeds: Any = (), nodes: Any = None
) -> tuple[Ground, RatioProgram]:
    """The form of a ratio under constraints, on `nodes` or else on the nodes of its set functions."""
    limits = list(constraints) if isinstance(constraints, Iterable) else [] if constraints is None else [constraints]
    for limit in limits:
        if not isinstance(limit, Limit):
            raise TypeError(
                "A constraint compares set functions, as in sets.size(graph) <= 5 or sets.function(f, graph) >= 1; "
                f"got {type(limit).__name__}."
            )
    grounds = [] if nodes is None else [as_ground(nodes)]
    grounds += [given._ground for given in (numerator, denominator) if isinstance(given, SetFunction)]
    grounds += [limit.ground for limit in limits]
    if not grounds:
        raise ValueError("Nothing says what the nodes are. Wrap a callable as metricopt.sets.function(f, nodes).")
    for other in grounds[1:]:
        _require_same(grounds[0], other)
    functions = [as_terms(numerator, grounds[0]), as_terms(denominator, grounds[0])]
    functions += [excess for limit in limits for excess in limit.excesses]
    return grounds[0], RatioProgram(on_shared_edges(functions), grounds[0].mask(seeds, "the seeds"))


def _require_same(ground: Ground, other: Ground) -> None:
    if not ground.matches(other):
        raise ValueError(
            f"Set functions must have the same nodes in the same order; one has {ground.n} ({list(ground.names[:3])}, "
            f"...) and another {other.n} ({list(other.names[:3])}, ...). Build them from the same graph."
        )


def _is(given: Any, number: float) -> bool:
    return isinstance(given, Real) and given == number


def _factor(given: Any) -> float:
    if not isinstance(given, Real):
        raise TypeError(
            f"A set function scales by a number, not by a {type(given).__name__}. For a ratio, use "
            "FractionalSetProgram; for a product, metricopt.sets.function."
        )
    if not math.isfinite(given):
        raise ValueError(f"The numbers in a set function must be finite; got {given}.")
    return float(given)
