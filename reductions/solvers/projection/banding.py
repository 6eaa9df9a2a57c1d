"""A quick stand-in for an iterate whose closure would overrun the time limit.

The closure of lengths that vary widely, on a small-world graph, takes a search of nearly all points from each. Lengths
within [c, 2c] are a metric as they are, and a search need not go beyond the neighbours to see that.
"""

import math

import numpy as np

from reductions.arrays import Floats
from reductions.families.blocks import sparse
from reductions.forms.metric_program import MetricProgram
from reductions.runtime.run import Run

_LEAST_EDGES = 3000  # below which any closure is quick
_SLOW_SECONDS = 0.1  # a closure is slow if it takes longer than this,
_SLOW_FACTOR = 10  # and so many times as long as that of the band
_CLOSURES = 5  # that a point needs in all: to be repaired, made exact, checked and handed back
_OVERRUN_SECONDS = 1.5  # by which a solve may exceed its limit, or
_OVERRUN_SHARE = 0.08  # this share of its time so far


def points_to_offer(program: MetricProgram, x: Floats, run: Run) -> list[Floats]:
    """Return x alone if its closure is quick. Otherwise return x in a band, and x too if there is time for it."""
    banded = x
    seconds = 0.0
    for block in program.blocks:
        if block.edges is None or block.perimeter or block.size < _LEAST_EDGES:
            continue
        search = sparse.search_of(block)
        own_seconds = search.seconds_to_close(x[block.span])
        if own_seconds <= _SLOW_SECONDS:
            continue
        least = max(float(np.median(x[block.span])), 0.0) / math.sqrt(2)
        band = np.clip(x[block.span], least, 2 * least)
        band = np.clip(band, program.lower[block.span], program.upper[block.span])
        if own_seconds > _SLOW_FACTOR * search.seconds_to_close(band):
            banded = banded.copy()
            banded[block.span] = band
            seconds += own_seconds / run.pool.threads
    if banded is x:
        return [x]
    left = 0.0 if run.is_at_user_limit else run.remaining
    has_time = _CLOSURES * seconds <= left + max(_OVERRUN_SECONDS, _OVERRUN_SHARE * run.seconds)
    return [banded, x] if has_time else [banded]
