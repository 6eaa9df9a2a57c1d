"""GML, which networkx parses."""

import re
import warnings
from typing import Any

from metricopt.io.attributes import attributed_listing
from metricopt.io.content import Listing
from metricopt.io.names import labelled_nodes
from metricopt.io.source import Source

_KEY = re.compile(r'"[^"]*"|\b(graph|node|edge|id|label|source|target|weight|value|directed)\b', re.IGNORECASE)
_START = re.compile(r"(?:^|(?<=\s))graph\s*\[", re.MULTILINE)
# GML wants a point in every real number, and networkx would split 1e-05 in two.
_BARE_EXPONENT = re.compile(r'"[^"]*"|(?<=\s)([-+]?\d+)([eE][-+]?\d+)\b')
# graph-tool begins keys with an underscore, and igraph writes Inf and NaN. networkx takes neither.
_UNDERSCORES = re.compile(r'"[^"]*"|(?<=[\s\[])(_+)(?=\w)')
_NOT_FINITE = re.compile(r'"[^"]*"|(?<=\w )([-+]?Inf|NaN)(?=\s+[\]A-Za-z_]|\])')
_MULTIGRAPH = re.compile(r"\bmultigraph\s+1\b")


def read_gml(source: Source) -> Listing:
    import networkx as nx  # slow to import, and only this format needs it

    text = source.document()
    source.check_depth(text)
    text = _KEY.sub(lambda match: match[0].lower() if match[1] else match[0], text)
    text = _BARE_EXPONENT.sub(lambda match: f"{match[1]}.0{match[2]}" if match[1] else match[0], text)
    if re.search(r"[\s\[]_", text):
        text = _UNDERSCORES.sub(lambda match: f"x{match[1]}" if match[1] else match[0], text)
    if "Inf" in text or "NaN" in text:
        text = _NOT_FINITE.sub(lambda match: match[1].upper() if match[1] else match[0], text)
    start = _START.search(text)
    if start is None:
        raise source.error("not valid GML: there is no 'graph ['.")
    # Whatever comes first is a title. Only as a multigraph does it keep repeated edges.
    marked = "\n" * text.count("\n", 0, start.end()) + "graph [ multigraph 1" + text[start.end() :]
    try:
        with warnings.catch_warnings(action="ignore"):
            graph = nx.parse_gml(marked, label=None)
    except MemoryError:
        raise
    except Exception as error:  # networkx lets errors of many types out of a damaged file.
        reason = re.sub(r"at \((\d+), \d+\)", r"on line \1", str(error))[:200]
        raise source.error(f"not valid GML: {reason}.") from None
    position = {node: index for index, node in enumerate(graph)}
    edges = [(position[u], position[v], graph.is_directed(), 0, data) for u, v, data in graph.edges(data=True)]
    nodes = labelled_nodes(source, list(map(str, graph)), [_texts(graph, key) for key in ("label", "name")])
    return attributed_listing(source, nodes, edges, "yes" if _MULTIGRAPH.search(text) else "perhaps")


def _texts(graph: Any, key: str) -> list[str]:
    return [str(value) if isinstance(value, str | int) else "" for _, value in graph.nodes(data=key)]
