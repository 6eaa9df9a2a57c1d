"""Each writer saves a random graph under a stem, and returns the file and its rows (u, v, weight)."""

import itertools

import igraph
import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import scipy.io
import scipy.sparse as sp

from tests.written_files.names import any_names, numbers, words

ENDS = [("source", "target"), ("Source", "Target"), ("from", "to"), ("node1", "node2"), ("u", "v"), ("id_l", "id_r")]
ENDS += [("gene_a", "gene_b"), ("src", "dst"), ("origin", "destination")]


def random_rows(rng, naming, is_weighted=True):
    names = naming(rng, rng.randint(6, 24))
    pairs = list(itertools.combinations(names, 2))
    pairs = rng.sample(pairs, rng.randint(6, min(60, len(pairs))))
    if rng.random() < 0.5:
        pairs.sort()
    weight = rng.choice(
        [
            lambda: rng.randint(2, 40),
            lambda: rng.choice([-1, 1, 2]),
            lambda: round(rng.gauss(0, 9), 3) or 1.0,
            lambda: rng.randint(1, 999) / 1000,
            lambda: rng.randint(1, 99) * 1e-7,
        ]
    )
    return [(u, v, weight() if is_weighted else 1) for u, v in pairs]


def random_frame(rng, rows, is_named=True, has_text=True):
    """Under a header, the columns may come in any order, beside others."""
    frame = pd.DataFrame(
        rows, columns=[*rng.choice(ENDS), rng.choice(["weight", "weight", "Weight", "score", "value"])]
    )
    if not is_named:
        return frame
    if rng.random() < 0.4:
        frame.insert(2, "year", [rng.randint(1990, 2020) for _ in rows])
    if rng.random() < 0.2:
        frame.insert(0, rng.choice(["id", "edge_id"]), range(1, len(rows) + 1))
    if has_text and rng.random() < 0.3:
        frame["note"] = [rng.choice(["ok", "see, later", "x y", None]) for _ in rows]
    if has_text and rng.random() < 0.2:
        frame["date"] = pd.date_range("2020-01-01", periods=len(rows))
    return frame[rng.sample(list(frame), frame.shape[1])] if rng.random() < 0.3 else frame


def with_index(rng, frame):
    """The frame as it is, shuffled, or with one or both ends in its index; and whether to write the index."""
    ends = next(list(pair) for pair in ENDS if set(pair) <= set(frame))
    way = rng.randrange(6)
    if way < 2:
        return frame.set_index(ends[: way + 1]), True
    return frame.sample(frac=1, random_state=way) if way == 2 else frame, rng.random() < 0.5


def numpy_text(rng, stem):
    rows, is_named = random_rows(rng, numbers), rng.random() < 0.7
    frame = random_frame(rng, rows, is_named, has_text=False)
    delimiter = rng.choice(" ,\t")
    options = {"delimiter": delimiter, "fmt": rng.choice(["%.18e", "%.10g", "%s"])}
    if is_named:
        options |= {"header": rng.choice([delimiter, delimiter, ", "]).join(frame)}
        options |= {"comments": rng.choice(["# ", "# ", "#", "% "] + [""] * (delimiter in options["header"]))}
    elif rng.random() < 0.5:
        options |= {"header": rng.choice(["edges of the survey", "made by run 12", "Trade network\nsecond wave"])}
    np.savetxt(path := stem.with_suffix(rng.choice([".txt", ".csv", ".txt.gz"])), frame.to_numpy(float), **options)
    return path, rows


def numpy_array(rng, stem):
    rows = random_rows(rng, numbers)
    records = random_frame(rng, rows, has_text=False).to_records(index=False)
    np.save(path := stem.with_suffix(".npy"), rng.choice([records, np.array(rows)]))
    return path, rows


def scipy_sparse(rng, stem):
    rows = random_rows(rng, lambda rng, n: range(n))
    u, v, weights = map(np.array, zip(*rows))
    if weights.dtype.kind == "i":
        weights = weights.astype(rng.choice(["int64", "int32", "float32"] + ["uint32"] * int(weights.min() > 0)))
    if repeats := rng.choice([0, 0, 3]):
        u, v, weights = (np.append(column, column[:repeats]) for column in (u, v, weights))
        rows = [(a, b, weight * (1 + (row < repeats))) for row, (a, b, weight) in enumerate(rows)]
    size = rng.choice([24, 120])
    matrix = sp.coo_array((np.tile(weights, 2), (np.append(u, v), np.append(v, u))), (size, size))
    matrix = matrix.asformat(rng.choice(["coo", "coo", "csr", "csc"]))
    if rng.random() < 0.3:
        sp.save_npz(path := stem.with_suffix(".npz"), matrix, compressed=rng.random() < 0.5)
        return path, rows
    options = rng.choice([{}, {"symmetry": "general"}, {"symmetry": "symmetric"}, {"comment": "u v weight"}])
    scipy.io.mmwrite(path := stem.with_suffix(".mtx"), matrix, **options)
    return path, [(a + 1, b + 1, weight) for a, b, weight in rows]


def pandas_csv(rng, stem):
    is_named = rng.random() < 0.85
    rows = random_rows(rng, any_names if is_named else rng.choice([numbers, words]))
    frame = random_frame(rng, rows, is_named)
    frame, index = with_index(rng, frame) if is_named else (frame, False)
    separator = rng.choice(",,;\t|")
    options = {"sep": separator, "decimal": "," if separator == ";" else ".", "quoting": rng.choice([0, 0, 1, 2])}
    options |= rng.choice([{}, {}, {"encoding": "utf-8-sig"}, {"lineterminator": "\r\n"}, {"na_rep": "NA"}])
    frame.to_csv(path := stem.with_suffix(rng.choice([".csv", ".csv.gz"])), index=index, header=is_named, **options)
    return path, rows


