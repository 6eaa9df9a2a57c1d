"""Small tools for labels."""

from reductions.arrays import Floats, Ints
from reductions.kernels.components import components


def connected_clusters(u: Ints, v: Ints, weights: Floats, labels: Ints) -> Ints:
    """Split each cluster into the parts that positive weights hold together, which adds no disagreement."""
    return components(len(labels), u, v, (weights > 0) & (labels[u] == labels[v]))
