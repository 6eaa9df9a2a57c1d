"""Give the same answer for the same graph and seed, in whatever order its rows came.

Ties and random choices go by position, and nodes stand in the order in which they first appear. So a model whose names
are not in rising order hands `solve`, `relax` and `round` to a twin: the same template, built from the same arguments,
on the graph with its nodes sorted. All else, such as `nodes`, `X` and `score`, stays in the order that the user sees.
A proof names its rows in the order of the twin.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from metricopt.graphs.by_name import node_labels, per_node, per_some_nodes, rising_order, some_labels
from metricopt.graphs.convert import as_graph, from_edges, with_weight
from metricopt.graphs.graph import Graph
from metricopt.graphs.linked import LinkedGraph, as_linked_graph
from metricopt.graphs.numbering import Numbering, number_integers
from metricopt.result import Result
from metricopt.sets.nodes import Ground
from metricopt.templates.base import Template
from reductions.arrays import Floats, Ints, pair_count, to_square
from reductions.forms.certificate import Offer, Progress, progress_with

Kind = TypeVar("Kind", bound=type[Template])
Restore = Callable[[Ints], Ints]  # from the labels of a twin to those of its model

_HANDED_OVER = {"solve", "relax", "round"}
_BY_POSITION = ("declare", "partition", "score")  # a subclass may write these for the order of `nodes`
_GRAPHS = ("graph", "w_in", "w_out")
# The arguments that may go by position, and so must reach the twin by name.
_PER_NODE = ("node_weights", "volume_weights", "node_sizes")


def in_name_order(template: Kind) -> Kind:
    """Decorate a template that takes a graph. A subclass with a model or score of its own keeps the given order."""
    build: Any = template.__init__
    signature = inspect.signature(build)

    @functools.wraps(build)
    def __init__(self: Any, *positional: Any, **named: Any) -> None:
        if self._is_twin or any(getattr(type(self), name) is not getattr(template, name) for name in _BY_POSITION):
            return build(self, *positional, **named)
        arguments = dict(list(signature.bind(self, *positional, **named).arguments.items())[1:])
        weight = arguments.pop("weight", "weight")
        for name, value in arguments.items():
            if name in _GRAPHS and value is not None:
                value = with_weight(value, weight)
            if name == "graph" and "nodes" in signature.parameters:
                arguments[name] = as_linked_graph(value, arguments.get("nodes"), arguments.get("directed", False))
            elif name == "nodes":
                arguments[name] = None
            elif name in _GRAPHS and (value is not None or signature.parameters[name].default is not None):
                arguments[name] = as_graph(value)
            elif isinstance(value, Iterator):
                arguments[name] = list(value)
        build(self, **arguments)
        order = rising_order(self.nodes)
        if order is not None and (order != np.arange(len(order))).any():
            self._twin = _build_twin(self, build, arguments)

    template.__init__ = __init__  # type: ignore[method-assign]
    for name in _HANDED_OVER & set(dir(template)):
        setattr(template, name, _handed_to_twin(getattr(template, name)))
    return template


def _build_twin(model: Template, build: Any, arguments: dict[str, Any]) -> Template:
    twin = object.__new__(type(model))
    twin._is_twin = True
    build(twin, **{name: _by_name(model, name, value) for name, value in arguments.items()})
    return twin


def _by_name(model: Template, name: str, value: Any) -> Any:
    """An argument in a form that means the same in any order of the nodes."""
    if isinstance(value, LinkedGraph):
        return value.on([value.nodes[position] for position in np.asarray(rising_order(value.nodes)).tolist()])
    if isinstance(value, Graph):
        return _sorted_graph(value)
    if value is None:
        return None
    if name in _PER_NODE:
        return dict(zip(model.nodes, per_node(model.nodes, value, name)))
    if name == "groups":
        return dict(zip(model.nodes, per_some_nodes(model.nodes, value, name, "group")))
    if name == "start" and model._keeps_start_labels:
        return dict(zip(model.nodes, some_labels(model.nodes, value, name)))
    if name in ("seeds", "bipartite") or (name == "start" and model._finds_a_set):
        return dict(zip(model.nodes, Ground(model.nodes).mask(value, name).tolist()))
    if name == "start":
        return dict(zip(model.nodes, node_labels(model.nodes, value, name).tolist()))
    if name == "matrix" and model._finds_a_set:
        return dict(zip(model.nodes, per_node(model.nodes, value, "The vector to round")))
    if name == "matrix":
        return _reordered(model._checked_matrix(value), np.argsort(_places_in_twin(model)))
    n = len(model.nodes)
    if name == "gamma_weights" and np.shape(value) in ((n, n), (pair_count(n),)):
        square = to_square(np.asarray(value, float), n) if np.ndim(value) == 1 else np.asarray(value)
        return _reordered(square, np.argsort(_places_in_twin(model)))
    return value


def _sorted_graph(graph: Graph) -> Graph:
    order = rising_order(graph.nodes)
    assert order is not None
    rank = np.argsort(order)
    nodes = [graph.nodes[position] for position in order.tolist()]
    edges = from_edges(nodes, rank[graph.u], rank[graph.v], graph.weights)
    return dataclasses.replace(edges, loops=graph.loops[order], missing=graph.missing)


def _handed_to_twin(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(self: Template, *positional: Any, **named: Any) -> Any:
        if self._twin is None:
            return method(self, *positional, **named)
        # What a subclass has added since, the twin needs too.
        added = {name for name in vars(self).keys() - vars(self._twin).keys() if not hasattr(type(self), name)}
        vars(self._twin).update({name: getattr(self, name) for name in added})
        # Only `round` takes an argument by position.
        by_position = (_by_name(self, "matrix", value) if method.__name__ == "round" else value for value in positional)
        for_twin = {key: _by_name(self, key, value) for key, value in named.items()}
        keeps_labels = self._keeps_start_labels and named.get("start") is not None
        restore = functools.partial(_labels_in_given_order, self, keeps_labels)
        if callable(named.get("callback")):
            for_twin["callback"] = functools.partial(_call_in_given_order, named["callback"], restore)
        try:
            answer = method(self._twin, *by_position, **for_twin)
        except ValueError as error:
            if "checkpoint of another problem" not in str(error):
                raise
            return method(self, *positional, **named)  # Version 0.1 wrote its checkpoints in the given order.
        return _in_given_order(self, answer, restore) if isinstance(answer, Result) else answer

    return call


def _labels_in_given_order(model: Template, keeps_labels: bool, labels: Ints) -> Ints:
    labels = labels[_places_in_twin(model)]
    return number_integers(labels)[1] if model._numbers_by_first_node and not keeps_labels else labels


def _call_in_given_order(callback: Callable[[Progress], object], restore: Restore, progress: Progress) -> object:
    if progress.objective is None:
        return callback(progress)
    return callback(progress_with(progress, progress.objective, Offer(lambda: restore(progress.labels))))


def _in_given_order(model: Template, result: Result, restore: Restore) -> Result:
    assert result.labels is not None
    places = _places_in_twin(model)
    moved: dict[str, Any] = {"labels": restore(result.labels)}
    if result._matrix is not None:
        moved["_matrix"] = functools.partial(_reordered_later, result._matrix, places)
    if result._proof is not None:
        moved["_proof"] = result._proof._replace(positions=np.argsort(places))
    if result._margins is not None:
        moved["_margins"] = functools.partial(_taken_later, result._margins, places)
    return dataclasses.replace(result, nodes=model.nodes, **moved)


def _places_in_twin(model: Any) -> Ints:
    """Where the nodes of a model stand in its twin. They are looked up once."""
    if "_places" not in vars(model):
        model._places = Numbering(model._twin.nodes).positions(model.nodes)
    return model._places


def _reordered(matrix: Floats, places: Ints) -> Floats:
    return matrix[np.ix_(places, places)]


def _taken_later(values: Callable[[], Floats], places: Ints) -> Floats:
    return values()[places]


def _reordered_later(matrix: Callable[[], Floats], places: Ints) -> Floats:
    return _reordered(matrix(), places)
