"""From a point that meets everything but the added families to one that meets those too.

Such a family has no closure. But the other constraints are convex, so they hold all the way to an *anchor*: another
point that meets them, and has slack in the rows that fail. The point moves that way until those rows hold, and the
family is searched again there.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats
from reductions.check.tolerances import ROUNDING
from reductions.forms.family import Search
from reductions.forms.metric_program import MetricProgram
from reductions.forms.ragged import SparseRows
from reductions.runtime.threads import Pool

_MOST_SEARCHES = 30  # on the way to one anchor
_OVERSHOOT = 1.05  # on the share that the rows found so far need, since a search may have missed worse ones
_EXACT_OVERSHOOT = 1 + 1e-9  # the same at the first step, which usually is the last
_LEAST_SHARE = 1e-13  # so that the rounding of a blend leaves no row violated
_FREE_WORK = 2e7  # nanoseconds: a thorough search that takes less is always made


class Mended(NamedTuple):
    """A point at which the search found nothing. `is_complete` says that this search covered every row."""

    point: Floats
    is_complete: bool


class _Findings(NamedTuple):
    """What the searches say of a point. `may_hide` is True if rows that it touches kept one of them from an answer."""

    rows: SparseRows
    is_complete: bool
    may_hide: bool

    @property
    def are_clear(self) -> bool:
        return not (len(self.rows.limits) or self.may_hide)


class FamilyRepair:
    """`repair_others` returns a point near the one given that meets the rest of the program, or None.

    Attributes:
        found_anchors: points that a solver has found with slack in the families. It may add more.
        known: rows of the families that the solver holds. They spare searches, which may return few rows at a time.
    """

    def __init__(self, program: MetricProgram, repair_others: Callable[[Floats], Floats | None], pool: Pool) -> None:
        self._program = program
        self._repair_others = repair_others
        self._pool = pool
        self.found_anchors: list[Floats] = []
        self.known = SparseRows.joined([])
        self._guessed_anchors: list[Floats] = []
        self._repairs = 0
        self._is_entry = program.family_columns

    def __call__(self, x: Floats, is_thorough: bool) -> Mended | None:
        findings = self._search(x, is_thorough)
        if findings.are_clear:
            return Mended(x, findings.is_complete)
        if self._program.is_integer:
            return None
        rows = SparseRows.joined([findings.rows, self.known.take(self.known.levels(x) > self.known.limits)])
        self._repairs += 1
        if self._repairs & (self._repairs - 1) == 0:  # The points change ever less, so the anchors are renewed less.
            self._guessed_anchors = list(self._guesses(x))
        for anchor in self._cheapest_first(x, rows):
            if (mended := self._towards(x, anchor, rows, is_thorough)) is not None:
                return mended
        return None

    def _search(self, x: Floats, is_thorough: bool) -> _Findings:
        parts = []
        is_complete = True
        may_hide = False
        for applied in self._program.added_families:
            is_free = applied.family.search_work(applied.block, is_thorough=True) <= _FREE_WORK
            search = Search(0.0, self._pool, is_thorough or is_free, self._repairs, rounding=ROUNDING / 4)
            found = applied.separate(x, search)
            parts.append(found.matrix.take(found.excess > ROUNDING / 4 * found.matrix.magnitudes(x)))
            is_complete &= found.is_complete
            if applied.family.hides_rows and not found.is_complete:
                may_hide = True
                parts.append(applied.separate(x, search._replace(rounding=0.0)).matrix)
        return _Findings(SparseRows.joined(parts), is_complete, may_hide)

    def _guesses(self, x: Floats) -> Iterator[Floats]:
        """Yield the anchors that suit most families: x at another scale, and points whose entries are all equal."""
        entries = x[self._is_entry]
        levels = (entries.max(initial=0.0), entries.sum() / max(len(entries), 1), 0.0)
        for values in (2 * x, x / 2, *levels):
            if (anchor := self._repair_others(np.where(self._is_entry, values, x))) is not None:
                yield anchor

    def _cheapest_first(self, x: Floats, rows: SparseRows) -> list[Floats]:
        """Return the anchors at which the rows hold, in the order of the objective where they begin to."""
        values = []
        for anchor in (*self.found_anchors, *self._guessed_anchors):
            if (share := _needed_share(rows, x, anchor)) <= 1:
                values.append((self._program.objective(x + share * (anchor - x)), anchor))
        return [anchor for _, anchor in sorted(values, key=lambda pair: pair[0])]

    def _towards(self, x: Floats, anchor: Floats, rows: SparseRows, is_thorough: bool) -> Mended | None:
        share = 0.0
        for turn in range(_MOST_SEARCHES):
            needed = _needed_share(rows, x, anchor)
            if needed > 1 or share == 1:
                return None
            overshoot = _OVERSHOOT**turn if turn else _EXACT_OVERSHOOT
            share = min(overshoot * max(needed, share) + _LEAST_SHARE, 1.0)
            point = np.clip(x + share * (anchor - x), self._program.lower, self._program.upper)
            findings = self._search(point, is_thorough)
            if findings.are_clear:
                return Mended(point, findings.is_complete)
            rows = findings.rows
        return None


def _needed_share(rows: SparseRows, x: Floats, anchor: Floats) -> float:
    """Return the least share of the way from x to the anchor after which the rows hold; inf if one fails there."""
    excess = rows.levels(x) - rows.limits
    slack = rows.limits - rows.levels(anchor)
    if np.any(slack < -ROUNDING / 4 * rows.magnitudes(anchor)):
        return np.inf
    fails = excess > 0
    return float(np.max(excess[fails] / (excess + np.maximum(slack, 0.0))[fails], initial=0.0))
