"""Help for the tests of readers."""

import numpy as np

# No metric, as 8 > 1.5 + 2.
D = np.array([[0, 1.5, 8, 3], [1.5, 0, 2, 7], [8, 2, 0, 5], [3, 7, 5, 0]])
TOWNS = ["Ayr", "Bude", "Cork", "Diss"]


def written(folder, content, name="input.txt"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def edges(graph):
    """The weight of each pair of names."""
    ends = (frozenset((graph.nodes[u], graph.nodes[v])) for u, v in zip(graph.u, graph.v))
    return dict(zip(ends, graph.weights.tolist()))


def pairs(*rows):
    return {frozenset(row[:2]): (*row, 1)[2] for row in rows}
