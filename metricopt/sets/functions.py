"""The set functions that all others are built from."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np

from metricopt.graphs.convert import as_unsigned_graph
from metricopt.sets.algebra import SetFunction, as_terms
from metricopt.sets.nodes import Ground, as_ground, is_flat
from reductions.arrays import Floats, node_sums
from reductions.forms.set_terms import Curve, Terms

_CONCAVITY_SAMPLES = 1025  # points at which a shape is tested for concavity


def cut(graph: Any) -> SetFunction:
    r"""The weight of the edges that leave the set, which is submodular.

    .. math:: \operatorname{cut}(C) = \sum_{i \in C,\, j \notin C} w_{ij}

    Args:
        graph: in any form that the templates take, with no negative weight.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> mo.sets.cut(nx.path_graph(4))({1, 2})
        2.0
    """
    graph = as_unsigned_graph(graph, "A set function")
    present = slice(None) if graph.weights.all() else graph.weights > 0
    terms = Terms(np.zeros(graph.n), 0.0, graph.u[present], graph.v[present], graph.weights[present])
    return SetFunction(Ground(graph.nodes), terms)


def volume(graph: Any, weights: Any = None) -> SetFunction:
    r"""The sum of the members' weights, which is modular.

    .. math:: \operatorname{vol}(C) = \sum_{i \in C} g_i

    Args:
        graph: a graph, or the weights alone.
        weights: g, as a sequence in the order of the nodes or a dict by name. By default the weighted degrees, in which
            a self-loop counts twice.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> mo.sets.volume(nx.path_graph(4))({0, 1}), mo.sets.volume({"a": 2, "b": 5})({"b"})
        (3.0, 5.0)
    """
    if weights is None and not is_flat(graph):
        graph = as_unsigned_graph(graph, "A set function")
        degrees = node_sums(graph.n, graph.u, graph.v, graph.weights) + 2 * graph.loops  # as in networkx
        return SetFunction(Ground(graph.nodes), Terms(degrees))
    if weights is None:
        graph, weights = list(graph.keys()) if hasattr(graph, "items") else len(graph), graph
    ground = as_ground(graph)
    return SetFunction(ground, Terms(ground.weights(weights, "weights")))


def size(nodes: Any) -> SetFunction:
    """The number of members, :math:`|C|`, which is modular.

    Args:
        nodes: a graph, a list of names or their number.

    Examples:
        >>> import metricopt as mo
        >>> mo.sets.size(["a", "b", "c"])({"a", "c"})
        2.0
    """
    ground = as_ground(nodes)
    return SetFunction(ground, Terms(np.ones(ground.n)))


def association(graph: Any) -> SetFunction:
    r"""The weight of the edges inside the set, each counted twice, which is supermodular.

    .. math:: \operatorname{assoc}(C) = \operatorname{vol}(C) - \operatorname{cut}(C)

    Args:
        graph: in any form that the templates take, with no negative weight.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> mo.sets.association(nx.path_graph(4))({0, 1, 2})
        4.0
    """
    graph = as_unsigned_graph(graph, "A set function")
    return volume(graph) - cut(graph)


def concave(shape: Callable[[Any], Any], of: SetFunction) -> SetFunction:
    r"""A concave function of a volume or a size, :math:`g(\operatorname{vol}(C))`, which is submodular.

    Args:
        shape: g, a concave function of one number. It is fastest if it takes arrays.
        of: a `volume` or a `size`.

    Examples:
        >>> import numpy as np, metricopt as mo
        >>> mo.sets.concave(np.sqrt, mo.sets.size(9))({0, 1, 2, 3})
        2.0
    """
    if not callable(shape) or isinstance(shape, SetFunction) or not isinstance(of, SetFunction):
        raise TypeError("concave takes a function of one number and then a volume, as in concave(np.sqrt, volume).")
    terms = of._terms
    if not terms.is_modular or terms.linear.min(initial=0.0) < 0:
        raise ValueError("concave applies to a volume or a size. For anything else use metricopt.sets.function.")
    total = terms.constant + float(terms.linear.sum())
    volumes = np.linspace(terms.constant, total, _CONCAVITY_SAMPLES)
    with np.errstate(all="ignore"):
        shape = shape if _takes_arrays(shape, volumes) else partial(_one_by_one, shape)
        values = shape(volumes)
    if not np.isfinite(values).all():
        at = int(np.isfinite(values).argmin())
        raise ValueError(f"The shape must be finite from {volumes[0]:g} to {total:g}; at {volumes[at]:g} it is not.")
    bends = np.diff(values, 2)
    if bends.max() > 1e-11 * np.abs(values).max():
        raise ValueError(
            f"The shape is not concave near {volumes[1 + bends.argmax()]:g}. For a convex g, write "
            "-concave(lambda v: -g(v), volume); for any other, use metricopt.sets.function."
        )
    return SetFunction(
        of._ground, Terms(np.zeros(terms.n), parts=((1.0, Curve(shape, terms.linear, total, terms.constant)),))
    )


def function(f: Callable[[frozenset[Hashable]], float], nodes: Any) -> SetFunction:
    """Any Python function as a set function.

    It is called once per node in every sweep, possibly from several threads, so it suits hundreds of nodes rather than
    millions.

    Args:
        f: a function of the frozenset of the members' names. The empty set is worth 0, and is never passed.
        nodes: a graph, a list of names or their number.

    Examples:
        >>> import metricopt as mo
        >>> initials = mo.sets.function(lambda members: len({name[0] for name in members}), ["ann", "abe", "bo"])
        >>> initials({"ann", "abe"})
        1.0
    """
    if not callable(f):
        raise TypeError(f"function takes a callable and then the nodes; got {type(f).__name__} first.")
    ground = as_ground(nodes)
    return SetFunction(ground, as_terms(f.__call__ if isinstance(f, SetFunction) else f, ground))


def _takes_arrays(shape: Callable[[Any], Any], volumes: Floats) -> bool:
    try:
        values = shape(volumes.copy())
    except (TypeError, ValueError, AttributeError):
        return False
    return isinstance(values, np.ndarray) and values.shape == volumes.shape


def _one_by_one(shape: Callable[[float], float], volumes: Floats) -> Floats:
    return np.array([shape(volume) for volume in volumes.tolist()], dtype=np.float64)
