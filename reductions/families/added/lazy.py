"""The rows that a user's function finds. The model is, by definition, the set of points that the function accepts.

Such a row has no points to name it by, so its nodes spell it out. They are the 32-bit words of a list of `_TERM`s: the
first holds the limit, and the others an entry and its coefficient each. Terms with a coefficient of 0 fill it up to a
power of two, which keeps the tables of rows few.
"""

import contextlib
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Bools, Floats, Ints
from reductions.forms.family import Family, HoldsFor, Search, Separated
from reductions.forms.metric_block import MetricBlock
from reductions.forms.ragged import NodeLists, PairRows, SparseRows, starts_of, widths_of
from reductions.runtime.lazy import lazy_kernel

_TERM = np.dtype([("entry", "<i4"), ("value", "<f8")])
_WORDS = _TERM.itemsize // 4

_FAR = 2.0**200  # a direction is followed this far, where any sensible limit is lost in the rounding of a row
_NUDGE = 8 * np.finfo(float).eps  # the slack that a point is given in a row that it touches, as a share of its terms
_MOST_CALLS = 1000  # for one point, while the function returns only rows that the point touches
_MOST_IDLE_CALLS = 4  # of those, in which no row fails at all
_PROBES = (0.01, 0.3)  # how far beyond an earlier row the function is asked for it, as shares of the largest entry
_CALLS_PAST_KNOWN = 8  # in a search past the rows that a solver holds
_SHARE_INSIDE = 0.1  # of the worst violation of those, by which that search moves inside them
_PASSES = 50  # over the rows, in one move inside them
_NANOSECONDS_PER_CALL, _NANOSECONDS_PER_ENTRY = 2e5, 150  # a guess at what a function in NumPy takes

_ONE_CALL_AT_A_TIME = threading.RLock()  # A user's function need not be safe for threads.


class SeparateError(ValueError):
    """The function of a `LazyConstraint` has failed, or has returned something that is not rows that fail."""


