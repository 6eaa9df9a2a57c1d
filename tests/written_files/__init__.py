"""Random graphs and tables, written by seven libraries under their ordinary options, and read by ours.

`python -m tests.written_files 5000` tries that many, and lists each file that is misread or draws a message.
"""

import random
import warnings
from typing import NamedTuple

import numpy as np

import metricopt as mo
from tests.written_files import graphs, tables

WRITERS = [*graphs.WRITERS, *tables.WRITERS]


class Outcome(NamedTuple):
    """`is_right` is None for a file that was refused."""

    writer: str
    is_right: bool | None
    messages: list[str]


def try_file(seed, folder):
    rng = random.Random(seed)
    writer = WRITERS[seed % len(WRITERS)]
    with warnings.catch_warnings(action="ignore"):
        path, expected = writer(rng, folder / str(seed))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            is_right = (_has_table if writer in tables.WRITERS else _has_edges)(path, expected)
        except ValueError as error:
            return Outcome(writer.__name__, None, [str(error)])
    return Outcome(writer.__name__, is_right, [str(one.message) for one in caught if one.category is UserWarning])


def _has_edges(path, rows):
    graph = mo.read_graph(path)
    names = list(map(str, graph.nodes))
    found = {frozenset((names[u], names[v])): weight for u, v, weight in zip(graph.u, graph.v, graph.weights)}
    wanted = {frozenset((str(u), str(v))): weight for u, v, weight in rows}
    return found.keys() == wanted.keys() and all(np.isclose(found[pair], wanted[pair], 1e-6, 0) for pair in wanted)


def _has_table(path, table):
    matrix = mo.read_matrix(path)
    found, wanted = list(map(str, matrix.nodes)), list(map(str, table.names))
    if sorted(found) != sorted(wanted):
        return False
    order = [found.index(name) for name in wanted]
    return bool(np.allclose(np.asarray(matrix)[np.ix_(order, order)], table.values, 1e-6, 0))
