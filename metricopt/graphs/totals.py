"""The last row and column of a pivot table, which sum up the others and are no point."""

import re
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from metricopt.graphs.cells import shorten

_NAME = re.compile(r"(grand |row |column )?(totals?|sums?|mean|average)( result)?|all", re.IGNORECASE)
_ROUNDING = 1e-3  # totals are often printed with few digits
_FEWEST_UNNAMED = 4  # with fewer points, a row is the sum of the others by chance


def count_points(nodes: Sequence[Hashable], values: Any) -> tuple[int, str | None]:
    """How many of the first rows of a square table are points, and the doubt about its last row if there is one.

    The last is left out only if both its name and its values say that it is a total.
    """
    n = len(nodes)
    if n < 3 or values.dtype.kind not in "iuf":
        return n, None
    is_named = _NAME.fullmatch(str(nodes[-1])) is not None
    if is_named and any(_summarises(values, summary) for summary in (np.nansum, np.nanmean, np.nanmax, np.nanmin)):
        return n - 1, None
    name = shorten(nodes[-1])
    if is_named or _NAME.fullmatch(str(nodes[0])):
        name = name if is_named else shorten(nodes[0])
        return n, f"{name} is read as a point, though it is named as a total. Remove its row and column, or rename it."
    may_be_grand_total = n > _FEWEST_UNNAMED and values[-1, -1] != 0
    if may_be_grand_total and np.isclose(values[-1, -1], values[-1, :-1].sum()) and _summarises(values, np.nansum):
        return (
            n,
            f"{name} is read as a point, though it holds the sums of the others. If so, remove its row and column.",
        )
    return n, None


def without_totals(nodes: Sequence[Hashable], values: Any) -> tuple[Sequence[Hashable], Any]:
    """The points of a square table in memory, and their values."""
    count, doubt = count_points(nodes, values)
    if doubt:
        warnings.warn(f"In the table, {doubt}", stacklevel=4)
    return (nodes, values) if count == len(nodes) else (nodes[:count], values[:count, :count])


def _summarises(values: Any, summary: Any) -> bool:
    inner = values[:-1, :-1]
    with warnings.catch_warnings(action="ignore"):  # of rows without a value
        summaries = np.append(summary(inner, axis=1), summary(inner, axis=0))
    margins = np.append(values[:-1, -1], values[-1, :-1])
    return bool(np.allclose(np.nan_to_num(margins), np.nan_to_num(summaries), rtol=_ROUNDING, atol=0))
