"""A metric with a variable for each pair of points or, if it is directed, for each ordered pair."""

from typing import Any, cast

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families import family
from reductions.families.triangle import Triangle, nodes_of_sides
from reductions.forms.metric_block import MetricBlock
from reductions.kernels.triangles.closure import shortest_paths
from reductions.kernels.triangles.scan import Violated
from reductions.runtime.threads import Pool


def shortened(block: MetricBlock, x: Floats, pool: Pool, is_exact: bool = False) -> Floats:
    return shortest_paths(x, block.n, pool, block.directed)


def violated(block: MetricBlock, name: str, x: Floats, threshold: float, pool: Pool, **search: Any) -> Violated:
    return cast(Triangle, family(name)).violated(block, x, threshold, pool, **search)


def nodes_of(block: MetricBlock, found: Violated, chosen: Ints) -> list[Ints]:
    return [nodes_of_sides(block, found.sides[chosen])]


def with_sides(block: MetricBlock, name: str, pairs: Ints) -> Ints:
    """The nodes of all rows whose first side is one of these pairs."""
    i, j = block.ends(pairs)
    points = np.arange(block.n)
    at, k = np.nonzero((points != i[:, None]) & (points != j[:, None]))
    return np.stack([i[at], j[at], k], axis=1)
