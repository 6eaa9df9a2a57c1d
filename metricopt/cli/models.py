"""From a subcommand and its flags to a template."""

import difflib
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import metricopt as mo
from metricopt.cli.arguments import PARTITIONS
from metricopt.cli.node_files import read_names, read_values
from metricopt.graphs.by_name import is_counting
from metricopt.graphs.convert import Listed
from metricopt.graphs.graph import Graph
from metricopt.graphs.linked import as_linked_graph
from metricopt.graphs.quadratic import Quadratic
from metricopt.io.content import NamedMatrix
from metricopt.io.loading import load_lengths

_TEMPLATES = {
    "cluster": ("CorrelationClustering", "fewest disagreements"),
    "jaccard": ("CorrelationClustering", "fewest Jaccard disagreements"),
    "lam": ("LambdaCC", "fewest LambdaCC disagreements"),
    "deletion": ("ClusterDeletion", "fewest edges deleted to leave cliques"),
    "modularity": ("Modularity", "highest modularity"),
    "sparsest-cut": ("SparsestCut", "sparsest cut"),
    "minmax": ("MinMaxClustering", "fewest disagreements at a node"),
    "max-agree": ("MaxAgree", "most agreements"),
    "max-cut": ("MaxKCut", "largest cut"),
    "local": ("LocalCut", "best cut around the seeds; label 1 is the set"),
    "dense": ("DenseSubgraph", "densest subgraph; label 1 is the set"),
}


class Plan(NamedTuple):
    """`template(data)` is the model. With a `parameter`, it is `template(data, value)` for each of `values`."""

    goal: str
    template: Callable[..., Any]
    parameter: str | None = None
    values: Sequence[float] = ()
    options: Mapping[str, Any] = {}  # of the solve
    directed: bool = False


def plan_graph(command: str, graph: Graph, flags: dict[str, Any]) -> Plan:
    if command in PARTITIONS:
        return _plan_partition(command, graph, flags)
    name, goal = _TEMPLATES[command]
    if "seeds" in flags:
        known = _Names(graph)
        # A comma separates seeds, unless it is part of a name.
        seeds = [known[part] for text in flags["seeds"] for part in ([text] if text in known else text.split(","))]
        flags = {**flags, "seeds": seeds}
    return Plan(goal, partial(getattr(mo, name), **flags))


def plan_repair(matrix: NamedMatrix | Listed, flags: dict[str, Any]) -> Plan:
    if "weights" in flags and isinstance(matrix, Listed):
        flags = {**flags, "weights": load_lengths(flags["weights"], "directed" in flags)[0]}
    elif "weights" in flags and isinstance(matrix, NamedMatrix):
        flags = {**flags, "weights": _aligned(mo.read_matrix(flags["weights"]), matrix)}
    kind = "directed " * ("directed" in flags) + "metric" + " on the edges" * ("edges_only" in flags)
    return Plan(
        f"nearest {kind} (p = {flags.get('p', 2)})", partial(mo.MetricNearness, **flags), directed="directed" in flags
    )


def plan_qubo(path: Path, notes: Mapping[str, Any], flags: dict[str, Any]) -> Plan:
    """MQLib maximises and the Biq Mac library minimises, in one format. The files of the latter end in .sparse."""
    if flags.get("negate"):
        return Plan("least -x'Qx, which is minus the largest x'Qx", _negated_qubo)
    if notes["format"] in ("gset", "qubo") and notes.get("symmetric") and not flags and ".sparse" not in path.suffixes:
        warnings.warn(
            "x'Qx is minimised, as in the Biq Mac library, but MQLib maximises files of this format. "
            "Pass --negate for the maximum, or --no-negate for the minimum.",
            stacklevel=2,
        )
    return Plan("least x'Qx", mo.QUBO)


def _negated_qubo(function: Quadratic) -> Any:
    return mo.QUBO(Quadratic(function.nodes, -function.matrix, -function.offset))


def with_nodes(graph: Graph, flags: dict[str, Any]) -> Graph:
    """The graph of a partition, on the nodes that --nodes lists, and with its infinite weights as links."""
    if "nodes" not in flags:
        return as_linked_graph(graph) if np.isinf(graph.weights).any() and "jaccard" not in flags else graph
    known = _Names(graph)
    return as_linked_graph(graph, [known.get(text, text) for text in read_names(flags["nodes"], "--nodes", known)])


def _plan_partition(command: str, graph: Graph, flags: dict[str, Any]) -> Plan:
    rules = _with_nodes_named(_Names(graph), flags)
    options = {"start": rules.pop("start")} if "start" in rules else {}
    name, goal = _TEMPLATES[next((kind for kind in ("lam", "deletion", "jaccard") if kind in rules), command)]
    parameter = next((name for name in ("lam", "resolution") if name in rules), None)
    values = rules[parameter] if parameter else ()
    keywords = {key: rules[key] for key in rules.keys() - {parameter, "deletion", "jaccard", "nodes"}}
    template = partial(getattr(mo, name), **keywords)
    if "jaccard" in rules:
        return Plan(goal, lambda graph: template(mo.jaccard_weights(graph)), options=options)
    return Plan(goal, template, parameter, values, options=options)


def _with_nodes_named(known: "_Names", flags: dict[str, Any]) -> dict[str, Any]:
    """The flags, with nodes in place of their text and of the files that list them."""
    rules = dict(flags)
    for name in flags.keys() & {"must_link", "cannot_link"}:
        rules[name] = [(known[a], known[b]) for a, b in flags[name]]
    if "bipartite" in flags:
        rules["bipartite"] = {known[text] for text in read_names(flags["bipartite"], "--bipartite", known)}
    for name in flags.keys() & {"groups", "node_sizes", "start"}:
        rows = read_values(flags[name], f"--{name.replace('_', '-')}", known)
        rules[name] = {known[text]: value for text, value in rows.items() if text in known and value is not None}
    if "start" in rules and all(label.removeprefix("-").isdecimal() for label in rules["start"].values()):
        rules["start"] = {node: int(label) for node, label in rules["start"].items()}
    return rules


class _Names(dict[str, Hashable]):
    """The nodes, by the text that a user types for them."""

    def __init__(self, graph: Graph) -> None:
        super().__init__((name_of(node), node) for node in graph.nodes)

    def __missing__(self, text: str) -> Hashable:
        if text.strip() in self:
            return self[text.strip()]
        some = difflib.get_close_matches(text, list(self)[:10_000]) or list(self)[:3]
        raise ValueError(f"the graph has no node {text!r}. Its names include {', '.join(map(repr, some))}.")


def _aligned(weights: NamedMatrix, matrix: NamedMatrix) -> Any:
    """The weights in the order of the matrix: by name, unless one of the two only counts its points."""
    ours, theirs = list(matrix.nodes or ()), list(weights.nodes or ())
    if set(ours) == set(theirs):
        position = {node: index for index, node in enumerate(theirs)}
        order = [position[node] for node in ours]
        return weights[np.ix_(order, order)]
    if len(ours) == len(theirs) and (is_counting(ours) or is_counting(theirs)):
        return np.asarray(weights)
    raise ValueError(f"--weights must have the same {len(ours):,} points as the matrix; its {len(theirs):,} differ.")


def name_of(node: Hashable) -> str:
    """A node as text. A record of a dataset is written north:17."""
    return ":".join(map(str, node)) if isinstance(node, tuple) else str(node)
