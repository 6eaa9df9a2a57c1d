"""Rows of a family of inequalities, each named by a list of nodes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from reductions.arrays import Floats, Ints


class PairTerms(NamedTuple):
    """Row r says: the sum over k of  coefficients[r, k] x[u[r, k], v[r, k]]  is at most limits[r].

    `coefficients` and `limits` may be given in any shape that broadcasts. x[i, i] is 0.
    """

    u: Ints
    v: Ints
    coefficients: Any
    limits: Any


class FamilyRows(NamedTuple):
    """Rows of one family and one width, on the metric with the number `block`, and a multiplier for each."""

    family: str
    nodes: Ints  # (rows, width)
    multipliers: Floats
    block: int = 0


class RowsInParts(ABC):
    """Rows that stay on other machines. `parts` names, for each point, the part that holds the rows of its pairs."""

    parts: Ints

    @abstractmethod
    def apply(self, function: Callable[..., Any], arguments: Sequence[Any]) -> list[Any]:
        """For each part, `function(form, rows, index, count, pool, *arguments)` where its rows are; None if lost."""

    @abstractmethod
    def __iter__(self) -> Iterator[FamilyRows]:
        """Bring the rows to this process."""
