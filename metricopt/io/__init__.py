"""Read graphs and matrices from files. docs/files.md lists the formats."""

import os
from collections.abc import Sequence

from metricopt.graphs.graph import Graph
from metricopt.io import loading
from metricopt.io.content import NamedMatrix

__all__ = ["read_graph", "read_matrix"]


def read_graph(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    symmetrize: str | None = None,
    weighted: bool = True,
    columns: Sequence[str | int] | None = None,
    header: bool | None = None,
    comments: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    layer: str | None = None,
) -> Graph:
    r"""Read an undirected graph from a file, for any template.

    The format, compression, encoding and separator are told from the content. The options are for what a file leaves
    open, and a warning or an error then names the one to pass.

    A pair that a table lists twice, in either direction, counts once. The parallel edges of a graph format add up, with
    a warning unless the format or the file says that it may have some. In a matrix, 0 is no edge, and so is an empty
    cell, NA or null, with a warning. In a list, a weight that is left out is an error, and `inf` or `-inf` is a link
    for the templates that take links. docs/files.md describes the formats.

    Names stay as they are, less the spaces around them: `007`, `NA` and `"Smith, J."` are three nodes. If every name is
    a plain integer, the nodes are those integers, and a list of edges gives them in rising order. Formats that number
    their nodes keep their numbers, and a bare table counts from 0. A likely slip, such as `Ann` beside `ANN`, is kept
    and gets a warning. In Pajek, GML and GraphML, labels replace ids that only count the nodes, and two nodes with one
    label become `Newton (2)` and `Newton (3)`, with a warning.

    Args:
        path: the file, which may be compressed by gzip, bzip2 or xz; or a folder of Parquet.
        format: "edges", "matrix", "mtx", "gset", "metis", "dimacs", "pajek", "gml", "graphml", "cplib", "tsplib",
            "phylip", "ucinet", "numpy", "sif", "lgl", "nexus", "osrm", "mega", "qubo", "xlsx" or "parquet". It
            settles whether a small square is a matrix or a list of edges, and whether a first row is an edge or a size.
        symmetrize: "mean", "sum", "max" or "min" of all the weights listed for a pair. Without it they must agree, and
            a directed graph draws a warning.
        weighted: False gives every edge the weight 1, where a third column is no weight.
        columns: the two ends and perhaps the weight of a list of edges, by name or by position from 0. In GML and
            GraphML, `("source", "target", attribute)`.
        header: whether the first row of a table names its columns, as `0,1,2` or a comment above the rows may.
        comments: whether a row such as `#a,b` is a comment.
        decimal: the decimal mark, "." or ",".
        encoding: the encoding of the text, such as "cp1251".
        layer: which matrix, graph or sheet to take from a file that holds several.

    Raises:
        ValueError: the file is damaged or ambiguous. The message gives the line, the cause and the remedy.

    Examples:
        >>> import pathlib, metricopt as mo
        >>> _ = pathlib.Path("votes.csv").write_text("from,to,weight\nann,bo,1\nbo,ann,3\n")
        >>> graph = mo.read_graph("votes.csv", symmetrize="mean")
        >>> graph.nodes, graph.weights.tolist()
        (['ann', 'bo'], [2.0])
    """
    options = {"columns": columns, "header": header, "comments": comments, "decimal": decimal, "encoding": encoding}
    return loading.load_graph(path, format, symmetrize, weighted=weighted, layer=layer, **options)[0]


def read_matrix(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    symmetrize: str | None = None,
    columns: Sequence[str | int] | None = None,
    header: bool | None = None,
    comments: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    layer: str | None = None,
) -> NamedMatrix:
    r"""Read a square matrix from a file: a float array whose attribute `nodes` holds the names of its points.

    A triangle is mirrored, and a full matrix comes back as it stands, symmetric or not. An empty cell, NA or null is
    NaN, and so is the reverse of a one-way arc. A list of pairs must hold every pair, but a sparse matrix has 0 for
    those that it leaves out. Parallel edges must agree.

    Args:
        path, format, columns, header, comments, decimal, encoding, layer: as for `read_graph`.
        symmetrize: "mean", "sum", "max" or "min" of the matrix and its transpose.

    Examples:
        >>> import pathlib, metricopt as mo
        >>> _ = pathlib.Path("towns.csv").write_text(",A,B,C\nA,0\nB,1,0\nC,5,1,0\n")
        >>> D = mo.read_matrix("towns.csv")
        >>> D.nodes, D[0].tolist()
        (['A', 'B', 'C'], [0.0, 1.0, 5.0])
    """
    options = {"columns": columns, "header": header, "comments": comments, "decimal": decimal, "encoding": encoding}
    return loading.load_matrix(path, format, symmetrize, layer=layer, **options)[0]
