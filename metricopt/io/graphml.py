"""GraphML (Brandes et al. 2002), on the standard library's XML parser.

networkx's reader is not used: it drops nested graphs, all graphs but the first, and defaults declared for all elements.
"""

import re
import unicodedata
from dataclasses import dataclass, field
from itertools import chain
from xml.parsers import expat

from metricopt.graphs.numbering import Numbering
from metricopt.io.attributes import attributed_listing
from metricopt.io.content import Listing
from metricopt.io.limits import MAX_DEPTH, MAX_LINE
from metricopt.io.names import labelled_nodes
from metricopt.io.source import Source

Data = dict[str, str]


@dataclass
class _Graph:
    """An outermost graph, with the nodes and edges of all graphs inside it."""

    name: str
    nodes: dict[str, Data] = field(default_factory=dict)
    edges: list[tuple[str, str, bool, int, Data]] = field(default_factory=list)


def read_graphml(source: Source) -> Listing:
    document = _Document(source)
    if not document.graphs:
        raise source.error("not valid GraphML: there is no <graph>.")
    graph = document.graphs[source.choose_layer([graph.name for graph in document.graphs], "graphs")]
    position = Numbering(graph.nodes)
    edges = [(position[u], position[v], arc, at, document.named(data, "edge")) for u, v, arc, at, data in graph.edges]
    ids = list(position)
    # igraph and yEd make up the ids n0, n1, ... and Gephi 0, 1, ..., and keep the names in an attribute.
    keys = ("name", "label") if all(re.fullmatch(r"n\d+(::n\d+)*", node) for node in ids) else ()
    keys = ("label",) if all(map(str.isdecimal, ids)) else keys  # type: ignore[assignment]
    data = [{k.lower(): text for k, text in document.named(graph.nodes.get(n, {}), "node").items()} for n in ids]
    nodes = labelled_nodes(source, ids, [[given.get(key, "") for given in data] for key in keys])
    return attributed_listing(source, nodes, edges, "yes")


class _Document:
    """The graphs of a file, and the keys that name their data."""

    def __init__(self, source: Source) -> None:
        self.graphs: list[_Graph] = []
        self._source = source
        self._names: Data = {}
        self._defaults: dict[str, Data] = {"node": {}, "edge": {}}
        # For each open element: its name, its attributes and its data.
        self._open: list[tuple[str, Data, Data]] = [("", {}, {})]
        self._text: list[str] = []
        self._unbroken = 0  # characters since the last tag
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text.append
        parser.EntityDeclHandler = self._refuse_entities
        self._parse()

    def named(self, data: Data, element: str) -> Data:
        """The data by name. Two keys may have one name, so the defaults of all keys come first."""
        defaults = self._defaults[element]
        given = chain(defaults.items(), data.items()) if defaults else data.items()
        return {self._names.get(key, key): text for key, text in given}

    def _parse(self) -> None:
        try:
            for index, piece in enumerate(self._source.pieces()):
                if index == 0:
                    piece = re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", piece)
                self._unbroken += len(piece)
                if self._unbroken > MAX_LINE:
                    raise self._error(f"a tag or a text is longer than the limit of {MAX_LINE:,} characters.")
                self._parser.Parse(unicodedata.normalize("NFC", piece), False)
            self._parser.Parse("", True)
        except expat.ExpatError as error:
            raise self._source.error(f"not valid GraphML: {expat.ErrorString(error.code)}.", error.lineno) from None

    def _start(self, tag: str, attributes: Data) -> None:
        tag = tag.rpartition(":")[2]
        data = Data()
        self._unbroken = 0
        if self._open[-1][0] == "NodeLabel":
            self._label()
        self._text.clear()
        if len(self._open) > MAX_DEPTH:
            raise self._error(f"elements are nested deeper than the limit of {MAX_DEPTH}.")
        parent, of_parent, _ = self._open[-1]
        if tag == "key" and "id" in attributes:
            self._names[attributes["id"]] = attributes.get("attr.name", attributes["id"])
        elif tag == "graph" and not any(name in ("graph", "data") for name, _, _ in self._open):
            name = attributes.get("id", "")
            self.graphs.append(_Graph(name if name and all(name != g.name for g in self.graphs) else self._next_name()))
        elif tag == "hyperedge":
            raise self._error("a hyperedge joins more than two nodes. Export the graph with ordinary edges.")
        elif tag == "node" and parent == "graph" and self.graphs:
            data = self.graphs[-1].nodes.setdefault(self._required(attributes, "node", "id"), data)
        elif tag == "edge" and parent == "graph" and self.graphs:
            u, v = (self._required(attributes, "edge", end) for end in ("source", "target"))
            is_arc = attributes.get("directed", of_parent.get("edgedefault", "")).lower() in ("directed", "true", "1")
            self.graphs[-1].edges.append((u, v, is_arc, self._parser.CurrentLineNumber, data))
        self._open.append((tag, attributes, data))

    def _end(self, _: str) -> None:
        if self._open[-1][0] == "NodeLabel":
            self._label()
        tag, attributes, _data = self._open.pop()
        text = "".join(self._text).strip()
        self._unbroken = 0
        parent, of_parent, data = self._open[-1]
        self._text.clear()
        if not text:
            return
        if tag == "data":
            data[attributes.get("key", "")] = text
        elif tag == "default" and parent == "key":
            for element, defaults in self._defaults.items():
                if of_parent.get("for", "all") in (element, "all"):
                    defaults[of_parent.get("id", "")] = text

    def _label(self) -> None:
        """yEd keeps a node's name in its drawing, as the first text of a NodeLabel."""
        if text := "".join(self._text).strip():
            next((data for name, _, data in reversed(self._open) if name == "node"), {}).setdefault("label", text)

    def _next_name(self) -> str:
        return str(len(self.graphs) + 1)

    def _required(self, attributes: Data, tag: str, name: str) -> str:
        if name not in attributes:
            raise self._error(f"not valid GraphML: this <{tag}> has no {name}.")
        return attributes[name]

    def _refuse_entities(self, *_: object) -> None:
        raise self._error("XML entity definitions are not accepted. Export the graph again without them.")

    def _error(self, message: str) -> ValueError:
        return self._source.error(message, self._parser.CurrentLineNumber)
