"""One file for each family of inequalities: `terms` builds rows from nodes, and `violated` finds rows to build.

A row that is built from nodes is valid whatever the nodes are, so nobody need trust the search that found it.
"""

import importlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints, pair_count, pair_index
from reductions.forms.rows import PairTerms


def family(name: str) -> Any:
    """The module of a family."""
    return importlib.import_module(f"{__name__}.{name}")


def as_matrix(terms: PairTerms, n: int) -> tuple[sp.csr_array, Floats]:
    """A and b of the rows A x <= b, on the condensed distances of n points."""
    return row_matrix(terms, partial(pair_index, n), pair_count(n))


def row_matrix(terms: PairTerms, columns_of: Callable[[Ints, Ints], Ints], size: int) -> tuple[sp.csr_array, Floats]:
    """The same on `size` variables, among which `columns_of` finds those of pairs."""
    is_pair = terms.u != terms.v
    values, columns = (terms.coefficients * is_pair)[is_pair], columns_of(terms.u[is_pair], terms.v[is_pair])
    starts = np.concatenate([[0], np.cumsum(is_pair.sum(axis=1))])
    matrix = sp.csr_array((values, columns, starts), (len(is_pair), size), np.float64)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix, np.full(len(is_pair), terms.limits, np.float64)


def by_width(widths: Ints, nodes: Ints) -> list[Ints]:
    """Lists of nodes that lie end to end, as one array for each width."""
    starts = np.cumsum(widths) - widths
    return [nodes[starts[widths == width, None] + np.arange(width)] for width in np.unique(widths)]
