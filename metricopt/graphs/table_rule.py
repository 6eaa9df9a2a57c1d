"""The one rule for tables of pairs, in files and in DataFrames: which columns are the ends, and which is the weight.

Where one reading fits the names and the values, it is taken. Where one is likelier than another, it is taken and the
doubt is added to a list, for the caller to warn of. Otherwise ColumnError is raised. The caller adds the remedy.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from metricopt.graphs.cells import whole_number
from metricopt.graphs.column import Column, ColumnError, overlap
from metricopt.graphs.column_names import DATASET, NO_WEIGHT, WEIGHTS, Claim, column_key, find_twins, weight_rank
from metricopt.graphs.end_columns import find_ends

_WIDEST_BARE_LIST = 6


class TableReading(NamedTuple):
    """With `datasets`, a node is its dataset and its id."""

    ends: tuple[Column, Column]
    datasets: tuple[Column, Column] | None
    weight: Column | None

    @property
    def used(self) -> list[Column]:
        return [*self.ends, *(self.datasets or ()), *([self.weight] if self.weight else [])]

    def roles(self) -> dict[str, str | int]:
        """The name, or else the position, of the column in each role."""
        roles = dict(zip(("source", "target"), self.ends)) | dict(
            zip(("source set", "target set"), self.datasets or ())
        )
        roles |= {"weight": self.weight} if self.weight else {}
        return {role: column.name or column.position for role, column in roles.items()}


def chosen_columns(columns: Sequence[Column], choice: Sequence[str | int], weighted: bool) -> TableReading:
    """The reading that the user gives: the two ends and perhaps the weight, by name or by position."""
    first, second, *rest = (find_column(columns, name) for name in choice)
    return with_datasets(columns, (first, second), rest[0] if rest and weighted else None)


def find_column(columns: Sequence[Column], name: str | int) -> Column:
    named = [column for column in columns if column.name is not None]
    if isinstance(name, str):
        found = [c for c in named if c.name == name] or [c for c in named if c.key == column_key(name)]
    else:
        found = [column for column in columns if column.position == name]
    if not found:
        names = ", ".join(column.name or "" for column in named[:50])
        known = f"its columns are {names}" if named else f"it has {len(columns)} columns, counted from 0"
        raise ColumnError(f"there is no column {name!r}: {known}.")
    return found[0]


def read_columns(
    columns: Sequence[Column], doubts: list[str], *, weighted: bool = True, needs_values: bool = False
) -> TableReading:
    """`needs_values` makes any single column of numbers the weight, whatever it is called."""
    twins = find_twins([column.name or "" for column in columns])
    ends = find_ends(columns, twins, doubts)
    reading = with_datasets(columns, ends, None)
    for pair in twins if reading.datasets is None else ():
        left, right = (columns[c] for c in pair.columns)
        constant = len(set(left.sample)) == len(set(right.sample)) == 1 < len(left.sample)
        if constant and left.sample != right.sample and left not in ends and left.kind == "text" and overlap(*ends):
            doubts.append(f"{left} and {right} may name two datasets, but an id is read as one node in both.")
    naming = {c for pair in twins if pair.claim < Claim.ALIKE or pair.is_id for c in pair.columns}
    others = [column for c, column in enumerate(columns) if column not in reading.used and c not in naming]
    return reading._replace(weight=find_weight(others, doubts, needs_values=needs_values)) if weighted else reading


def with_datasets(columns: Sequence[Column], ends: tuple[Column, Column], weight: Column | None) -> TableReading:
    twins = find_twins([column.name or "" for column in columns])
    pairs = {(columns[pair.columns[0]], columns[pair.columns[1]]): pair for pair in twins}
    for (left, right), pair in pairs.items():
        if DATASET.fullmatch(pair.stem) and not {left, right} & {*ends, weight}:
            for order in (1, -1):
                if ends[::order] in pairs and pairs[ends[::order]].sides == pair.sides:  # type: ignore[index]
                    return TableReading(ends, (left, right) if order == 1 else (right, left), weight)
    return TableReading(ends, None, weight)


def find_weight(
    columns: Sequence[Column], doubts: list[str], *, needs_values: bool = False, by_name: bool = False
) -> Column | None:
    """The weight, among the columns that are no ends. `by_name` takes none whose name does not call it a measure."""
    if any(column.name is None for column in columns):
        weight = _bare_weight(columns, doubts)
    else:
        weight = _named_weight(columns, doubts, needs_values)
        if weight is None and (needs_values or not by_name):
            weight = _only_numbers(columns, doubts, needs_values)
    doubts += unused_numbers(columns, weight)
    return weight


def unused_numbers(columns: Sequence[Column], weight: Column | None) -> list[str]:
    """The doubt, if any, that the columns beside the weight raise."""
    others = [column for column in columns if column is not weight and column.values and not column.is_row_key]
    if weight is None or all(whole_number(cell) == 1 for cell in weight.values):
        unused = [column for column in others if column.holds_weights or column.holds_flags or column.holds_durations]
        names = ", ".join(map(str, unused[:5]))
        cause = "every weight is 1" if weight is None else f"the first weights, from {weight}, are all 1"
        return [f"{cause}, and the values in {names} are not used."] if unused else []
    signs = [column for column in others if re.fullmatch("sign|label|polarity", column.key) and column.has_negative]
    if signs and not weight.has_negative:
        return [f"the weights are read from {weight}, without the signs in {signs[0]}."]
    return []


def _named_weight(columns: Sequence[Column], doubts: list[str], needs_values: bool) -> Column | None:
    ranked = [(rank, column) for column in columns if (rank := weight_rank(column.key)) is not None]
    # The last rank holds everyday words, which count only above numbers.
    ranked = [(rank, c) for rank, c in ranked if rank < len(WEIGHTS) - 1 or c.holds_weights or needs_values]
    if not ranked:
        return None
    best = min(rank for rank, _ in ranked)
    weight = _single([column for rank, column in ranked if rank == best])
    rivals = [column for _, column in ranked if column is not weight and column.holds_weights]
    if rivals and "w" not in weight.key:
        doubts.append(f"the weights are read from {weight}, though {rivals[0]} may be meant.")
    return weight


def _only_numbers(columns: Sequence[Column], doubts: list[str], needs_values: bool) -> Column | None:
    numeric = [column for column in columns if column.holds_weights and not column.is_row_key]
    plain = [column for column in numeric if column.values and not NO_WEIGHT.fullmatch(column.key)]
    signs = [column for column in numeric if column.key in ("label", "type") and column.has_negative]
    candidates = plain or signs or (numeric if needs_values else [])
    weight = _single(candidates) if candidates else None
    if weight is not None and weight.holds_times:
        doubts.append(f"the weights are read from {weight}, which looks like times.")
    elif weight is not None and weight.values and not (plain or signs or weight.key in ("time", "label")):
        doubts.append(f"the weights are read from {weight}, whose name is not that of a weight.")
    return weight


def _single(candidates: Sequence[Column]) -> Column:
    if len(candidates) > 1:
        raise ColumnError(f"any of the columns {', '.join(map(str, candidates[:5]))} may be the weight.")
    return candidates[0]


def _bare_weight(columns: Sequence[Column], doubts: list[str]) -> Column | None:
    """Without a header the third column is the weight, unless it holds words or dates."""
    filled = [column for column in columns if any(column.sample)]
    numeric = [column for column in filled if column.holds_weights]
    if len(numeric) + 2 > _WIDEST_BARE_LIST:
        raise ColumnError(f"with {len(filled) + 2} columns this looks like a matrix, but it is not square.")
    if numeric and numeric[0] is not filled[0]:
        raise ColumnError(f"{filled[0]} holds text and {numeric[0]} numbers.")
    if numeric and numeric[0].holds_times:
        raise ColumnError("the third column looks like times rather than weights.")
    rivals = [column for column in numeric[1:] if column.values and not column.holds_times]
    if rivals:
        doubts.append(f"the weights are read from {numeric[0]}, though {rivals[0]} may be meant.")
    return numeric[0] if numeric else None
