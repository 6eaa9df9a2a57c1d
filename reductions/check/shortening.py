"""What the shortest paths prove about a `Shortening`. They are the largest metric below the distances.

So they are optimal if distances may only fall, and also if they leave the distances as they are but for rounding.
"""

import numpy as np

from reductions.arrays import pairs_of
from reductions.check.proof import Arrays
from reductions.check.tolerances import EPSILON, LAST_DIGITS
from reductions.check.verdict import Finding
from reductions.families import blocks
from reductions.forms.answer import Answer
from reductions.forms.shortening import Shortening
from reductions.kernels.triangles.closure import without_infinities
from reductions.runtime.threads import Pool

_SAMPLE = 40  # points among which a table that is no metric usually shows it


def examine(form: Shortening, answer: Answer, pool: Pool) -> Finding:
    """The checker works the point out itself. It finds none where neither argument holds."""
    d = form.distances
    known = ~form.missing
    if not form.only_down and _has_shortcut(form, pool):
        return Finding(0.0)
    paths = without_infinities(blocks.closure(form.block, np.where(form.missing, np.inf, d), pool), d)
    if not (form.only_down or np.allclose(paths[known], d[known], LAST_DIGITS, 0.0)):
        return Finding(0.0)
    x = blocks.exact_closure(form.block, paths, pool)
    upper = form.objective(x)
    lower = min(form.objective(np.minimum(paths * (1 + form.n * EPSILON), d)), upper) if form.only_down else 0.0
    return Finding(lower, upper, upper - lower, point=x)


def _has_shortcut(form: Shortening, pool: Pool) -> bool:
    """Whether a path among a few points is plainly shorter than a distance. That saves the closure of them all."""
    if form.n < 2 * _SAMPLE:
        return False
    if form.edges is not None:
        search = blocks.kind_of(form.block).search_of(form.block)
        lengths = np.where(form.missing, np.inf, form.distances)
        found = search.violated(lengths, 0.0, 1, pool, bool, among=search.sampled_edges() & ~form.missing)
        return bool(np.any(found.excess > 100 * LAST_DIGITS * lengths[found.long]))
    points = np.arange(_SAMPLE) * (form.n // _SAMPLE)
    u, v = pairs_of(_SAMPLE, form.directed)
    pairs = form.block.columns(points[u], points[v])
    d = np.where(form.missing[pairs], np.inf, form.distances[pairs])
    paths = blocks.closure(form.block._replace(n=_SAMPLE), d, pool)
    return bool(np.any((paths < d * (1 - 100 * LAST_DIGITS)) & (d < np.inf)))


def pack(form: Shortening, answer: Answer) -> Arrays:
    fields = form._asdict() | {"edges": None if form.edges is None else np.column_stack([form.edges.u, form.edges.v])}
    return {f"model_{name}": value for name, value in fields.items() if value is not None}


def unpack(form: Shortening, arrays: Arrays) -> Answer:
    return Answer("proof")
