"""The best cut of a `PairCosts`, one block at a time."""

from dataclasses import replace

import numpy as np

from reductions.arrays import Ints
from reductions.check.pieces import Pieces, offset_of, weights_of
from reductions.forms.exact import Exact
from reductions.kernels.blocks import blocks
from reductions.runtime.run import Run
from reductions.solvers.branch_and_cut.node import Mode
from reductions.solvers.branch_and_cut.search import Plan, mode_of
from reductions.transforms import cut_blocks
from reductions.transforms.components import by_label


def plan(exact: Exact, run: Run) -> Plan:
    """Return the blocks in which the start loses anything. Side constraints tie all blocks into one piece."""
    points = np.arange(exact.form.n)
    whole = Pieces(exact).on(points)
    offset = offset_of(exact.form)
    if exact.side is not None:
        return Plan([(points, whole)], offset, lambda found: found[0])
    reduced = None
    if mode_of(exact, run) is Mode.FAST and np.isfinite(weights_of(whole.form)).all():
        reduced = cut_blocks.apply(whole.form)
        whole = replace(whole, form=reduced.core)
        offset += reduced.constant

    core = whole.form
    weights = weights_of(core)
    block = blocks(core.n, core.u, core.v)
    count = block.max(initial=-1) + 1
    # In each block, take the better of the start and the sides that a spanning forest suggests.
    choices = [sides[core.u] != sides[core.v] for sides in (whole.start, cut_blocks.along_forest(core, weights))]
    losses = [np.bincount(block, np.where(is_cut, core.apart, core.together), count) for is_cut in choices]
    is_cut = np.where((losses[0] <= losses[1])[block], *choices)
    maker = Pieces(replace(whole, start=cut_blocks.along_forest(core, 0.5 - is_cut)))
    edges = [own for own, loss in zip(by_label(block, count), np.minimum(*losses)) if loss > 0]
    members = [np.unique([core.u[own], core.v[own]]).astype(np.int64) for own in edges]

    def join(found: list[Ints]) -> Ints:
        joined = is_cut.copy()
        for own, nodes, sides in zip(edges, members, found):
            joined[own] = sides[np.searchsorted(nodes, core.u[own])] != sides[np.searchsorted(nodes, core.v[own])]
        sides = cut_blocks.along_forest(core, 0.5 - joined)
        return sides if reduced is None else cut_blocks.invert(reduced, sides)

    return Plan([(nodes, maker.on(nodes)) for nodes in members], offset, join)