@dataclass(frozen=True)
class Lazy(Family):
    """The rows of `function`, on the entries of an array of this shape. With `is_recession`, arrays are directions."""

    function: Callable[[Any], Any] = field(repr=False)
    shape: tuple[int, ...]
    is_recession: bool = False

    name = "lazy"
    holds_for = HoldsFor.THE_MODEL
    limit = 1.0
    hides_rows = True

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def rows(self, lists: NodeLists) -> PairRows:
        raise TypeError("The rows of a LazyConstraint are not on pairs of points: use matrix().")

    def matrix(self, block: MetricBlock, lists: NodeLists) -> SparseRows:
        terms = _terms_of(lists.nodes)
        starts = lists.starts // _WORDS
        is_term = terms["value"] != 0
        is_term[starts[:-1]] = False
        limits = np.zeros(len(starts) - 1) if self.is_recession else terms["value"][starts[:-1]]
        return SparseRows(
            starts_of(is_term)[starts], terms["entry"][is_term].astype(np.uint32), terms["value"][is_term], limits
        )

    def require_valid(self, block: MetricBlock, nodes: Ints) -> None:
        """Raise ValueError unless the nodes spell out rows on the entries. That they belong to the model is trusted."""
        if not nodes.shape[1] or nodes.shape[1] % _WORDS:
            raise ValueError(f"a lazy row does not have {nodes.shape[1]} words")
        terms = _terms_of(nodes)
        if not (np.isfinite(terms["value"]).all() and np.all((terms["entry"] >= 0) & (terms["entry"] < self.size))):
            raise ValueError(f"a lazy row is not one on {self.size:,} entries")

    def points(self, nodes: Ints) -> None:
        return None

    def recession(self) -> Family:
        return replace(self, is_recession=True)

    def search_work(self, block: MetricBlock, is_thorough: bool) -> float:
        return _NANOSECONDS_PER_CALL + _NANOSECONDS_PER_ENTRY * self.size

    def separate(self, block: MetricBlock, x: Floats, search: Search) -> Separated:
        """Return the rows that the function finds. A quick search takes all that fail, whatever its threshold.

        The function may return only some of the rows that fail, such as the first. Then rows that x barely misses, or
        that the solver has already, can hide the others. So the search moves a little inside those and asks again.
        """
        if self.is_recession:
            if not x.any():
                return Separated(NodeLists.of())
            scale = _FAR / np.abs(x).max()
            x = scale * x
            search = search._replace(threshold=scale * search.threshold)
        if search.known is not None:
            return self._past_known_rows(x, self.matrix(block, search.known))
        return self._past_touched_rows(x, search if search.is_thorough else search._replace(threshold=0.0))

    def _past_touched_rows(self, x: Floats, search: Search) -> Separated:
        """Return rows that x misses by more than the threshold. The search is complete if a point at x is accepted."""
        largest = np.abs(x).max(initial=0.0) or 1.0
        reach = (search.rounding or _MOST_CALLS * _NUDGE) * largest + 10 * search.threshold
        query = x
        touched = SparseRows.joined([])
        idle_calls = 0
        for _ in range(_MOST_CALLS):
            if (rows := self._ask(query)) is None:
                return Separated(NodeLists.of())
            slight = search.threshold * rows.norms() + search.rounding * rows.magnitudes(x)
            if (fails := rows.levels(x) - rows.limits > slight).any():
                return Separated(_spelled_out(rows.take(fails)))
            idle_calls += not np.any(rows.levels(query) > rows.limits)
            if idle_calls > _MOST_IDLE_CALLS:
                raise SeparateError(
                    "The function `separate` of a LazyConstraint keeps returning rows that hold at the value it was "
                    "given. Return (A, b) only for rows with A @ value.ravel() > b, and None if there are none."
                )
            touched = SparseRows.joined([touched, rows])
            query = _inside(query, touched, _NUDGE * (1 + idle_calls) * largest)
            if np.abs(query - x).max(initial=0.0) > reach or search.should_stop():
                break
        return Separated(NodeLists.of(), is_complete=False)

    def _past_known_rows(self, x: Floats, known: SparseRows) -> Separated:
        """Return rows that fail at points near x which meet the known rows, and those found on the way."""
        query = x
        first_new = len(known.limits)
        for _ in range(_CALLS_PAST_KNOWN):
            norms = known.norms()
            distances = (known.levels(query) - known.limits)[norms > 0] / norms[norms > 0]
            margin = max(_SHARE_INSIDE * distances.max(initial=0.0), _NUDGE * np.abs(x).max(initial=0.0))
            query = _inside(query, known, margin)
            if (rows := self._ask(query)) is None:
                break
            known = SparseRows.joined([known, rows.take(rows.levels(query) > rows.limits)])
            if len(known.limits) >= first_new + _CALLS_PAST_KNOWN:
                break
        return Separated(_spelled_out(known.take(np.arange(first_new, len(known.limits)))), is_complete=False)

    def confirmed(self, x: Floats, tables: list[Ints], should_stop: Callable[[], bool]) -> list[Bools]:
        """Return, for each row in these tables of nodes from an earlier solve, whether the function still returns it.

        The function may have changed since, and a row that it no longer stands for would make the bound false. So it
        is asked at points near x that break one row each.
        """
        groups = [self.matrix(MetricBlock(0, 0), NodeLists.of_table(nodes)) for nodes in tables]
        rows = SparseRows.joined(groups)
        slack = np.maximum(rows.limits - rows.levels(x), 0.0)
        norms = rows.norms()
        returned: set[bytes] = set()
        for share in _PROBES:
            for row in np.flatnonzero(norms):
                if _key(rows, row) in returned or should_stop():
                    continue
                own = slice(*rows.starts[row : row + 2])
                query = x.copy()
                step = slack[row] / norms[row] + share * (np.abs(x).max() or 1.0)
                query[rows.columns[own]] += step * rows.values[own] / norms[row]
                with contextlib.suppress(SeparateError):  # The point may be one that no solve would ask about.
                    if (found := self._ask(np.where(x >= 0, np.maximum(query, 0.0), query))) is not None:
                        returned.update(_key(found, at) for at in range(len(found.limits)))
        return [np.array([_key(one, row) in returned for row in range(len(one.limits))], bool) for one in groups]

    def _ask(self, x: Floats) -> SparseRows | None:
        """Return the function's rows at x, checked, or None if it accepts x."""
        try:
            with _ONE_CALL_AT_A_TIME, np.errstate(divide="warn", over="warn", invalid="warn"):
                reply = self.function(x.reshape(self.shape).copy())
        except Exception as error:
            raise SeparateError(
                f"The function `separate` of a LazyConstraint raised {type(error).__name__}: {error}. It must take any "
                f"array of shape {self.shape}, also one that breaks the other constraints."
            ) from error
        return None if reply is None else _checked_rows(reply, self.size)