def pandas_typed(rng, stem):
    rows = random_rows(rng, any_names)
    frame = random_frame(rng, rows)
    frame = rng.choice(
        [frame, frame.convert_dtypes(), frame.astype({c: "category" for c in frame if c in sum(ENDS, ())})]
    )
    frame, index = with_index(rng, frame)
    if rng.random() < 0.6:
        frame.to_parquet(path := stem.with_suffix(".parquet"), index=None if index else False)
    else:
        place = {"startrow": rng.choice([0, 0, 2]), "startcol": rng.choice([0, 0, 1])}
        frame.to_excel(path := stem.with_suffix(".xlsx"), index=index, **place)
    return path, rows


def pyarrow_table(rng, stem):
    rows = random_rows(rng, any_names)
    frame = random_frame(rng, rows)
    table = pa.table({name: pa.array(frame[name]) for name in frame})
    way = rng.randrange(3)
    if way == 0:
        options = pyarrow.csv.WriteOptions(
            delimiter=rng.choice(",\t"), quoting_style=rng.choice(["needed", "all_valid"])
        )
        pyarrow.csv.write_csv(table, path := stem.with_suffix(".csv"), options)
    elif way == 1:
        options = {"row_group_size": rng.choice([5, None]), "compression": rng.choice(["snappy", "zstd", "none"])}
        pyarrow.parquet.write_table(table, path := stem.with_suffix(".parquet"), **options)
    else:
        pyarrow.parquet.write_to_dataset(table, path := stem, partition_cols=["year"] if "year" in frame else None)
    return path, rows


def openpyxl_sheet(rng, stem):
    rows = random_rows(rng, any_names)
    frame = random_frame(rng, rows).astype(object)
    weight = next(name for name in frame if name.lower() in ("weight", "score", "value"))
    if rng.random() < 0.2:  # Somebody typed one with a comma.
        rows[-1] = (*rows[-1][:2], 2.5)
        frame.loc[len(rows) - 1, weight] = "2,5"
    book = openpyxl.Workbook()
    for line in rng.choice([[], [], [["Ties in 2020"], []]]):
        book.active.append(line)
    for cells in [list(frame), *frame.itertuples(index=False)]:
        book.active.append([None if pd.isna(cell) else cell for cell in cells])
    if rng.random() < 0.3:
        book.create_sheet("Notes").append(["Collected by hand."])
    book.save(path := stem.with_suffix(".xlsx"))
    return path, rows


def networkx_graph(rng, stem):
    suffix, is_weighted = rng.choice([".edgelist", ".txt", ".gml", ".graphml", ".net"]), rng.random() < 0.8
    is_list = suffix in (".edgelist", ".txt")
    rows = random_rows(rng, rng.choice([numbers, words]) if is_list else any_names, is_weighted)
    graph = nx.Graph()
    for u, v, weight in rows:
        graph.add_edge(u, v, **({"weight": int(weight) if weight % 1 == 0 else weight} if is_weighted else {}))
    if is_weighted and suffix != ".net" and rng.random() < 0.3:
        nx.set_edge_attributes(graph, 1999, "year")
        nx.set_node_attributes(graph, "red", "colour")
    path = stem.with_suffix(suffix)
    if suffix == ".txt":
        nx.write_weighted_edgelist(graph, path, delimiter=rng.choice(" \t,"))
    elif suffix == ".edgelist":
        nx.write_edgelist(graph, path, data=rng.choice([True, ["weight"]]), delimiter=rng.choice("  \t,"))
    elif suffix == ".graphml":
        graph.graph |= rng.choice([{}, {"edge_default": {"weight": 1}}])
        nx.write_graphml(graph, path, infer_numeric_types=rng.random() < 0.3, named_key_ids=False)
    else:
        (nx.write_gml if suffix == ".gml" else nx.write_pajek)(graph, path)
    return path, rows


def igraph_graph(rng, stem):
    kind = rng.choice(["ncol", "lgl", "gml", "graphml", "graphmlz", "pajek", "edgelist"])
    naming = rng.choice([numbers, words]) if kind in ("ncol", "lgl") else any_names
    rows = [(str(u), str(v), weight) for u, v, weight in random_rows(rng, naming, kind != "edgelist")]
    if kind in ("ncol", "lgl"):  # These take only ASCII.
        rows = [(u.replace("ë", "e"), v.replace("ë", "e"), weight) for u, v, weight in rows]
    graph = igraph.Graph.TupleList(rows, weights=True)
    if kind.startswith("g") and rng.random() < 0.4:
        graph.vs["reach"] = [rng.choice([1.5, float("inf"), None]) for _ in graph.vs]
    graph.write(str(path := stem.with_suffix(f".{kind}")), kind)
    if kind == "edgelist":  # It holds no names.
        rows = [(*edge.tuple, 1) for edge in graph.es]
    return path, rows


WRITERS = [
    numpy_text,
    numpy_text,
    numpy_array,
    scipy_sparse,
    pandas_csv,
    pandas_csv,
    pandas_typed,
    pyarrow_table,
    openpyxl_sheet,
    networkx_graph,
    networkx_graph,
    igraph_graph,
]
