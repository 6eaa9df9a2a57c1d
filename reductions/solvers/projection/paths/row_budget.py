"""How much memory the rows of the path solver may take, and when a stream is the better way to a bound."""

import math
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reductions.forms.signed_program import SignedProgram
from reductions.runtime.memory import memory_limit
from reductions.runtime.run import Run

# While one part of a program is solved: its share of the budget of the whole.
budget_share: ContextVar[float] = ContextVar("share of the rows' memory", default=1.0)

# The key in `Answer.details` of a solve that its budget has ended. Its value is the seconds that the check will take.
OUT_OF_ROOM = "seconds to check, out of room"


@dataclass(frozen=True)
class _Tuning:
    """Bytes are those at the peak of a solve, with the copies for the proof and the state, and the checker's table."""

    bytes_per_member: float = 20.0
    bytes_per_row: float = 60.0
    bytes_per_pair: float = 150.0
    memory_share: float = 0.4  # of all that the process may use
    usual_bytes: float = 2e9  # more than this is allowed only for a large graph or a long solve:
    bytes_per_listed_pair: float = 600.0
    bytes_per_second: float = 1e7  # more rows than so many cannot be swept often enough to pay
    bytes_per_inner_pair: float = 700.0  # that the rows come to, for each pair within a cluster
    seconds_per_inner_pair: float = 3e-6  # that rows need to outdo the stream


_TUNING = _Tuning()


class RowCounts(NamedTuple):
    rows: float = 0.0
    members: float = 0.0
    pairs: float = 0.0

    @property
    def bytes(self) -> float:
        of_rows = _TUNING.bytes_per_row * self.rows + _TUNING.bytes_per_member * self.members
        return of_rows + _TUNING.bytes_per_pair * self.pairs

    def rows_that_fit(self, budget: float) -> float:
        """Return how many more rows fit, if each has a new pair and is twice as wide as the present ones are."""
        width = 2 * self.members / self.rows if self.rows else 4.0
        return max(budget - self.bytes, 0.0) / RowCounts(1.0, width, 1.0).bytes


def row_budget(signed: SignedProgram, run: Run) -> float:
    """Return the bytes that rows may take. Shards keep theirs on other machines."""
    if run.options.shards:
        return math.inf
    share = budget_share.get()
    by_time = _TUNING.bytes_per_second * _seconds(run)
    worthwhile = max(share * _TUNING.usual_bytes, _TUNING.bytes_per_listed_pair * len(signed.u), by_time)
    return min(worthwhile, share * _TUNING.memory_share * memory_limit())


def can_stream(signed: SignedProgram) -> bool:
    """Return whether unlisted pairs repel, at a finite cost. Otherwise rows follow the listed pairs, or short paths."""
    return bool(0 < signed.repulsion.sum() < math.inf)


def are_rows_hopeless(signed: SignedProgram, run: Run) -> bool:
    """Return whether the starting labels show that rows would outgrow the memory or the time.

    Each pair that repels and shares a cluster needs a row of its own.
    """
    if signed.start is None or run.options.checkpoint is not None:
        return False
    sizes = np.unique(signed.start[signed.repulsion > 0], return_counts=True)[1]
    inner_pairs = float(sizes @ (sizes - 1)) / 2 - len(signed.u)
    if inner_pairs * _TUNING.bytes_per_inner_pair > row_budget(signed, run):
        return True
    return inner_pairs * _TUNING.seconds_per_inner_pair > max(_seconds(run), 1.0)


def _seconds(run: Run) -> float:
    return min(run.remaining, run.work_left)
