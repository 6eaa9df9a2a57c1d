"""Match what the user gives for each node to the nodes: by name where it carries names, and otherwise by position."""

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from numbers import Real
from typing import Any

import numpy as np

from metricopt.graphs.cells import shorten
from metricopt.graphs.convert import from_scikit_bio, igraph_names
from metricopt.graphs.frames import as_frame, as_square, is_instance
from metricopt.graphs.id_order import order_is_known, warn_of_order
from metricopt.graphs.numbering import Numbering
from reductions.arrays import Ints


def per_node(nodes: Sequence[Hashable], given: Any, what: str, item: str = "entry") -> Any:
    """One value for each node, in the order of `nodes`, from a sequence in that order or a dict or Series by name.

    A sequence comes back as it is. Entries for other names are ignored. `what` names the argument in errors.
    """
    given = _from_igraph(nodes, given)
    if hasattr(given, "items") and not hasattr(given, "columns"):
        names, values = zip(*given.items()) if len(given) else ((), ())
        return [values[place] for place in places(nodes, names, what, may_count=not isinstance(given, Mapping))]
    if not hasattr(given, "__len__") or isinstance(given, str | bytes | Set) or getattr(given, "ndim", 1) != 1:
        got = f"shape {given.shape}" if hasattr(given, "shape") else type(given).__name__
        raise ValueError(f"{what} needs one {item} for each of {len(nodes)} nodes, in order or by name; got {got}.")
    if len(given) != len(nodes):
        raise ValueError(f"{what} needs one {item} for each of {len(nodes)} nodes; got {len(given)}.")
    warn_of_order(nodes, what)
    return given


def _from_igraph(nodes: Sequence[Hashable], given: Any) -> Any:
    """The label of each name in a clustering of igraph or leidenalg, which lists indices. All else is kept."""
    if is_instance(given, "igraph", "VertexDendrogram"):
        given = given.as_clustering()
    if not is_instance(given, "igraph", "Clustering"):
        return given
    names = igraph_names(given.graph) if hasattr(given, "graph") else range(given.n)
    has_other_names = list(names) == list(range(len(nodes))) and set(names) != set(nodes)
    return given.membership if has_other_names else dict(zip(names, given.membership))


def per_some_nodes(nodes: Sequence[Hashable], given: Any, what: str, item: str) -> Any:
    """`per_node`, with None for the nodes that a dict or Series leaves out."""
    given = _from_igraph(nodes, given)
    if not hasattr(given, "items") or hasattr(given, "columns"):
        return per_node(nodes, given, what, item)
    by_name = dict(given.items())
    by_text = {} if all(node in by_name for node in nodes) else {str(name): by_name[name] for name in by_name}
    if len(by_name) < len(given) or (by_name and not any(node in by_name or str(node) in by_text for node in nodes)):
        return per_node(nodes, given, what, item)  # by position, or else an error
    return [by_name[node] if node in by_name else by_text.get(str(node)) for node in nodes]


def is_missing(value: Any) -> bool:
    return value is None or (str(value) in ("nan", "<NA>") and not isinstance(value, str))


def places(nodes: Sequence[Hashable], names: Sequence[Hashable], what: str, *, may_count: bool = False) -> list[int]:
    """Where each node stands among `names`, which a CSV or JSON file may have turned to text.

    With `may_count`, names that are not the nodes' and only count 0, 1, 2, ... stand for positions.
    """
    position = {name: place for place, name in enumerate(names)}
    if len(position) < len(names):
        twice = next(name for place, name in enumerate(names) if position[name] != place)
        raise ValueError(f"{what} has more than one entry for {twice!r}. Give one for every node.")
    if all(node in position for node in nodes):
        return [position[node] for node in nodes]
    as_text = {str(name): place for name, place in position.items()}
    if len(set(found := [as_text.get(str(node), -1) for node in nodes]) - {-1}) == len(nodes):
        return found
    if may_count and list(names) == list(range(len(nodes))):
        return list(range(len(nodes)))
    absent = next(node for node in nodes if node not in position)
    raise ValueError(f"{what} has no entry for the node {absent!r}. Give one for every node.")


def node_labels(nodes: Sequence[Hashable], labels: Any, what: str = "labels") -> Ints:
    """Labels from 0, in the order of `nodes`: from a label per node, a list of clusters, or a Result or its frame."""
    given = per_node(nodes, _as_labels(nodes, labels, what), what, "label")
    if isinstance(given, np.ndarray) and given.dtype.kind in "biu":
        return np.unique(given, return_inverse=True)[1]
    numbering = Numbering()
    numbers = numbering.positions(given)
    for label, number in numbering.items():
        if is_missing(label):
            raise ValueError(
                f"{what} is {label} for the node {nodes[int(np.argmax(numbers == number))]!r}. Give it one."
            )
    order = rising_order(list(numbering))
    return numbers if order is None else np.argsort(order)[numbers]


