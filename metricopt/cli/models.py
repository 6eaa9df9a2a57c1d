"""From a subcommand and its flags to a template."""

import difflib
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import metricopt as mo
from metricopt.graphs.convert import Listed
from metricopt.graphs.graph import Graph
from metricopt.io import load_lengths
from metricopt.io.content import NamedMatrix

_TEMPLATES = {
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
    directed: bool = False


def plan_graph(command: str, graph: Graph, flags: dict[str, Any]) -> Plan:
    if command == "cluster":
        return _plan_clustering(graph, flags)
    name, goal = _TEMPLATES[command]
    if "resolution" in flags:
        return Plan(goal, mo.Modularity, "resolution", flags["resolution"])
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


def _plan_clustering(graph: Graph, flags: dict[str, Any]) -> Plan:
    known = _Names(graph)
    links: dict[str, Any] = {
        name: [(known[a], known[b]) for a, b in pairs] for name, pairs in flags.items() if name.endswith("_link")
    }
    if links and ("lam" in flags or "deletion" in flags):
        raise ValueError("--must-link and --cannot-link do not go with --lam or --deletion.")
    if "lam" in flags:
        return Plan("fewest LambdaCC disagreements", mo.LambdaCC, "lam", flags["lam"])
    if "deletion" in flags:
        return Plan("fewest edges deleted to leave cliques", mo.ClusterDeletion)
    if "jaccard" in flags:
        return Plan("fewest Jaccard disagreements", lambda g: mo.CorrelationClustering(mo.jaccard_weights(g), **links))
    return Plan("fewest disagreements", partial(mo.CorrelationClustering, **{**flags, **links}))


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


def is_counting(nodes: Sequence[Hashable]) -> bool:
    """Whether the names are only the positions, from 0 or from 1."""
    return any(list(nodes) == list(range(first, first + len(nodes))) for first in (0, 1))
