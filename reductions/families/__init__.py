"""One file for each family of inequalities: `terms` builds rows from nodes, and `violated` finds rows to build.

A row that is built from nodes is valid whatever the nodes are, so nobody need trust the search that found it.
"""

import importlib
from typing import Any

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints, pair_count, pair_index
from reductions.forms.metric_program import MetricBlock
from reductions.forms.rows import PairTerms


def family(name: str) -> Any:
    """The module of a family."""
    return importlib.import_module(f"{__name__}.{name}")


def as_matrix(terms: PairTerms, n: int) -> tuple[sp.csr_array, Floats]:
    """A and b of the rows A x <= b, on the condensed distances of n points."""
    (count, width), is_pair = terms.u.shape, terms.u != terms.v
    values, columns = (terms.coefficients * is_pair).ravel(), (pair_index(n, terms.u, terms.v) * is_pair).ravel()
    matrix = sp.csr_array((values, columns, width * np.arange(count + 1)), (count, pair_count(n)), np.float64)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix, np.full(count, terms.limits, np.float64)


def block_matrix(terms: PairTerms, block: MetricBlock, size: int) -> tuple[sp.csr_array, Floats]:
    """The same on all `size` variables of a program."""
    matrix, limits = as_matrix(terms, block.n)
    return sp.csr_array((matrix.data, block.start + matrix.indices, matrix.indptr), (len(limits), size)), limits


def by_width(widths: Ints, nodes: Ints) -> list[Ints]:
    """Lists of nodes that lie end to end, as one array for each width."""
    starts = np.cumsum(widths) - widths
    return [nodes[starts[widths == width, None] + np.arange(width)] for width in np.unique(widths)]