def some_labels(nodes: Sequence[Hashable], labels: Any, what: str) -> list[int | None]:
    """As `node_labels`, but a node may have none, and labels that are all whole numbers keep their values."""
    given = per_some_nodes(nodes, _as_labels(nodes, labels, what), what, "label")
    given = given.tolist() if hasattr(given, "tolist") else given
    names = [name for name in dict.fromkeys(given) if not is_missing(name)]
    if all(isinstance(name, Real) and abs(float(name)) < 2**62 and name % 1 == 0 for name in names):
        numbers = {name: int(name) for name in names}
    else:
        order = rising_order(names)
        numbers = dict(zip(names, range(len(names)) if order is None else np.argsort(order).tolist()))
    return [numbers.get(label) for label in given]


def _as_labels(nodes: Sequence[Hashable], labels: Any, what: str) -> Any:
    labels = _from_igraph(nodes, labels)
    with order_is_known():
        if hasattr(labels, "clusters") and hasattr(labels, "labels"):
            return dict(zip(labels.nodes, labels.labels))
    if hasattr(labels, "set_index") and {"node", "label"} <= set(labels.columns):
        return labels.set_index("node")["label"]
    if isinstance(labels, Iterable) and not isinstance(labels, str | bytes | Mapping) and not hasattr(labels, "shape"):
        return _from_clusters(nodes, list(labels), what)
    return labels


def _from_clusters(nodes: Sequence[Hashable], items: list[Any], what: str) -> Any:
    """The label of each name, if the items are clusters. Otherwise they are labels already."""
    if not items or not all(isinstance(item, Set | list | tuple | range | np.ndarray) for item in items):
        return items
    labels: dict[Hashable, int] = {}
    for label, cluster in enumerate(items):
        for node in cluster:
            if labels.setdefault(node, label) != label:
                raise ValueError(
                    f"{what} has {shorten(node)} in two clusters. Give each node one label, or one cluster."
                )
    if len(labels) > len(nodes):
        raise ValueError(
            f"{what} has {shorten(next(iter(labels.keys() - set(nodes))))} in a cluster, but it is no node."
        )
    return labels


def node_matrix(nodes: Sequence[Hashable], matrix: Any, what: str) -> Any:
    """A table whose rows and columns carry names, in the order of `nodes`. Anything else comes back as it is."""
    if (distances := from_scikit_bio(matrix)) is not None:
        margins = [distances.nodes or []] * 2
        matrix = distances.values
    elif hasattr(matrix, "columns") and hasattr(matrix, "index"):
        margins = [list(matrix.index), list(matrix.columns)]
    elif (frame := as_frame(matrix)) and (square := as_square(frame, surely=True)):
        margins = [square[0] or []] * 2
        matrix = square[1]
    else:
        margins = [getattr(matrix, "nodes", None) or []] * 2
    if list(map(len, margins)) != [len(nodes)] * 2:
        return matrix
    named = [names for names in margins if not (is_counting(names) and set(names) != set(nodes))]
    if not named or (is_counting(nodes) and set(map(str, named[0])) != set(map(str, nodes))):
        return matrix  # One of the two has no names of its own.
    # A margin that only counts follows the other.
    rows, columns = (places(nodes, names, what) for names in (named[0], named[-1]))
    return np.asarray(matrix)[np.ix_(rows, columns)]


def is_counting(names: Sequence[Hashable]) -> bool:
    """Whether the names are only the positions, from 0 or from 1."""
    return any(list(names) == list(range(first, first + len(names))) for first in (0, 1))


def rising_order(names: Sequence[Hashable]) -> Ints | None:
    """The positions of the names once sorted: numbers, then text, then tuples. None if some have no lasting order."""
    try:
        keys: Any = names if set(map(type, names)) in ({int}, {str}) else list(map(_sort_key, names))
    except TypeError:
        return None
    return np.array(sorted(range(len(names)), key=keys.__getitem__), np.int64)


def _sort_key(name: Any) -> tuple[Any, ...]:
    if isinstance(name, tuple):
        return 2, tuple(map(_sort_key, name))
    if isinstance(name, Real | str | np.bool_):
        return isinstance(name, str), name
    if type(name).__repr__ is object.__repr__ or isinstance(name, Set):
        raise TypeError("its text differs from one process to the next")
    return 3, repr(name)