def _checked_rows(reply: Any, size: int) -> SparseRows | None:
    """Return what the function returned as rows, or None if there are none."""
    wanted = f"It must return None, or (A, b) with A of shape (rows, {size}) and b of shape (rows,)."

    def refusal(what: str) -> SeparateError:
        return SeparateError(f"The function `separate` of a LazyConstraint returned {what}. {wanted}")

    if not isinstance(reply, tuple | list) or len(reply) != 2:
        raise refusal(f"a {type(reply).__name__} that is not a pair")
    try:
        matrix = reply[0] if sp.issparse(reply[0]) else np.asarray(reply[0])
        limits = np.asarray(reply[1])
    except ValueError:
        raise refusal("rows of different lengths") from None
    if matrix.dtype.kind not in "biuf" or limits.dtype.kind not in "biuf":
        raise refusal(f"an A of type {matrix.dtype} and a b of type {limits.dtype}, where real numbers belong")
    if matrix.ndim and not matrix.shape[0] and limits.size <= (limits.ndim == 0):
        return None
    shape = matrix.shape
    matrix = matrix.reshape(1, -1) if matrix.ndim == 1 else matrix
    if (
        matrix.ndim != 2
        or matrix.shape[1] != size
        or limits.shape not in ((), (matrix.shape[0],), (matrix.shape[0], 1))
    ):
        raise refusal(f"an A of shape {shape} and a b of shape {limits.shape}")
    matrix = sp.csr_array(matrix, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not (np.isfinite(matrix.data).all() and np.isfinite(limits).all()):
        raise refusal("NaN or infinite numbers")
    return SparseRows.of(matrix, np.full(matrix.shape[0], limits.ravel(), np.float64))


def _inside(x: Floats, rows: SparseRows, margin: float) -> Floats:
    """Return a point near x that lies about `margin` inside each row. No entry turns negative."""
    moved = x.copy()
    _relax(rows.starts, rows.columns, rows.values, rows.limits, rows.norms(), margin, moved)
    return np.where(x >= 0, np.maximum(moved, 0.0), moved)


@lazy_kernel(microseconds=5)
def _relax(
    starts: Ints, columns: Ints, values: Floats, limits: Floats, norms: Floats, margin: float, x: Floats
) -> None:
    """Project in turn on each row that x is not half the margin inside, until there is none (Agmon 1954)."""
    for _ in range(_PASSES):
        is_inside = True
        for row in range(len(limits)):
            excess = margin * norms[row] - limits[row]
            for at in range(starts[row], starts[row + 1]):
                excess += values[at] * x[columns[at]]
            if norms[row] > 0 and excess > margin * norms[row] / 2:
                is_inside = False
                for at in range(starts[row], starts[row + 1]):
                    x[columns[at]] -= excess * values[at] / (norms[row] * norms[row])
        if is_inside:
            break


def _key(rows: SparseRows, row: Any) -> bytes:
    own = slice(*rows.starts[row : row + 2])
    return rows.columns[own].tobytes() + rows.values[own].tobytes() + (rows.limits[row] + 0.0).tobytes()


def _terms_of(nodes: Ints) -> Any:
    return np.ascontiguousarray(nodes, "<i4").ravel().view(_TERM)


def _spelled_out(rows: SparseRows) -> NodeLists:
    widths = widths_of(rows.starts)
    starts = starts_of(1 << np.ceil(np.log2(widths + 1)).astype(np.int64))
    terms = np.zeros(starts[-1], _TERM)
    terms["value"][starts[:-1]] = rows.limits
    places = np.arange(len(rows.columns)) + np.repeat(starts[:-1] + 1 - rows.starts[:-1], widths)
    terms["entry"][places] = rows.columns
    terms["value"][places] = rows.values
    return NodeLists(_WORDS * starts, terms.view("<i4").astype(np.int32, copy=False))
