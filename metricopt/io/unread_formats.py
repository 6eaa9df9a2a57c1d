"""Formats that are not read. A file of one is refused by its name, before another reader can misread it."""

import re

from metricopt.io.source import Source

_AS_TABLE = "Save the data as CSV, .xlsx, Parquet or .npy."
_AS_GRAPH = "Export the graph as GraphML, GML or a list of edges."
_ALIGNED = "Compute the distances first, and save them as PHYLIP or CSV."

# By the first bytes.
_BINARY = {
    rb"\xd0\xcf\x11\xe0": ("an old Excel workbook (.xls)", _AS_TABLE),
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": ("an OpenDocument file (.ods)", _AS_TABLE),
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", "Load it with scipy.io.loadmat, and pass the matrix."),
    rb"\x89HDF\r\n": ("an HDF5 file", "Load it with h5py or pandas, and pass the matrix or the table."),
    rb"ARROW1\x00|FEA1\x00": ("a Feather (Arrow IPC) file", "Load it with pyarrow.feather, and pass the table."),
    rb"SQLite format 3": ("an SQLite database", "Query it with pandas, and pass the table."),
    rb"\x80[\x02-\x05]": ("a pickle, which can run code", "If you trust it, load it yourself and pass the object."),
    rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]": ("a file of R (.rds or .RData)", _AS_TABLE),
    rb"<stata_dta>": ("a Stata file", _AS_TABLE),
    rb"\$FL[23]@": ("an SPSS file", _AS_TABLE),
    rb"Obj\x01": ("an Avro file", _AS_TABLE),
    rb"ORC[\x00-\x08\x0e-\x1f]|ORC\n.\n": ("an ORC file", _AS_TABLE),
    rb"\xe2\x9b\xbe gt": ("a file of graph-tool (.gt)", _AS_GRAPH),
    rb"%PDF-": ("a PDF document", _AS_TABLE),
    rb"\x28\xb5\x2f\xfd": ("compressed by Zstandard", "Unpack it first."),
    rb"7z\xbc\xaf|Rar!\x1a": ("a 7z or RAR archive", "Unpack it first."),
    rb".{257}ustar": ("a tar archive", "Unpack it first."),
}
# By the first lines, from the start of the text.
_TEXT = {
    r"<.*<gexf\b|<gexf\b": ("GEXF", _AS_GRAPH),
    r"<.*<graph\b[^>]*xgmml|<graph\b[^>]*xgmml": ("XGMML", _AS_GRAPH),
    r"<.*<gxl\b|<gxl\b": ("GXL", _AS_GRAPH),
    r"<\?xml[^>]*>\s*(<[!?][^>]*>\s*)*<(svg|osm|html|workbook)\b": ("XML, but no GraphML", _AS_GRAPH),
    r"(/\*.*?\*/\s*|//[^\n]*\n)*(strict\s+)?(di)?graph(\s+(\w+|\"[^\"]*\"))?\s*\{": ("DOT, of Graphviz", _AS_GRAPH),
    r">>(di)?(graph6|sparse6)<<": ("graph6 or sparse6", "Load it with networkx, and pass the graph."),
    r"(#[^\n]*\n)*LEDA\.GRAPH": ("LEDA", _AS_GRAPH),
    r"nodedef>": ("GDF, of GUESS", _AS_GRAPH),
    r"\*(node|tie) data": ("VNA, of NetDraw", _AS_GRAPH),
    r"\(tlp\s": ("TLP, of Tulip", _AS_GRAPH),
    r"#[^\n]*\n# GMT \w{3} \w{3}": ("an adjacency list of networkx", "Load it with networkx, and pass the graph."),
    r"[^\n]*\n[\d ]+\n[rpic][suhzr][ae] +\d+ +\d+ +\d+": ("Harwell-Boeing", "Load it with scipy.io.hb_read."),
    r"(c\b[^\n]*\n)*p\s+w?cnf\s": ("a formula in DIMACS CNF", "It holds clauses, and no graph."),
    r"(\\[^\n]*\n)*(minimize|maximize)\n|name\b[^\n]*\nrows\n": ("a model in LP or MPS", "Build it in cvxpy or dimod."),
    r">\S[^\n]*\n[a-z*-]{10}": ("FASTA", _ALIGNED),
    r"\(+[\w.']+:\d[^\n]*\)[^\n]*;\s*\Z": ("a tree in Newick", _ALIGNED),
}
_SUFFIXES = {".g6": "graph6", ".s6": "sparse6", ".qplib": "QPLIB", ".adjlist": "an adjacency list of networkx"}


def refuse_binary_format(source: Source) -> None:
    for start, (name, remedy) in _BINARY.items():
        if re.match(start, source.start, re.DOTALL):
            raise source.error(f"this is {name}, which is not read. {remedy}")


def refuse_text_format(source: Source) -> None:
    opening = source.opening[:4000]
    for start, (name, remedy) in _TEXT.items():
        if re.match(start, opening, re.IGNORECASE | re.DOTALL):
            raise source.error(f"this is {name}, which is not read. {remedy}")
    if source.suffix in _SUFFIXES:
        raise source.error(
            f"by its name this is {_SUFFIXES[source.suffix]}, which is not read. If it is not, pass format=."
        )
