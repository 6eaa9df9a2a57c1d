"""One column of a table of pairs, and what its first cells say about it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from metricopt.graphs.cells import is_blank, is_count, is_duration, is_like_weight, is_number, shorten, whole_number
from metricopt.graphs.column_names import INDEX, KEY, column_key

SAMPLE_ROWS = 200

_FLAGS = {
    "true",
    "false",
    "yes",
    "no",
    "y",
    "n",
    "positive",
    "negative",
    "pos",
    "neg",
    "match",
    "non-match",
    "distinct",
}
_UNIX_TIMES = range(600_000_000, 2_200_000_000)


class ColumnError(ValueError):
    """No reading of the columns is likelier than another."""


@dataclass(frozen=True, eq=False)
class Column:
    """A column's place, its name (None without a header) and its first cells as text."""

    position: int
    name: str | None
    sample: Sequence[str]

    def __str__(self) -> str:
        return shorten(self.name) if self.name else f"column {self.position}"

    @cached_property
    def key(self) -> str:
        return column_key(str(self) if self.name is None else self.name)

    @cached_property
    def values(self) -> list[str]:
        return [cell for cell in self.sample if not is_blank(cell)]

    @cached_property
    def kind(self) -> str:
        """One of "whole", "real" and "text"."""
        if not self.values or not all(map(is_number, self.values)):
            return "text"
        return "whole" if all(is_count(cell) or whole_number(cell) is not None for cell in self.values) else "real"

    @cached_property
    def holds_weights(self) -> bool:
        cells = self.values or [cell for cell in self.sample if cell]
        return bool(cells) and 2 * sum(is_like_weight(cell) or is_blank(cell) for cell in cells) >= len(cells)

    @property
    def holds_flags(self) -> bool:
        return bool(self.values) and {cell.lower() for cell in self.values} <= _FLAGS

    @property
    def holds_durations(self) -> bool:
        return bool(self.values) and all(map(is_duration, self.values))

    @property
    def holds_times(self) -> bool:
        return bool(self.values) and all(_whole_part(cell) in _UNIX_TIMES for cell in self.values)

    @property
    def has_negative(self) -> bool:
        return any(cell[0] in "-\u2212" for cell in self.values)

    @property
    def is_distinct(self) -> bool:
        return len(set(self.sample)) == len(self.sample)

    @property
    def counts_rows(self) -> bool:
        return any(list(self.sample) == [str(i + first) for i in range(len(self.sample))] for first in (0, 1))

    @property
    def is_row_key(self) -> bool:
        """Whether the name and the values say that the column only tells the rows apart."""
        if self.kind == "real":
            return False
        if self.is_index:
            return True
        return self.is_distinct and (
            bool(KEY.fullmatch(self.key)) or bool(re.search(r"[\W_](?i:id)$|[a-z]I[dD]$", self.name or ""))
        )

    @property
    def is_index(self) -> bool:
        """Whether the column is the index of a frame. R calls one that it reads back X, and the next X.1."""
        if re.fullmatch(r"X(\.\d+)?|\.\.\.\d+", self.name or "") and all(map(is_count, self.sample)):
            return self.is_distinct
        return self.name is not None and INDEX.fullmatch(self.key) is not None


def _whole_part(cell: str) -> int:
    return whole_number(cell) or whole_number(cell.partition(".")[0]) or 0


def overlap(first: Column, second: Column) -> float:
    """The share of their values that two columns have in common, as the two ends of edges tend to."""
    a, b = set(first.values), set(second.values)
    return len(a & b) / max(len(a | b), 1)
